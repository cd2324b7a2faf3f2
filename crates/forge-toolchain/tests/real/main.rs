//! Runs the commands that the crate builds, with the compilers and linkers that are installed.

#![allow(
    clippy::disallowed_methods,
    reason = "tests write their own scratch files"
)]

mod checks;
mod choosing;
mod compiling;
mod linking;
mod sandbox;
mod searching;
