//! Runs tests in parallel, each in a process group that ends with it.

pub(crate) mod history;
pub(crate) mod junit;
mod pool;

use std::ffi::OsString;
use std::time::{Duration, Instant};

use forge_base::{Product, Tracing};
use forge_host::signals::time_suspended;
use forge_scheduler::Group;
use forge_trace::Trace;
use serde_json::json;

pub(crate) use pool::run_all;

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
    /// Why it failed.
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

fn run_one(
    project: &Project,
    test: &Product,
    more: &[OsString],
    stop: &dyn Fn() -> bool,
) -> TestResult {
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
    let exit = if test.tracing == Tracing::On {
        let ended = group.run_traced(command, None, &should_stop, &project.root);
        ended.map(|(exit, traced)| {
            trace = Some(traced);
            exit
        })
    } else {
        group.run(command, None, &should_stop)
    };
    let time = elapsed();
    group.sweep();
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
        Ok(exit) if exit.status.success() != test.should_fail => {
            (TestStatus::Passed, String::new())
        }
        Ok(_) if test.should_fail => (TestStatus::Failed, "succeeded, but should fail".into()),
        Ok(exit) => match trace.as_ref().and_then(Trace::failure_hint) {
            Some(hint) => (TestStatus::Failed, format!("{}; {hint}", exit.describe())),
            None => (TestStatus::Failed, exit.describe()),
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
    if (*status != TestStatus::Passed || call.flags.verbose) && !log.is_empty() {
        console.enter_root();
        console.write(&[log.trim_ascii_end(), b"\n"].concat());
    }
}
