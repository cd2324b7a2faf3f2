//! Runs the commands that the crate spells, with the compilers and linkers that are installed.

mod checks;
mod choosing;
mod compiling;
mod linking;
mod sandbox;
mod searching;
