//! Finds a target's custom commands in the `build.make` that CMake wrote for it.
//!
//! The File API leaves them out, and the trace has them before target names and generator expressions are resolved. The
//! makefile has them exactly as a shell would receive them.

use std::collections::BTreeMap;

use crate::model::Rule;
use crate::path;

#[derive(Default)]
pub(super) struct Makefile {
    pub rules: Vec<Rule>,
    pub before_link: Vec<String>,
    pub after_link: Vec<String>,
}

#[derive(Default)]
struct MakeRule {
    needs: Vec<String>,
    recipe: Vec<String>,
}

/// Undoes make's escapes, and fills in its variables. One that the file does not set is left to the shell.
fn expand(text: &str, variables: &BTreeMap<&str, &str>) -> String {
    let (mut out, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once('$') {
        out += before;
        match after
            .strip_prefix('(')
            .and_then(|inner| inner.split_once(')'))
        {
            Some((name, tail)) => {
                out += &variables
                    .get(name)
                    .map_or_else(|| format!("${{{name}}}"), |value| (*value).to_owned());
                rest = tail;
            }
            None => {
                out.push('$');
                rest = after.strip_prefix('$').unwrap_or(after);
            }
        }
    }
    out + rest
}

impl Makefile {
    /// Parses the makefile of `target`. `folder` is the target's folder in the binary tree.
    pub(super) fn parse(text: &str, target: &str, folder: &str, binary: &str) -> Self {
        let mut variables = BTreeMap::from([("MAKE", "make")]);
        let (mut entries, mut current) = (BTreeMap::<String, MakeRule>::new(), String::new());
        for line in text
            .lines()
            .filter(|line| !line.starts_with(['#', '%']) && !line.starts_with(".PHONY"))
        {
            let file = |word: &str| {
                let plain = expand(word.trim(), &variables)
                    .replace("\\ ", " ")
                    .replace("\\#", "#")
                    .replace("\\:", ":");
                path::join(binary, &plain)
            };
            if let Some(command) = line.strip_prefix('\t') {
                entries
                    .entry(current.clone())
                    .or_default()
                    .recipe
                    .push(expand(command, &variables));
            } else if let Some((name, value)) = line.split_once(" = ") {
                variables.insert(name, value);
            } else if let Some((made, need)) = line
                .split_once(": ")
                .or(line.strip_suffix(':').map(|made| (made, "")))
            {
                current = file(made);
                let entry = entries.entry(current.clone()).or_default();
                if !need.is_empty() {
                    entry.needs.push(file(need));
                }
            }
        }
        let (private, own) = (
            format!("{folder}/CMakeFiles/{target}.dir"),
            format!("{folder}/CMakeFiles/{target}"),
        );
        let mut makefile = Self::default();
        for (made, entry) in &entries {
            // CMake's own messages and bookkeeping are the lines that make does not echo.
            let lines = entry.recipe.iter().filter(|line| {
                !line.starts_with('@') && !line.contains(" -E cmake_transform_depfile ")
            });
            let lines: Vec<String> = lines
                .map(|line| line.trim_start_matches('+').to_owned())
                .collect();
            if let Some(link) = lines
                .iter()
                .position(|line| line.contains(" -E cmake_link_script "))
            {
                let is_users = |line: &&String| {
                    ![
                        "cmake_clean_target.cmake",
                        " -E cmake_symlink_",
                        ".dir/objects",
                        ".dir/link.",
                    ]
                    .iter()
                    .any(|own| line.contains(own))
                };
                makefile.before_link = lines[..link].iter().filter(is_users).cloned().collect();
                makefile.after_link = lines[link + 1..].iter().filter(is_users).cloned().collect();
            } else if !lines.is_empty() && path::below(made, &private).is_none() {
                let is_touched = |other: &MakeRule| {
                    other
                        .recipe
                        .iter()
                        .any(|line| line.starts_with('@') && line.contains(" touch_nocreate "))
                };
                let also = entries
                    .iter()
                    .filter(|(_, other)| is_touched(other) && other.needs.contains(made));
                let force = format!("{binary}/cmake_force");
                let inputs = entry
                    .needs
                    .iter()
                    .filter(|need| **need != force && path::below(need, &private).is_none());
                let mut outputs = Vec::new();
                if *made != own {
                    outputs.push(made.clone());
                }
                outputs.extend(also.map(|(other, _)| other.clone()));
                makefile.rules.push(Rule {
                    outputs,
                    inputs: inputs.cloned().collect(),
                    lines,
                    depfile: None,
                    always: *made == own || entry.needs.contains(&force),
                    of_target: (*made == own).then(|| target.to_owned()),
                    folder: folder.to_owned(),
                });
            }
        }
        makefile
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_comes_with_its_outputs_and_inputs() {
        let text = "CMAKE_COMMAND = /bin/cmake\ns/g\\ a.c: /src/in\n\t@echo Generating\n\tcd /b/s && $(CMAKE_COMMAND) \"\\$$x\"\n\n\
            s/g.h: s/g\\ a.c\n\t@$(CMAKE_COMMAND) -E touch_nocreate s/g.h\n\ns/CMakeFiles/t.dir/clean:\n\trm x\n";
        let [rule] = &Makefile::parse(text, "t", "/b/s", "/b").rules[..] else {
            panic!("not one rule")
        };
        assert_eq!(rule.outputs, ["/b/s/g a.c", "/b/s/g.h"]);
        assert_eq!(rule.inputs, ["/src/in"]);
        assert_eq!(rule.lines, [r#"cd /b/s && /bin/cmake "\$x""#]);
    }
}
