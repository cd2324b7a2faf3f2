//! Reads a build in Ninja's language, and lowers it to the actions that the scheduler runs. It does not know which
//! generator wrote the build, or how actions run.
//!
//! 1. `syntax` parses the files into a [`NinjaFile`]: nodes, edges, and the variables that each edge can see.
//! 2. `lower` turns the edges that some goals need into a plan. It recognises compiles, archives and links by their
//!    command lines, and every other command runs as it is written.
//! 3. [`tools`] answers the questions of Ninja's `-t` tools.
//!
//! The root of such a plan is the folder that holds `build.ninja`, because Ninja's commands and paths start there.

mod file;
mod lower;
mod path;
mod places;
mod statements;
mod syntax;
mod template;
pub mod tools;
mod variables;
mod walk;

pub use file::{NinjaFile, NodeId};
pub use lower::{NinjaPlanner, PlanSettings};
pub use statements::{BuildStatement, build_statements};

/// The version of Ninja whose language and flags forge takes. Generators choose their features by it.
pub const NINJA_VERSION: &str = "1.13.2";
