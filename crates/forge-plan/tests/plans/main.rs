//! Plans small projects with the real compiler, and runs the plans with the simplest possible executor.

#![allow(
    clippy::disallowed_methods,
    reason = "tests write their own scratch files"
)]

mod generated;
mod libraries;
mod lints;
mod messages;
mod projects;
mod scale;
mod settings;
mod support;
