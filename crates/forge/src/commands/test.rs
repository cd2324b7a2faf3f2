//! `forge test`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use forge_base::{Problem, Product};
use forge_plan::Goal;
use forge_scheduler::Session;
use serde_json::json;

use crate::driver::{Built, Invocation};
use crate::failure::Failure;
use crate::output::show_time;
use crate::project::Project;
use crate::testing::{self, TestResult, Verdict, junit};

#[derive(clap::Args, Clone)]
#[command(after_help = "Examples:
  forge test
  forge test parser --label fast
  forge test --changed --junit results.xml")]
pub(crate) struct Args {
    /// Run only the tests whose name holds one of these
    #[arg(value_name = "FILTER")]
    filters: Vec<String>,
    /// Run only the tests with one of these labels
    #[arg(short, long = "label", value_name = "LABEL")]
    labels: Vec<String>,
    /// Skip each test that passed and whose program, libraries, data and settings are the same since
    #[arg(long)]
    pub changed: bool,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Passed to each test
    #[arg(last = true, value_name = "ARGS")]
    args: Vec<OsString>,
}

/// What is kept of a test's last run, under the digest of its name and command.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
struct LastRun {
    passed_as: Option<forge_cache::Digest>,
    ms: u64,
}

type History = BTreeMap<(String, Option<OsString>), LastRun>;

const HISTORY: &str = "tests";

impl Args {
    pub(crate) fn goal(&self) -> Goal {
        Goal::Tests { filters: self.filters.clone(), labels: self.labels.clone() }
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let Built { project, session, outcome } = call.build(&args.goal(), false)?;
    run_built(call, args, &project, session, &outcome.products, &call.interrupted)
}

/// The build folder is free for other builds while the tests run.
pub(crate) fn run_built(
    call: &Invocation,
    args: &Args,
    project: &Project,
    session: Session,
    tests: &[Product],
    stop: &AtomicBool,
) -> Result<(), Failure> {
    let began = Instant::now();
    // One test has a history for each configuration, which its first file tells apart.
    let key =
        |test: &Product| (test.name.clone(), test.files.first().map(|file| file.as_os_str().to_owned()));
    let fingerprint = |test: &Product| {
        let text = format!(
            "{:?}",
            (&test.argv, &test.cwd, &test.env, test.should_fail, test.timeout_ms, &args.args)
        );
        session.fingerprint(text.as_bytes(), &test.files)
    };
    let history: History = session.kept(HISTORY).unwrap_or_default();
    let last = |test: &Product| history.get(&key(test)).copied().unwrap_or_default();
    let (unchanged, mut due): (Vec<_>, Vec<_>) = (tests.iter().map(|test| (test, fingerprint(test))))
        .partition(|(test, now)| args.changed && last(test).passed_as == Some(*now));
    drop(session);

    due.sort_by_key(|(test, _)| std::cmp::Reverse(last(test).ms));
    let queue: Vec<&Product> = due.iter().map(|(test, _)| *test).collect();
    let mut results = testing::run_all(call, project, &queue, &args.args, stop);

    let session = call.open(project, false)?;
    let mut history: History = session.kept(HISTORY).unwrap_or_default();
    for ((test, now), result) in
        due.iter().zip(&results).filter(|(_, result)| result.verdict != Verdict::Stopped)
    {
        let passed_as = (result.verdict == Verdict::Passed).then_some(*now);
        history.insert(key(test), LastRun { passed_as, ms: result.time.as_millis() as u64 });
    }
    session.keep(HISTORY, &history);
    session.save().unwrap_or_else(|problem| call.console.warning(&problem));

    results.extend(unchanged.iter().map(|(test, _)| TestResult::not_run(test, Verdict::Unchanged)));
    results.sort_by(|a, b| a.name.cmp(&b.name));
    if let Some(file) = &args.junit {
        let suite = project.root.file_name().unwrap_or_default().to_string_lossy();
        let written = junit::write(&call.cwd.join(file), &suite, &results, began.elapsed());
        written.map_err(|error| Failure::Fault(Problem::io("write", file, &error)))?;
    }
    summarise(call, &results, began)
}

fn summarise(call: &Invocation, results: &[TestResult], began: Instant) -> Result<(), Failure> {
    let count = |verdict| results.iter().filter(|result| result.verdict == verdict).count();
    let failed: Vec<&str> =
        results.iter().filter(|r| r.verdict.is_failure()).map(|r| r.name.as_str()).collect();
    let (passed, unchanged, time) = (count(Verdict::Passed), count(Verdict::Unchanged), began.elapsed());
    if count(Verdict::Stopped) > 0 {
        return Err(Failure::Interrupted);
    }
    call.console.message(|| {
        json!({"type": "tests", "passed": passed, "failed": failed.len(), "skipped": unchanged, "ms": time.as_millis()})
    });
    let skipped = if unchanged > 0 { format!(", {unchanged} unchanged") } else { String::new() };
    let text = format!("in {}: {passed} passed, {} failed{skipped}", show_time(time), failed.len());
    if !failed.is_empty() {
        call.console.alert("Failed", &format!("{text} ({})", failed.join(", ")));
        return Err(Failure::Shown);
    }
    if results.is_empty() {
        call.console
            .warning(&Problem::new("there is no test to run").hint("add a [test.NAME] to forge.toml"));
    }
    call.console.status("Tested", &text);
    Ok(())
}
