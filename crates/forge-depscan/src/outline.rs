//! The order in which a file includes headers and sets macros, for choosing what to precompile.

use forge_base::FilePath;

use crate::header::{Header, Search};
use crate::lexer::{Kind, Lexer, is_word, spliced};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OutlineLine {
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
    /// A module declaration, before which nothing may be included.
    Module,
    /// Last in a file that leaves a pragma in force, such as `pack`.
    Pragma,
}

/// A line that is not blank.
enum Piece<'a> {
    Directive {
        name: &'a [u8],
        header: Option<Header>,
        words: Vec<&'a [u8]>,
    },
    Code,
    Module,
}

fn pieces(text: &[u8]) -> Vec<Piece<'_>> {
    let (mut lexer, mut pieces) = (Lexer { rest: text }, Vec::new());
    while !lexer.rest.is_empty() {
        lexer.skip_space();
        if let Some(rest) = lexer.rest.strip_prefix(b"#") {
            lexer.rest = rest;
            let name = lexer.word().unwrap_or_default();
            lexer.skip_space();
            let header = Header::parse(lexer.rest, Search::First).map(|(header, _)| header);
            pieces.push(Piece::Directive {
                name,
                header,
                words: rest_of_line(&mut lexer),
            });
            continue;
        }
        match rest_of_line(&mut lexer)[..] {
            [] => {}
            [b"export", b"module", ..] | [b"module", b";", ..] => pieces.push(Piece::Module),
            [b"module", [first, ..], ..] if is_word(*first) => pieces.push(Piece::Module),
            _ if matches!(pieces.last(), Some(Piece::Code)) => {}
            _ => pieces.push(Piece::Code),
        }
    }
    pieces
}

/// Returns what is inside the include guard, if one wraps all of `pieces`. A default such as `#ifndef X`, `#define X`
/// has the same form as a guard, so only the macro's name tells them apart.
fn guarded<'p, 'a>(pieces: &'p [Piece<'a>]) -> Option<&'p [Piece<'a>]> {
    const MARKS: [&str; 9] = [
        "H", "HH", "HPP", "HXX", "HEADER", "INC", "INL", "INCLUDED", "GUARD",
    ];
    let [
        Piece::Directive {
            name: test,
            words: tested,
            ..
        },
        Piece::Directive {
            name: b"define",
            words: defined,
            ..
        },
        inside @ ..,
        Piece::Directive { name: b"endif", .. },
    ] = pieces
    else {
        return None;
    };
    let guard = match (*test, &tested[..]) {
        (b"ifndef", [name])
        | (b"if", [b"!", b"defined", name] | [b"!", b"defined", b"(", name, b")"]) => *name,
        _ => return None,
    };
    let is_mark = |part: &[u8]| {
        MARKS
            .iter()
            .any(|mark| part.eq_ignore_ascii_case(mark.as_bytes()))
    };
    let mut depth = 0;
    for piece in inside {
        match piece {
            Piece::Directive {
                name: b"if" | b"ifdef" | b"ifndef",
                ..
            } => depth += 1,
            Piece::Directive {
                name: b"endif" | b"else" | b"elif",
                ..
            } if depth == 0 => return None,
            Piece::Directive { name: b"endif", .. } => depth -= 1,
            _ => {}
        }
    }
    let is_named_so = guard
        .split(|&byte| byte == b'_')
        .rfind(|part| !part.is_empty())
        .is_some_and(is_mark);
    if defined.first() != Some(&guard) {
        return None;
    }
    Some(if is_named_so {
        inside
    } else {
        &pieces[1..pieces.len() - 1]
    })
}

pub fn outline(text: &[u8]) -> Vec<OutlineLine> {
    let text = spliced(text);
    let all = pieces(&text);
    let (mut lines, mut depth, mut after_code) = (Vec::new(), 0, false);
    for piece in guarded(&all).unwrap_or(&all) {
        let Piece::Directive {
            name,
            header,
            words,
        } = piece
        else {
            if matches!(piece, Piece::Module) {
                lines.push(OutlineLine::Module);
            }
            after_code = true;
            continue;
        };
        match (*name, &words[..]) {
            (b"include", _) => lines.push(header.clone().map_or(
                OutlineLine::Unknown,
                |Header { name, quoted, .. }| OutlineLine::Include {
                    name,
                    quoted,
                    is_sure: depth == 0 && !after_code,
                },
            )),
            (b"if" | b"ifdef" | b"ifndef", _) => depth += 1,
            (b"endif", _) => depth -= 1,
            (b"define" | b"undef", [macro_name, ..]) => lines.push(OutlineLine::Macro(
                String::from_utf8_lossy(macro_name).into(),
            )),
            (b"pragma", [b"once"] | [_, b"diagnostic", ..]) => {}
            (b"pragma", _) if after_code => {}
            (b"pragma" | b"include_next" | b"import", _) => lines.push(OutlineLine::Unknown),
            _ => {}
        }
    }
    if leaves_pragma(&all) {
        lines.push(OutlineLine::Pragma);
    }
    lines
}

