//! `forge build`: brings the default or the named targets up to date.

use std::time::Instant;

use forge_plan::Goal;
use forge_scheduler::BuildOutcome;

use crate::failure::Failure;
use crate::invocation::Invocation;

#[derive(clap::Args, Clone, Default, PartialEq)]
pub(crate) struct Args {
    /// Targets, source files, or folders for the targets that are declared below them
    #[arg(value_name = "TARGET")]
    targets: Vec<String>,
    /// Build the tests too
    #[arg(long, conflicts_with = "targets")]
    all: bool,
    /// Say what would run, and run nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

impl Args {
    pub(crate) fn goal(&self) -> Goal {
        match (self.all, self.targets.is_empty()) {
            (true, _) => Goal::All,
            (false, true) => Goal::Default,
            (false, false) => Goal::Named(self.targets.clone()),
        }
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    if args.dry_run
        && let Some(project) = call.locate()?.in_place
        && !project.folder().exists()
    {
        call.console
            .status("Would configure", &project.description());
        let mut reporter = call.reporter(true, Instant::now());
        return reporter.finish(&BuildOutcome::default());
    }
    // The process is about to end, and freeing the state would be a twentieth of a no-op build.
    call.build(&args.goal(), args.dry_run).map(std::mem::forget)
}
