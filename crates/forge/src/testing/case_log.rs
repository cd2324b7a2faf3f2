//! Splits a test program's output into the results of its cases.
//!
//! The cases only describe a run. Whether the test has passed is decided without them.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::time::Duration;

use memchr::memmem;

use super::TestStatus;
use super::framework::Framework;

pub(crate) struct CaseResult {
    pub name: String,
    /// It is `Passed`, `Failed` or `Skipped`.
    pub status: TestStatus,
    pub log: Vec<u8>,
    pub time: Duration,
}

#[derive(Default)]
pub(crate) struct CaseLog {
    /// In the order in which they first ran.
    pub cases: Vec<CaseResult>,
    /// What the program printed after its last case.
    pub tail: Vec<u8>,
    /// A case has failed, other than by ending the program.
    pub has_reported_failure: bool,
    index_by_name: HashMap<String, usize>,
}

impl CaseLog {
    /// `listed` gives the names of the cases. Only Catch2 needs those, because it reports its sections too.
    pub(super) fn read<'l>(
        framework: Framework,
        log: &[u8],
        listed: &dyn Fn() -> &'l [String],
    ) -> Self {
        match framework {
            Framework::GoogleTest => Self::read_google_test(log),
            _ => Self::read_durations(framework, log, listed),
        }
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.index_by_name.contains_key(name)
    }

    /// Adds the cases of another process of the same test.
    pub(super) fn append(&mut self, other: Self) {
        for case in other.cases {
            self.add(case);
        }
        self.tail.extend(other.tail);
    }

    /// A case that is reported again, as Catch2 does for each of its sections, stays one case.
    fn add(&mut self, case: CaseResult) {
        let Some(&index) = self.index_by_name.get(&case.name) else {
            self.index_by_name
                .insert(case.name.clone(), self.cases.len());
            self.cases.push(case);
            return;
        };
        let known = &mut self.cases[index];
        known.log.extend(case.log);
        known.time += case.time;
        if case.status == TestStatus::Failed || known.status == TestStatus::Skipped {
            known.status = case.status;
        }
    }

    /// Ends the case `name`, whose output is the tail so far.
    fn end_case(&mut self, name: &str, status: TestStatus, time: Duration) {
        self.has_reported_failure |= status == TestStatus::Failed;
        let log = std::mem::take(&mut self.tail);
        self.add(CaseResult {
            name: name.into(),
            status,
            log,
            time,
        });
    }

    fn read_google_test(log: &[u8]) -> Self {
        let (mut read, mut running) = (Self::default(), None::<String>);
        for line in log.split_inclusive(|&byte| byte == b'\n') {
            let text = plain_text(line);
            let Some(name) = &running else {
                match text.split_once("[ RUN      ] ") {
                    Some((_, name)) => {
                        running = Some(name.into());
                        read.tail.clear();
                    }
                    None => read.tail.extend(line),
                }
                continue;
            };
            match google_test_ending(&text, name) {
                Some((unfinished_line, status, time)) => {
                    read.tail.extend(unfinished_line.bytes());
                    read.end_case(name, status, time);
                    running = None;
                }
                None => read.tail.extend(line),
            }
        }
        // The program crashed, or was stopped, in this case.
        if let Some(name) = running {
            let before = read.has_reported_failure;
            read.end_case(&name, TestStatus::Failed, Duration::ZERO);
            read.has_reported_failure = before;
        }
        read
    }

    /// Catch2 and doctest end each case with a line such as `0.012 s: NAME`.
    fn read_durations<'l>(
        framework: Framework,
        log: &[u8],
        listed: &dyn Fn() -> &'l [String],
    ) -> Self {
        let listed = LazyCell::new(|| {
            HashMap::<_, _>::from_iter(listed().iter().map(|name| (name.trim(), name.as_str())))
        });
        let mut read = Self::default();
        for line in log.split_inclusive(|&byte| byte == b'\n') {
            let text = plain_text(line);
            let Some((unfinished_line, time, name)) = duration_line(&text) else {
                read.tail.extend(line);
                continue;
            };
            read.tail.extend(unfinished_line.bytes());
            // Any other name is that of a section.
            let case = match framework {
                Framework::Doctest => Some(name),
                _ => listed.get(name.trim()).copied(),
            };
            if let Some(name) = case {
                read.end_case(name, status_by_messages(framework, &read.tail), time);
            }
        }
        read
    }
}

