//! Knows the command lines of GoogleTest, Catch2 and doctest programs.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use memchr::memmem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framework {
    GoogleTest,
    Catch2,
    /// Version 3 of Catch2, which lists its cases with other flags.
    Catch3,
    Doctest,
}

/// Bytes that only a program of that framework holds. A text shows a framework that is linked in, even if the program is
/// stripped, and a symbol shows one that is loaded from a shared library.
const MARKERS: [(&str, Framework); 7] = [
    ("GTEST_SHARD_STATUS_FILE", Framework::GoogleTest),
    (
        "_ZN7testing8internal23MakeAndRegisterTestInfo",
        Framework::GoogleTest,
    ),
    ("list all/matching test cases names only", Framework::Catch2),
    ("--allow-running-no-tests", Framework::Catch3),
    ("_ZN5Catch7AutoRegC1ENS_6Detail", Framework::Catch3),
    ("listing all test case names", Framework::Doctest),
    ("_ZN7doctest6detail7regTest", Framework::Doctest),
];

/// How much of a program is searched at a time.
const WINDOW_BYTES: u64 = 256 << 10;

/// How much of one window is searched again with the next, so that no marker falls between the two.
const OVERLAP_BYTES: usize = 64;

impl Framework {
    /// Tells from the bytes of `program`. To ask a program, forge would have to run it with flags that it may not know.
    pub(super) fn of(program: &Path) -> io::Result<Option<Self>> {
        let (file, mut window) = (File::open(program)?, Vec::new());
        while (&file).take(WINDOW_BYTES).read_to_end(&mut window)? > 0 {
            if window.starts_with(b"#!") {
                break;
            }
            for (marker, framework) in MARKERS {
                if memmem::find(&window, marker.as_bytes()).is_some() {
                    return Ok(Some(framework));
                }
            }
            window.drain(..window.len().saturating_sub(OVERLAP_BYTES));
        }
        Ok(None)
    }

    /// Whether a test that has `argument` of its own may choose its cases or its reports by itself.
    pub(super) fn may_be_steered_by(self, argument: &OsStr) -> bool {
        self != Self::GoogleTest || argument.as_encoded_bytes().starts_with(b"--gtest_")
    }

    pub(super) fn list_arguments(self) -> &'static [&'static str] {
        match self {
            Self::GoogleTest => &["--gtest_list_tests"],
            Self::Catch2 => &["--list-test-names-only"],
            Self::Catch3 => &["--list-tests", "--verbosity", "quiet"],
            Self::Doctest => &["--dt-list-test-cases"],
        }
    }

    /// The cases that a plain run would run, each once. It is `None` if the program has not given a list.
    pub(super) fn read_list(self, stdout: &str, status: i32) -> Option<Vec<String>> {
        let mut cases: Vec<String> = match self {
            Self::GoogleTest => google_test_list(stdout),
            Self::Catch2 | Self::Catch3 => stdout.lines().map(unquoted).collect(),
            Self::Doctest => doctest_list(stdout)?,
        };
        // Catch2 2 exits with the number of cases.
        let is_count = self == Self::Catch2 && status as usize == cases.len().min(255);
        let is_accepted = if self == Self::Catch2 {
            is_count
        } else {
            status == 0
        };
        let mut seen = std::collections::HashSet::new();
        cases.retain(|name| {
            (self == Self::Doctest || !name.is_empty()) && seen.insert(name.clone())
        });
        (is_accepted && !cases.is_empty()).then_some(cases)
    }

    /// These have the program name each case when it ends. GoogleTest does so unasked.
    pub(super) fn report_arguments(self) -> &'static [&'static str] {
        match self {
            Self::GoogleTest => &[],
            Self::Catch2 | Self::Catch3 => &["--durations", "yes"],
            Self::Doctest => &["--dt-duration=true"],
        }
    }

    /// The arguments that run just `cases`.
    pub(super) fn select_arguments(self, cases: &[&str]) -> Vec<String> {
        match self {
            Self::GoogleTest => {
                // A type's name may hold the filter's own separators, for which only a wildcard can stand.
                let patterns: Vec<String> = cases
                    .iter()
                    .map(|name| name.replace([':', '-'], "?"))
                    .collect();
                vec![format!("--gtest_filter={}", patterns.join(":"))]
            }
            Self::Catch2 | Self::Catch3 => {
                let patterns: Vec<String> = cases.iter().map(|name| catch_pattern(name)).collect();
                let mut arguments = vec![patterns.join(",")];
                // Without this flag, the program fails if all of the cases skip themselves.
                if self == Self::Catch3 {
                    arguments.push("--allow-running-no-tests".into());
                }
                arguments
            }
            Self::Doctest => {
                // doctest has no escape for its wildcards, but `?` fits fewer other names than `*` would.
                let patterns: Vec<String> = cases
                    .iter()
                    .map(|name| {
                        name.replace('\\', r"\\")
                            .replace(',', r"\,")
                            .replace('*', "?")
                    })
                    .collect();
                vec![
                    "--dt-case-sensitive=true".into(),
                    format!("--dt-test-case={}", patterns.join(",")),
                ]
            }
        }
    }
}

