//! Works out what the tests may expect to find in CMake's binary tree.

use std::collections::BTreeSet;

use super::Converter;
use super::producer::{ProducerKind, is_code};
use super::script::Script;
use super::staging::Stage;
use crate::document::DraftTable;
use crate::model::{CmakeTarget, CmakeTargetKind, Test};
use crate::shell::quote;
use crate::{disk, path};

/// A larger file among a test's arguments is data, and not a script that names other files.
const MAX_SCRIPT_BYTES: usize = 1 << 18;

impl Converter<'_> {
    /// Finds what the tests' folder holds, and which generator makes it.
    pub(super) fn find_test_folder(&mut self) {
        let (model, data) = (self.model, self.configured_data());
        let mut stage = data.clone();
        let may_await = |file: &str| match self.artifacts.get(file) {
            Some(name) => !self.test_names.contains(name),
            None => self
                .made
                .get(file)
                .is_some_and(|rule| self.wanted.contains(rule)),
        };
        let (mut searched, mut scripts) = (BTreeSet::new(), BTreeSet::new());
        for test in &model.tests {
            stage
                .folders
                .extend(Some(test.folder().to_owned()).filter(|it| model.is_in_binary(it)));
            let named = self.paths_of_test(test);
            for file in named
                .iter()
                .filter(|file| !self.artifacts.contains_key(*file))
            {
                self.stage_file(&mut stage, file, &may_await);
                if model.is_in_binary(file) && disk::is_dir(file) {
                    searched.insert(file.clone());
                } else if self.is_script_test(test) && model.is_near(file) && disk::is_file(file) {
                    scripts.insert(file.clone());
                }
            }
            let names_program = named.iter().any(|file| self.artifacts.contains_key(file));
            let can_see_tree =
                model.is_in_binary(test.folder()) || named.iter().any(|it| model.is_in_binary(it));
            if self.is_script_test(test) && !names_program && can_see_tree {
                searched.insert(model.binary.clone());
            }
        }
        for text in scripts
            .iter()
            .map(disk::read)
            .filter(|it| it.len() < MAX_SCRIPT_BYTES)
        {
            self.stage_mentioned(&mut stage, &String::from_utf8_lossy(&text), &may_await);
        }
        let tested: BTreeSet<&String> = model
            .tests
            .iter()
            .filter_map(|it| self.artifacts.get(&it.ctest.command[0]))
            .filter(|name| model.targets.contains_key(*name))
            .collect();
        if model
            .tests
            .iter()
            .any(|test| model.is_in_binary(test.folder()))
            || !searched.is_empty()
        {
            for (name, target) in &model.targets {
                let is_helper = tested
                    .iter()
                    .any(|it| model.targets[*it].follows.contains(name));
                if !tested.contains(name) && self.is_looked_for(target, is_helper, &searched) {
                    self.stage_built(&mut stage, name, target);
                }
            }
            let mut rules = self.by_default.clone();
            rules.extend(tested.iter().flat_map(|name| &self.reach[name.as_str()]));
            stage
                .producers
                .extend(rules.into_iter().filter(|&rule| self.makes_data(rule)));
        }
        let is_configured =
            |&index: &usize| index >= self.rules.len() && !self.awaits_build_folder(index);
        if stage.built.is_empty() && stage.producers.iter().all(is_configured) {
            self.test_folder = self.producer_of_kind(ProducerKind::BuildFolder);
            self.build_stage.replace(stage);
        } else {
            self.test_folder = self.producer_of_kind(ProducerKind::TestFolder);
            self.build_stage.replace(data);
            self.test_stage = stage;
        }
    }

    /// Returns the generators that a dependency's tests wait for. Its tests run in CMake's own binary tree, so this adds to
    /// `tables` one that puts symlinks to the built files there.
    pub(super) fn prepare_in_place(&self, tables: &mut Vec<DraftTable>) -> Vec<String> {
        let stage = &self.test_stage;
        let mut names =
            Vec::from_iter(stage.producers.iter().map(|&rule| self.producer_name(rule)));
        let mut script = Script::default();
        for file in &stage.built {
            let target = &self.artifacts[file];
            // Post-build commands put their own copy there.
            match self
                .rules
                .iter()
                .position(|rule| rule.linked.as_ref() == Some(target))
            {
                Some(step) => names.push(self.producer_name(step)),
                None => {
                    let from = script.path(&self.manifest_path(file, None));
                    let (folder, file) = (quote(path::folder(file)), quote(file));
                    script
                        .lines
                        .push(format!("mkdir -p {folder} && ln -sfr {from} {file}"));
                }
            }
        }
        if !script.lines.is_empty() {
            let mut table = DraftTable::new("generate", &self.producers[self.test_folder].name);
            script.write_to(&mut table);
            let folders = &mut self.result.borrow_mut().folders;
            folders.insert(table.name.clone(), self.model.binary.clone());
            names.push(table.name.clone());
            tables.push(table);
        }
        names
    }

    /// The paths that the words and the properties of `test` may name.
    pub(super) fn paths_of_test(&self, test: &Test) -> BTreeSet<String> {
        let mut named = BTreeSet::new();
        let words = test
            .ctest
            .command
            .iter()
            .chain(test.ctest.list("REQUIRED_FILES"));
        for word in words.filter(|word| !word.is_empty() && !word.starts_with('-')) {
            named.insert(path::join(test.folder(), word));
        }
        let variables = ["ENVIRONMENT", "ENVIRONMENT_MODIFICATION"].map(|it| test.ctest.list(it));
        for text in test
            .ctest
            .command
            .iter()
            .chain(variables.into_iter().flatten())
        {
            named.extend(self.paths_in(text));
        }
        named
    }

    /// Whether the test's program is a script or an interpreter, whose needs cannot be read from its words.
    pub(super) fn is_script_test(&self, test: &Test) -> bool {
        const PLAIN: [&str; 9] = [
            "cat", "cmp", "diff", "echo", "false", "grep", "test", "touch", "true",
        ];
        let command = &test.ctest.command;
        !self.artifacts.contains_key(&command[0])
            && !PLAIN.contains(&path::name(&command[0]))
            && command.get(1).is_none_or(|word| word != "-E")
    }

    /// Whether a test may look for the file of `target` without naming it. A helper is built before a test's program.
    fn is_looked_for(
        &self,
        target: &CmakeTarget,
        is_helper: bool,
        searched: &BTreeSet<String>,
    ) -> bool {
        let is_searched = !target.is_excluded
            && target
                .artifacts
                .iter()
                .any(|file| searched.iter().any(|it| path::below(file, it).is_some()));
        match target.kind {
            CmakeTargetKind::Module => is_helper || !target.is_excluded,
            CmakeTargetKind::Program => is_searched || (is_helper && !self.is_tool(target)),
            CmakeTargetKind::Shared => is_searched,
            _ => false,
        }
    }

    fn is_tool(&self, target: &CmakeTarget) -> bool {
        let mut lines = self.wanted.iter().flat_map(|&rule| &self.rules[rule].lines);
        lines.any(|line| {
            target
                .artifacts
                .contains(&path::join(&line.folder, &line.tokens[0].value))
        })
    }

    fn stage_built(&self, stage: &mut Stage, name: &str, target: &CmakeTarget) {
        let Some(file) = target
            .artifacts
            .first()
            .filter(|it| self.model.is_in_binary(it))
        else {
            return;
        };
        stage.built.insert(file.clone());
        let soname = format!("{file}.{}", target.property("SOVERSION"));
        if self
            .artifacts
            .get(&soname)
            .is_some_and(|owner| owner == name)
        {
            stage.built.insert(soname);
        }
    }

    fn makes_data(&self, rule: usize) -> bool {
        let (producer, outputs) = (&self.producers[rule], &self.rules[rule].outputs);
        self.model.is_in_binary(&producer.base)
            && (!self.rules[rule].is_link_step()
                || self.rules[rule].linked.is_some()
                || producer.touches.iter().any(|it| !it.ends_with("/.")))
            && !outputs.iter().any(|file| is_code(file))
            && (outputs.is_empty() || outputs.iter().any(|file| self.is_data(file)))
    }
}