fn plain_text(line: &[u8]) -> String {
    let plain = anstream::adapter::strip_bytes(line).into_vec();
    String::from_utf8_lossy(&plain).trim_end().to_owned()
}

/// Reads a line such as `[       OK ] NAME (12 ms)`. The case's own output may come first, if that lacks a newline.
fn google_test_ending<'l>(line: &'l str, name: &str) -> Option<(&'l str, TestStatus, Duration)> {
    for (mark, status) in [
        ("[       OK ] ", TestStatus::Passed),
        ("[  FAILED  ] ", TestStatus::Failed),
        ("[  SKIPPED ] ", TestStatus::Skipped),
    ] {
        if let Some((before, rest)) = line.split_once(mark)
            && let Some(rest) = rest.strip_prefix(name)
            && (rest.is_empty() || rest.starts_with([' ', ',']))
        {
            let digits = rest
                .strip_suffix(" ms)")
                .and_then(|it| it.rsplit('(').next());
            let ms = digits.and_then(|it| it.parse().ok()).unwrap_or(0);
            return Some((before, status, Duration::from_millis(ms)));
        }
    }
    None
}

/// Splits `0.012 s: NAME` into what comes before it on the line, the time and the name.
fn duration_line(line: &str) -> Option<(&str, Duration, &str)> {
    let (start, name) = line
        .split_once(" s: ")
        .or(line.strip_suffix(" s:").zip(Some("")))?;
    let (whole, fraction) = start.rsplit_once('.')?;
    let before = whole.trim_end_matches(|it: char| it.is_ascii_digit());
    if before.len() == whole.len() || ![3, 6].contains(&fraction.len()) {
        return None;
    }
    let seconds = start[before.len()..].parse().ok()?;
    Some((before, Duration::try_from_secs_f64(seconds).ok()?, name))
}

fn status_by_messages(framework: Framework, log: &[u8]) -> TestStatus {
    let plain = anstream::adapter::strip_bytes(log).into_vec();
    let says = |text: &&str| memmem::find(&plain, text.as_bytes()).is_some();
    // A message of the framework follows the number of its line, which a program's own log seldom does.
    let reports = |kind: &&str| {
        memmem::find_iter(&plain, kind.as_bytes())
            .any(|at| at > 0 && plain[at - 1].is_ascii_digit())
    };
    let has_failed = match framework {
        Framework::Doctest => {
            [": ERROR: ", ": FATAL ERROR: "].iter().any(reports)
                || ["Marking it as failed", "Test case exceeded time limit"]
                    .iter()
                    .any(says)
        }
        _ => reports(&": FAILED:"),
    };
    if has_failed {
        TestStatus::Failed
    } else if reports(&": SKIPPED:") {
        TestStatus::Skipped
    } else {
        TestStatus::Passed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summary(log: &CaseLog) -> Vec<(&str, TestStatus, &str)> {
        let text = |bytes| std::str::from_utf8(bytes).unwrap();
        let cases = log.cases.iter();
        cases
            .map(|it| (&*it.name, it.status, text(&it.log)))
            .collect()
    }

    #[test]
    fn a_crash_fails_the_google_test_case_that_was_running() {
        let log = b"[ RUN      ] A.b\nno newline[       OK ] A.b (3 ms)\n[ RUN      ] A.c\n[       OK ] A.cd\nabort\n";
        assert_eq!(
            summary(&CaseLog::read(Framework::GoogleTest, log, &|| &[])),
            [
                ("A.b", TestStatus::Passed, "no newline"),
                ("A.c", TestStatus::Failed, "[       OK ] A.cd\nabort\n")
            ]
        );
    }

    #[test]
    fn the_sections_of_a_catch2_case_are_one_case() {
        let log = b"a.cpp:4: FAILED:\n0.000 s: one\n0.250 s: sums\n0.000 s: two\n0.250 s: sums\n0.000 s: last\ntotals\n";
        let listed = ["sums".into(), "last".into()];
        let read = CaseLog::read(Framework::Catch2, log, &|| &listed);
        assert_eq!(
            summary(&read),
            [
                ("sums", TestStatus::Failed, "a.cpp:4: FAILED:\n"),
                ("last", TestStatus::Passed, "")
            ]
        );
        assert_eq!(read.cases[0].time, Duration::from_millis(500));
        assert_eq!(read.tail, b"totals\n");
    }
}
