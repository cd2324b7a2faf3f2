//! Splits a source into logical lines, and finds its comments.
//!
//! Compilers and standards disagree on some texts, such as a trigraph or a quote that is never closed. Where that could move
//! a comment, the rest of the line is taken for code, or the whole file is given up.

use std::ops::Range;

use memchr::{memchr, memmem};

use crate::lexer::is_word;

/// What a text has that older standards read in another way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Syntax {
    pub has_line_comment: bool,
    pub has_raw_string: bool,
}

/// A line after splices are joined, with any comments that run over its end.
pub(super) struct LogicalLine {
    pub start: usize,
    /// From its first token to the end of its last.
    pub code: Range<usize>,
    /// The name after `#`, if it is a directive.
    pub directive: Option<Range<usize>>,
    /// The code before it may have opened a parenthesis that is not closed yet.
    pub may_be_in_parentheses: bool,
}

#[derive(Default)]
pub(super) struct SplitSource {
    /// Only the lines that have code.
    pub lines: Vec<LogicalLine>,
    pub comments: Vec<Range<usize>>,
    pub syntax: Syntax,
}

struct Splitter<'t> {
    text: &'t [u8],
    at: usize,
    /// How many more parentheses have been opened than closed, outside directives.
    depth: i64,
    /// The branches of an `#if` have each closed the same parenthesis, so `depth` is no longer right.
    has_lost_depth: bool,
    split: SplitSource,
}

pub(super) fn split(text: &[u8]) -> Option<SplitSource> {
    let has_lone_return =
        memchr::memchr_iter(b'\r', text).any(|at| text.get(at + 1) != Some(&b'\n'));
    let has_trigraph = memmem::find_iter(text, b"??").any(|at| {
        let after = text[at..].iter().find(|&&byte| byte != b'?');
        matches!(after, Some(b'/' | b'\'' | b'='))
    });
    if has_lone_return || has_trigraph || memchr(0, text).is_some() || has_odd_splice(text) {
        return None;
    }
    let mut splitter = Splitter {
        text,
        at: if text.starts_with(b"\xef\xbb\xbf") {
            3
        } else {
            0
        },
        depth: 0,
        has_lost_depth: false,
        split: SplitSource::default(),
    };
    while splitter.at < text.len() {
        splitter.line()?;
    }
    Some(splitter.split)
}

/// The length of the splice that `text` starts with, or 0.
fn splice_length(text: &[u8]) -> usize {
    match text {
        [b'\\', b'\n', ..] => 2,
        [b'\\', b'\r', b'\n', ..] => 3,
        _ => 0,
    }
}

/// Whether a splice has blanks before its newline, ends the file, or may lie inside a token or a comment's mark.
fn has_odd_splice(text: &[u8]) -> bool {
    memchr::memchr_iter(b'\\', text).any(|at| {
        let length = splice_length(&text[at..]);
        if length == 0 {
            let mut rest = text[at + 1..]
                .iter()
                .skip_while(|byte| b" \t\x0b\x0c".contains(byte));
            return matches!(rest.next(), None | Some(b'\n' | b'\r'));
        }
        let before = at.checked_sub(1).map_or(b' ', |before| text[before]);
        match (before, text.get(at + length).copied()) {
            (_, None) | (b'\\', _) => true,
            (b' ' | b'\t', _) => false,
            (_, Some(b'\\')) | (b'/', Some(b'/' | b'*')) | (b'*', Some(b'/')) => true,
            (b'%', Some(b':')) => true,
            (_, Some(after)) => {
                let is_in_token = |byte| is_word(byte) || b"\"'.+-".contains(&byte);
                is_in_token(before) && is_in_token(after) && (before, after) != (b'"', b'"')
            }
        }
    })
}

