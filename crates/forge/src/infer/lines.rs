//! Reads a source's includes and identifiers, skipping the `#if` branches that are clearly for other systems. The
//! result is a guess from the text alone.

use std::collections::HashSet;

use forge_toolchain::diagnostics::is_foreign_macro;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Branch {
    Plain,
    /// The branch is compiled only if some macro is set.
    Optional,
    Foreign,
}

#[derive(Default)]
pub(super) struct Lines {
    /// Each name that is included, with the kind of branch that it stands in.
    pub includes: Vec<(String, Branch)>,
    /// The identifiers that code and macros use.
    pub words: HashSet<String>,
    /// The source defines `main` in the style from before prototypes.
    pub has_old_main: bool,
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
}

fn without_comments(mut text: &str) -> String {
    let mut code = String::new();
    while let Some(at) = text.find(['/', '"']) {
        let (before, rest) = text.split_at(at);
        let end = |mark: &str, from: usize| rest[from..].find(mark).map(|at| from + at);
        let (length, is_kept) = match rest.as_bytes() {
            [b'/', b'*', ..] => (end("*/", 2).map_or(rest.len(), |at| at + 2), false),
            [b'/', b'/', ..] => (end("\n", 2).unwrap_or(rest.len()), false),
            [b'"', ..] => (
                rest[1..].find(['"', '\n']).map_or(rest.len(), |at| at + 2),
                true,
            ),
            _ => (1, true),
        };
        code += before;
        code += if is_kept { &rest[..length] } else { " " };
        text = &rest[length..];
    }
    code + text
}

/// The kind of the branch that a directive opens, and of the `#else` that would follow it.
fn branches(directive: &str, condition: &str) -> (Branch, Branch) {
    let names: Vec<&str> = words(condition).filter(|word| *word != "defined").collect();
    let is_negated = directive == "ifndef" || condition.trim_start().starts_with('!');
    let is_foreign = |name: &&str| is_foreign_macro(name) || *name == "0";
    let are_all_foreign = !names.is_empty() && names.iter().all(is_foreign);
    let needs_foreign = names.first().is_some_and(is_foreign) && !condition.contains("||");
    if is_negated && are_all_foreign {
        (Branch::Plain, Branch::Foreign)
    } else if is_negated {
        (Branch::Plain, Branch::Optional)
    } else if are_all_foreign || needs_foreign {
        (Branch::Foreign, Branch::Plain)
    } else {
        (Branch::Optional, Branch::Plain)
    }
}

impl Lines {
    pub(super) fn of(text: &[u8]) -> Self {
        let (mut lines, mut open) = (Self::default(), Vec::<(Branch, Branch)>::new());
        for line in without_comments(&String::from_utf8_lossy(text)).lines() {
            let branch = open
                .iter()
                .map(|(branch, _)| *branch)
                .max()
                .unwrap_or(Branch::Plain);
            let rest = line
                .trim_start()
                .strip_prefix('#')
                .unwrap_or_default()
                .trim_start();
            let (directive, rest) = rest.split_at(
                rest.find(|c: char| !c.is_ascii_alphabetic())
                    .unwrap_or(rest.len()),
            );
            match (directive, open.last_mut()) {
                ("if" | "ifdef" | "ifndef", _) => open.push(branches(directive, rest)),
                ("elif", Some(last)) => *last = branches(directive, rest),
                ("else", Some(last)) => last.0 = last.1,
                ("endif", _) => _ = open.pop(),
                ("include", _) => {
                    if let Some(name) = rest.split(['"', '<', '>']).nth(1) {
                        lines.includes.push((name.to_owned(), branch));
                    }
                }
                _ if branch == Branch::Foreign => {}
                _ => {
                    // Every second piece is inside a string.
                    lines.words.extend(
                        line.split('"')
                            .step_by(2)
                            .flat_map(words)
                            .map(str::to_owned),
                    );
                    let start = line
                        .strip_prefix("int ")
                        .or(line.strip_prefix("void "))
                        .unwrap_or(line);
                    let is_main = start
                        .strip_prefix("main")
                        .is_some_and(|rest| rest.trim_start().starts_with('('));
                    lines.has_old_main |=
                        is_main && branch == Branch::Plain && line.trim_end().ends_with(')');
                }
            }
        }
        lines
    }

    /// Returns the least conditional kind of branch in which `name` is included.
    pub(super) fn branch_of(&self, name: &str) -> Branch {
        let found = self
            .includes
            .iter()
            .filter(|(own, _)| own.trim_start_matches("./") == name);
        found
            .map(|(_, branch)| *branch)
            .min()
            .unwrap_or(Branch::Optional)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_strings_and_other_systems_do_not_count() {
        let lines = Lines::of(
            b"#if defined(_WIN32)\n#include <io.h>\na();\n#elif HAVE_Z\n#include <z.h>\n#else\n#include \"u.h\"\n\
              b(\"c /*\"); /* d */ // e\n#endif\nint main(argc, argv)\n",
        );
        let branches = ["io.h", "z.h", "u.h"].map(|name| lines.branch_of(name));
        assert!(branches == [Branch::Foreign, Branch::Optional, Branch::Plain]);
        assert_eq!(
            ["a", "b", "c", "d", "e"].map(|word| lines.words.contains(word)),
            [false, true, false, false, false]
        );
        assert!(lines.has_old_main);
    }
}
