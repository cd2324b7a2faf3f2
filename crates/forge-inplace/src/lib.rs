//! Builds a CMake or Meson project in place: its own tool configures it and writes a Ninja file, and `forge-ninja` plans
//! that. This crate knows what the two tools call targets, tests and installing. It does not know how actions run.
//!
//! The root of such a plan is the configuration's folder, such as `build/debug`, and the sources lie outside it.

mod activity;
mod cmake;
mod configure;
mod json;
mod leftovers;
mod listed_tests;
mod locate;
mod meson;
mod names;
mod planner;
mod project;
mod settings;
mod show;
mod target;
mod tool;
mod volatile;

pub use activity::Activity;
pub use locate::{BuildSystem, locate};
pub use names::NameKind;
pub use planner::InPlacePlanner;
pub use project::InPlaceProject;
pub use settings::{Compilers, InPlaceSettings};
pub use tool::CONFIGURING;
