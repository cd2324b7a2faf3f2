//! Splits C, C++ or preprocessed assembly into just the tokens that the scanner tells apart.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Newline,
    /// White space or a comment.
    Space,
    /// An identifier or a number.
    Word,
    String,
    RawString,
    Other,
}

pub(crate) fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'$' || byte >= 0x80
}

/// The text without its byte-order mark, and with lines that end in a backslash joined.
pub(crate) fn spliced(text: &[u8]) -> Cow<'_, [u8]> {
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    let (mut joined, mut copied) = (Vec::new(), 0);
    for at in memchr::memchr_iter(b'\\', text) {
        let blanks = text[at + 1..]
            .iter()
            .take_while(|b| matches!(b, b' ' | b'\t'))
            .count();
        let newline = match text[at + 1 + blanks..] {
            [b'\r', b'\n', ..] => 2,
            [b'\n' | b'\r', ..] => 1,
            _ => continue,
        };
        joined.extend_from_slice(&text[copied..at]);
        copied = at + 1 + blanks + newline;
    }
    if copied == 0 {
        return Cow::Borrowed(text);
    }
    joined.extend_from_slice(&text[copied..]);
    Cow::Owned(joined)
}

pub(crate) struct Lexer<'a> {
    pub rest: &'a [u8],
}

impl<'a> Lexer<'a> {
    /// Passes over white space and comments on this line.
    pub(crate) fn skip_space(&mut self) {
        while let Some((Kind::Space, length)) = token(self.rest) {
            self.rest = &self.rest[length..];
        }
    }

    /// The next token, if it is a word.
    pub(crate) fn word(&mut self) -> Option<&'a [u8]> {
        self.skip_space();
        token(self.rest).filter(|(kind, _)| *kind == Kind::Word)?;
        self.next().map(|(_, word)| word)
    }
}

impl<'a> Iterator for Lexer<'a> {
    type Item = (Kind, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (kind, length) = token(self.rest)?;
        let (text, rest) = self.rest.split_at(length);
        self.rest = rest;
        Some((kind, text))
    }
}

fn token(text: &[u8]) -> Option<(Kind, usize)> {
    let blank = |byte: &u8| matches!(byte, b' ' | b'\t' | 0x0b | 0x0c);
    Some(match *text {
        [] => return None,
        [b'\n' | b'\r', ..] => (Kind::Newline, 1),
        [b'/', b'/', ..] => (
            Kind::Space,
            memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len()),
        ),
        [b'/', b'*', ..] => {
            let close = memchr::memchr_iter(b'/', text).find(|&at| at >= 3 && text[at - 1] == b'*');
            (Kind::Space, close.map_or(text.len(), |at| at + 1))
        }
        [b'"', ..] => quoted(text).map_or((Kind::Other, 1), |length| (Kind::String, length)),
        [b'\'', ..] => (Kind::Other, quoted(text).unwrap_or(1)),
        [first, ..] if blank(&first) => (Kind::Space, text.iter().take_while(|b| blank(b)).count()),
        [first, ..] if first.is_ascii_digit() => (Kind::Word, number(text)),
        [first, ..] if is_word(first) => {
            let length = text.iter().take_while(|&&b| is_word(b)).count();
            let is_raw = matches!(&text[..length], b"R" | b"LR" | b"uR" | b"UR" | b"u8R");
            let raw = if is_raw {
                raw_string(&text[length..])
            } else {
                None
            };
            raw.map_or((Kind::Word, length), |raw| (Kind::RawString, length + raw))
        }
        _ => (Kind::Other, 1),
    })
}

/// The length of a literal that closes on its line. A lone quote is common in `#error` and assembly.
fn quoted(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        match *text.get(at)? {
            b'\n' | b'\r' => return None,
            b'\\' => at += 2,
            byte if byte == text[0] => return Some(at + 1),
            _ => at += 1,
        }
    }
}

/// A quote between digits separates them, and starts no literal.
fn number(text: &[u8]) -> usize {
    let continues = |at: usize| {
        is_word(text[at]) || text[at] == b'\'' && text.get(at + 1).is_some_and(|&b| is_word(b))
    };
    (0..text.len()).take_while(|&at| continues(at)).count()
}

fn raw_string(text: &[u8]) -> Option<usize> {
    let inside = text.strip_prefix(b"\"")?;
    let open = inside.iter().take(17).position(|&b| b == b'(')?;
    let close = [b")", &inside[..open], b"\""].concat();
    Some(1 + memchr::memmem::find(inside, &close)? + close.len())
}
