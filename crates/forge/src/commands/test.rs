//! `forge test`: builds and runs the tests.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use forge_base::{Problem, Product};
use forge_cache::FileSet;
use forge_inplace::Activity;
use forge_scheduler::{BuildOutcome, Session};
use rayon::prelude::*;
use serde_json::json;

use crate::driver::Built;
use crate::failure::Failure;
use crate::flags::Under;
use crate::invocation::Invocation;
use crate::project::Project;
use crate::testing::cases::{ChosenTest, full_name};
use crate::testing::choice::TestChoice;
use crate::testing::history::{self, EarlierRuns, EndedTest, Fingerprinted, History};
use crate::testing::round::Round;
use crate::testing::run_settings::RunSettings;
use crate::testing::show::summarise;
use crate::testing::{self, TestResult, TestStatus, junit};
use crate::watch::Edits;

#[derive(clap::Args, Clone)]
#[command(after_help = "Examples:
  forge test
  forge test parser --label fast
  forge test Sum.Adds --repeat 100    one case of a GoogleTest program, until it fails
  forge test --changed --junit results.xml")]
pub(crate) struct Args {
    /// Run only the tests whose name holds one of these; one that fits no test chooses cases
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
    pub changed: bool,
    /// Name the tests and their cases, and run none
    #[arg(long, conflicts_with_all = ["changed", "junit"])]
    pub list: bool,
    /// Run each test N times, or until it fails
    #[arg(long, value_name = "N", default_value = "1", hide_default_value = true, value_parser = count)]
    repeat: NonZeroUsize,
    /// Fail each test that takes longer than this, whatever its own timeout is
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    #[command(flatten)]
    under: Under,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE", value_parser = crate::flags::path())]
    junit: Option<PathBuf>,
    /// Passed to each test
    #[arg(last = true, value_name = "ARGS")]
    args: Vec<OsString>,
}

fn count(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.parse().map_err(|_| "give a whole number from 1 up")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok();
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|time| (1..=u64::MAX.into()).contains(&time.as_millis()))
        .ok_or("give a number of seconds above 0, such as 30 or 0.5")
}

/// A call of `forge test`, which watch mode carries out after each build.
pub(crate) struct TestCall<'a> {
    call: &'a Invocation,
    args: &'a Args,
    pub choice: TestChoice,
    settings: RunSettings,
    earlier: EarlierRuns,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let mut tests = TestCall::new(call, args)?;
    let Built {
        project,
        mut session,
        mut outcome,
    } = tests.build()?;
    tests.run_built(&project, &mut session, &mut outcome, None)
}

impl<'a> TestCall<'a> {
    pub(crate) fn new(call: &'a Invocation, args: &'a Args) -> Result<Self, Problem> {
        Ok(Self {
            call,
            args,
            choice: TestChoice::new(&args.filters, &args.labels, args.exact),
            settings: RunSettings {
                under: args.under.words(&call.cwd)?,
                args: args.args.clone(),
                repeat: args.repeat,
                timeout: args.timeout,
            },
            earlier: EarlierRuns::default(),
        })
    }

    pub(crate) fn build(&mut self) -> Result<Built, Failure> {
        self.choice.settle(|goal| self.call.build(goal, false))
    }

