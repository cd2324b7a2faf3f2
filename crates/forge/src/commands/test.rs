//! `forge test`: builds and runs the tests.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Instant;

use forge_base::{Problem, Product};
use forge_cache::FileSet;
use forge_inplace::Activity;
use forge_plan::Goal;
use forge_scheduler::{BuildOutcome, Session};
use serde_json::json;

use crate::driver::Built;
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::show_time;
use crate::project::Project;
use crate::testing::history::{self, EarlierRuns, EndedTest, Fingerprinted, History};
use crate::testing::{self, TestResult, TestStatus, junit};
use crate::watch::Edits;

#[derive(clap::Args, Clone)]
#[command(after_help = "Examples:
  forge test
  forge test parser --label fast
  forge test --changed --junit results.xml")]
pub(crate) struct Args {
    /// Run only the tests whose name holds one of these
    #[arg(value_name = "FILTER")]
    filters: Vec<String>,
    /// Take each FILTER as a whole name
    #[arg(long)]
    exact: bool,
    /// Run only the tests with one of these labels
    #[arg(short, long = "label", value_name = "LABEL")]
    labels: Vec<String>,
    /// Skip each test that passed, if its program, its settings and the files that it read are the same since
    #[arg(long)]
    changed: bool,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE", value_parser = crate::flags::path())]
    junit: Option<PathBuf>,
    /// Passed to each test
    #[arg(last = true, value_name = "ARGS")]
    args: Vec<OsString>,
}

impl Args {
    pub(crate) fn goal(&self) -> Goal {
        Goal::Tests {
            filters: self.filters.clone(),
            labels: self.labels.clone(),
            exact: self.exact,
        }
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let Built {
        project,
        mut session,
        mut outcome,
    } = call.build(&args.goal(), false)?;
    run_built(
        call,
        args,
        &project,
        &mut session,
        &mut outcome,
        &mut EarlierRuns::default(),
        None,
    )
}

/// Runs the tests of a finished build. The build folder is unlocked meanwhile, so other builds can use it.
pub(crate) fn run_built(
    call: &Invocation,
    args: &Args,
    project: &Project,
    session: &mut Session,
    outcome: &mut BuildOutcome,
    earlier: &mut EarlierRuns,
    mut edits: Option<&mut Edits<'_>>,
) -> Result<(), Failure> {
    let (began, history) = (Instant::now(), History::load(session));
    let products = outcome.products.clone();
    let mut due: Vec<Fingerprinted<'_>> = products
        .iter()
        .map(|test| Fingerprinted::of(test, &args.args, session))
        .collect();
    for test in &due {
        outcome.files.add_all(&test.rows);
    }
    let known_status = |it: &Fingerprinted<'_>| {
        let has_passed_so =
            it.has_same_inputs && history.last_run(it.test).passed_as == Some(it.digest);
        match earlier.result(it) {
            Some(true) => Some(TestStatus::Unchanged),
            Some(false) => Some(TestStatus::Failed),
            None if args.changed && has_passed_so => Some(TestStatus::Unchanged),
            None => None,
        }
    };
    let mut counts = Vec::new();
    if due.iter().any(|test| known_status(test).is_none()) {
        counts = session.coverage_counts(
            &outcome
                .products
                .iter()
                .flat_map(|test| &test.files)
                .collect::<Vec<_>>(),
        );
        session.reset_coverage(&counts).map_err(Failure::Fault)?;
    }
    // No test is skipped under coverage, because the counts have been reset and would lack that test.
    let mut skipped = Vec::new();
    if counts.is_empty() {
        let mut is_due: Vec<bool> = due
            .iter()
            .map(|test| known_status(test).is_none())
            .collect();
        Product::add_fixtures(&products, &mut is_due);
        for (it, is_due) in std::mem::take(&mut due).into_iter().zip(is_due) {
            match known_status(&it).filter(|_| !is_due) {
                Some(status) => skipped.push(TestResult::not_run(it.test, status)),
                None => due.push(it),
            }
        }
    }
    if !testing::runs_in_listed_order(call, project) {
        due.sort_by_key(|it| std::cmp::Reverse(history.last_run(it.test).ms));
    }

