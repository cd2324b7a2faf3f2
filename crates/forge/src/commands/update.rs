//! `forge update`: moves the pins in forge.lock to the newest commits.

use forge_plan::Update;

use crate::failure::Failure;
use crate::invocation::Invocation;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The dependencies to move [default: all]
    #[arg(value_name = "DEPENDENCY")]
    names: Vec<String>,
}

pub(crate) fn run(call: &Invocation, args: Args) -> Result<(), Failure> {
    super::fetch::run(
        call,
        if args.names.is_empty() {
            Update::All
        } else {
            Update::Named(args.names)
        },
    )
}
