//! Searches for two texts that have the same `TokenLayout`, and that a real preprocessor tells apart.
//!
//! `LAYOUT_PAIRS` and `DIFFERENTIAL_SEED` make a longer or another run.

#![allow(clippy::disallowed_macros, reason = "a test says when it is skipped")]

use std::io::Write;
use std::process::{Command, Stdio};

use fastrand::Rng;
use forge_depscan::TokenLayout;

#[rustfmt::skip]
const PIECES: &[&str] = &[
    "\n", "\n", "\n", "\n", "\n", "\n", "\r\n", "\r", " ", " ", " ", "\t", "\x0c", "\\\n", " \\\n", "\\ \n", "\\", "/", "*", "//", "//",
    "// a\n", "/*", "*/", "/* a */", "/* a */", "/*\n*/", "\"", "'", "\"a\"", "'a'", "\\\"", "a", "b", "1", "1e+", "1'0", ".", "R", "u8",
    "R\"(", ")\"", "R\"x(", ")x\"", "(", ")", "<", ">", "?", "??/", "??'", "#", "%:", "__LINE__", "é", "\u{202e}", "\u{feff}", "S(", "M",
    "\n#if 0\n", "\n#if 1\n", "\n#if __LINE__ & 1\n", "\n#else\n", "\n#endif\n", "\n#endif ", "\n#define M ", "\n#define S(x) #x\n", "\n#undef M\n",
    "\n#line 7\n", "\n#pragma mark ", "\n#pragma x ", "\n#warning ", "\n#include <stdbool.h>", "\n#if __has_include(<", ".h>)\n#endif\n",
];

/// A compiler's language and standard, and whether that has line comments and raw strings.
const DIALECTS: [(&str, &str, bool, bool); 6] = [
    ("c", "-std=c89", false, false),
    ("c", "-std=c11", true, false),
    ("c", "-std=gnu17", true, false),
    ("c++", "-std=c++98", true, false),
    ("c++", "-std=c++11", true, true),
    ("c++", "-std=gnu++20", true, true),
];

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

fn piece(rng: &mut Rng) -> &'static str {
    PIECES[rng.usize(..PIECES.len())]
}

/// The tokens with their places, unless the preprocessor has anything to say of the text.
fn tokens(compiler: &str, language: &str, standard: &str, text: &str) -> Option<Vec<String>> {
    let mut command = Command::new(compiler);
    command.args(["-x", language, standard, "-Wall", "-Werror", "-"]);
    match compiler {
        "gcc" => command.arg("-E"),
        _ => command.args(["-fsyntax-only", "-Xclang", "-dump-tokens"]),
    };
    let command = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(text.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    if !output.status.success() || printed.contains("warning: ") {
        return None;
    }
    let (mut tokens, mut number) = (Vec::new(), 0);
    for line in printed.lines() {
        if compiler == "clang" {
            // The end of a header, and the place of a macro's definition, are not a part of the layout.
            let line = line.split(" <Spelling").next().unwrap();
            tokens.extend((!line.starts_with("eof")).then(|| line.to_owned()));
        } else if let Some(Ok(marked)) = line
            .strip_prefix("# ")
            .map(|it| it.split(' ').next().unwrap().parse())
        {
            number = marked;
        } else {
            tokens
                .extend((!line.trim().is_empty()).then(|| format!("{number}:{}", line.trim_end())));
            number += 1;
        }
    }
    Some(tokens)
}

/// Two different texts with the same layout and the same definitions.
fn pair(rng: &mut Rng) -> [(String, TokenLayout); 2] {
    loop {
        let old: Vec<&str> = (0..rng.usize(2..14))
            .map(|_| piece(rng))
            .chain(["\n", "M a\n"])
            .collect();
        let Some(before) = TokenLayout::of(old.concat().as_bytes()) else {
            continue;
        };
        // Each change that the layout misses is kept, so that one run of the compiler tries many.
        let (mut new, mut after) = (old.clone(), None);
        for _ in 0..60 {
            let (mut tried, at) = (new.clone(), rng.usize(..new.len()));
            tried.splice(at..at + rng.usize(..2), rng.bool().then(|| piece(rng)));
            let definitions = |it: &TokenLayout| {
                Vec::from_iter(it.defines.iter().map(|it| (it.position, it.form.clone())))
            };
            if let Some(layout) = TokenLayout::of(tried.concat().as_bytes())
                && layout.form == before.form
                && definitions(&layout) == definitions(&before)
            {
                (new, after) = (tried, Some(layout));
            }
        }
        if let Some(after) = after.filter(|_| new.concat() != old.concat()) {
            return [(old.concat(), before), (new.concat(), after)];
        }
    }
}

#[test]
fn texts_with_the_same_layout_are_the_same_to_a_preprocessor() {
    let mut compilers = vec!["gcc", "clang"];
    compilers.retain(|name| Command::new(name).arg("--version").output().is_ok());
    if compilers.len() < 2 {
        assert!(
            std::env::var_os("CI").is_none(),
            "this test needs gcc and clang"
        );
        eprintln!("skipped in part: this test needs gcc and clang");
    }
    let (mut rng, mut compared) = (Rng::with_seed(setting("DIFFERENTIAL_SEED", 1)), 0);
    while compared < setting("LAYOUT_PAIRS", 40) && !compilers.is_empty() {
        let [(old, before), (new, after)] = pair(&mut rng);
        let (language, standard, has_line_comments, has_raw_strings) =
            DIALECTS[rng.usize(..DIALECTS.len())];
        let can_read = |it: &TokenLayout| {
            (has_line_comments || !it.syntax.has_line_comment)
                && (has_raw_strings || !it.syntax.has_raw_string)
        };
        let compiler = compilers[rng.usize(..compilers.len())];
        if can_read(&before)
            && can_read(&after)
            && let Some(expected) = tokens(compiler, language, standard, &old)
        {
            let found = tokens(compiler, language, standard, &new);
            assert_eq!(
                found,
                Some(expected),
                "{compiler} {standard}\n{old:?}\n{new:?}"
            );
            compared += 1;
        }
    }
}
