//! Splits a Ninja file into names, paths, values and punctuation.

use std::sync::Arc;

use forge_base::{FilePath, Place, Problem, Source};

use crate::template::Template;

pub(super) struct Lexer<'t> {
    path: &'t FilePath,
    text: &'t [u8],
    at: usize,
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

impl<'t> Lexer<'t> {
    pub(super) fn new(path: &'t FilePath, text: &'t [u8]) -> Self {
        Self { path, text, at: 0 }
    }

    /// Where the next token starts.
    pub(super) fn position(&self) -> usize {
        self.at
    }

    /// Points `problem` at the word that starts at `position`.
    pub(super) fn place(&self, problem: Problem, position: usize) -> Problem {
        let (before, after) = self.text.split_at(position.min(self.text.len()));
        let before = String::from_utf8_lossy(before);
        let length = after.iter().take_while(|byte| byte.is_ascii_graphic());
        let span = before.len()..before.len() + length.count();
        let source = Arc::new(Source {
            path: self.path.clone(),
            text: format!("{before}{}", String::from_utf8_lossy(after)),
        });
        problem.at(&Place { source, span })
    }

    pub(super) fn error_at(&self, position: usize, cause: impl Into<String>) -> Problem {
        self.place(Problem::new(cause), position)
    }

    pub(super) fn expected(&self, what: &str) -> Problem {
        let problem = Problem::new(format!("expected {what}"));
        let problem = match self.rest().first() {
            Some(b'\t') => problem.hint("Ninja's language allows spaces, but no tabs"),
            Some(b':') => problem.hint("a colon in a path is written `$:`"),
            _ => problem,
        };
        self.place(problem, self.at)
    }

    fn rest(&self) -> &'t [u8] {
        &self.text[self.at..]
    }

    fn take(&mut self, token: &[u8]) -> bool {
        let is_there = self.rest().starts_with(token);
        if is_there {
            self.at += token.len();
        }
        is_there
    }

    fn take_while(&mut self, accept: impl Fn(u8) -> bool) -> &'t [u8] {
        let rest = self.rest();
        let length = rest.iter().take_while(|&&byte| accept(byte)).count();
        self.at += length;
        &rest[..length]
    }

    fn take_line_end(&mut self) -> bool {
        self.take(b"\n") || self.take(b"\r\n")
    }

    /// Skips spaces and continued line ends.
    fn skip_spaces(&mut self) {
        while self.take(b" ") || self.take(b"$\n") || self.take(b"$\r\n") {}
    }

    fn skip_comment_lines(&mut self) {
        loop {
            let start = self.at;
            self.take_while(|byte| byte == b' ');
            if !self.take(b"#") {
                self.at = start;
                return;
            }
            self.take_while(|byte| byte != b'\n');
            self.take(b"\n");
        }
    }

    /// Moves to the first word of the next statement, and returns whether there is one.
    pub(super) fn next_statement(&mut self) -> Result<bool, Problem> {
        loop {
            self.skip_comment_lines();
            let indent = self.take_while(|byte| byte == b' ');
            if self.rest().is_empty() {
                return Ok(false);
            }
            if self.take_line_end() {
                continue;
            }
            if indent.is_empty() {
                return Ok(true);
            }
            let problem = Problem::new("this line is indented, but belongs to no block")
                .hint("an empty line ends a `rule`, a `build` or a `pool`");
            return Err(self.place(problem, self.at));
        }
    }

    /// Moves to the first word of the next line if that line is indented and not empty.
    pub(super) fn next_indented_line(&mut self) -> bool {
        self.skip_comment_lines();
        let start = self.at;
        let indent = self.take_while(|byte| byte == b' ');
        if indent.is_empty() || self.rest().is_empty() || self.take_line_end() {
            self.at = start;
            return false;
        }
        self.skip_spaces();
        true
    }

    fn take_name(&mut self, accept: impl Fn(u8) -> bool) -> &'t str {
        str::from_utf8(self.take_while(accept)).unwrap_or_default()
    }

    /// Reads the name of a variable, a rule or a pool. `what` describes it for the error.
    pub(super) fn name(&mut self, what: &str) -> Result<&'t str, Problem> {
        let name = self.take_name(is_name_byte);
        if name.is_empty() {
            return Err(self.expected(what));
        }
        self.skip_spaces();
        Ok(name)
    }

    /// Takes `mark` if it comes next. A single `|` is not taken from the start of `||` or `|@`.
    pub(super) fn punctuation(&mut self, mark: &str) -> bool {
        let rest = self.rest();
        let is_longer = mark == "|" && (rest.starts_with(b"||") || rest.starts_with(b"|@"));
        let is_there = !is_longer && self.take(mark.as_bytes());
        self.skip_spaces();
        is_there
    }

    pub(super) fn expect(&mut self, mark: &str) -> Result<(), Problem> {
        if self.punctuation(mark) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{mark}`")))
        }
    }

    pub(super) fn expect_line_end(&mut self) -> Result<(), Problem> {
        if self.rest().is_empty() || self.take_line_end() {
            Ok(())
        } else {
            Err(self.expected("the end of the line"))
        }
    }

    /// Reads `= value` and the end of its line.
    pub(super) fn assignment(&mut self) -> Result<Template, Problem> {
        self.expect("=")?;
        let value = self.template(b"")?;
        self.expect_line_end()?;
        Ok(value)
    }

    /// Reads paths up to the next punctuation or the end of the line, each with its position.
    pub(super) fn paths(&mut self) -> Result<Vec<(usize, Template)>, Problem> {
        let mut paths = Vec::new();
        loop {
            let (position, path) = (self.at, self.template(b" :|")?);
            if path.is_empty() {
                return Ok(paths);
            }
            self.skip_spaces();
            paths.push((position, path));
        }
    }

    /// Reads the paths after `mark`, if `mark` comes next.
    pub(super) fn paths_after(&mut self, mark: &str) -> Result<Vec<(usize, Template)>, Problem> {
        if self.punctuation(mark) {
            self.paths()
        } else {
            Ok(Vec::new())
        }
    }

    /// Reads text up to the end of the line or one of `ends`.
    fn template(&mut self, ends: &[u8]) -> Result<Template, Problem> {
        let mut template = Template::default();
        loop {
            let text = self.take_while(|byte| {
                !matches!(byte, b'$' | b'\r' | b'\n' | 0) && !ends.contains(&byte)
            });
            if !text.is_empty() {
                template.push_text(text);
            }
            if !self.take(b"$") {
                return Ok(template);
            }
            self.escape(&mut template)?;
        }
    }

    /// Reads what follows a `$`.
    fn escape(&mut self, template: &mut Template) -> Result<(), Problem> {
        let start = self.at - 1;
        if let Some(&byte @ (b'$' | b' ' | b':')) = self.rest().first() {
            self.at += 1;
            template.push_text(&[byte]);
            return Ok(());
        }
        if self.take_line_end() {
            self.take_while(|byte| byte == b' ');
            return Ok(());
        }
        let has_braces = self.take(b"{");
        let name = self.take_name(|byte| is_name_byte(byte) && (has_braces || byte != b'.'));
        if name.is_empty() || has_braces && !self.take(b"}") {
            let problem = Problem::new("this `$` starts no variable and no escape")
                .hint("a dollar sign itself is written `$$`");
            return Err(self.place(problem, start));
        }
        template.push_variable(name);
        Ok(())
    }
}