/// GoogleTest lists each suite as `Suite.`, and its cases indented below it. A comment may follow either.
fn google_test_list(stdout: &str) -> Vec<String> {
    let (mut cases, mut suite) = (Vec::new(), None);
    for line in stdout.lines() {
        let line = line.split("  # ").next().unwrap_or_default();
        match (line.strip_prefix("  "), suite) {
            (None, _) if line.ends_with('.') => suite = Some(line),
            (Some(name), Some(suite)) => cases.push(format!("{suite}{name}")),
            _ => {}
        }
    }
    let is_disabled = |name: &str| {
        name.split(['.', '/'])
            .any(|part| part.starts_with("DISABLED_"))
    };
    cases.retain(|name| !is_disabled(name));
    cases
}

/// doctest lists the names between two rules, and then says how many they are. Version 1 has another layout.
fn doctest_list(stdout: &str) -> Option<Vec<String>> {
    let is_rule = |line: &&str| line.starts_with("==========");
    let (_, list) = stdout.split_once("[doctest] listing all test case names")?;
    let mut lines = list.lines().skip_while(|line| !is_rule(line)).skip(1);
    let names: Vec<String> = lines
        .by_ref()
        .take_while(|line| !is_rule(line))
        .map(str::to_owned)
        .collect();
    let count: usize = lines.next()?.rsplit(' ').next()?.parse().ok()?;
    (count == names.len()).then_some(names)
}

/// Catch2 lists a name that starts with `#` in quotes.
fn unquoted(line: &str) -> String {
    let inner = line
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    inner
        .filter(|name| name.starts_with('#'))
        .unwrap_or(line)
        .to_owned()
}

/// The quotes keep a leading `-` or `~` from being taken for a flag or a negation.
fn catch_pattern(name: &str) -> String {
    let mut pattern = String::from('"');
    for character in name.chars() {
        if "\\,[]\"".contains(character) {
            pattern.push('\\');
        }
        pattern.push(character);
    }
    pattern + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_google_test_list_loses_its_comments_its_chatter_and_its_disabled_cases() {
        let list = "Running main() from gtest_main.cc\n  not a case\nSum.\n  Adds\n  DISABLED_Slow\n\
                    Typed/0.  # TypeParam = int\n  Works\nOdd/Values.\n  Is/0  # GetParam() = 1\n";
        assert_eq!(
            Framework::GoogleTest.read_list(list, 0).unwrap(),
            ["Sum.Adds", "Typed/0.Works", "Odd/Values.Is/0"]
        );
    }

    #[test]
    fn a_program_that_ignores_the_flag_has_no_list() {
        let report = "==========\nAll tests passed (1 assertion in 1 test case)\n";
        for framework in [Framework::GoogleTest, Framework::Catch2, Framework::Doctest] {
            assert_eq!(framework.read_list(report, 0), None);
        }
    }

    #[test]
    fn a_doctest_list_counts_only_if_its_total_agrees() {
        let list = |names: &str| {
            format!(
                "[doctest] listing all test case names\n==========\n{names}==========\n[doctest] passing: 2\n"
            )
        };
        assert_eq!(
            Framework::Doctest.read_list(&list("a\nb\n"), 0).unwrap(),
            ["a", "b"]
        );
        assert_eq!(Framework::Doctest.read_list(&list("a\nb\nc\n"), 0), None);
    }

    #[test]
    fn every_marker_fits_the_overlap() {
        assert!(MARKERS.iter().all(|(text, _)| text.len() <= OVERLAP_BYTES));
    }
}
