//! End-to-end tests, in one binary so that they link once.

mod accelerators;
mod cache;
mod commands;
mod differential;
mod headers;
mod linking;
mod processes;
mod tools;
mod watch;
