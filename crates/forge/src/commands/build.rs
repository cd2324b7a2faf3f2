//! `forge build`: brings the default or the named targets up to date.

use forge_plan::Goal;

use crate::failure::Failure;
use crate::invocation::Invocation;

#[derive(clap::Args, Clone, Default, PartialEq)]
pub(crate) struct Args {
    /// Targets or source files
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
    // The process is about to end, and freeing the state would be a twentieth of a no-op build.
    call.build(&args.goal(), args.dry_run).map(std::mem::forget)
}
