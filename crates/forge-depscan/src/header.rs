//! The name of a header as a directive writes it, and the way in which it is searched for.

use forge_base::FilePath;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub name: FilePath,
    pub quoted: bool,
    pub search: Search,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Search {
    First,
    /// `#include_next`, whose start depends on how the includer was found.
    Next,
    Embed,
}

impl Header {
    /// Reads `"name"` or `<name>` from the start of `text`, and says how long it was.
    pub(crate) fn parse(text: &[u8], search: Search) -> Option<(Self, usize)> {
        let close = match text.first()? {
            b'"' => b'"',
            b'<' => b'>',
            _ => return None,
        };
        let end = 1 + memchr::memchr3(close, b'\n', b'\r', &text[1..])?;
        let header = Self {
            name: FilePath::from_bytes(&text[1..end]),
            quoted: close == b'"',
            search,
        };
        (text[end] == close).then_some((header, end + 1))
    }
}