    session.pause();
    let tests: Vec<&Product> = due.iter().map(|it| it.test).collect();
    let with_rows: Vec<(&Product, &FileSet)> = due.iter().map(|it| (it.test, &it.rows)).collect();
    let mut outdated = || match &mut edits {
        Some(edits) => edits.outdated(session, &outcome.files, &with_rows),
        None => Vec::new(),
    };
    let activity = project.in_place.as_ref().filter(|_| !tests.is_empty());
    let activity = activity.and_then(|_| Activity::begin_clearly(&project.root));
    let mut results = testing::run_all(call, project, &tests, &args.args, &mut outdated);
    if let Some(activity) = activity {
        activity.end_clearly();
    }

    call.resume(project, session)?;
    let mut ended = Vec::new();
    for (it, result) in due.iter().zip(&results) {
        if result.status == TestStatus::Stopped {
            continue;
        }
        ended.push(EndedTest {
            test: it.test,
            fingerprint: it.digest,
            passed: !result.status.is_failure(),
            ms: result.time.as_millis() as u64,
            trace: result.trace.as_ref(),
        });
        if let Some(edits) = &mut edits {
            edits.finished(it.test);
        }
    }
    history::record_round(session, &ended, outcome, earlier);
    session
        .save()
        .unwrap_or_else(|problem| call.console.warning(&problem));

    // Tests that were cancelled by an edit run again after the build that the edit triggers.
    if !call.is_interrupted()
        && results
            .iter()
            .any(|result| result.status == TestStatus::Stopped)
    {
        return Ok(());
    }
    results.append(&mut skipped);
    results.sort_by(|a, b| a.name.cmp(&b.name));
    if let Some(file) = &args.junit {
        let written = junit::write(
            &call.cwd.join(file),
            &project.name(),
            &results,
            began.elapsed(),
        );
        written.map_err(|error| Failure::Fault(Problem::io("write", file, &error)))?;
    }
    summarise(call, project, &results, began)
}

fn summarise(
    call: &Invocation,
    project: &Project,
    results: &[TestResult],
    began: Instant,
) -> Result<(), Failure> {
    let count = |status| {
        results
            .iter()
            .filter(|result| result.status == status)
            .count()
    };
    let failed: Vec<&str> = results
        .iter()
        .filter(|r| r.status.is_failure())
        .map(|r| r.name.as_str())
        .collect();
    let (passed, unchanged, time) = (
        count(TestStatus::Passed),
        count(TestStatus::Unchanged),
        began.elapsed(),
    );
    if count(TestStatus::Stopped) > 0 {
        return Err(Failure::Interrupted);
    }
    let skipped = count(TestStatus::Skipped);
    call.console.message(|| {
        json!({"type": "tests", "passed": passed, "failed": failed.len(), "skipped": skipped + unchanged, "ms": time.as_millis()})
    });
    let mut text = format!(
        "in {}: {passed} passed, {} failed",
        show_time(time),
        failed.len()
    );
    for (count, what) in [(skipped, "skipped"), (unchanged, "unchanged")] {
        if count > 0 {
            text += &format!(", {count} {what}");
        }
    }
    if !failed.is_empty() {
        call.console
            .alert("Failed", &format!("{text} ({})", failed.join(", ")));
        return Err(Failure::Shown);
    }
    if results.is_empty() {
        let hint = match project.in_place {
            Some(_) => {
                "many projects add their tests only with an option, such as `-D BUILD_TESTING=ON`"
            }
            None => "a test is a `[test.NAME]` that is enabled",
        };
        call.console
            .warning(&Problem::new("there is no test to run").hint(hint));
    }
    call.console.status("Tested", &text);
    Ok(())
}
