//! Finds what a nasm source asks for: files, environment variables and the clock.
//!
//! nasm's own depfile cannot be used, because that of version 2.16.01 leaves out every `%include`. Conditions are not
//! evaluated, so the result may hold more than nasm reads.

use forge_base::FilePath;

use crate::lexer::spliced;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct NasmScan {
    /// The names after `%include`.
    pub includes: Vec<FilePath>,
    /// The names after `incbin`.
    pub data: Vec<FilePath>,
    /// The environment variables that it reads.
    pub variables: Vec<String>,
    /// It uses the date or the time.
    pub uses_clock: bool,
    /// It looks for a file whose name only nasm can work out.
    pub has_computed_name: bool,
}

#[derive(Clone, Copy)]
enum Token<'a> {
    Word(&'a [u8]),
    /// The text between quotes.
    Quoted(&'a [u8]),
    Other(u8),
}

impl NasmScan {
    pub fn of(text: &[u8]) -> Self {
        let (mut scan, mut tokens) = (Self::default(), Vec::new());
        for line in spliced(text).split(|&b| b == b'\n') {
            split_line(line, &mut tokens);
            for (at, token) in tokens.iter().enumerate() {
                if let Token::Word(word) = token {
                    scan.add_word(word, &tokens[at + 1..]);
                }
            }
        }
        scan
    }

    /// Records what `word` asks for. `rest` is what follows it on its line.
    fn add_word(&mut self, word: &[u8], rest: &[Token<'_>]) {
        let is = |name: &str| word.eq_ignore_ascii_case(name.as_bytes());
        let literal = match rest {
            [Token::Quoted(name)] | [Token::Quoted(name), Token::Other(b','), ..]
                if !name.contains(&b'\\') =>
            {
                Some(FilePath::from_bytes(name))
            }
            _ => None,
        };
        if is("%include") || is("%require") || is("incbin") {
            match literal {
                Some(name) if is("incbin") => self.data.push(name),
                Some(name) => self.includes.push(name),
                None => self.has_computed_name = true,
            }
        } else if [
            "%pathsearch",
            "%iffile",
            "%ifnfile",
            "%eliffile",
            "%elifnfile",
            "%isfile",
            "%isnfile",
        ]
        .into_iter()
        .any(is)
        {
            self.has_computed_name = true;
        } else if is("%!") {
            self.add_variables(&rest[..rest.len().min(1)]);
        } else if [
            "%ifenv",
            "%ifnenv",
            "%elifenv",
            "%elifnenv",
            "%isenv",
            "%isnenv",
        ]
        .into_iter()
        .any(is)
        {
            self.add_variables(rest);
        } else if let Some(name) = word.strip_prefix(b"__") {
            let name = name.strip_prefix(b"?").unwrap_or(name);
            let clocks = ["DATE", "TIME", "UTC_DATE", "UTC_TIME", "POSIX_TIME"];
            self.uses_clock |= clocks
                .iter()
                .any(|clock| name.starts_with(clock.as_bytes()));
        }
    }

    fn add_variables(&mut self, names: &[Token<'_>]) {
        for token in names {
            if let Token::Word(name) | Token::Quoted(name) = token
                && !name.is_empty()
                && !name.iter().any(|b| b"%=\0".contains(b))
            {
                self.variables
                    .push(String::from_utf8_lossy(name).into_owned());
            }
        }
    }
}

/// Replaces `tokens` by those of `line`, up to its comment.
fn split_line<'a>(mut line: &'a [u8], tokens: &mut Vec<Token<'a>>) {
    let is_word =
        |byte: &u8| byte.is_ascii_alphanumeric() || b"_$#@~.?".contains(byte) || *byte >= 0x80;
    tokens.clear();
    while let [first, rest @ ..] = line.trim_ascii_start() {
        line = line.trim_ascii_start();
        let (token, length) = match first {
            b';' => return,
            b'"' | b'\'' | b'`' => match rest.iter().position(|byte| byte == first) {
                Some(end) => (Token::Quoted(&rest[..end]), end + 2),
                None => (Token::Other(*first), 1),
            },
            b'%' if rest.starts_with(b"!") => (Token::Word(&line[..2]), 2),
            _ if *first == b'%' || is_word(first) => {
                let length = 1 + rest.iter().take_while(|byte| is_word(byte)).count();
                (Token::Word(&line[..length]), length)
            }
            _ => (Token::Other(*first), 1),
        };
        tokens.push(token);
        line = &line[length..];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_and_variables_are_found_outside_comments_and_strings() {
        let scan = NasmScan::of(
            b"%INCLUDE 'a.inc' ; %include \"no\"\nlogo: incbin \\\n \"b;c\", 4\ndb 'incbin x', %!HOME\n%ifenv CI",
        );
        let expected = NasmScan {
            includes: vec!["a.inc".into()],
            data: vec!["b;c".into()],
            variables: vec!["HOME".into(), "CI".into()],
            ..NasmScan::default()
        };
        assert_eq!(scan, expected);
    }

    #[test]
    fn computed_names_and_the_clock_are_noticed() {
        for line in [
            "%include NAME",
            "incbin %1",
            "%include \"a\" %+ B",
            "%pathsearch X \"a\"",
        ] {
            assert!(NasmScan::of(line.as_bytes()).has_computed_name, "{line}");
        }
        assert!(NasmScan::of(b"db __?UTC_DATE?__").uses_clock);
        assert!(!NasmScan::of(b"db __?LINE?__").uses_clock);
    }
}
