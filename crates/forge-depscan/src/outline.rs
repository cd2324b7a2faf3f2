//! The order in which a file includes headers and sets macros, for choosing what to precompile.

use forge_base::FilePath;

use crate::lexer::{Kind, Lexer, spliced};
use crate::scan::{Header, Search};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Line {
    Include {
        name: FilePath,
        quoted: bool,
        /// It is under no condition but the include guard, and comes before any code of its file.
        is_sure: bool,
    },
    /// A `#define` or `#undef`, other than of the include guard.
    Macro(String),
    /// Something that may do anything to the headers after it, such as an include of a macro.
    Unknown,
}

pub fn outline(text: &[u8]) -> Vec<Line> {
    let text = spliced(text);
    let (mut lexer, mut lines) = (Lexer { rest: &text }, Vec::new());
    let (mut depth, mut directives, mut after_code, mut guard) = (0, 0, false, None);
    while !lexer.rest.is_empty() {
        lexer.skip_space();
        let Some(rest) = lexer.rest.strip_prefix(b"#") else {
            after_code |= !rest_of_line(&mut lexer).is_empty();
            continue;
        };
        lexer.rest = rest;
        let name = lexer.word().unwrap_or_default();
        lexer.skip_space();
        let header = Header::parse(lexer.rest, Search::First).map(|(header, _)| header);
        let words = rest_of_line(&mut lexer);
        directives += 1;
        match (name, &words[..]) {
            (b"include", _) => lines.push(header.map_or(Line::Unknown, |Header { name, quoted, .. }| {
                Line::Include { name, quoted, is_sure: depth == 0 && !after_code }
            })),
            (b"ifndef", [macro_name])
            | (b"if", [b"!", b"defined", macro_name] | [b"!", b"defined", b"(", macro_name, b")"]) => {
                guard = Some(*macro_name).filter(|_| directives == 1);
                depth += 1;
            }
            (b"if" | b"ifdef" | b"ifndef", _) => depth += 1,
            (b"endif", _) => depth -= 1,
            // With a value it may be a feature macro's default, as in `#define _XOPEN_SOURCE 700`.
            (b"define", [macro_name])
                if directives == 2 && guard == Some(*macro_name) && !macro_name.ends_with(b"_SOURCE") =>
            {
                depth = 0
            }
            (b"define" | b"undef", [macro_name, ..]) => {
                lines.push(Line::Macro(String::from_utf8_lossy(macro_name).into()))
            }
            (b"pragma", [b"once"] | [_, b"diagnostic", ..]) => {}
            (b"pragma", _) if after_code => {}
            (b"pragma" | b"include_next" | b"import", _) => lines.push(Line::Unknown),
            _ => {}
        }
    }
    lines
}

/// Bytes that are equal for two texts just if their outlines are.
pub fn outline_of(text: &[u8]) -> Vec<u8> {
    format!("{:?}", outline(text)).into_bytes()
}

fn rest_of_line<'a>(lexer: &mut Lexer<'a>) -> Vec<&'a [u8]> {
    let tokens = lexer.take_while(|(kind, _)| *kind != Kind::Newline);
    tokens.filter(|(kind, _)| *kind != Kind::Space).map(|(_, token)| token).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_includes_before_any_code_are_sure() {
        let text = "// x\n#ifndef G\n#define G\n#include <a>\n#if X\n#include <b>\n#endif\n#define M 1\nint x;\n#include \"c\"\n#endif";
        let include = |name: &str, quoted, is_sure| Line::Include { name: name.into(), quoted, is_sure };
        let expected = [
            include("a", false, true),
            include("b", false, false),
            Line::Macro("M".into()),
            include("c", true, false),
        ];
        assert_eq!(outline(text.as_bytes()), expected);
    }

    #[test]
    fn a_feature_macro_is_no_include_guard() {
        assert_eq!(
            outline(b"#ifndef _GNU_SOURCE\n#define _GNU_SOURCE\n#endif"),
            [Line::Macro("_GNU_SOURCE".into())]
        );
    }
}
