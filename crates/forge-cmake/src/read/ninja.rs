//! Finds each target's custom commands in the `build.ninja` that CMake wrote.
//!
//! The File API leaves them out, and the trace has them before target names and generator expressions are resolved. The
//! Ninja file has them exactly as a shell would receive them.

use std::collections::{BTreeMap, BTreeSet};

use forge_base::Problem;
use forge_ninja::{BuildStatement, build_statements};

use crate::model::{CmakeTarget, CmakeTargetKind, Model, Rule};
use crate::rule_line::RuleLine;
use crate::{disk, path};

const CUSTOM: &str = "CUSTOM_COMMAND";
const PHONY: &str = "phony";

/// The statements, with absolute paths.
struct Graph {
    binary: String,
    statements: Vec<BuildStatement>,
    /// The first statement that makes each path.
    producers: BTreeMap<String, usize>,
    /// The paths that stand for whole targets, each with that target.
    owners: BTreeMap<String, String>,
    /// The output that stands for the commands of each custom target, with that target.
    commands_of: BTreeMap<String, String>,
}

/// Adds the rules, and the commands around each link, to `model`.
pub(super) fn read(model: &mut Model) -> Result<(), Problem> {
    let graph = Graph::load(model)?;
    let mut known = BTreeMap::new();
    for (name, target) in &mut model.targets {
        for index in graph.custom_commands(name, target) {
            let rule = *known.entry(index).or_insert_with(|| {
                model.rules.push(graph.rule(index, &target.folder));
                model.rules.len() - 1
            });
            target.rules.push(rule);
        }
        graph.read_link(target);
    }
    Ok(())
}

impl Graph {
    fn load(model: &Model) -> Result<Self, Problem> {
        let binary = model.binary.clone();
        let read = |file: &forge_base::FilePath| {
            disk::try_read(path::join(&binary, &file.to_string())).map(|text| escape_dollars(&text))
        };
        let mut statements = build_statements(&"build.ninja".into(), &read)
            .map_err(|problem| problem.hint(format!("CMake wrote that file in {binary}")))?;
        let mut producers = BTreeMap::new();
        for (index, statement) in statements.iter_mut().enumerate() {
            for paths in [
                &mut statement.outputs,
                &mut statement.inputs,
                &mut statement.order_only,
            ] {
                let mut seen = BTreeSet::new();
                *paths = paths.iter().map(|file| path::join(&binary, file)).collect();
                paths.retain(|file| seen.insert(file.clone()));
            }
            for output in &statement.outputs {
                producers.entry(output.clone()).or_insert(index);
            }
        }
        let (mut owners, mut commands_of) = (BTreeMap::new(), BTreeMap::new());
        for (name, target) in &model.targets {
            for file in own_paths(name, target, &binary) {
                owners.insert(file, name.clone());
            }
            if target.kind == CmakeTargetKind::Utility {
                commands_of.insert(format!("{}/CMakeFiles/{name}", target.folder), name.clone());
            }
        }
        Ok(Self {
            binary,
            statements,
            producers,
            owners,
            commands_of,
        })
    }

    fn producer(&self, file: &str) -> Option<&BuildStatement> {
        Some(&self.statements[*self.producers.get(file)?])
    }

    /// The statements of the custom commands that `name` needs, without those that it only has through other targets.
    fn custom_commands(&self, name: &str, target: &CmakeTarget) -> BTreeSet<usize> {
        let mut open = own_paths(name, target, &self.binary);
        if target.kind == CmakeTargetKind::Utility {
            open.push(format!("{}/CMakeFiles/{name}", target.folder));
        }
        let (mut seen, mut found) = (BTreeSet::new(), BTreeSet::new());
        while let Some(file) = open.pop() {
            let Some(&index) = self.producers.get(&file) else {
                continue;
            };
            let statement = &self.statements[index];
            let is_custom = statement.rule == CUSTOM;
            let mut owners = statement
                .outputs
                .iter()
                .filter_map(|it| self.owners.get(it));
            if (!is_custom && owners.any(|owner| owner != name)) || !seen.insert(index) {
                continue;
            }
            open.extend(statement.inputs.iter().cloned());
            if !is_custom {
                open.extend(statement.order_only.iter().cloned());
            } else if !file.ends_with(".util") || !self.has_commands(&file) {
                found.insert(index);
            }
        }
        found
    }

    /// Whether the custom target whose post-build step makes `step` has commands of its own, which that step then joins.
    fn has_commands(&self, step: &str) -> bool {
        let own = self.producer(step.trim_end_matches(".util"));
        own.is_some_and(|statement| statement.rule == CUSTOM)
    }

    fn lines(&self, statement: &BuildStatement, variable: &str) -> Vec<RuleLine> {
        let text = statement.variables.get(variable);
        RuleLine::split(text.map_or("", String::as_str), &self.binary)
    }

