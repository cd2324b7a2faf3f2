//! `forge affected`: the targets and tests that some files reach.

use std::collections::BTreeSet;
use std::path::PathBuf;

use forge_base::{ActionKind, Problem, Product};
use forge_plan::Goal;
use serde_json::json;

use crate::driver::Invocation;
use crate::failure::Failure;
use crate::project::resolved;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge affected include/shape.h
  forge affected --tests $(git diff --name-only main)")]
pub(crate) struct Args {
    /// Files or folders, which may have been deleted
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// List only the tests
    #[arg(long)]
    tests: bool,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let paths: Vec<PathBuf> = args.files.iter().map(|file| resolved(&call.cwd.join(file))).collect();
    let mut planned = call.plan(&Goal::Survey, None)?;
    let project = &planned.project;
    let survey = planned.session.survey().ok_or_else(|| Problem::new("nothing is planned"))?;
    let reached: BTreeSet<usize> =
        survey.reached_from(&survey.readers(&paths, &|path| project.real(path))).into_iter().collect();
    let actions =
        reached.iter().map(|&index| survey.action(index)).filter(|action| action.kind != ActionKind::Check);
    let mut targets: BTreeSet<&str> = actions.map(|action| &*action.target).collect();

    let is_reached = |test: &&Product| {
        targets.contains(&*test.name)
            || test.files.iter().any(|file| {
                let real = project.real(file);
                survey.maker(file).is_some_and(|maker| reached.contains(&maker))
                    || paths.iter().any(|path| path.starts_with(&real) || real.starts_with(path))
            })
    };
    let tests: BTreeSet<&str> = survey.products().iter().filter(is_reached).map(|test| &*test.name).collect();
    targets.retain(|name| !args.tests && !tests.contains(name));
    if call.console.json {
        return call
            .console
            .data(&format!("{}\n", json!({"type": "affected", "targets": targets, "tests": tests})));
    }
    if targets.is_empty() && tests.is_empty() {
        call.console.status(
            "Unaffected",
            if args.tests { "no test depends on that" } else { "no target depends on that" },
        );
    }
    call.console.data(&targets.union(&tests).map(|name| format!("{name}\n")).collect::<String>())
}
