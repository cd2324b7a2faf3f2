//! End-to-end tests, in one binary so that they link once.

mod accelerators;
mod advice;
mod cache;
mod checks;
mod commands;
mod configurations;
mod debug_log;
mod differential;
mod docs;
mod ecosystem;
mod exactness;
mod folders;
mod formats;
mod generated;
mod headers;
mod init;
mod linking;
mod processes;
mod remote;
mod report;
mod safety;
mod testing;
mod tools;
mod tracing;
mod watch;
