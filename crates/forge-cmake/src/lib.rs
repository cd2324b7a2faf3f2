//! Asks the real `cmake` what a project or an installed package is, and writes the answer as a manifest.
//! It does not know how manifests are read or built.
//!
//! 1. `configure` runs CMake with the Ninja generator, a trace, and `scripts/observe.cmake`.
//! 2. `read` makes one model of what that left: targets from the File API, custom commands from the
//!    Ninja file, tests from CTest's files, and the rest from the trace. A library's usage requirements
//!    are those of a probe program that links it, so CMake itself evaluates every generator expression.
//! 3. `convert` turns the model into a `document`, which is rendered as TOML.
//!
//! [`subproject`] and [`package`] keep the manifest in memory, and [`import`] tidies it for people.
//!
//! A target that no manifest can describe is built in place by a second forge, which `nested` starts. So is the whole of a
//! [`meson_project`].

mod configure;
mod convert;
pub mod ctest;
mod dependency;
mod deprecated;
mod disk;
mod document;
mod import;
mod inputs;
mod model;
mod nested;
mod notes;
mod path;
mod pattern;
pub mod pc;
mod read;
mod rule_line;
mod searches;
mod shell;
mod tidy;
mod toolchain;
mod trace;
mod truth;

pub use convert::OUTER;
pub use dependency::{
    CacheValue, ConfigureContext, ConfiguredDependency, known_package, known_subproject,
    meson_project, package, subproject,
};
#[allow(deprecated)]
pub use deprecated::*;
pub use import::{ImportedProject, import};
pub use shell::units;
pub use toolchain::{Cross, ToolchainDescription};