    /// Runs the tests of a finished build. The build folder is unlocked meanwhile, so other builds can use it.
    pub(crate) fn run_built(
        &mut self,
        project: &Project,
        session: &mut Session,
        outcome: &mut BuildOutcome,
        mut edits: Option<&mut Edits<'_>>,
    ) -> Result<(), Failure> {
        let (call, began, history) = (self.call, Instant::now(), History::load(session));
        let chosen = self.choice.apply(call, project, &outcome.products)?;
        if self.args.list {
            return list(call, project, &chosen);
        }
        let mut due: Vec<Fingerprinted<'_>> = chosen
            .iter()
            .map(|it| Fingerprinted::of(it, &self.settings, session))
            .collect();
        for test in &due {
            outcome.files.add_all(&test.rows);
        }
        let mut counts = Vec::new();
        if due
            .iter()
            .any(|it| self.known_status(it, &history).is_none())
        {
            let files = outcome.products.iter().flat_map(|test| &test.files);
            counts = session.coverage_counts(&files.collect::<Vec<_>>());
        }
        // No test is skipped under coverage, because the counts are reset and would lack that test.
        let mut skipped = Vec::new();
        if counts.is_empty() {
            skipped = self.take_known(&mut due, &history);
        }
        if !testing::runs_in_listed_order(call, project) {
            due.sort_by_key(|it| std::cmp::Reverse(history.last_run(&it.chosen.test).ms));
        }
        let tests: Vec<&ChosenTest> = due.iter().map(|it| it.chosen).collect();
        let activity = project.in_place.as_ref().filter(|_| !tests.is_empty());
        let activity = activity.and_then(|_| Activity::begin_clearly(&project.root));
        let round = Round::plan(call, project, &self.settings, &tests, &history);
        session.reset_coverage(&counts).map_err(Failure::Fault)?;

        session.pause();
        let with_rows: Vec<(&Product, &FileSet)> =
            due.iter().map(|it| (&it.chosen.test, &it.rows)).collect();
        let mut results = round.run(&mut || match &mut edits {
            Some(edits) => edits.outdated(session, &outcome.files, &with_rows),
            None => Vec::new(),
        });
        if let Some(activity) = activity {
            activity.end_clearly();
        }

        call.resume(project, session)?;
        let ended = self.ended_tests(&due, &results, &history);
        if let Some(edits) = &mut edits {
            for it in &ended {
                edits.finished(it.test);
            }
        }
        history::record_round(session, &ended, outcome, &mut self.earlier);
        session
            .save()
            .unwrap_or_else(|problem| call.console.warning(&problem));

        // Tests that were cancelled by an edit run again after the build that the edit triggers.
        if !call.is_interrupted() && ended.len() < results.len() {
            return Ok(());
        }
        results.append(&mut skipped);
        results.sort_by(|a, b| a.name.cmp(&b.name));
        if let Some(file) = &self.args.junit {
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

    /// The status of a test that need not run again, because nothing that it depends on has changed.
    fn known_status(&self, it: &Fingerprinted<'_>, history: &History) -> Option<TestStatus> {
        let has_passed_so =
            it.has_same_inputs && history.last_run(&it.chosen.test).passed_as == Some(it.digest);
        match self.earlier.result(it) {
            Some(true) => Some(TestStatus::Unchanged),
            Some(false) => Some(TestStatus::Failed),
            None if self.args.changed && has_passed_so => Some(TestStatus::Unchanged),
            None => None,
        }
    }

    /// Removes the tests whose status is known from `due`, and returns their results. The fixtures of the rest stay.
    fn take_known(&self, due: &mut Vec<Fingerprinted<'_>>, history: &History) -> Vec<TestResult> {
        let products: Vec<Product> = due.iter().map(|it| it.chosen.test.clone()).collect();
        let statuses: Vec<_> = due
            .iter()
            .map(|it| self.known_status(it, history))
            .collect();
        let mut is_due: Vec<bool> = statuses.iter().map(Option::is_none).collect();
        Product::add_fixtures(&products, &mut is_due);
        let mut known = Vec::new();
        for (index, it) in std::mem::take(due).into_iter().enumerate() {
            match statuses[index] {
                Some(status) if !is_due[index] => {
                    known.push(TestResult::not_run(&it.chosen.test, status));
                }
                _ => due.push(it),
            }
        }
        known
    }

    fn ended_tests<'r>(
        &self,
        due: &'r [Fingerprinted<'_>],
        results: &'r [TestResult],
        history: &History,
    ) -> Vec<EndedTest<'r>> {
        let mut ended = Vec::new();
        for (it, result) in due.iter().zip(results) {
            if result.status == TestStatus::Stopped {
                continue;
            }
            let test = &it.chosen.test;
            // The time decides the order of later runs, and which of them are spread.
            let ms = if self.settings.is_plain() && it.chosen.only_cases.is_none() {
                result.time.as_millis() as u64
            } else {
                history.last_run(test).ms
            };
            ended.push(EndedTest {
                test,
                fingerprint: it.digest,
                passed: !result.status.is_failure(),
                ms,
                limit: result.limit,
                trace: result.trace.as_ref(),
            });
        }
        ended
    }
}

/// Prints each test, followed by its cases. Every line works as a filter with `--exact`.
fn list(call: &Invocation, project: &Project, chosen: &[ChosenTest]) -> Result<(), Failure> {
    let interrupted = &*call.interrupted;
    let lists: Vec<&[String]> = chosen
        .par_iter()
        .map(|it| match &it.only_cases {
            Some(cases) => cases,
            None => it.cases(project, interrupted).unwrap_or_default(),
        })
        .collect();
    let mut text = String::new();
    for (it, cases) in chosen.iter().zip(lists) {
        let Product { name, labels, .. } = &it.test;
        if call.console.json {
            let message = json!({"type": "listed", "name": name, "labels": labels, "cases": cases});
            text += &format!("{message}\n");
            continue;
        }
        if it.only_cases.is_none() {
            text += &format!("{name}\n");
        }
        for case in cases {
            text += &format!("{}\n", full_name(name, case));
        }
    }
    call.console.data(&text)
}
