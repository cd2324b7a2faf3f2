//! Runs tests in parallel, each in a process group that ends with it.

pub(crate) mod history;
pub(crate) mod junit;
mod pool;
mod queue;
mod tap;
mod verdict;

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{GuardedFolder, Product, Tracing, locked};
use forge_host::signals::time_suspended;
use forge_scheduler::Group;
use forge_trace::Trace;
use serde_json::json;

pub(crate) use pool::{run_all, runs_in_listed_order};

use crate::invocation::Invocation;
use crate::launch::{command_for, start_failure};
use crate::output::{shell_line, show_time};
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

pub(crate) struct TestResult {
    pub name: String,
    pub status: TestStatus,
    /// Why it failed or was skipped.
    pub cause: String,
    pub log: Vec<u8>,
    pub time: Duration,
    pub trace: Option<Trace>,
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
        }
    }
}

/// If the test sets up for others, its process group is added to `setups`, for the caller to sweep.
fn run_one(
    project: &Project,
    test: &Product,
    more: &[OsString],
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
    let command = command_for(test, more, project, &project.root);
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
        unnamed_file(project).and_then(|mut file| {
            let mut exit = run(Some(file.try_clone()?))?;
            file.rewind()?;
            file.read_to_end(&mut stdout)?;
            exit.log.splice(0..0, stdout.iter().copied());
            Ok(exit)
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
        name: test.name.clone(),
        status,
        cause,
        log: exit.map(|exit| exit.log).unwrap_or_default(),
        time,
        trace,
    }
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

fn show(call: &Invocation, project: &Project, test: &Product, result: &TestResult) {
    let TestResult {
        name,
        status,
        cause,
        log,
        time,
        ..
    } = result;
    let (console, took) = (&call.console, show_time(*time));
    let message = |status| {
        console.message(
            || json!({"type": "test", "name": name, "status": status, "ms": time.as_millis()}),
        )
    };
    match status {
        TestStatus::Passed => {
            message("passed");
            console.status("Passed", &format!("{name} ({took})"));
        }
        TestStatus::Skipped => {
            message("skipped");
            console.status("Skipped", &format!("{name}, which {cause}"));
        }
        TestStatus::Failed | TestStatus::TimedOut => {
            message(if *status == TestStatus::Failed {
                "failed"
            } else {
                "timeout"
            });
            console.alert("FAILED", &format!("{name} {cause} ({took})"));
        }
        TestStatus::Stopped if call.is_interrupted() => {
            console.notice("Stopped", &format!("{name} ({took})"))
        }
        TestStatus::Stopped => {
            return console.status("Dropped", &format!("{name}, which an edit has outdated"));
        }
        TestStatus::Unchanged => return,
    }
    if call.flags.verbose {
        console.write(
            format!(
                "{}\n",
                shell_line(test.argv.iter().map(|word| project.shown(word)))
            )
            .as_bytes(),
        );
    }
    if (!matches!(status, TestStatus::Passed | TestStatus::Skipped) || call.flags.verbose)
        && !log.is_empty()
    {
        console.enter_root();
        console.write(&[log.trim_ascii_end(), b"\n"].concat());
    }
}
