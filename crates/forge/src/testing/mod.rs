//! Runs tests in parallel, each in a process group that ends with it.

mod case_log;
pub(crate) mod cases;
pub(crate) mod choice;
mod framework;
pub(crate) mod history;
pub(crate) mod junit;
mod pool;
mod queue;
pub(crate) mod round;
pub(crate) mod run_settings;
pub(crate) mod show;
mod tap;
mod verdict;

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{GuardedFolder, OrLog, Product, Tracing, locked};
use forge_host::signals::time_suspended;
use forge_scheduler::{Exit, Group};
use forge_trace::Trace;

use case_log::CaseLog;
pub(crate) use pool::runs_in_listed_order;

use crate::launch::{command_for, start_failure};
use crate::output::show_time;
use crate::project::Project;
use crate::sanitizers;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TestStatus {
    Passed,
    Failed,
    TimedOut,
    /// It is disabled, or has said that it does not apply here.
    Skipped,
    /// Skipped by `--changed`.
    Unchanged,
    /// Cut short, or never started, because forge was told to stop or an edit outdated it.
    Stopped,
}

impl TestStatus {
    pub(crate) fn is_failure(self) -> bool {
        matches!(self, Self::Failed | Self::TimedOut)
    }
}

/// What forge must not do with a test program, though its framework allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Limit {
    OneProcess,
    NoArguments,
}

pub(crate) struct TestResult {
    pub name: String,
    pub status: TestStatus,
    /// Why it failed or was skipped.
    pub cause: String,
    pub log: Vec<u8>,
    /// The sum over its processes.
    pub time: Duration,
    pub trace: Option<Trace>,
    pub cases: CaseLog,
    /// How many processes have shared its cases.
    pub shards: usize,
    /// What this run has shown of how later ones must be.
    pub limit: Option<Limit>,
}

impl TestResult {
    pub(crate) fn not_run(test: &Product, status: TestStatus) -> Self {
        Self {
            name: test.name.clone(),
            status,
            cause: String::new(),
            log: Vec::new(),
            time: Duration::ZERO,
            trace: None,
            cases: CaseLog::default(),
            shards: 0,
            limit: None,
        }
    }

    fn has_failed_case(&self) -> bool {
        let mut cases = self.cases.cases.iter();
        cases.any(|case| case.status == TestStatus::Failed)
    }

    /// Adds the result of one of the test's processes. The first that does not pass decides the status, unless one is stopped.
    fn add_shard(&mut self, shard: Self) {
        if self.shards == 0
            || self.status == TestStatus::Passed
            || shard.status == TestStatus::Stopped
        {
            (self.status, self.cause) = (shard.status, shard.cause);
        }
        self.log.extend(shard.log);
        self.time += shard.time;
        self.cases.append(shard.cases);
        self.shards += 1;
        self.limit = self.limit.or(shard.limit);
        match (&mut self.trace, shard.trace) {
            (Some(trace), Some(more)) => trace.merge(more),
            (None, trace) => self.trace = trace,
            (Some(_), None) => {}
        }
    }
}

/// Runs the test up to `runs` times, and gives the first result that is not a pass, or else the last.
fn run_repeatedly(
    project: &Project,
    test: &Product,
    runs: usize,
    stop: &dyn Fn() -> bool,
    setups: &Mutex<Vec<Group>>,
) -> TestResult {
    let (mut run, mut earlier_time) = (1, Duration::ZERO);
    loop {
        let mut result = run_one(project, test, stop, setups);
        result.time += earlier_time;
        if result.status.is_failure() && runs > 1 {
            result.cause += &format!(", in run {run} of {runs}");
        }
        if result.status != TestStatus::Passed || run == runs {
            return result;
        }
        if stop() {
            result.status = TestStatus::Stopped;
            return result;
        }
        (run, earlier_time) = (run + 1, result.time);
    }
}

/// A test of a forge.toml may have its working folder in the build folder, where nothing else makes it.
fn make_working_folder(test: &Product, project: &Project) {
    if let Some(folder) = &test.cwd
        && project.in_place.is_none()
        && folder.is_in(&project.build_dir)
        && !folder.exists()
    {
        let guard = GuardedFolder::build_folder(project.build_dir.to_path_buf());
        guard.make_folder(folder).or_log("make a test's folder");
    }
}

