//! Records the files that a command and all its descendants use. It knows nothing of builds.
//!
//! [`Tracer::spawn`] starts a command, and [`Tracer::finish`] gives its [`Trace`]. The tracer refuses no access.
//! It is therefore no sandbox, and a hostile program can deceive it.
//!
//! This crate and `forge-host` are the host layer. A port adds one module beside `linux` that tells the `Recorder` of
//! each access.

#![allow(
    clippy::disallowed_types,
    reason = "this crate is part of the host layer"
)]

mod history;
mod interpreter;
mod processes;
mod recorder;
mod resolve;
mod trace;

#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
mod linux;
#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
use linux as system;
#[cfg(not(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
)))]
#[path = "unsupported.rs"]
mod system;

pub use resolve::real_path;
pub use system::{Tracer, check_support, serve_leftover_processes};
pub use trace::{Found, Trace, TracedFile, Uses};
