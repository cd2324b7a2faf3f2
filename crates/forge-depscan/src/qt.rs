//! Finds what a file asks of Qt's tools: the macros for moc, the includes of generated files, and the files of a `.qrc`.

use forge_base::FilePath;

use crate::lexer::{Kind, Lexer, spliced};

/// The macros whose code moc writes.
const MOC_MACROS: [&str; 5] = [
    "Q_OBJECT",
    "Q_GADGET",
    "Q_GADGET_EXPORT",
    "Q_NAMESPACE",
    "Q_NAMESPACE_EXPORT",
];

#[derive(Debug, Default, PartialEq, Eq)]
pub struct QtScan {
    /// The first of moc's macros that the file uses.
    pub moc_macro: Option<&'static str>,
    pub includes: Vec<QtInclude>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct QtInclude {
    pub name: FilePath,
    /// It is written with quotes, and no condition surrounds it but an include guard.
    pub is_certain: bool,
}

impl QtScan {
    pub fn of(text: &[u8]) -> Self {
        let text = spliced(text);
        let (mut scan, mut lexer) = (Self::default(), Lexer { rest: &text });
        let mut conditions = Conditions::default();
        while let Some((kind, token)) = lexer.next() {
            if token == b"#" {
                scan.add_directive(&mut lexer, &mut conditions);
                // A macro that is only defined or tested here is not used here.
                lexer.by_ref().find(|(kind, _)| *kind == Kind::Newline);
            } else if kind == Kind::Word && scan.moc_macro.is_none() && !conditions.is_off() {
                scan.moc_macro = MOC_MACROS.into_iter().find(|name| name.as_bytes() == token);
            }
        }
        scan
    }