/// If the test sets up for others, its process group is added to `setups`, for the caller to sweep.
fn run_one(
    project: &Project,
    test: &Product,
    stop: &dyn Fn() -> bool,
    setups: &Mutex<Vec<Group>>,
) -> TestResult {
    if let Some((status, cause)) = verdict::before_start(test) {
        return TestResult {
            cause,
            ..TestResult::not_run(test, status)
        };
    }
    let (began, limit) = (Instant::now(), test.timeout_ms.map(Duration::from_millis));
    let suspended_before = time_suspended();
    let elapsed = || {
        began
            .elapsed()
            .saturating_sub(time_suspended() - suspended_before)
    };
    let is_late = || limit.is_some_and(|limit| elapsed() > limit);
    make_working_folder(test, project);
    let command = command_for(test, &[], project, &project.root);
    let mut group = Group::default();
    let (should_stop, mut trace) = (|| stop() || is_late(), None);
    let run = |stdout: Option<File>| {
        if test.tracing != Tracing::On {
            return group.run(command, stdout, &should_stop);
        }
        let (exit, traced) = group.run_traced(command, stdout, &should_stop, &project.root)?;
        trace = Some(traced);
        Ok(exit)
    };
    let mut stdout = Vec::new();
    let exit = if test.rules.as_ref().is_some_and(|rules| rules.speaks_tap) {
        // Only stdout speaks the protocol, and a message on stderr could land in the middle of one of its lines.
        with_stdout_apart(project, |file| run(Some(file))).map(|(mut exit, printed)| {
            exit.log.splice(0..0, printed.iter().copied());
            stdout = printed;
            exit
        })
    } else {
        run(None)
    };
    let time = elapsed();
    if test.rules.as_ref().is_some_and(|rules| rules.is_setup) {
        locked(setups).push(group);
    } else {
        group.sweep();
    }
    let (status, cause) = match &exit {
        Err(error) => (TestStatus::Failed, start_failure(test, error)),
        Ok(exit) if exit.stopped && !is_late() => (TestStatus::Stopped, String::new()),
        Ok(exit) if exit.stopped => (
            TestStatus::TimedOut,
            format!("timed out after {}", show_time(limit.unwrap_or(time))),
        ),
        Ok(exit) if sanitizers::has_finding(test, &exit.log) => {
            (TestStatus::Failed, "has a sanitizer's finding".into())
        }
        Ok(exit) => match (
            verdict::judge(test, exit, &stdout),
            trace.as_ref().and_then(Trace::failure_hint),
        ) {
            ((TestStatus::Failed, cause), Some(hint)) if !exit.status.success() => {
                // A test of CMake or Meson has no key that turns tracing off.
                let hint = if test.rules.is_some() {
                    "tracing may be the cause, and FORGE_TRACE=0 turns that off"
                } else {
                    &hint
                };
                (TestStatus::Failed, format!("{cause}; {hint}"))
            }
            (verdict, _) => verdict,
        },
    };
    TestResult {
        cause,
        log: exit.map(|exit| exit.log).unwrap_or_default(),
        time,
        trace,
        ..TestResult::not_run(test, status)
    }
}

/// Gives `run` a file for a command's stdout, and returns what the command has printed there too.
fn with_stdout_apart(
    project: &Project,
    run: impl FnOnce(File) -> io::Result<Exit>,
) -> io::Result<(Exit, Vec<u8>)> {
    let (mut file, mut stdout) = (unnamed_file(project)?, Vec::new());
    let exit = run(file.try_clone()?)?;
    file.rewind()?;
    file.read_to_end(&mut stdout)?;
    Ok((exit, stdout))
}

/// A new file in the state folder that goes away when it is closed.
fn unnamed_file(project: &Project) -> io::Result<File> {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let folder = project.build_dir.join(STATE_FOLDER);
    let path = folder.join(format!(
        "stdout-{}-{}",
        std::process::id(),
        NEXT.fetch_add(1, Relaxed)
    ));
    let file = File::options()
        .read(true)
        .append(true)
        .create_new(true)
        .open(&path)?;
    GuardedFolder::new(folder.to_path_buf()).remove(&path)?;
    Ok(file)
}
