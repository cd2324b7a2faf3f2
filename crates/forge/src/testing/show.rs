//! Prints the result of each test and case, and the totals.

use std::time::Instant;

use forge_base::{Problem, Product};
use serde_json::json;

use super::case_log::CaseResult;
use super::cases::full_name;
use super::{TestResult, TestStatus};
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::{counted, shell_line, show_time};
use crate::project::Project;

/// `test` is the process that ran last.
pub(super) fn show(call: &Invocation, project: &Project, test: &Product, result: &TestResult) {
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
    for case in &result.cases.cases {
        show_case(call, name, case);
    }
    match status {
        TestStatus::Passed => {
            message("passed");
            let spread = match result.shards {
                0 | 1 => String::new(),
                count => format!(", shared by {count} processes"),
            };
            console.status("Passed", &format!("{name} ({took}{spread})"));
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
    if call.flags.verbose {
        show_log(call, log);
    } else if result.has_failed_case() {
        show_log(call, &result.cases.tail);
    } else if !matches!(status, TestStatus::Passed | TestStatus::Skipped) {
        show_log(call, log);
    }
}

fn show_case(call: &Invocation, test: &str, case: &CaseResult) {
    let text = format!("{} ({})", full_name(test, &case.name), show_time(case.time));
    let status = match case.status {
        TestStatus::Failed => {
            call.console.alert("FAILED", &text);
            // With `-v` the whole log follows.
            if !call.flags.verbose {
                show_log(call, &case.log);
            }
            "failed"
        }
        TestStatus::Skipped => {
            call.console.status("Skipped", &text);
            "skipped"
        }
        _ => {
            call.console.status("Passed", &text);
            "passed"
        }
    };
    call.console.message(|| {
        json!({"type": "case", "test": test, "name": case.name, "status": status, "ms": case.time.as_millis()})
    });
}

fn show_log(call: &Invocation, log: &[u8]) {
    let log = log.trim_ascii_end();
    if !log.is_empty() {
        call.console.enter_root();
        call.console.write(&[log, b"\n"].concat());
    }
}

/// Prints the totals, and fails if a test has.
pub(crate) fn summarise(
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
    text += &case_totals(results);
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

fn case_totals(results: &[TestResult]) -> String {
    let cases = || results.iter().flat_map(|result| &result.cases.cases);
    if cases().next().is_none() {
        return String::new();
    }
    let mut text = format!("; {}", counted(cases().count(), "case", "cases"));
    for (status, what) in [
        (TestStatus::Failed, "failed"),
        (TestStatus::Skipped, "skipped"),
    ] {
        let count = cases().filter(|case| case.status == status).count();
        if count > 0 {
            text += &format!(", {count} {what}");
        }
    }
    text
}
