//! Judges a test that has run to its end.

use forge_base::{Product, TestRules};
use forge_scheduler::Exit;
use regex::bytes::Regex;

use super::TestStatus;
use super::tap::{self, TapResult};

/// A status, with the reason for any but a pass. The reason follows the test's name in a message.
pub(super) type Verdict = (TestStatus, String);

/// With this exit status a test says that it does not apply here, as under Automake and Meson.
const SKIP_STATUS: i32 = 77;

fn failed(cause: impl Into<String>) -> Verdict {
    (TestStatus::Failed, cause.into())
}

/// The verdict on a test that must not be started, if this is one.
pub(super) fn before_start(test: &Product) -> Option<Verdict> {
    let rules = test.rules.as_deref()?;
    if rules.is_disabled {
        return Some((TestStatus::Skipped, "is disabled".into()));
    }
    let missing = rules.required_files.iter().find(|file| !file.exists())?;
    Some(failed(format!("needs {missing}, which does not exist")))
}

/// `stdout` is what a test that speaks TAP has printed there.
pub(super) fn judge(test: &Product, exit: &Exit, stdout: &[u8]) -> Verdict {
    let no_rules = TestRules {
        skip_status: (!test.should_fail && !counts_failures(&exit.log)).then_some(SKIP_STATUS),
        ..TestRules::default()
    };
    let rules = test.rules.as_deref().unwrap_or(&no_rules);
    let code = exit.status.code();
    if code.is_none() && rules.must_exit {
        return failed(exit.describe());
    }
    let failure = if rules.speaks_tap {
        match tap::read(&String::from_utf8_lossy(stdout)) {
            TapResult::Broken(cause) => return failed(cause),
            TapResult::Failed(cause) => Some(cause),
            _ if !exit.status.success() => return failed(exit.describe()),
            TapResult::Skipped => return (TestStatus::Skipped, "skipped all of its cases".into()),
            TapResult::Passed => None,
        }
    } else {
        let is_expected = code == Some(rules.success_status) && rules.success_status != 0;
        if code.is_some() && code == rules.skip_status && !is_expected {
            return (TestStatus::Skipped, exit.describe());
        }
        if code.is_some() && code == rules.error_status && !is_expected {
            return failed(exit.describe());
        }
        match by_patterns(rules, exit) {
            Ok(failure) => failure,
            Err(verdict) => return verdict,
        }
    };
    match (failure, test.should_fail) {
        (None, false) | (Some(_), true) => (TestStatus::Passed, String::new()),
        (None, true) => failed("succeeded, but should fail"),
        (Some(cause), false) => failed(cause),
    }
}

/// Catch2 2 and Unity exit with their number of failures, and 77 failures must not pass for a skip.
fn counts_failures(log: &[u8]) -> bool {
    let end = &log[log.len().saturating_sub(4096)..];
    let words = format!("{SKIP_STATUS} fail");
    String::from_utf8_lossy(end).to_lowercase().contains(&words)
}

/// Returns why the test did not succeed, if it did not. An `Err` is a verdict that holds even if it should fail.
fn by_patterns(rules: &TestRules, exit: &Exit) -> Result<Option<String>, Verdict> {
    if let Some(text) = first_match(&rules.skip_patterns, &exit.log)? {
        return Err((TestStatus::Skipped, format!("printed `{text}`")));
    }
    if let Some(text) = first_match(&rules.fail_patterns, &exit.log)? {
        return Ok(Some(format!("printed `{text}`, which marks a failure")));
    }
    if !rules.pass_patterns.is_empty() {
        let found = first_match(&rules.pass_patterns, &exit.log)?;
        return Ok(found
            .is_none()
            .then(|| "did not print what marks a pass".into()));
    }
    Ok((exit.status.code() != Some(rules.success_status)).then(|| exit.describe()))
}

/// The first line of the text that one of `patterns` matches.
fn first_match(patterns: &[String], log: &[u8]) -> Result<Option<String>, Verdict> {
    for pattern in patterns {
        // `ctest` drops a carriage return at the end of a line.
        let lines = log
            .split(|&byte| byte == b'\n')
            .map(|line| line.strip_suffix(b"\r").unwrap_or(line));
        let log = &lines.collect::<Vec<_>>().join(&b'\n');
        let regex = Regex::new(pattern)
            .map_err(|error| failed(format!("has a pattern that is not valid: {error}")))?;
        if let Some(found) = regex.find(log) {
            let text = String::from_utf8_lossy(found.as_bytes());
            return Ok(Some(
                text.trim()
                    .lines()
                    .next()
                    .unwrap_or_default()
                    .chars()
                    .take(80)
                    .collect(),
            ));
        }
    }
    Ok(None)
}
