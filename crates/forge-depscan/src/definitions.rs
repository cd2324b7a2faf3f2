//! The functions and variables that a source seems to define for other sources.
//!
//! This is a guess from the text alone, for advice and for `forge init`. No build depends on it.

use crate::lexer::{Kind, Lexer, spliced};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Definition {
    /// Without its class or namespace.
    pub name: String,
    /// It is under an `#if` or `#ifdef` that has to be switched on, as a self-test's `main` is.
    pub is_optional: bool,
    pub is_extern_c: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Brace {
    Namespace,
    ExternC,
    /// A body or an unnamed namespace, whose contents are not visible to other sources.
    Closed,
}

pub fn definitions(text: &[u8]) -> Vec<Definition> {
    let text = spliced(text);
    let (mut lexer, mut found) = (Lexer { rest: &text }, Vec::new());
    let (mut braces, mut statement) = (Vec::new(), Vec::<&[u8]>::new());
    // For each open `#if`: whether its present branch is optional, and the braces at its start.
    let mut conditions: Vec<(bool, Vec<Brace>)> = Vec::new();
    while let Some((kind, token)) = lexer.next() {
        match (kind, token) {
            (Kind::Space | Kind::Newline, _) => {}
            (_, b"#") => {
                let name = lexer.word().unwrap_or_default();
                lexer.skip_space();
                let is_optional =
                    name != b"ifndef" && name != b"else" && !lexer.rest.starts_with(b"!");
                lexer.find(|(kind, _)| *kind == Kind::Newline);
                match (name, conditions.last_mut()) {
                    (b"if" | b"ifdef" | b"ifndef", _) => {
                        conditions.push((is_optional, braces.clone()))
                    }
                    (b"else" | b"elif", Some((branch, start))) => {
                        (*branch, braces) = (is_optional, start.clone());
                        statement.clear();
                    }
                    (b"endif", _) => _ = conditions.pop(),
                    _ => {}
                }
            }
            (_, b"}") => _ = braces.pop(),
            (_, b"{") if braces.contains(&Brace::Closed) => braces.push(Brace::Closed),
            _ if braces.contains(&Brace::Closed) => {}
            (_, b"{" | b";") => {
                let brace = match statement[..] {
                    [.., b"extern", b"\"C\""] => Brace::ExternC,
                    [.., last]
                        if last != b"namespace" && statement.contains(&&b"namespace"[..]) =>
                    {
                        Brace::Namespace
                    }
                    _ => Brace::Closed,
                };
                found.extend(name_in(&statement, token == b"{").map(|name| Definition {
                    name: String::from_utf8_lossy(name).into(),
                    is_optional: conditions.iter().any(|(is_optional, _)| *is_optional),
                    is_extern_c: braces.contains(&Brace::ExternC)
                        || statement.contains(&&b"\"C\""[..]),
                }));
                if token == b"{" {
                    braces.push(brace);
                }
                statement.clear();
            }
            _ => statement.push(token),
        }
    }
    found
}

fn name_in<'a>(statement: &[&'a [u8]], has_body: bool) -> Option<&'a [u8]> {
    const PRIVATE: [&[u8]; 6] = [
        b"static",
        b"typedef",
        b"using",
        b"namespace",
        b"inline",
        b"template",
    ];
    let is_name = |token: &&[u8]| token[0].is_ascii_alphabetic() || token[0] == b'_';
    if statement.iter().any(|token| PRIVATE.contains(token)) {
        return None;
    }
    let mut rest = statement;
    while let Some(at) = rest
        .iter()
        .position(|token| *token == b"__attribute__" || *token == b"__declspec")
    {
        let close = rest[at..].iter().position(|token| *token == b")")?;
        rest = &rest[at + close..];
        rest = &rest[rest.iter().take_while(|token| **token == b")").count()..];
    }
    let end = rest
        .iter()
        .position(|token| matches!(*token, b"(" | b"=" | b"["))
        .unwrap_or(rest.len());
    let name = match rest[end..] {
        [b"(", name, b")", b"(", ..] if has_body => name,
        [b"(", ..] if !has_body => return None,
        [] if has_body || rest.len() < 2 || rest.contains(&&b"extern"[..]) => return None,
        _ => *rest[..end].last()?,
    };
    Some(name).filter(is_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(text: &str) -> String {
        let show = |d: Definition| {
            format!(
                "{}{}{}",
                d.name,
                if d.is_optional { "?" } else { "" },
                if d.is_extern_c { "!" } else { "" }
            )
        };
        definitions(text.as_bytes())
            .into_iter()
            .map(show)
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn only_what_other_sources_can_use_is_found() {
        let text = "int a(void); static int b() {} extern int c; int d[2] = {1}; struct s { int e() {} };
            namespace n { int T::f() const { if (x) { g(); } } } namespace { int h; } /* int i() {} */ API int (j) (void) {}
            extern \"C\" { int k; } __attribute__((weak)) void l() {}";
        assert_eq!(names(text), "d f j k! l");
    }

    #[test]
    fn a_main_may_be_optional() {
        assert_eq!(names("#ifdef TEST\nint main() {}\n#endif"), "main?");
        assert_eq!(
            names("#ifdef _WIN32\nint wmain() {\n#else\nint main() {\n#endif\n}\nint after;"),
            "wmain? main after"
        );
    }
}
