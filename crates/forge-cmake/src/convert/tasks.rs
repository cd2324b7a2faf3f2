//! Carries over the custom targets that CMake builds only when it is asked to. Nothing else in an import waits for these.

use super::producer::ProducerKind;
use super::spell::WordPiece;
use super::staging::empty_command;
use super::{Converter, valid_name};
use crate::disk;
use crate::document::DraftTable;
use crate::model::{CmakeTarget, CmakeTargetKind};
use crate::rule_line::RuleLine;

/// `include(CTest)` adds targets whose names start with these. They test the project and upload the results.
const DASHBOARD_TARGETS: [&str; 3] = ["Continuous", "Experimental", "Nightly"];

impl Converter<'_> {
    /// Returns the tasks, and marks the generators that the other such targets need.
    pub(super) fn optional_targets(&self) -> Vec<DraftTable> {
        let (mut tables, mut tasks) = (Vec::new(), Vec::new());
        for (name, target) in &self.model.targets {
            if target.kind != CmakeTargetKind::Utility || self.is_needed(name, target) {
                continue;
            }
            let rules = self.optional_rules(name);
            if let Some(what) = self.describe_if_left_out(name, &rules) {
                self.left_out(&target.place, &what);
            } else if rules
                .iter()
                .all(|&it| self.rules[it].of_target.is_some() && !self.names_binary_path(it))
            {
                tasks.push((name, target));
            } else {
                self.used.borrow_mut().extend(&rules);
                if self.own_rule(name).is_none() {
                    tables.push(self.group(name, target));
                }
            }
        }
        // A generator cannot wait for a task, so what one waits for is a generator too.
        tasks.retain(|(name, _)| {
            self.own_rule(name)
                .is_none_or(|it| !self.used.borrow().contains(&it))
        });
        tables.extend(
            tasks
                .into_iter()
                .map(|(name, target)| self.task(name, target)),
        );
        tables
    }

    /// The rule with the commands of the custom target `name`, if it has any.
    fn own_rule(&self, name: &str) -> Option<usize> {
        let mut rules = self.model.targets[name].rules.iter().copied();
        rules.find(|&rule| self.rules[rule].of_target.as_deref() == Some(name))
    }

    /// The rules that only run when the custom target `name` is asked for.
    fn optional_rules(&self, name: &str) -> Vec<usize> {
        self.reach[name].difference(&self.wanted).copied().collect()
    }

    /// Whether the default build or some program or library needs all that this custom target does.
    fn is_needed(&self, name: &str, target: &CmakeTarget) -> bool {
        !target.is_excluded || (!target.rules.is_empty() && self.optional_rules(name).is_empty())
    }

    fn describe_if_left_out(&self, name: &str, rules: &[usize]) -> Option<String> {
        let needs_cmake = rules.iter().any(|&rule| self.lines(rule).1);
        let why = if needs_cmake
            && DASHBOARD_TARGETS
                .iter()
                .any(|start| name.starts_with(start))
        {
            return Some("CTest's dashboard targets".to_owned());
        } else if needs_cmake {
            "runs CMake"
        } else if rules.iter().any(|&rule| self.works_in_binary_tree(rule)) {
            "works in CMake's build folder"
        } else if rules.is_empty() {
            "only names other targets"
        } else {
            return None;
        };
        Some(format!("the custom target `{name}`, which {why}"))
    }

    /// Whether the rule may use anything in the binary tree, as one that packages the project does.
    fn works_in_binary_tree(&self, index: usize) -> bool {
        let rule = &self.rules[index];
        let is_folder = |file: &String| self.model.is_in_binary(file) && disk::is_dir(file);
        let runs_make = |line: &RuleLine| {
            line.tokens[0].value == "make" && self.model.is_in_binary(&line.folder)
        };
        self.producers[index].kind == ProducerKind::StagedScript
            || rule.lines.iter().any(runs_make)
            || (rule.outputs.is_empty() && self.named_paths(rule).iter().any(is_folder))
    }

    /// Whether the rule names a path in the binary tree that is not a target's file.
    fn names_binary_path(&self, index: usize) -> bool {
        self.rules[index].lines.iter().any(|line| {
            let mut pieces = line.tokens.iter().flat_map(|token| self.parts_of(line, token, false));
            pieces.any(|piece| {
                matches!(piece, WordPiece::Path(file) if self.model.is_in_binary(&file) && !self.artifacts.contains_key(&file))
            })
        })
    }

    fn task(&self, name: &str, target: &CmakeTarget) -> DraftTable {
        let (mut table, own) = (
            DraftTable::new("task", &valid_name(name)),
            self.own_rule(name),
        );
        table.place.clone_from(&target.place);
        let lines = own.map(|index| self.lines(index).0).unwrap_or_default();
        match (own, &lines[..]) {
            (None, _) => table.add("command", ["true".to_owned()]),
            (Some(index), [line]) if line.is_plain(&[]) => {
                let in_root = line.folder == self.model.source;
                for word in self.plain_command(index, line, &line.tokens, in_root) {
                    table.push("command", vec![word]);
                }
                if !in_root {
                    table.text("cwd", self.path(&line.folder));
                }
            }
            (Some(index), _) => self.write_script(&mut table, index, &lines, None),
        }
        let earlier = self
            .optional_rules(name)
            .into_iter()
            .filter(|&rule| Some(rule) != own);
        table.add(
            "deps",
            earlier.map(|rule| self.producers[rule].name.clone()),
        );
        let needed = target
            .rules
            .iter()
            .filter(|rule| self.wanted.contains(rule));
        table.add("deps", needed.map(|&rule| self.producer_name(rule)));
        let text = format!("{:?}", table.fields);
        let programs = target.follows.iter().filter(|name| {
            self.model
                .targets
                .get(*name)
                .is_some_and(|it| it.kind == CmakeTargetKind::Program)
                && !text.contains(&format!(":{}}}", valid_name(name)))
        });
        table.add("deps", programs.map(|name| valid_name(name)));
        table
    }

    /// A target that builds the generators of a custom target that has no commands of its own.
    fn group(&self, name: &str, target: &CmakeTarget) -> DraftTable {
        let mut table = DraftTable::new("generate", &valid_name(name));
        table.push("command", empty_command());
        let rules = if target.rules.is_empty() {
            Vec::from_iter(self.reach[name].iter().copied())
        } else {
            target.rules.clone()
        };
        table.add(
            "deps",
            rules.into_iter().map(|rule| self.producer_name(rule)),
        );
        table
    }
}
