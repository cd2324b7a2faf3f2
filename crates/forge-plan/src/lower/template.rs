//! Fills in a template as CMake's `configure_file` does, with Meson's `#mesondefine` too, or as autoconf does.

use forge_base::{FilePath, Problem};
use forge_manifest::Scalar;

/// Gives the value of a name, or `None` if it is unset. `$ENV{X}` asks for `ENV{X}`.
pub(super) type Lookup<'a> = &'a mut dyn FnMut(&str) -> Option<Scalar>;

/// What marks the places to fill in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Syntax {
    Cmake,
    /// CMake's, without `${VAR}`.
    AtOnly,
    /// `#undef NAME`, and each `@VAR@` that has a value.
    Autoconf,
}

/// Works on bytes, so that text in any encoding that extends ASCII passes through.
pub(super) fn expand(template: &[u8], syntax: Syntax, lookup: Lookup<'_>) -> Vec<u8> {
    let mut out = Vec::with_capacity(template.len());
    for line in template.split_inclusive(|&b| b == b'\n') {
        let text = line.strip_suffix(b"\n").unwrap_or(line);
        let text = text.strip_suffix(b"\r").unwrap_or(text);
        if syntax != Syntax::Autoconf {
            let defined = directive(text, lookup);
            substitute(defined.as_deref().unwrap_or(text), syntax, lookup, &mut out);
        } else if let Some(defined) = autoconf_directive(text, lookup) {
            out.extend(defined);
        } else {
            substitute(text, syntax, lookup, &mut out);
        }
        out.push(b'\n');
    }
    out
}

/// The name in each `#undef NAME`, which is how a template for autoconf marks what to fill in.
pub(super) fn undefined_names(template: &[u8]) -> impl Iterator<Item = &str> {
    template.split(|&b| b == b'\n').filter_map(|line| {
        let name = line
            .trim_ascii_start()
            .strip_prefix(b"#")?
            .trim_ascii_start()
            .strip_prefix(b"undef")?;
        str::from_utf8(name).ok()?.split_whitespace().next()
    })
}

/// Warns of a template that does not do what its author will expect. `unfilled` is a name that has a value but appears
/// only after `#undef`. `asked` lists the names that the template refers to, and `is_filled` says whether any of them
/// has a value.
pub(super) fn warning(
    source: &FilePath,
    unfilled: Option<&str>,
    asked: &[String],
    is_filled: bool,
) -> Option<Problem> {
    if let Some(name) = unfilled {
        let problem = Problem::new(format!(
            "`#undef {name}` in {source} is copied as it is, and not filled in"
        ));
        return Some(problem.hint(format!(
            "add `format = \"autoconf\"`; or write `#cmakedefine {name} 1` for a check, or `#define {name} @{name}@` for a value"
        )));
    }
    match asked.first() {
        _ if is_filled => None,
        Some(name) => Some(Problem::new(format!("no name in the template {source} has a value")).hint(
            format!("give it one, as in `values = {{ {name} = \"...\" }}`, or declare a check or an option"),
        )),
        None => Some(Problem::new(format!("the template {source} has nothing to fill in")).hint(
            "mark each place with `@NAME@` or `#cmakedefine NAME`; to take a file as it is, use `copy`",
        )),
    }
}

/// The line with its `#cmakedefine`, `#cmakedefine01` or `#mesondefine` carried out, if it has one.
fn directive(line: &[u8], lookup: Lookup<'_>) -> Option<Vec<u8>> {
    let (head, word, tail) = memchr::memchr_iter(b'#', line).find_map(|hash| {
        let rest = line[hash + 1..].trim_ascii_start();
        let (word, tail) = rest.split_at(rest.iter().position(u8::is_ascii_whitespace)?);
        matches!(word, b"cmakedefine" | b"cmakedefine01" | b"mesondefine")
            .then(|| (&line[..line.len() - rest.len()], word, tail))
    })?;
    let name = tail.trim_ascii_start();
    let name = &name[..name
        .iter()
        .take_while(|&&b| b.is_ascii_alphanumeric() || b == b'_')
        .count()];
    let name = str::from_utf8(name).ok()?;
    let value = lookup(name);
    let is_true = value.as_ref().is_some_and(Scalar::is_true);
    Some(match (word, value) {
        (b"cmakedefine01", _) => {
            [head, b"define", tail, if is_true { b" 1" } else { b" 0" }].concat()
        }
        (b"cmakedefine", _) if is_true => [head, b"define", tail].concat(),
        (b"mesondefine", Some(Scalar::Bool(true))) => format!("#define {name}").into(),
        (b"mesondefine", Some(Scalar::Bool(false))) => format!("#undef {name}").into(),
        (b"mesondefine", Some(Scalar::Text(text))) => format!("#define {name} {text}").into(),
        _ => format!("/* #undef {name} */").into(),
    })
}

