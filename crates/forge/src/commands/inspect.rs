//! `forge graph` and `forge describe`: show the targets, their dependencies and their settings.

use clap::ValueEnum;
use forge_base::Problem;
use forge_plan::{Goal, GraphFormat};

use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::planning::AnyPlanner;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge graph viewer
  forge graph --format dot | dot -Tsvg > graph.svg")]
pub(crate) struct GraphArgs {
    /// Show only these and what they use
    #[arg(value_name = "TARGET")]
    targets: Vec<String>,
    #[arg(long, default_value = "tree")]
    format: GraphFormatArg,
}

#[derive(Clone, Copy, ValueEnum)]
enum GraphFormatArg {
    Tree,
    Dot,
    Json,
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge describe                   the targets and options
  forge describe core --release")]
pub(crate) struct DescribeArgs {
    target: Option<String>,
    #[arg(long, default_value = "text")]
    format: DescribeFormatArg,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum DescribeFormatArg {
    Text,
    Json,
}

pub(crate) fn graph(call: &Invocation, args: &GraphArgs) -> Result<(), Failure> {
    let format = match args.format {
        GraphFormatArg::Tree if !call.console.json => GraphFormat::Tree,
        GraphFormatArg::Dot => GraphFormat::Dot,
        GraphFormatArg::Tree | GraphFormatArg::Json => GraphFormat::Json,
    };
    print(call, |planner| planner.graph(format, &args.targets))
}

pub(crate) fn describe(call: &Invocation, args: &DescribeArgs) -> Result<(), Failure> {
    print(call, |planner| {
        planner.describe(
            args.target.as_deref(),
            args.format == DescribeFormatArg::Json || call.console.json,
        )
    })
}

fn print(
    call: &Invocation,
    ask: impl Fn(AnyPlanner<'_, '_>) -> Result<String, Problem>,
) -> Result<(), Failure> {
    let mut text = String::new();
    call.plan(
        &Goal::Nothing,
        Some(&mut |planner| ask(planner).map(|answer| text = answer)),
    )?;
    call.console.data(&text)
}
