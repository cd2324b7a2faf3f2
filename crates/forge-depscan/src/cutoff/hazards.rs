//! Finds what in one file of a compile may give a meaning to comments or macros in any other.

use memchr::memmem;

use super::flags::LAYOUT_WARNINGS;
use crate::Scan;
use crate::header::Search;

#[derive(Clone, Copy, Debug, Default)]
pub struct Hazards {
    /// It takes in a file as data, uses the time, or turns on a warning about comments or blank space.
    pub for_any_edit: bool,
    /// It turns on some warning or forbids some name, so a definition that is fine by itself may not be so after it.
    pub for_definitions: bool,
    /// It has `#pragma once`, by which gcc takes two files with the same content for one.
    pub is_once: bool,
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
        let is_followed_by = |first: &str, words: &[&str]| {
            memmem::find_iter(text, first.as_bytes()).any(|at| {
                let rest = text[at + first.len()..].trim_ascii_start();
                words.iter().any(|word| rest.starts_with(word.as_bytes()))
            })
        };
        Self {
            for_any_edit: takes_data
                || scan.clock
                || scan.timestamp
                || LAYOUT_WARNINGS.iter().any(is_turned_on),
            for_definitions: is_followed_by("diagnostic", &["warning", "error", "fatal"])
                || is_followed_by("GCC", &["poison"])
                || is_followed_by("clang", &["poison"]),
            is_once: scan.once,
        }
    }
}
