//! Finds what in one file of a compile may give a meaning to comments or macros in any other.

use memchr::memmem;

use super::flags::LAYOUT_WARNINGS;
use crate::Scan;
use crate::header::Search;

#[derive(Clone, Copy, Debug, Default)]
pub struct Hazards {
    /// It takes in a file as data, uses the time, has `#import`, or turns on a warning about comments or blank space.
    pub for_any_edit: bool,
    /// It turns on some warning or forbids some name, so a definition that is fine by itself may not be so after it.
    pub for_definitions: bool,
    /// It has `#pragma once`, by which gcc takes two files with the same content for one.
    pub is_once: bool,
    /// A macro gives the name of one of its includes, which may be a copy of another file that gcc has so passed over.
    pub has_computed_include: bool,
    /// It has `#line`, so a warning about it names another file.
    pub has_line_marks: bool,
}

impl Hazards {
    pub fn of(text: &[u8]) -> Self {
        let scan = Scan::of(text);
        let embeds = scan
            .includes
            .iter()
            .any(|header| header.search == Search::Embed)
            || memmem::find(text, b"#embed").is_some();
        let takes_data = embeds || scan.has_asm_piece || !scan.asm_files.is_empty();
        let is_turned_on = |name: &&str| {
            memmem::find_iter(text, format!("-W{name}").as_bytes()).any(|at| {
                let line = text[..at]
                    .rsplit(|&byte| byte == b'\n')
                    .next()
                    .unwrap_or_default();
                memmem::find(line, b"ignored").is_none()
            })
        };
        // A macro may give the pragma's kind, so whatever is not known to be harmless counts.
        let changes_warnings = |compiler: &&str| {
            after_each(text, compiler).any(|rest| {
                let kind = rest
                    .strip_prefix(b"diagnostic")
                    .map(<[u8]>::trim_ascii_start);
                let is_harmless = |kind: &[u8]| {
                    ["push", "pop", "ignored"]
                        .iter()
                        .any(|word| kind.starts_with(word.as_bytes()))
                };
                rest.starts_with(b"poison") || kind.is_some_and(|kind| !is_harmless(kind))
            })
        };
        let has_import = after_each(text, "#").any(|rest| rest.starts_with(b"import"));
        Self {
            for_any_edit: takes_data
                || has_import
                || scan.clock
                || scan.timestamp
                || LAYOUT_WARNINGS.iter().any(is_turned_on),
            for_definitions: ["GCC", "clang"].iter().any(changes_warnings),
            is_once: scan.once,
            has_computed_include: !scan.computed.is_empty(),
            has_line_marks: after_each(text, "#").any(|rest| {
                rest.starts_with(b"line") || rest.first().is_some_and(u8::is_ascii_digit)
            }),
        }
    }
}

/// What follows each occurrence of `word` and the blanks after it.
fn after_each<'t>(text: &'t [u8], word: &'t str) -> impl Iterator<Item = &'t [u8]> {
    memmem::find_iter(text, word.as_bytes())
        .map(move |at| text[at + word.len()..].trim_ascii_start())
}
