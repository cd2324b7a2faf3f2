//! Carries over the custom targets that CMake builds only when it is asked to. Nothing else in an import waits for these.

use super::made::ProducerKind;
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
        let mut tables = Vec::new();
        for (name, target) in &self.model.targets {
            let own = target
                .rules
                .iter()
                .find(|&&it| self.rules[it].of_target.as_ref() == Some(name));
            let is_needed = match own {
                Some(rule) => self.wanted.contains(rule),
                None => {
                    !target.is_excluded
                        || (!target.rules.is_empty()
                            && target.rules.iter().all(|it| self.wanted.contains(it)))
                }
            };
            if target.kind != CmakeTargetKind::Utility || is_needed {
                continue;
            }
            let rules = Vec::from_iter(self.reach[name.as_str()].difference(&self.wanted).copied());
            let left_out = |why: &str| {
                self.left_out(&target.place, &format!("the custom target `{name}`, {why}"))
            };
            if DASHBOARD_TARGETS
                .iter()
                .any(|start| name.starts_with(start))
                && rules.iter().any(|&it| self.lines(it).1)
            {
                self.left_out(&target.place, "CTest's dashboard targets");
            } else if rules.iter().any(|&rule| self.lines(rule).1) {
                left_out("which runs CMake");
            } else if rules.iter().any(|&rule| self.works_in_binary_tree(rule)) {
                left_out("which works in CMake's build folder");
            } else if rules.is_empty() {
                left_out("which only names other targets");
            } else if let (Some(&rule), [_]) = (own, &rules[..])
                && !self.names_binary_path(rule)
            {
                tables.push(self.task(rule, target));
            } else {
                self.used.borrow_mut().extend(&rules);
                if own.is_none() {
                    tables.push(self.group(name, target));
                }
            }
        }
        tables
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

    fn task(&self, index: usize, target: &CmakeTarget) -> DraftTable {
        let mut table = DraftTable::new("task", &self.producers[index].name);
        table.place.clone_from(&target.place);
        let (lines, _) = self.lines(index);
        match &lines[..] {
            [line] if line.is_plain(&[]) => {
                let in_root = line.folder == self.model.source;
                for word in self.plain_command(index, line, &line.tokens, in_root) {
                    table.push("command", vec![word]);
                }
                if !in_root {
                    table.text("cwd", self.path(&line.folder));
                }
            }
            _ => self.write_script(&mut table, index, &lines, None),
        }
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