impl<'t> Splitter<'t> {
    fn rest(&self) -> &'t [u8] {
        &self.text[self.at..]
    }

    fn line(&mut self) -> Option<()> {
        let (start, depth) = (self.at, self.depth);
        self.has_lost_depth |= depth < 0;
        let (mut code, mut directive) = (None::<Range<usize>>, None::<Range<usize>>);
        let (mut token_count, mut is_directive) = (0, false);
        while self.skip_space()? {
            let from = self.at;
            let name = directive.clone().map_or(&b""[..], |name| &self.text[name]);
            match (token_count, name, self.rest()) {
                (0, _, [b'%', b':', ..]) => return None,
                (0, _, [b'#', ..]) => {
                    is_directive = true;
                    self.at += 1;
                }
                // clang reads such a line as plain text.
                (2, b"error" | b"warning", _) => self.rest_of_line()?,
                (2, b"pragma", rest) if rest.starts_with(b"mark") => self.rest_of_line()?,
                (2, b"include" | b"include_next" | b"import" | b"embed", [b'<', rest @ ..]) => {
                    let end = memchr::memchr3(b'>', b'\n', b'\\', rest)?;
                    (rest[end] == b'>').then_some(())?;
                    self.at += end + 2;
                }
                _ => self.token(is_directive)?,
            }
            if token_count == 1 && is_directive {
                directive = Some(from..self.at);
            }
            token_count += 1;
            code = Some(code.map_or(from, |code| code.start)..self.at);
        }
        self.at += 1;
        if is_directive {
            self.depth = depth;
            // clang would also read a comment that comes first as plain text.
            let is_message = directive
                .clone()
                .is_some_and(|name| matches!(&self.text[name], b"error" | b"warning"));
            if is_message
                && self
                    .split
                    .comments
                    .last()
                    .is_some_and(|comment| comment.start > start)
            {
                return None;
            }
        }
        if let Some(code) = code {
            self.split.lines.push(LogicalLine {
                start,
                directive: directive.or(is_directive.then_some(code.end..code.end)),
                code,
                may_be_in_parentheses: depth > 0 || self.has_lost_depth,
            });
        }
        Some(())
    }

    /// Passes over blanks, splices and comments. Returns whether a token follows on this line.
    fn skip_space(&mut self) -> Option<bool> {
        loop {
            let (start, rest) = (self.at, self.rest());
            match rest {
                [] | [b'\n', ..] => return Some(false),
                [b' ' | b'\t' | b'\r', ..] => self.at += 1,
                [b'/', b'/' | b'*', ..] => {
                    if self.may_be_in_header_name() {
                        return None;
                    }
                    self.split.syntax.has_line_comment |= rest[1] == b'/';
                    self.at = match rest[1] {
                        b'/' => self.end_of_line(),
                        _ => start + memmem::find(&rest[2..], b"*/")? + 4,
                    };
                    self.split.comments.push(start..self.at);
                }
                _ => return Some(true),
            }
        }
    }

    /// A name in angle brackets may hold `//`, as in `__has_include(<a//b.h>)`.
    fn may_be_in_header_name(&self) -> bool {
        let after_comment = self.split.comments.last().map_or(0, |comment| comment.end);
        let word = self.text[after_comment..self.at].iter().rev();
        let mut word = word.take_while(|byte| !byte.is_ascii_whitespace() && **byte != b'>');
        word.any(|&byte| byte == b'<')
    }

    /// Where the first newline that is not spliced is.
    fn end_of_line(&self) -> usize {
        let mut newlines = memchr::memchr_iter(b'\n', self.rest()).map(|at| self.at + at);
        let is_spliced =
            |at: usize| self.text[..at].ends_with(b"\\") || self.text[..at].ends_with(b"\\\r");
        newlines
            .find(|&at| !is_spliced(at))
            .unwrap_or(self.text.len())
    }

    /// Takes the rest of the line for code. That is safe unless something there may run on into the next line.
    fn rest_of_line(&mut self) -> Option<()> {
        let rest = &self.text[self.at..self.end_of_line()];
        if memmem::find(rest, b"/*").is_some() || memmem::find(rest, b"R\"").is_some() {
            return None;
        }
        self.split.syntax.has_line_comment |= memmem::find(rest, b"//").is_some();
        for &byte in rest {
            self.depth += i64::from(byte == b'(') - i64::from(byte == b')');
        }
        self.at += rest.len();
        Some(())
    }

    /// A splice counts as a token, so that its place is kept.
    fn token(&mut self, is_in_directive: bool) -> Option<()> {
        let rest = self.rest();
        match rest[0] {
            b'"' | b'\'' => return self.quoted(),
            first if first.is_ascii_digit() => {
                self.at += number_length(rest);
                // The quote separates digits in some standards, and starts a literal in others.
                if self.rest().starts_with(b"'") {
                    return self.rest_of_line();
                }
            }
            first if is_word(first) => {
                let word = &rest[..rest.iter().take_while(|&&byte| is_word(byte)).count()];
                let is_suffix = self.at > 0 && b"\"'".contains(&self.text[self.at - 1]);
                self.at += word.len();
                if matches!(word, b"R" | b"LR" | b"uR" | b"UR" | b"u8R")
                    && self.rest().starts_with(b"\"")
                {
                    let length = raw_string_length(self.rest()).filter(|_| !is_suffix)?;
                    if is_in_directive && self.rest()[..length].contains(&b'\n') {
                        return None;
                    }
                    self.split.syntax.has_raw_string = true;
                    self.at += length;
                }
            }
            byte => {
                self.depth += i64::from(byte == b'(') - i64::from(byte == b')');
                self.at += splice_length(rest).max(1);
            }
        }
        Some(())
    }

    fn quoted(&mut self) -> Option<()> {
        let (rest, mut length) = (self.rest(), 1);
        loop {
            match rest.get(length) {
                None | Some(b'\n') => return self.rest_of_line(),
                Some(b'\\') => length += splice_length(&rest[length..]).max(2),
                Some(&byte) if byte == rest[0] => break,
                Some(_) => length += 1,
            }
        }
        self.at += length + 1;
        Some(())
    }
}

fn number_length(text: &[u8]) -> usize {
    let continues = |&at: &usize| match text[at] {
        b'+' | b'-' => b"eEpP".contains(&text[at - 1]),
        byte => is_word(byte) || byte == b'.',
    };
    (0..text.len()).take_while(continues).count()
}

/// `text` starts at the first quote.
fn raw_string_length(text: &[u8]) -> Option<usize> {
    let open = text.iter().take(18).position(|&byte| byte == b'(')?;
    let delimiter = &text[1..open];
    if !delimiter
        .iter()
        .all(|byte| byte.is_ascii_alphanumeric() || b"_-*+=!~|#".contains(byte))
    {
        return None;
    }
    let close = [b")", delimiter, b"\""].concat();
    Some(open + memmem::find(&text[open..], &close)? + close.len())
}