    fn rule(&self, index: usize, folder: &str) -> Rule {
        let statement = &self.statements[index];
        let target_of = |file: &String| self.commands_of.get(file.trim_end_matches(".util"));
        let of_target = statement.outputs.iter().find_map(target_of).cloned();
        let mut rule = Rule {
            outputs: statement.outputs.clone(),
            inputs: self.files_of(&statement.inputs),
            lines: self.lines(statement, "COMMAND"),
            // CMake leaves `restat` out for an output that is marked as symbolic.
            always: of_target.is_some() || !statement.variables.contains_key("restat"),
            of_target,
            folder: folder.to_owned(),
            ..Rule::default()
        };
        if let Some(step) = self.producer(&format!("{}.util", statement.outputs[0])) {
            rule.lines.extend(self.lines(step, "COMMAND"));
            rule.outputs.extend(step.outputs.iter().cloned());
        }
        rule.outputs.retain(|file| target_of(file).is_none());
        rule.inputs.retain(|file| target_of(file).is_none());
        let depfile = statement.variables.get("depfile");
        rule.depfile = depfile.map(|file| path::join(&self.binary, file));
        // This step of CMake's own rewrites the command's depfile, and ends with the old and the new path.
        let transform = |line: &RuleLine| line.has_word("cmake_transform_depfile");
        if let Some(at) = rule.lines.iter().position(transform)
            && let [.., written, _] = &rule.lines.remove(at).tokens[..]
        {
            rule.depfile = Some(path::join(&self.binary, &written.value));
        }
        rule.outputs
            .retain(|file| Some(file) != rule.depfile.as_ref());
        rule
    }

    /// Replaces each path that only names others by those others.
    fn files_of(&self, paths: &[String]) -> Vec<String> {
        let (mut files, mut seen) = (Vec::new(), BTreeSet::new());
        let mut open: Vec<&String> = paths.iter().rev().collect();
        while let Some(file) = open.pop() {
            if !seen.insert(file) {
                continue;
            }
            match self.producer(file) {
                Some(named) if named.rule == PHONY && !disk::is_file(file) => {
                    open.extend(named.inputs.iter().rev());
                }
                _ => files.push(file.clone()),
            }
        }
        files
    }

    /// Reads the commands around the link. Those after it may be on the statement that makes a versioned file's symlinks.
    fn read_link(&self, target: &mut CmakeTarget) {
        let Some(last) = target.artifacts.first().and_then(|it| self.producer(it)) else {
            return;
        };
        let mut statements = vec![last];
        if last.rule.starts_with("CMAKE_SYMLINK") {
            statements.splice(0..0, last.inputs.first().and_then(|it| self.producer(it)));
        }
        for statement in &statements {
            target.before_link.extend(self.lines(statement, "PRE_LINK"));
            target
                .after_link
                .extend(self.lines(statement, "POST_BUILD"));
        }
        target.after_link.retain(|line| !lists_tests(line));
        if !target.after_link.is_empty() {
            let outputs = statements[0].outputs.iter().skip(1);
            let others = outputs
                .filter(|file| !target.artifacts.contains(file) && !file.ends_with("_tests.cmake"));
            target.byproducts = others.cloned().collect();
        }
    }
}

/// The paths that stand for a target in the Ninja file.
fn own_paths(name: &str, target: &CmakeTarget, binary: &str) -> Vec<String> {
    let mut paths = target.artifacts.clone();
    paths.push(format!("{binary}/cmake_object_order_depends_target_{name}"));
    if target.artifacts.is_empty() && !target.folder.is_empty() {
        paths.push(format!("{}/{name}", target.folder));
    }
    paths
}

/// Whether this is the step with which a test framework's module lists a program's cases. forge lists those itself.
fn lists_tests(line: &RuleLine) -> bool {
    line.has_word("-P")
        && line.tokens.iter().any(|token| {
            token.value.starts_with("TEST_EXECUTABLE=") || token.value.ends_with("_discovery.cmake")
        })
}

/// CMake passes make's `$(NAME)` through in a command that is not `VERBATIM`, and Ninja's language has no such form. This
/// leaves each to the shell, except that `$(MAKE)` becomes `make`.
fn escape_dollars(text: &[u8]) -> Vec<u8> {
    let (mut escaped, mut rest) = (Vec::with_capacity(text.len()), text);
    while let Some(at) = rest.iter().position(|&byte| byte == b'$') {
        escaped.extend(&rest[..at]);
        rest = &rest[at + 1..];
        let is_name = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
        let length = rest.iter().skip(1).take_while(is_name).count();
        match rest.first() {
            Some(b'(') if rest.get(length + 1) == Some(&b')') => {
                match &rest[1..=length] {
                    b"MAKE" => escaped.extend(b"make"),
                    name => escaped.extend([b"$${", name, b"}"].concat()),
                }
                rest = &rest[length + 2..];
            }
            Some(next) if is_name(&next) || b"$ :{-\r\n".contains(next) => {
                escaped.extend([b'$', *next]);
                rest = &rest[1..];
            }
            _ => escaped.extend(b"$$"),
        }
    }
    escaped.extend(rest);
    escaped
}

#[cfg(test)]
mod tests {
    #[test]
    fn makes_variables_are_left_to_the_shell() {
        let escaped = super::escape_dollars(b"$(MAKE) $(X) $$(pwd) $in a$ b $? $");
        assert_eq!(escaped, b"make $${X} $$(pwd) $in a$ b $$? $$");
    }
}
