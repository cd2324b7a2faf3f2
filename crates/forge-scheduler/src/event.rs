//! What a build tells its caller.

use std::time::Duration;

use forge_base::{Action, Problem, Product};

pub enum BuildEvent<'a> {
    /// A command has started in one of the `-j` slots.
    Started {
        action: &'a Action,
        slot: usize,
    },
    /// The slot's command has ended.
    Vacated {
        slot: usize,
    },
    Finished(Finished<'a>),
    /// `total` actions are not known to be up to date, and `done` of them have ended.
    Progress {
        done: usize,
        total: usize,
    },
    Warning(&'a Problem),
}

/// The end of an action that was not up to date.
pub struct Finished<'a> {
    pub action: &'a Action,
    pub ending: Ending,
    /// Why it was not up to date.
    pub reason: &'a str,
    /// What the command printed, now or when it was cached. It may hold ANSI colours.
    pub log: &'a [u8],
    /// Why it failed, where the log may not say.
    pub failure: Option<&'a str>,
    /// Why the result is not in the cache, where one would expect it there.
    pub caveat: Option<&'a str>,
    pub duration: Duration,
    /// It came from the remote cache, or ran on a worker.
    pub is_remote: bool,
    /// How its command ended, as a shell reports that, if it ran here.
    pub exit_status: Option<i32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Ending {
    Ran,
    Cached,
    Failed,
    /// A dry run found that the action would run.
    WouldRun,
    /// A compile was skipped, because the edits to its sources cannot change its result. It counts as cached.
    Kept,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BuildSummary {
    pub ran: usize,
    pub cached: usize,
    pub fresh: usize,
    pub failed: usize,
    pub would_run: usize,
}

#[derive(Clone, Debug, Default)]
pub struct BuildOutcome {
    pub summary: BuildSummary,
    /// Everything that was asked for is built.
    pub complete: bool,
    pub products: Vec<Product>,
    /// The plan's warnings, ready to print.
    pub warnings: Vec<String>,
    /// Under a [`crate::Watch`]: the files that the build depended on.
    pub files: forge_cache::FileSet,
    /// Under a [`crate::Watch`]: one of `files` changed meanwhile, so another build is due.
    pub outdated: bool,
    /// The remote traffic, if any request was made.
    pub traffic: Option<crate::Traffic>,
}
