//! Writes the generators, and among them one for each custom command.

use std::collections::BTreeSet;

use super::Converter;
use super::producer::{ProducerKind, is_code};
use super::spell::OUT;
use crate::document::{DraftTable, literal};
use crate::model::CmakeTargetKind;
use crate::{disk, path};

impl Converter<'_> {
    pub(super) fn generators(&self) -> Vec<DraftTable> {
        let (mut tables, mut done) = (Vec::new(), BTreeSet::new());
        if self.is_import() {
            self.used.borrow_mut().extend(&self.wanted);
            tables = self.optional_targets();
        } else {
            self.used.borrow_mut().extend(0..self.rules.len());
        }
        let build_folder = self.producer_of_kind(ProducerKind::BuildFolder);
        // Writing one generator may mark more as used, so this loops until none is left.
        while let Some(index) = { self.used.borrow().difference(&done).next().copied() } {
            done.insert(index);
            let mut table = match self.producers[index].kind {
                ProducerKind::Template(at) => self.template(index, &self.model.templates[at]),
                ProducerKind::Copies(at) => self.copies(index, &self.model.copies[at]),
                ProducerKind::BuildFolder => {
                    self.folder_generator(index, &self.build_stage.borrow().clone())
                }
                ProducerKind::TestFolder => self.folder_generator(index, &self.test_stage),
                _ => self.generator(index),
            };
            if self.by_default.contains(&index) {
                table.bare("default", true);
            }
            if index != build_folder {
                tables.push(table);
            }
        }
        // Only now are all the folders known that are named in it.
        if done.contains(&build_folder) {
            tables.push(self.folder_generator(build_folder, &self.build_stage.borrow().clone()));
        }
        tables
    }

    fn generator(&self, index: usize) -> DraftTable {
        let (rule, producer) = (&self.rules[index], &self.producers[index]);
        let mut table = DraftTable::new("generate", &producer.name);
        table.place.clone_from(&rule.place);
        let (lines, needs_cmake) = self.lines(index);
        if needs_cmake {
            self.note(&rule.place, "a generator still runs `cmake`");
        }
        let spelt = |file: &String| match self.is_import() {
            true => literal(&self.inside(index, file, Some(index)).rest),
            false => self.path(file),
        };
        let (mut inputs, mut outputs) = (rule.inputs.clone(), self.declared(index));
        match &lines[..] {
            [line] if self.is_import() && producer.kind == ProducerKind::Command => {
                let (words, stdout) = line.parts(&rule.outputs);
                let in_root = line.folder == self.model.source;
                for word in self.plain_command(index, line, words, in_root) {
                    table.push("command", vec![word]);
                }
                if self.model.is_in_binary(&line.folder) {
                    table.text("cwd", OUT);
                } else if !in_root {
                    table.text("cwd", self.path(&line.folder));
                }
                if let Some(file) = &stdout {
                    table.text("stdout", spelt(file));
                }
                outputs.retain(|file| Some(file) != stdout.as_ref());
            }
            _ => {
                self.write_script(&mut table, index, &lines, Some(index));
                inputs.extend(self.named_paths(rule).into_iter().filter(|file| {
                    self.model.is_near(file) && !self.made.contains_key(file) && disk::is_file(file)
                }));
            }
        }
        self.write_inputs(&mut table, index, inputs);
        if !self.is_import() {
            let mut result = self.result.borrow_mut();
            result.declared_outputs.extend(outputs.iter().cloned());
            result
                .folders
                .insert(producer.name.clone(), rule.folder.clone());
        }
        table.add("outputs", outputs.iter().map(spelt));
        if let Some(file) = &rule.depfile {
            table.text("depfile", spelt(file));
        }
        if rule.always {
            table.text("refresh", "always");
        }
        table
    }

    fn write_inputs(&self, table: &mut DraftTable, index: usize, mut inputs: Vec<String>) {
        inputs.retain(|file| self.made.get(file) != Some(&index));
        // A step after a link runs again whenever the linked file changes.
        if self.rules[index].linked.is_some() && !inputs.is_empty() {
            let linked = self.manifest_path(&inputs.remove(0), Some(index)).plain();
            if table.texts().all(|text| text != linked) {
                table.add("inputs", [linked]);
            }
        }
        let (earlier, mut files): (Vec<String>, Vec<String>) =
            inputs.into_iter().partition(|file| {
                let is_rules = |&other: &usize| {
                    other < self.rules.len() && !self.declared(other).contains(file)
                };
                self.made
                    .get(file)
                    .is_some_and(|other| !self.is_import() || is_rules(other))
            });
        let is_staged = self.producers[index].kind == ProducerKind::StagedScript;
        files.retain(|file| {
            let is_in_binary = self.model.is_in_binary(file);
            let exists = self.made.contains_key(file)
                || self.artifacts.contains_key(file)
                || disk::is_file(file);
            exists
                && (!self.is_import() || self.model.is_near(file) || (is_in_binary && !is_staged))
        });
        let mut named = table.list("command").concat();
        named.extend(table.texts().map(str::to_owned));
        let named: Vec<String> = named
            .iter()
            .map(|word| word.replace("${tool:", "${file:").replace("${root}/", ""))
            .collect();
        let is_named = |file: &String| {
            named.contains(file)
                || (file.starts_with("${out:")
                    && named
                        .iter()
                        .any(|it| file.starts_with(it) && it.ends_with('}')))
        };
        table.add(
            "inputs",
            files
                .iter()
                .map(|file| self.manifest_path(file, Some(index)).plain())
                .filter(|file| !is_named(file)),
        );
        let declared = earlier
            .iter()
            .filter(|file| self.declared(self.made[*file]).contains(file));
        table.add("inputs", declared.map(|file| self.path(file)));
        let others = earlier
            .iter()
            .map(|file| self.made[file])
            .chain(self.awaited(index));
        let others = others.map(|other| self.producer_name(other));
        let others =
            Vec::from_iter(others.filter(|name| !named.contains(&format!("${{out:{name}}}"))));
        table.add("deps", others);
    }

    pub(super) fn producer_name(&self, index: usize) -> String {
        self.used.borrow_mut().insert(index);
        self.producers[index].name.clone()
    }

    /// The outputs that a generator lists. These are never folders. For a rule that runs in place they are the files that
    /// forge may remove first, and in an import those that the rule is sure to make.
    fn declared(&self, index: usize) -> Vec<String> {
        let (rule, steps) = (&self.rules[index], &self.rules[index].lines);
        let makes_folders = steps.iter().filter(|step| {
            step.tokens
                .iter()
                .any(|token| token.raw == "mkdir" || token.raw.ends_with("_directory"))
        });
        let folders: Vec<String> = makes_folders
            .flat_map(|step| {
                step.tokens
                    .iter()
                    .map(|token| path::join(&step.folder, &token.value))
            })
            .collect();
        let named = self.named_paths(rule);
        let is_ours = |file: &&String| match self.is_import() {
            true => is_code(file) || named.contains(*file),
            false => self.model.is_in_binary(file) || !disk::exists(file),
        };
        let is_file = |file: &&String| {
            !folders.contains(file) && !disk::is_dir(file) && self.made.get(*file) == Some(&index)
        };
        rule.outputs
            .iter()
            .filter(is_ours)
            .filter(is_file)
            .cloned()
            .collect()
    }

    /// The targets that are built before the rule `index` runs, whichever target asks for it.
    pub(super) fn earlier_targets(&self, index: usize) -> BTreeSet<&str> {
        let targets = self.model.targets.iter();
        let owners = targets.filter(|(_, target)| target.rules.contains(&index));
        let closures = owners.map(|(name, _)| {
            let mut earlier = self.closure(name);
            earlier.remove(name.as_str());
            earlier
        });
        closures
            .reduce(|first, second| &first & &second)
            .unwrap_or_default()
    }

    /// The rules of the custom targets among those.
    pub(super) fn awaited(&self, index: usize) -> Vec<usize> {
        let earlier = self
            .earlier_targets(index)
            .into_iter()
            .map(|name| &self.model.targets[name]);
        let utilities = earlier.filter(|other| other.kind == CmakeTargetKind::Utility);
        utilities
            .flat_map(|other| other.rules.iter().copied())
            .collect()
    }
}
