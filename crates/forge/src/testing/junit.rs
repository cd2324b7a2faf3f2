//! Test results as the JUnit XML that CI services read.

use std::path::Path;
use std::time::Duration;

use super::{TestResult, Verdict};

/// `text` for an attribute or an element. XML cannot hold most control characters, even escaped.
fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\t' | '\n' | '\r' => out.push(c),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => out.push('\u{fffd}'),
            _ => out.push(c),
        }
    }
    out
}

fn case(suite: &str, result: &TestResult) -> String {
    let log = escaped(&String::from_utf8_lossy(&anstream::adapter::strip_bytes(&result.log).into_vec()));
    let body = match result.verdict {
        Verdict::Passed => format!("<system-out>{log}</system-out>"),
        Verdict::Failed | Verdict::TimedOut => {
            format!("<failure message=\"{}\">{log}</failure>", escaped(&result.cause))
        }
        Verdict::Unchanged => "<skipped message=\"unchanged since it passed\"/>".into(),
        Verdict::Stopped => "<skipped message=\"interrupted\"/>".into(),
    };
    let (name, time) = (escaped(&result.name), result.time.as_secs_f64());
    format!(
        "    <testcase name=\"{name}\" classname=\"{suite}\" time=\"{time:.3}\">\n      {body}\n    </testcase>\n"
    )
}

pub(crate) fn write(path: &Path, suite: &str, results: &[TestResult], time: Duration) -> std::io::Result<()> {
    let (suite, tests, time) = (escaped(suite), results.len(), time.as_secs_f64());
    let failures = results.iter().filter(|result| result.verdict.is_failure()).count();
    let skipped = results
        .iter()
        .filter(|result| matches!(result.verdict, Verdict::Unchanged | Verdict::Stopped))
        .count();
    let totals =
        format!("name=\"{suite}\" tests=\"{tests}\" failures=\"{failures}\" errors=\"0\" time=\"{time:.3}\"");
    let cases: String = results.iter().map(|result| case(&suite, result)).collect();
    let text = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  \
         <testsuite {totals} skipped=\"{skipped}\">\n{cases}  </testsuite>\n</testsuites>\n"
    );
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    std::fs::write(path, text)
}
