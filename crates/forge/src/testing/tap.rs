//! Reads the results that a test prints in the Test Anything Protocol, as Meson reads them.

#[derive(Debug, PartialEq)]
pub(super) enum TapResult {
    Passed,
    Skipped,
    /// One of its cases failed. The text follows the test's name in a message.
    Failed(String),
    /// It gave up, or its output breaks the protocol.
    Broken(String),
}

pub(super) fn read(output: &str) -> TapResult {
    let (mut planned, mut cases, mut skipped, mut failure) = (None, 0, 0, None);
    for line in output.lines() {
        if line.starts_with("Bail out!") {
            return TapResult::Broken(format!("printed `{line}`"));
        }
        if let Some(rest) = line.strip_prefix("1..") {
            let digits = rest.split(|c: char| !c.is_ascii_digit()).next();
            if let Some(count) = digits.and_then(|digits| digits.parse::<usize>().ok())
                && planned.replace(count).is_some()
            {
                return TapResult::Broken("printed more than one plan".into());
            }
        }
        let is_ok = line.starts_with("ok");
        if !is_ok && !line.starts_with("not ok") {
            continue;
        }
        cases += 1;
        let directive = line.split_once('#').map_or(String::new(), |(_, text)| {
            text.trim_start().to_ascii_uppercase()
        });
        if is_ok && directive.starts_with("SKIP") {
            skipped += 1;
        } else if is_ok == directive.starts_with("TODO") {
            failure.get_or_insert_with(|| format!("printed `{line}`"));
        }
    }
    match (planned, failure) {
        (Some(planned), _) if planned != cases => {
            TapResult::Broken(format!("planned {planned} cases and ran {cases}"))
        }
        (_, Some(failure)) => TapResult::Failed(failure),
        _ if skipped == cases => TapResult::Skipped,
        _ => TapResult::Passed,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directives_and_the_plan_decide() {
        assert_eq!(
            read("1..2\nok 1\n  not ok 1 - a subtest\nnot ok 2 # TODO later\n"),
            TapResult::Passed
        );
        assert_eq!(read("ok 1 # skip no disk\n1..1\n"), TapResult::Skipped);
        assert_eq!(read("1..0 # SKIP\n"), TapResult::Skipped);
        for output in ["1..1\nnot ok 1\n", "ok 1 # TODO\n", "not ok 1 # SKIP\n"] {
            assert!(matches!(read(output), TapResult::Failed(_)), "{output}");
        }
        for output in [
            "1..2\nok 1\n",
            "ok 1\nBail out! no disk\n",
            "1..1\nok\n1..1\n",
        ] {
            assert!(matches!(read(output), TapResult::Broken(_)), "{output}");
        }
    }
}