/// Whether a pragma that changes what follows it is not undone by a `pop`.
fn leaves_pragma(pieces: &[Piece<'_>]) -> bool {
    const HARMLESS: [&str; 9] = [
        "once",
        "system_header",
        "message",
        "warning",
        "comment",
        "region",
        "endregion",
        "push_macro",
        "pop_macro",
    ];
    let mut pushed = 0;
    for piece in pieces {
        let Piece::Directive {
            name: b"pragma",
            words,
            ..
        } = piece
        else {
            continue;
        };
        let has = |names: &[&str]| {
            words
                .iter()
                .any(|word| names.iter().any(|name| name.as_bytes() == *word))
        };
        let is_for_a_statement = has(&["omp", "acc", "unroll", "ivdep", "loop"]);
        if has(&["push", "push_options"]) {
            pushed += 1;
        } else if has(&["pop", "pop_options"]) {
            pushed -= 1;
        } else if pushed == 0 && (has(&["diagnostic"]) || !has(&HARMLESS) && !is_for_a_statement) {
            return true;
        }
    }
    pushed != 0
}

/// Returns bytes that are equal for two texts exactly when their outlines are equal.
pub fn outline_of(text: &[u8]) -> Vec<u8> {
    format!("{:?}", outline(text)).into_bytes()
}

fn rest_of_line<'a>(lexer: &mut Lexer<'a>) -> Vec<&'a [u8]> {
    let tokens = lexer.take_while(|(kind, _)| *kind != Kind::Newline);
    tokens
        .filter(|(kind, _)| *kind != Kind::Space)
        .map(|(_, token)| token)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_includes_before_any_code_are_sure() {
        let text = "// x\n#ifndef G_H\n#define G_H\n#include <a>\n#if X\n#include <b>\n#endif\n#define M 1\nint x;\n#include \"c\"\n#endif";
        let include = |name: &str, quoted, is_sure| OutlineLine::Include {
            name: name.into(),
            quoted,
            is_sure,
        };
        let expected = [
            include("a", false, true),
            include("b", false, false),
            OutlineLine::Macro("M".into()),
            include("c", true, false),
        ];
        assert_eq!(outline(text.as_bytes()), expected);
    }

    #[test]
    fn a_switch_is_no_include_guard() {
        for name in [
            "_GNU_SOURCE",
            "_GLIBCXX_DEBUG",
            "NOMINMAX",
            "FMT_HEADER_ONLY",
        ] {
            let text = format!("#ifndef {name}\n#define {name}\n#endif");
            assert_eq!(outline(text.as_bytes()), [OutlineLine::Macro(name.into())]);
        }
        assert_eq!(
            outline(b"#ifndef HAVE_X_H\n#define HAVE_X_H\n#endif\nint x;"),
            [OutlineLine::Macro("HAVE_X_H".into())]
        );
    }

    #[test]
    fn a_pragma_counts_unless_it_is_popped() {
        let lingers = |text: &str| outline(text.as_bytes()).contains(&OutlineLine::Pragma);
        assert!(
            lingers("int x;\n#pragma pack(1)") && lingers("#pragma GCC visibility push(hidden)")
        );
        assert!(!lingers(
            "#pragma once\n#pragma GCC diagnostic push\n#pragma GCC diagnostic ignored \"-Wall\"\n#pragma GCC diagnostic pop"
        ));
    }

    #[test]
    fn a_module_declaration_is_told_from_a_variable() {
        assert_eq!(outline(b"module a.b;"), [OutlineLine::Module]);
        assert_eq!(outline(b"import a;\nmodule = 1;\nmodule.load();"), []);
    }
}
