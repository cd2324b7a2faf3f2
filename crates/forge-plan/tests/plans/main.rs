//! Plans small projects with the real compiler, and runs the plans with the simplest possible executor.

mod generated;
mod libraries;
mod messages;
mod projects;
mod scale;
mod settings;
mod support;
