//! Scans one source or header for everything that affects its dependencies.
//!
//! Conditions are not evaluated. The depfile later tells which of the includes were taken.

use crate::assembly::{self, AsmFile};
use crate::header::{Header, Search};
use crate::lexer::{Kind, Lexer, spliced};
use crate::probes::{self, Call, Macro};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scan {
    pub(crate) includes: Vec<Header>,
    /// The includes whose name comes from a macro, each as the probe that would search as it does.
    pub(crate) computed: Vec<Call>,
    /// The calls in its `#if` conditions, which may be `__has_include` or macros that expand to it.
    pub(crate) calls: Vec<Call>,
    /// The definitions that could lead to a `__has_include` or to a header's name.
    pub(crate) macros: Vec<Macro>,
    /// One of `macros` mentions `__has_include`.
    pub(crate) wraps_probe: bool,
    pub(crate) asm_files: Vec<AsmFile>,
    /// A string may be a piece of an `.incbin` or `.include`.
    pub(crate) has_asm_piece: bool,
    pub(crate) once: bool,
    /// `__DATE__` or `__TIME__`.
    pub(crate) clock: bool,
    /// `__TIMESTAMP__`, the source's own mtime.
    pub(crate) timestamp: bool,
    names_its_file: bool,
}

impl Scan {
    pub fn of(text: &[u8]) -> Self {
        let text = spliced(text);
        let (mut scan, mut lexer) = (Self::default(), Lexer { rest: &text });
        while !lexer.rest.is_empty() {
            lexer.skip_space();
            let hash = lexer
                .rest
                .strip_prefix(b"#")
                .or_else(|| lexer.rest.strip_prefix(b"%:"));
            match hash {
                Some(rest) => {
                    lexer.rest = rest;
                    scan.directive(&mut lexer);
                }
                None => scan.line(&mut lexer, |_| {}),
            }
        }
        scan
    }

    /// Whether it mentions `__FILE__`, or another way to learn the path of a source.
    pub fn names_its_file(&self) -> bool {
        self.names_its_file
    }

    fn directive(&mut self, lexer: &mut Lexer<'_>) {
        let name = lexer.word().unwrap_or_default();
        let search = match name {
            b"include" | b"import" => Some(Search::First),
            b"include_next" => Some(Search::Next),
            b"embed" => Some(Search::Embed),
            _ => None,
        };
        lexer.skip_space();
        let literal = search.and_then(|search| Header::parse(lexer.rest, search));
        lexer.rest = &lexer.rest[literal.as_ref().map_or(0, |(_, length)| *length)..];
        let mut body = Vec::new();
        self.line(lexer, |token| body.extend_from_slice(token));
        match literal {
            Some((header, _)) => self.includes.push(header),
            None => self
                .computed
                .extend(search.map(|search| Call::probe(search, &body))),
        }
        match name {
            b"if" | b"elif" => self.calls.extend(probes::calls(&body)),
            b"define" => self.define(&body),
            b"pragma" => self.once |= body.trim_ascii() == b"once",
            _ => {}
        }
    }

    fn define(&mut self, text: &[u8]) {
        if let Some(definition) = Macro::parse(text) {
            self.wraps_probe |= definition.mentions_probe();
            self.macros.push(definition);
        }
    }

    /// Reads to the end of the line, passing each token to `keep`, and a space for each comment.
    fn line(&mut self, lexer: &mut Lexer<'_>, mut keep: impl FnMut(&[u8])) {
        let mut after_operand = false;
        while let Some((kind, token)) = lexer.next() {
            match (kind, token) {
                (Kind::Newline, _) => return,
                (Kind::Word, b"__DATE__" | b"__TIME__") => self.clock = true,
                (Kind::Word, b"__TIMESTAMP__") => self.timestamp = true,
                (
                    Kind::Word,
                    b"__FILE__" | b"__BASE_FILE__" | b"__builtin_FILE" | b"source_location",
                ) => self.names_its_file = true,
                // The operand of `_Pragma`, perhaps by way of a macro.
                (Kind::String, b"\"once\"") => self.once = true,
                (Kind::String | Kind::RawString, _) => {
                    self.asm_files
                        .extend(assembly::in_string(token, kind == Kind::RawString));
                    self.has_asm_piece |= assembly::is_piece(token);
                }
                (Kind::Other, b".") if !after_operand => {
                    self.asm_files.extend(assembly::in_code(lexer.rest))
                }
                _ => {}
            }
            after_operand = kind == Kind::Word || matches!(token, b")" | b"]");
            keep(if kind == Kind::Space { b" " } else { token });
            let (operand, rest) = lexer
                .rest
                .split_at(probes::operand_length(token, lexer.rest));
            keep(operand);
            lexer.rest = rest;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn includes(text: &str) -> Vec<String> {
        Scan::of(text.as_bytes())
            .includes
            .iter()
            .map(|header| header.name.to_string())
            .collect()
    }

    #[test]
    fn includes_are_found_however_they_are_spelled() {
        let text = "\u{feff}#include <a//b>\r\n /* x\n */ # /**/ inc\\\nlude/**/\"it's\" // c\n%:import <d>\r#include_next<e>";
        assert_eq!(includes(text), ["a/b", "it's", "d", "e"]);
    }

    #[test]
    fn comments_and_strings_hide_directives_but_not_each_other() {
        let text = "/*/\n#include <a>\n*/ // \\\n#include <b>\nR\"x(\n#include <c>\n)\")x\"\n\"/*\" 1'0 '\"'\n#include <d>\n";
        assert_eq!(includes(text), ["d"]);
        assert_eq!(includes("#error don't\n#include <a>\n"), ["a"]);
    }

    #[test]
    fn the_clock_counts_in_code_only() {
        assert!(Scan::of(b"#define WHEN __DATE__").clock);
        assert!(!Scan::of(b"/* __DATE__ */ \"__TIME__\" MY__DATE__").clock);
    }

    #[test]
    fn a_member_named_include_is_not_assembly() {
        assert_eq!(
            Scan::of(b"opts.include = 1; struct s x = { .include = \"a\" }; \"a.include b\"")
                .asm_files,
            []
        );
    }
}