/// The line as `config.status` leaves it, if it is `#undef NAME` with nothing after the name.
fn autoconf_directive(line: &[u8], lookup: Lookup<'_>) -> Option<Vec<u8>> {
    let rest = line
        .trim_ascii_start()
        .strip_prefix(b"#")?
        .trim_ascii_start();
    let (head, tail) = (
        &line[..line.len() - rest.len()],
        rest.strip_prefix(b"undef")?,
    );
    let name = str::from_utf8(tail.trim_ascii()).ok()?;
    if !tail.first()?.is_ascii_whitespace()
        || name.is_empty()
        || !name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
    {
        return None;
    }
    Some(match lookup(name) {
        None | Some(Scalar::Bool(false)) => {
            [b"/* ", head, b"undef ", name.as_bytes(), b" */"].concat()
        }
        Some(value) => [head, format!("define {name} {value}").as_bytes()].concat(),
    })
}

fn substitute(mut text: &[u8], syntax: Syntax, lookup: Lookup<'_>, out: &mut Vec<u8>) {
    // Where each `${` that is still open starts in `out`. They nest, as in `${A_${B}}`.
    let mut open: Vec<(usize, &str)> = Vec::new();
    let is_name = |b: &u8| b.is_ascii_alphanumeric() || b"_./+-".contains(b);
    let mut value = |name: &[u8]| match lookup(&String::from_utf8_lossy(name)) {
        Some(value) => value.to_string(),
        None if syntax == Syntax::Autoconf => format!("@{}@", String::from_utf8_lossy(name)),
        None => String::new(),
    };
    while let [first, rest @ ..] = text {
        let length = if *first == b'@' {
            rest.iter().take_while(|b| is_name(b)).count()
        } else {
            0
        };
        if length > 0 && rest.get(length) == Some(&b'@') {
            out.extend(value(&rest[..length]).bytes());
            text = &rest[length + 1..];
        } else if let Some(opener) = ["${", "$ENV{"]
            .into_iter()
            .find(|opener| syntax == Syntax::Cmake && text.starts_with(opener.as_bytes()))
        {
            open.push((out.len(), opener));
            out.extend(opener.bytes());
            text = &text[opener.len()..];
        } else {
            text = rest;
            match open.pop_if(|_| *first == b'}') {
                Some((start, opener)) if out[start + opener.len()..].iter().all(is_name) => {
                    let written = out.split_off(start);
                    let name = if opener == "${" {
                        written[2..].to_vec()
                    } else {
                        [&written[1..], b"}"].concat()
                    };
                    out.extend(value(&name).bytes());
                }
                _ => out.push(*first),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(template: &str, syntax: Syntax) -> String {
        let mut lookup = |name: &str| match name {
            "YES" => Some(Scalar::Bool(true)),
            "NO" => Some(Scalar::Bool(false)),
            "OFF" => Some(Scalar::Text("off".into())),
            "V" | "A_1" | "ENV{HOME}" => Some(Scalar::Text("7".into())),
            _ => None,
        };
        String::from_utf8(expand(template.as_bytes(), syntax, &mut lookup)).unwrap()
    }

    #[test]
    fn directives_follow_cmake_and_meson() {
        let lines = [
            ("#cmakedefine YES \"@V@\"", "#define YES \"7\""),
            ("#  cmakedefine YES", "#  define YES"),
            ("#cmakedefine OFF 1", "/* #undef OFF */"),
            ("#cmakedefine UNSET", "/* #undef UNSET */"),
            ("#cmakedefine01 YES\r", "#define YES 1"),
            ("#cmakedefine01 UNSET", "#define UNSET 0"),
            ("#mesondefine YES", "#define YES"),
            ("#mesondefine NO", "#undef NO"),
            ("#mesondefine V", "#define V 7"),
        ];
        for (given, expected) in lines {
            assert_eq!(filled(given, Syntax::Cmake), format!("{expected}\n"));
        }
    }

    #[test]
    fn undef_lines_follow_autoconf() {
        let lines = [
            ("#undef YES", "#define YES 1"),
            ("# undef V ", "# define V 7"),
            ("#undef NO", "/* #undef NO */"),
            ("#undef UNSET", "/* #undef UNSET */"),
            ("#undef YES /* kept */", "#undef YES /* kept */"),
            ("#undefined", "#undefined"),
            ("@V@ @UNSET@ ${V}", "7 @UNSET@ ${V}"),
        ];
        for (given, expected) in lines {
            assert_eq!(filled(given, Syntax::Autoconf), format!("{expected}\n"));
        }
    }

    #[test]
    fn only_whole_references_are_replaced() {
        let template = "a@b.c @V@ ${V} ${A_${YES}} @UNSET@| $ENV{HOME} ${not a name} @ $ }";
        assert_eq!(
            filled(template, Syntax::Cmake),
            "a@b.c 7 7 7 | 7 ${not a name} @ $ }\n"
        );
        assert_eq!(filled("@V@ ${V}", Syntax::AtOnly), "7 ${V}\n");
    }
}
