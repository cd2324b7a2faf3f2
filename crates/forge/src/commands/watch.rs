//! `forge watch`: builds, tests or runs again after each change.

use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;

use forge_base::{Problem, Product};
use forge_cache::Digest;
use forge_host::process::SupervisedProgram;
use forge_plan::Goal;
use serde_json::json;

use super::{analyse, build, run, test};
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::{launch, watch};

#[derive(clap::Args)]
#[group(id = "watch")]
#[command(after_help = "Examples:
  forge watch
  forge watch test parser
  forge watch run server -- --port 8080")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Option<Repeated>,
    #[command(flatten)]
    build: build::Args,
    /// Look for changes four times a second, for file systems that do not report them
    #[arg(long, global = true)]
    poll: bool,
}

#[derive(clap::Subcommand, Clone)]
enum Repeated {
    /// Build after each change (the default)
    Build(build::Args),
    /// Run the tests that each change affects
    Test(test::Args),
    /// Start the program again after each change to it
    Run(run::Args),
    /// Check syntax and types after each change
    Check(analyse::CheckArgs),
    /// Run clang-tidy on what each change affects
    Tidy(analyse::TidyArgs),
}

fn watch_analysis(call: &Invocation, goal: Goal, poll: bool) -> Result<(), Failure> {
    watch::run(call, &goal, poll, &mut |_, _, outcome, _| {
        analyse::show_findings(call, outcome)
    })
}

/// Says how the program that `watch run` started has ended, unless Ctrl-C ended it.
fn report_end(call: &Invocation, product: &Product) -> impl FnOnce(ExitStatus) + Send + 'static {
    let (console, interrupted, name) = (
        call.console.clone(),
        call.interrupted.clone(),
        product.name.clone(),
    );
    move |status| {
        if interrupted.load(Relaxed) {
            return;
        }
        let text = format!("{name} {}", forge_host::process::describe_status(status));
        console.message(
            || json!({"type": "exit", "name": name, "code": status.code(), "message": text}),
        );
        if status.success() {
            console.status("Ended", &text);
        } else {
            console.alert("Ended", &text);
        }
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    if args.command.is_some() && args.build != build::Args::default() {
        return Err(Problem::new("targets, `--all` and `-n` go after `build`")
            .hint("write `forge watch build …`")
            .into());
    }
    match args
        .command
        .clone()
        .unwrap_or_else(|| Repeated::Build(args.build.clone()))
    {
        Repeated::Build(build) if build.dry_run => {
            Err(Problem::new("`forge watch` cannot do a dry run")
                .hint("use `forge build -n`")
                .into())
        }
        Repeated::Build(build) => {
            watch::run(call, &build.goal(), args.poll, &mut |_, _, _, _| Ok(()))
        }
        Repeated::Test(test) if test.list => Err(Problem::new("`forge watch` cannot list tests")
            .hint("use `forge test --list`")
            .into()),
        Repeated::Test(test) => {
            let mut tests = test::TestCall::new(call, &test)?;
            if tests.choice.has_filters() {
                // Any other failure comes again in the first build, and is then watched for a fix.
                let settled = tests.choice.settle(|goal| call.plan(goal, None));
                if let Err(Failure::Interrupted) = settled {
                    return Err(Failure::Interrupted);
                }
            }
            watch::run(
                call,
                &tests.choice.goal(),
                args.poll,
                &mut |project, session, outcome, edits| {
                    tests.run_built(project, session, outcome, Some(edits))
                },
            )
        }
        Repeated::Check(check) => watch_analysis(call, check.prepare(call), args.poll),
        Repeated::Tidy(tidy) => watch_analysis(call, tidy.prepare(call)?, args.poll),
        Repeated::Run(run) => {
            // The program that was started, with the fingerprint that it had then.
            let mut running: Option<(SupervisedProgram, Digest)> = None;
            watch::run(
                call,
                &run.goal(),
                args.poll,
                &mut |project, session, outcome, _| {
                    let Some(product) = outcome.products.last() else {
                        return Ok(());
                    };
                    let now = session.fingerprint(
                        format!("{product:?}").as_bytes(),
                        &product.files,
                        &mut outcome.files,
                    );
                    // A task may use any of what was built.
                    let is_task_due =
                        product.cwd.is_some() && outcome.summary.ran + outcome.summary.cached > 0;
                    if is_task_due || running.as_ref().is_none_or(|running| running.1 != now) {
                        running = None;
                        let mut command = run.prepare(call, project, &outcome.products)?;
                        let started =
                            SupervisedProgram::start(&mut command, report_end(call, product));
                        running = Some((
                            started.map_err(|error| launch::cannot_run(product, &error))?,
                            now,
                        ));
                    }
                    Ok(())
                },
            )
        }
    }
}