    /// Reads the start of the directive that follows a `#`.
    fn add_directive(&mut self, lexer: &mut Lexer<'_>, conditions: &mut Conditions) {
        let directive = lexer.word().unwrap_or_default();
        if directive != b"include" {
            return conditions.follow(directive, lexer);
        }
        lexer.skip_space();
        let (closer, rest) = match lexer.rest {
            [b'"', rest @ ..] => (b'"', rest),
            [b'<', rest @ ..] => (b'>', rest),
            _ => return,
        };
        if let Some(end) = rest
            .iter()
            .position(|&b| b == closer || b == b'\n')
            .filter(|&end| rest[end] == closer)
            && !conditions.is_off()
            && !rest[..end].contains(&0)
        {
            self.includes.push(QtInclude {
                name: FilePath::from_bytes(&rest[..end]),
                is_certain: closer == b'"'
                    && conditions.open.iter().all(|open| *open == Branch::Guard),
            });
            lexer.rest = &rest[end + 1..];
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Branch {
    Guard,
    /// It follows `#if 0`.
    Off,
    Unknown,
}

/// The conditions that surround the current line.
#[derive(Default)]
struct Conditions {
    open: Vec<Branch>,
    /// The macro that the last directive, an `#ifndef`, tested.
    tested: Option<Vec<u8>>,
}

impl Conditions {
    fn follow(&mut self, directive: &[u8], lexer: &mut Lexer<'_>) {
        let (operand, tested) = (lexer.word(), self.tested.take());
        let branch = match directive {
            b"if" | b"ifdef" | b"ifndef" => {
                lexer.skip_space();
                let is_zero = directive == b"if"
                    && operand == Some(b"0")
                    && matches!(lexer.rest, [] | [b'\r' | b'\n', ..]);
                self.tested = operand.filter(|_| directive == b"ifndef").map(Vec::from);
                self.open.push(if is_zero {
                    Branch::Off
                } else {
                    Branch::Unknown
                });
                return;
            }
            b"endif" => {
                self.open.pop();
                return;
            }
            b"define" if tested.is_some() && tested.as_deref() == operand => Branch::Guard,
            b"else" | b"elif" | b"elifdef" | b"elifndef" => Branch::Unknown,
            _ => return,
        };
        if let Some(innermost) = self.open.last_mut() {
            *innermost = branch;
        }
    }

    fn is_off(&self) -> bool {
        self.open.contains(&Branch::Off)
    }
}

/// The text of each `<file>` element of a `.qrc`. rcc itself reports XML that is not well formed.
pub fn qrc_files(text: &str) -> Vec<String> {
    let (mut files, mut rest) = (Vec::new(), text);
    while let Some((_, tag)) = rest.split_once('<') {
        if let Some(comment) = tag.strip_prefix("!--") {
            rest = comment.split_once("-->").unwrap_or_default().1;
            continue;
        }
        rest = after_tag(tag);
        let is_file = tag
            .strip_prefix("file")
            .is_some_and(|next| next.starts_with(|c: char| c == '>' || c.is_whitespace()));
        if is_file && !tag[..tag.len() - rest.len()].ends_with("/>") {
            let content = rest.split("</file").next().unwrap_or_default();
            let data = content
                .strip_prefix("<![CDATA[")
                .and_then(|data| data.strip_suffix("]]>"));
            files.push(data.map_or_else(|| unescape(content), str::to_owned));
            rest = &rest[content.len()..];
        }
    }
    files
}

/// What follows the `>` that ends `tag`. One inside an attribute's quotes does not end it.
fn after_tag(tag: &str) -> &str {
    let mut quote = None;
    for (at, c) in tag.char_indices() {
        match (c, quote) {
            ('>', None) => return &tag[at + 1..],
            ('"' | '\'', None) => quote = Some(c),
            _ if quote == Some(c) => quote = None,
            _ => {}
        }
    }
    ""
}

fn unescape(text: &str) -> String {
    let mut parts = text.split('&');
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (entity, rest) = part.split_once(';').unwrap_or(("", part));
        let number = match entity.strip_prefix("#x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok(),
            None => entity
                .strip_prefix('#')
                .and_then(|digits| digits.parse().ok()),
        };
        plain.push(match entity {
            "lt" => '<',
            "gt" => '>',
            "quot" => '"',
            "apos" => '\'',
            _ => number
                .and_then(char::from_u32)
                .filter(|&c| c != '\0')
                .unwrap_or('&'),
        });
        plain += rest;
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_macro_counts_only_where_it_is_used() {
        let found = |text: &str| QtScan::of(text.as_bytes()).moc_macro;
        assert_eq!(
            found("class A : public QObject { Q_OBJECT };"),
            Some("Q_OBJECT")
        );
        assert_eq!(found("#if 0\n#else\nQ_GADGET\n#endif"), Some("Q_GADGET"));
        for text in [
            "// Q_OBJECT",
            "/*\nQ_OBJECT */",
            "\"Q_OBJECT\"",
            "#ifdef Q_OBJECT\n#endif",
            "#if 0\nQ_OBJECT\n#endif",
            "Q_OBJECTS",
        ] {
            assert_eq!(found(text), None, "{text}");
        }
    }

    #[test]
    fn an_include_is_certain_under_a_guard_but_not_under_a_condition() {
        let text = b"#ifndef A_H\n#define A_H\n#include \"a\"\n#include <b>\n#ifndef X\n# include \"c\"\n#endif\n#endif\n#include \"d\"";
        let includes = QtScan::of(text).includes;
        let found: Vec<_> = includes
            .iter()
            .map(|it| (it.name.to_str().unwrap(), it.is_certain))
            .collect();
        assert_eq!(
            found,
            [("a", true), ("b", false), ("c", false), ("d", true)]
        );
    }

    #[test]
    fn the_files_of_a_qrc_are_read_as_xml() {
        let text = "<RCC><qresource><!-- <file>no</file> --><file alias='a>b'>x &amp; y&#46;txt</file>\n<file/><file>dir</file></qresource></RCC>";
        assert_eq!(qrc_files(text), ["x & y.txt", "dir"]);
    }
}
