//! Expands `@file` arguments as gcc, clang and binutils do.

use std::ffi::OsString;

use forge_base::{FilePath, Problem, World};
use forge_host::{OsStrBytes, OsStringBytes};

const MOST_NESTED: usize = 64;
/// This is gcc's own limit. It also stops the exponential expansion of a few files that each name the next many times.
const MOST_OPENED: usize = 2000;

/// `words` with each response file replaced by what it holds. Every file that was named is added to
/// `files`. One that cannot be read stays as it is, for the tool to complain about.
pub(super) fn expand(
    world: &dyn World,
    words: Vec<OsString>,
    files: &mut Vec<FilePath>,
) -> Result<Vec<OsString>, Problem> {
    let mut expanded = Vec::with_capacity(words.len());
    let mut open = vec![words.into_iter()];
    while let Some(innermost) = open.last_mut() {
        let Some(word) = innermost.next() else {
            open.pop();
            continue;
        };
        let Some(path) = word.as_bytes().strip_prefix(b"@").map(FilePath::from_bytes) else {
            expanded.push(word);
            continue;
        };
        if open.len() > MOST_NESTED {
            return Err(Problem::new(format!(
                "response files are nested more than {MOST_NESTED} deep at {path}"
            ))
            .hint("a response file that names itself, directly or through others, never ends"));
        }
        if files.len() >= MOST_OPENED {
            return Err(Problem::new(format!(
                "one command opens more than {MOST_OPENED} response files, at {path}"
            )));
        }
        match world.read(&path) {
            Ok(text) => open.push(response_file_words(&text).into_iter()),
            Err(_) => expanded.push(word),
        }
        files.push(path);
    }
    Ok(expanded)
}

/// Splits a response file into words. Unlike in a shell, a backslash escapes inside single quotes too, and `#` starts
/// no comment.
pub fn response_file_words(text: &[u8]) -> Vec<OsString> {
    let mut bytes = text
        .strip_prefix(b"\xef\xbb\xbf")
        .unwrap_or(text)
        .iter()
        .copied();
    let (mut words, mut word, mut quote) = (Vec::new(), None::<Vec<u8>>, None);
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => word.get_or_insert_default().extend(bytes.next()),
            _ if quote == Some(byte) => quote = None,
            b'"' | b'\'' if quote.is_none() => {
                quote = Some(byte);
                word.get_or_insert_default();
            }
            _ if quote.is_none() && byte.is_ascii_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(byte),
        }
    }
    words
        .into_iter()
        .chain(word)
        .map(OsString::from_vec)
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn quotes_and_backslashes_join_words() {
        let words = super::response_file_words(b"-DA='x y'\r\n\"-I\"a\\ b '' '\\'' #c");
        assert_eq!(words, ["-DA=x y", "-Ia b", "", "'", "#c"]);
    }
}
