//! Turns a file as an editor saved it into text, and explains the TOML errors that editors cause.

use std::sync::Arc;

use forge_base::{FilePath, Place, Problem, Source};

/// The largest manifest that is read.
const MAX_BYTES: usize = 16 << 20;

pub(crate) const SAVE_AS_UTF8: &str =
    "the file is in a legacy code page or another encoding: save it as UTF-8";
pub(crate) const USE_SLASHES: &str =
    "inside \"double quotes\" a backslash starts an escape: write `/`, or use 'single quotes'";

/// Bytes that are not valid in the file's encoding become U+FFFD, which is harmless in a comment.
/// Gives the text to parse, and the same without its credentials, for messages to quote.
pub(crate) fn decode(path: &FilePath, bytes: &[u8]) -> Result<(String, Arc<Source>), Problem> {
    if bytes.len() > MAX_BYTES {
        let cause = format!(
            "{path} is larger than the limit of {} MiB for a manifest",
            MAX_BYTES >> 20
        );
        return Err(Problem::new(cause).hint("split it with `subdirs`, or use `source-lists`"));
    }
    let text = text(bytes);
    let source = Source {
        path: path.clone(),
        text: crate::mask::credentials(&text),
    };
    Ok((text, Arc::new(source)))
}

/// The text of UTF-8, UTF-16 or UTF-32, with line feeds for line ends.
pub(crate) fn text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &bytes
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(unit)
                .collect::<Vec<_>>(),
        )
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| {
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&b| char::from_u32(unit(b)).unwrap_or('\u{fffd}'))
            .collect()
    };
    let text: String = match bytes {
        [0xff, 0xfe, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

pub(crate) fn syntax_error(source: &Arc<Source>, error: &toml::de::Error) -> Problem {
    let text = &source.text;
    let span = error.span().unwrap_or(0..0);
    let at = text.floor_char_boundary(span.start);
    let start = text[..at].rfind('\n').map_or(0, |i| i + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    let code = line.split(" #").next().unwrap_or(line);
    let found = code
        .char_indices()
        .find_map(|(i, c)| Some((start + i, c, stray(c)?)));
    if let Some((at, c, (cause, hint))) = found {
        let place = Place {
            source: source.clone(),
            span: at..at + c.len_utf8(),
        };
        return Problem::new(format!("{cause} (U+{:04X})", c as u32))
            .at(&place)
            .hint(hint);
    }
    let message = error.message().trim();
    let word = text[at..]
        .split(|c: char| !c.is_alphanumeric())
        .next()
        .unwrap_or_default();
    let problem = Problem::new(format!("invalid TOML: {message}")).at(&Place {
        source: source.clone(),
        span,
    });
    let trimmed = line.trim_start();
    if code.contains('\\')
        && (message.contains("escape") || message.contains("unicode") || message.contains("string"))
    {
        problem.hint(USE_SLASHES)
    } else if ["true", "false"].contains(&word.to_lowercase().as_str()) {
        problem.hint(format!(
            "letter case matters: write `{}`",
            word.to_lowercase()
        ))
    } else if ["on", "off", "yes", "no"].contains(&word.to_lowercase().as_str()) {
        problem.hint("write `true` or `false`")
    } else if trimmed.starts_with("//") || trimmed.starts_with(';') {
        problem.hint("a comment starts with `#`")
    } else if !code.contains('=') && code.contains('(') {
        problem.hint(
            "this looks like CMake: forge.toml has tables such as `[bin.app]`, with `sources = [\"main.c\"]`",
        )
    } else if message.contains("duplicate") {
        problem.hint("each key and each table is written once: merge the two")
    } else if trimmed.contains("when.") && message.contains("key") {
        problem.hint("quote a condition that is more than a name: `when.\"!windows\"`")
    } else {
        problem
    }
}

/// Returns the cause and the hint for a stray character of the kind that word processors and web pages introduce.
fn stray(c: char) -> Option<(&'static str, &'static str)> {
    Some(match c {
        '\u{2018}'..='\u{201f}' | '«' | '»' | '\u{ff02}' => (
            "a curly quote is not a quote in TOML",
            "retype it as a straight quote: \" or '",
        ),
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{3000}' => (
            "a non-breaking or wide space is not a space in TOML",
            "retype it as an ordinary space",
        ),
        '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' | '\u{ad}' => (
            "an invisible character is in the way",
            "delete it, or retype the line",
        ),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => {
            ("a typographic dash is not a hyphen", "retype it as `-`")
        }
        '\u{ff01}'..='\u{ff5e}' => (
            "a full-width character is not TOML punctuation",
            "retype it in ASCII",
        ),
        '\u{fffd}' => ("this is not valid UTF-8", SAVE_AS_UTF8),
        '\0' => (
            "the file holds a zero byte",
            "it may mix UTF-16 with other text: save it as UTF-8",
        ),
        _ => return None,
    })
}
