//! Writes test results as the JUnit XML that CI services read.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use forge_base::{GuardedFolder, shorten_log};

use super::{TestResult, TestStatus};
use crate::output::markup_text;

/// What all the logs together may take up. GitLab refuses a report of 30 MB.
const MAX_LOGS_BYTES: usize = 20_000_000;
/// What one log may take up. XML parsers refuse a text of 10 MB, and the pages that show it give up sooner.
const MAX_LOG_BYTES: usize = 1_000_000;

/// One `<testcase>` element.
struct TestCase<'r> {
    class: &'r str,
    name: &'r str,
    status: TestStatus,
    cause: &'r str,
    log: &'r [u8],
    time: Duration,
}

/// A test whose cases are known appears as those. It appears itself too if it has failed and none of them has.
fn test_cases<'r>(project: &'r str, results: &'r [TestResult]) -> Vec<TestCase<'r>> {
    let mut all = Vec::new();
    for result in results {
        for case in &result.cases.cases {
            let is_failure = case.status.is_failure();
            all.push(TestCase {
                class: &result.name,
                name: &case.name,
                status: case.status,
                cause: if is_failure {
                    "failed"
                } else {
                    "skipped itself"
                },
                log: &case.log,
                time: case.time,
            });
        }
        if result.cases.cases.is_empty() || result.status.is_failure() && !result.has_failed_case()
        {
            all.push(TestCase {
                class: project,
                name: &result.name,
                status: result.status,
                cause: &result.cause,
                log: &result.log,
                time: result.time,
            });
        }
    }
    all
}

/// Returns the log of each result as XML text. Failures get their share of the size limit first. Within each group, a
/// short log leaves its unused share to the longer ones.
fn logs(results: &[TestCase<'_>]) -> Vec<String> {
    let mut logs = vec![String::new(); results.len()];
    let mut room = MAX_LOGS_BYTES;
    for is_failure in [true, false] {
        let mut group: Vec<usize> = (0..results.len())
            .filter(|&index| results[index].status.is_failure() == is_failure)
            .collect();
        group.sort_by_key(|&index| std::cmp::Reverse(results[index].log.len()));
        while let Some(index) = group.pop() {
            logs[index] = log_within(
                results[index].log,
                MAX_LOG_BYTES.min(room / (group.len() + 1)),
            );
            room -= logs[index].len();
        }
    }
    logs
}

/// Escaping makes a text longer, so the log is shortened until the result fits.
fn log_within(log: &[u8], limit: usize) -> String {
    let mut kept = limit;
    loop {
        let plain = anstream::adapter::strip_bytes(&shorten_log(log, kept)).into_vec();
        let text = markup_text(&String::from_utf8_lossy(&plain));
        if text.len() <= limit {
            return text;
        }
        kept /= 2;
    }
}

fn element(result: &TestCase<'_>, log: &str) -> String {
    let body = match result.status {
        TestStatus::Passed => format!("<system-out>{log}</system-out>"),
        TestStatus::Failed | TestStatus::TimedOut => {
            format!(
                "<failure message=\"{}\">{log}</failure>",
                markup_text(result.cause)
            )
        }
        TestStatus::Skipped => format!("<skipped message=\"{}\"/>", markup_text(result.cause)),
        TestStatus::Unchanged => "<skipped message=\"unchanged since it passed\"/>".into(),
        TestStatus::Stopped => "<skipped message=\"interrupted\"/>".into(),
    };
    let (name, class) = (markup_text(result.name), markup_text(result.class));
    let time = result.time.as_secs_f64();
    format!(
        "    <testcase name=\"{name}\" classname=\"{class}\" time=\"{time:.3}\">\n      {body}\n    </testcase>\n"
    )
}

pub(crate) fn write(
    path: &Path,
    suite: &str,
    results: &[TestResult],
    time: Duration,
) -> std::io::Result<()> {
    let results = &test_cases(suite, results);
    let (suite, tests, time) = (markup_text(suite), results.len(), time.as_secs_f64());
    let failures = results
        .iter()
        .filter(|result| result.status.is_failure())
        .count();
    let skipped = results
        .iter()
        .filter(|result| {
            matches!(
                result.status,
                TestStatus::Skipped | TestStatus::Unchanged | TestStatus::Stopped
            )
        })
        .count();
    let totals = format!(
        "name=\"{suite}\" tests=\"{tests}\" failures=\"{failures}\" errors=\"0\" time=\"{time:.3}\""
    );
    let cases: String = results
        .iter()
        .zip(logs(results))
        .map(|(result, log)| element(result, &log))
        .collect();
    let text = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  \
         <testsuite {totals} skipped=\"{skipped}\">\n{cases}  </testsuite>\n</testsuites>\n"
    );
    GuardedFolder::create_named_by_user(path)?.write_all(text.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logs_share_the_room_and_failures_come_first() {
        let result = |status, log| TestCase {
            class: "project",
            name: "t",
            status,
            cause: "",
            log,
            time: Duration::ZERO,
        };
        let long = [&b"first"[..], &b"some text<".repeat(60_000), b"last"].concat();
        let mut results: Vec<TestCase<'_>> = (0..30)
            .map(|_| result(TestStatus::Passed, &long[..]))
            .collect();
        results.extend([
            result(TestStatus::Failed, &long),
            result(TestStatus::Passed, b"short"),
        ]);
        let logs = logs(&results);
        assert!(logs.iter().map(String::len).sum::<usize>() <= MAX_LOGS_BYTES);
        assert!(
            logs[..31]
                .iter()
                .all(|log| log.starts_with("first") && log.ends_with("last"))
        );
        assert!(logs[30].len() > logs[29].len() && logs[30].len() <= MAX_LOG_BYTES);
        assert_eq!(logs[31], "short");
    }
}
