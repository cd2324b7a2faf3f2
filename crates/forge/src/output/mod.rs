//! Prints all that the user sees: lines and a progress bar on stderr, data and JSON messages on stdout.

mod console;
mod debug_log;
mod paths;
mod progress;
mod reporter;

use std::ffi::OsStr;
use std::time::Duration;

pub(crate) use console::Console;
pub(crate) use debug_log::start_debug_log;
pub(crate) use paths::PathDisplay;
pub(crate) use progress::Progress;
pub(crate) use reporter::{Reporter, subject, task_line};

/// Joins words into one line, quoted as a shell would need them.
pub(crate) fn shell_line<'a>(words: impl IntoIterator<Item = &'a OsStr>) -> String {
    let quote = |word: &OsStr| {
        let word = word.to_string_lossy();
        let is_plain = !word.is_empty()
            && word
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"-_=+/.,:@%".contains(&b));
        let quoted = if is_plain {
            None
        } else {
            shlex::try_quote(&word).ok().map(Into::into)
        };
        quoted.unwrap_or_else(|| word.to_string())
    };
    words.into_iter().map(quote).collect::<Vec<_>>().join(" ")
}

/// `text` for an attribute or an element of XML or HTML. XML cannot hold most control characters, even escaped.
pub(crate) fn markup_text(text: &str) -> String {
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

pub(crate) fn show_time(time: Duration) -> String {
    match time.as_millis() {
        millis @ ..1000 => format!("{millis} ms"),
        1000..60_000 => format!("{:.2} s", time.as_secs_f64()),
        _ => format!("{} min {} s", time.as_secs() / 60, time.as_secs() % 60),
    }
}

/// `count` with its noun, in the plural if need be.
pub(crate) fn counted(count: impl TryInto<u64>, one: &str, many: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {}", if count == 1 { one } else { many })
}
