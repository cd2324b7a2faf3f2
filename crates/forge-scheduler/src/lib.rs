//! Decides which actions are stale, runs them in parallel, and reports what happens as events. It knows nothing of
//! manifests or the terminal.
//!
//! A [`Session`] holds one build folder. [`Session::no_op_outcome`] answers a request from its no-op stamp if there is nothing
//! to do. Otherwise a [`Build`] takes plans until one is complete, and [`Build::finish`] runs it.

mod build;
mod clean;
mod coverage;
mod deprecated;
mod environment;
mod event;
mod graph;
mod job;
mod key;
mod machine;
mod nesting;
mod os;
mod query;
mod remote;
mod seams;
mod session;
mod stored;
#[cfg(test)]
mod tests;
mod traced;
mod world;

pub use build::{Build, BuildLimits, BuildOptions, Watch};
#[allow(deprecated)]
pub use deprecated::*;
pub use event::{BuildEvent, BuildOutcome, BuildSummary, Ending, Finished};
pub use os::process::{Exit, Group};
pub use query::{BuildQuery, LastRun};
pub use remote::{
    Remote, RemoteCache, RemoteExecutor, RemoteHit, RemoteResult, RemoteServices, RemoteTask,
    TaskFile, Traffic,
};
pub use session::Session;
pub use traced::TestInputs;
pub use world::RecordingWorld;

/// A build that has no cache sets this variable for its generators, so that a forge which they start uses none either.
pub const NO_CACHE: &str = "FORGE_NO_CACHE";
