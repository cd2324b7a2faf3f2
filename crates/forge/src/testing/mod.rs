//! Runs tests in parallel, each in a process group that ends with it.

pub(crate) mod junit;

use std::ffi::OsString;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use forge_base::Product;
use forge_scheduler::Group;
use serde_json::json;

use crate::driver::Invocation;
use crate::launch::{command_for, refusal};
use crate::output::{Progress, shell_line, show_time};
use crate::project::Project;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Passed,
    Failed,
    TimedOut,
    /// Skipped by `--changed`.
    Unchanged,
    /// Cut short, or never started, because forge was told to stop.
    Stopped,
}

impl Verdict {
    pub(crate) fn is_failure(self) -> bool {
        matches!(self, Self::Failed | Self::TimedOut)
    }
}

pub(crate) struct TestResult {
    pub name: String,
    pub verdict: Verdict,
    /// Why it failed.
    pub cause: String,
    pub log: Vec<u8>,
    pub time: Duration,
}

impl TestResult {
    pub(crate) fn not_run(test: &Product, verdict: Verdict) -> Self {
        Self { name: test.name.clone(), verdict, cause: String::new(), log: Vec::new(), time: Duration::ZERO }
    }
}

enum Step {
    Started { slot: usize, index: usize },
    Ended { slot: usize, index: usize, result: TestResult },
}

/// The results are in the order of `tests`. Serial tests run last, each with nothing beside it.
pub(crate) fn run_all(
    call: &Invocation,
    project: &Project,
    tests: &[&Product],
    more: &[OsString],
) -> Vec<TestResult> {
    let stop = &*call.interrupted;
    let mut results: Vec<TestResult> =
        tests.iter().map(|test| TestResult::not_run(test, Verdict::Stopped)).collect();
    let (mut progress, mut done) = (Progress::new(&call.console, "Testing"), 0);
    let (serial, parallel): (Vec<usize>, Vec<usize>) =
        (0..tests.len()).partition(|&index| tests[index].serial);
    for (queue, width) in [(parallel, call.jobs().get()), (serial, 1)] {
        let (next, (steps, inbox)) = (AtomicUsize::new(0), mpsc::channel());
        std::thread::scope(|scope| {
            for slot in 0..width.min(queue.len()) {
                let (steps, queue, next) = (steps.clone(), &queue, &next);
                scope.spawn(move || {
                    while let Some(&index) =
                        queue.get(next.fetch_add(1, Relaxed)).filter(|_| !stop.load(Relaxed))
                    {
                        _ = steps.send(Step::Started { slot, index });
                        _ = steps.send(Step::Ended {
                            slot,
                            index,
                            result: run_one(project, tests[index], more, stop),
                        });
                    }
                });
            }
            drop(steps);
            for step in inbox {
                match step {
                    Step::Started { slot, index } => {
                        progress.start(slot, "Running", || tests[index].name.clone())
                    }
                    Step::Ended { slot, index, result } => {
                        progress.end(slot);
                        show(call, project, tests[index], &result);
                        (results[index], done) = (result, done + 1);
                    }
                }
                progress.set(done, tests.len());
            }
        });
    }
    results
}

fn run_one(project: &Project, test: &Product, more: &[OsString], stop: &AtomicBool) -> TestResult {
    let (began, limit) = (Instant::now(), test.timeout_ms.map(Duration::from_millis));
    let is_late = || limit.is_some_and(|limit| began.elapsed() > limit);
    let command = command_for(test, more, &project.root, &project.root);
    let mut group = Group::default();
    let exit = group.run(command, None, &|| stop.load(Relaxed) || is_late());
    let time = began.elapsed();
    group.sweep();
    let (verdict, cause) = match &exit {
        Err(error) => (Verdict::Failed, refusal(test, error)),
        Ok(exit) if exit.stopped && !is_late() => (Verdict::Stopped, String::new()),
        Ok(exit) if exit.stopped => {
            (Verdict::TimedOut, format!("timed out after {}", show_time(limit.unwrap_or(time))))
        }
        Ok(exit) if exit.status.success() != test.should_fail => (Verdict::Passed, String::new()),
        Ok(_) if test.should_fail => (Verdict::Failed, "succeeded, but should fail".into()),
        Ok(exit) => (Verdict::Failed, exit.describe()),
    };
    TestResult {
        name: test.name.clone(),
        verdict,
        cause,
        log: exit.map(|exit| exit.log).unwrap_or_default(),
        time,
    }
}

fn show(call: &Invocation, project: &Project, test: &Product, result: &TestResult) {
    let TestResult { name, verdict, cause, log, time } = result;
    let (console, took) = (&call.console, show_time(*time));
    let status = match verdict {
        Verdict::Passed => "passed",
        Verdict::Failed => "failed",
        Verdict::TimedOut => "timeout",
        Verdict::Unchanged | Verdict::Stopped => return,
    };
    console.message(|| json!({"type": "test", "name": name, "status": status, "ms": time.as_millis()}));
    if verdict.is_failure() {
        console.alert("FAILED", &format!("{name} {cause} ({took})"));
    } else {
        console.status("Passed", &format!("{name} ({took})"));
    }
    if call.flags.verbose {
        console
            .write(format!("{}\n", shell_line(test.argv.iter().map(|word| project.shown(word)))).as_bytes());
    }
    if (verdict.is_failure() || call.flags.verbose) && !log.is_empty() {
        console.write(&[log.trim_ascii_end(), b"\n"].concat());
    }
}
