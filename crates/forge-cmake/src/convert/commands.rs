//! Turns custom commands into generators, and custom targets that nothing waits for into tasks.

use std::collections::BTreeSet;

use super::rule_line::RuleLine;
use super::script::Script;
use super::spell::{ManifestPath, ROOT, WordPiece};
use super::{Converter, portable};
use crate::document::{DraftTable, literal};
use crate::model::CmakeTargetKind;
use crate::shell::{Token, quote};
use crate::{disk, path};

impl Converter<'_> {
    pub(super) fn generators(&self) -> Vec<DraftTable> {
        let (mut tables, mut done) = (Vec::new(), BTreeSet::new());
        let utilities = self
            .model
            .targets
            .iter()
            .filter(|(_, target)| target.kind == CmakeTargetKind::Utility);
        let by_default: BTreeSet<usize> = utilities
            .filter(|(_, target)| !target.is_excluded)
            .flat_map(|(_, target)| target.rules.clone())
            .collect();
        self.used
            .borrow_mut()
            .extend((0..self.rules.len()).filter(|rule| {
                !self.is_import() || !self.rules[*rule].always || by_default.contains(rule)
            }));
        // Writing one generator may mark more as used, so this loops until none is left.
        while let Some(index) = { self.used.borrow().difference(&done).next().copied() } {
            done.insert(index);
            let mut table = match self.producers[index].template {
                Some(template) => self.template(index, &self.model.templates[template]),
                None => self.generator(index),
            };
            if by_default.contains(&index) {
                table.bare("default", true);
            }
            tables.push(table);
        }
        tables.extend(
            (0..self.rules.len())
                .filter(|index| !done.contains(index))
                .filter_map(|index| self.task(index)),
        );
        tables
    }

    fn steps(&self, index: usize) -> (Vec<RuleLine>, bool) {
        let (mut steps, mut needs_cmake) =
            (RuleLine::all(&self.rules[index], &self.model.binary), false);
        if !self.is_import() {
            return (steps, false);
        }
        for step in &mut steps {
            match portable::without_cmake(&step.tokens) {
                Some(tokens) => step.tokens = tokens,
                None => needs_cmake = true,
            }
        }
        (steps, needs_cmake)
    }

    /// Splits a word into text and paths. A relative word is a path if it names something that is built or generated.
    fn parts_of<'t>(
        &self,
        step: &RuleLine,
        token: &'t Token,
        is_program: bool,
    ) -> Vec<WordPiece<'t>> {
        let whole = path::join(&step.folder, &token.value);
        let is_built =
            self.artifacts.contains_key(&whole) && (is_program || token.value.contains('/'));
        let is_configured =
            path::below(&whole, &self.model.binary).is_some() && disk::is_file(&whole);
        match is_built || (self.is_import() && (self.made.contains_key(&whole) || is_configured)) {
            true => vec![WordPiece::Path(whole)],
            false => self.pieces(&token.value),
        }
    }

    /// Rewrites a command's program for an import. A program that the project builds becomes a host tool, and one that
    /// CMake found is named without its folder, so that it is looked up again.
    fn program(&self, word: String) -> String {
        let is_found = word.starts_with('/') && path::folder(&word).contains("bin")
            || path::folder(&word).ends_with("/shims");
        match word.strip_prefix("${file:") {
            Some(rest) if self.is_import() => format!("${{tool:{rest}"),
            None if self.is_import() && is_found && !self.is_near(&word) => {
                path::name(&word).to_owned()
            }
            _ => word,
        }
    }

    fn plain_command(&self, index: usize, step: &RuleLine, words: &[Token]) -> Vec<String> {
        let word = |(at, token): (usize, &Token)| {
            let text = match &self.parts_of(step, token, at == 0)[..] {
                [WordPiece::Path(file)] if at > 0 => self.manifest_path(file, Some(index)).plain(),
                [WordPiece::Path(file)] => self.manifest_path(file, Some(index)).written(),
                _ => self.word(&token.value, Some(index)),
            };
            if at == 0 { self.program(text) } else { text }
        };
        words.iter().enumerate().map(word).collect()
    }

    fn script(&self, index: usize, steps: &[RuleLine], own: Option<usize>) -> Vec<String> {
        let (rule, mut script, mut lines) = (&self.rules[index], Script::default(), Vec::new());
        // Commands that run after a link may change the linked file, so they get a copy at the path where CMake would
        // put it.
        let runs_after_link = rule.of_target.is_some() && !rule.always;
        let linked = if runs_after_link {
            rule.inputs.first()
        } else {
            None
        };
        if let Some(file) = linked {
            lines.push(format!(
                "mkdir -p {} && cp {} {}",
                quote(path::folder(file)),
                script.path(&self.manifest_path(file, None)),
                quote(file)
            ));
        }
        if self.is_import() && own.is_some() {
            let base = &self.producers[index].base;
            let folders = rule
                .outputs
                .iter()
                .map(|file| path::folder(file))
                .chain(steps.iter().map(|step| &*step.folder));
            let folders: BTreeSet<&str> = folders
                .filter(|folder| path::below(folder, base).is_some_and(|rest| !rest.is_empty()))
                .collect();
            lines.extend(folders.iter().map(|folder| {
                format!("mkdir -p {}", script.path(&self.inside(index, folder, own)))
            }));
        }
        let mut folder = if self.is_import() {
            self.model.source.as_str()
        } else {
            ""
        };
        for step in steps {
            let stays = own.is_none() && path::below(&step.folder, &self.model.binary).is_some();
            if std::mem::replace(&mut folder, &step.folder) != step.folder {
                let manifest_path = if !self.is_import() {
                    ManifestPath::new("", folder)
                } else if stays {
                    ManifestPath::new(ROOT, "")
                } else {
                    self.manifest_path(folder, own)
                };
                lines.push(format!("cd {}", script.path(&manifest_path)));
            }
            let mut line = String::new();
            for (at, token) in step.tokens.iter().enumerate() {
                let is_program =
                    at == 0 || ["&&", "||", "|", ";"].contains(&&*step.tokens[at - 1].raw);
                let parts = self.parts_of(step, token, is_program);
                let moves = |piece: &WordPiece<'_>| matches!(piece, WordPiece::Path(file) if self.is_import() || (self.artifacts.contains_key(file) && Some(file) != linked));
                line += if token.is_joined || at == 0 { "" } else { " " };
                if !parts.iter().any(moves) {
                    line += &if is_program && token.raw == token.value {
                        self.program(token.raw.clone())
                    } else {
                        token.raw.clone()
                    };
                    continue;
                }
                for piece in &parts {
                    let text = match piece {
                        WordPiece::Path(file) if moves(piece) => {
                            let manifest_path = self.manifest_path(file, own);
                            script.path(&ManifestPath {
                                variable: if is_program {
                                    self.program(manifest_path.variable)
                                } else {
                                    manifest_path.variable
                                },
                                ..manifest_path
                            })
                        }
                        WordPiece::Path(file) => quote(file),
                        WordPiece::Text(text) => quote(text),
                    };
                    line += &if token.expands {
                        text.replace('*', "'*'")
                    } else {
                        text
                    };
                }
            }
            let is_compound = step
                .tokens
                .iter()
                .any(|token| [";", "||", "&", "cd"].contains(&&*token.raw));
            lines.push(if is_compound {
                format!("({line})")
            } else {
                line
            });
        }
        script.command(lines)
    }

    fn generator(&self, index: usize) -> DraftTable {
        let (rule, producer, own) = (&self.rules[index], &self.producers[index], Some(index));
        let (mut table, (steps, needs_cmake)) = (
            DraftTable::new("generate", &producer.name),
            self.steps(index),
        );
        if needs_cmake {
            self.note(format!(
                "`{}` still runs `cmake`, for a script or a command that has no other spelling",
                producer.name
            ));
        }
        let (mut inputs, mut outputs) = (rule.inputs.clone(), rule.outputs.clone());
        let spelt = |file: &String| {
            if self.is_import() {
                literal(&self.inside(index, file, own).rest)
            } else {
                self.path(file)
            }
        };
        match &steps[..] {
            [step] if self.is_import() && producer.is_plain => {
                let (words, stdout) = step.parts(rule);
                for word in self.plain_command(index, step, words) {
                    table.push("command", vec![word]);
                }
                if let Some(file) = &stdout {
                    table.text("stdout", spelt(file));
                }
                outputs.retain(|file| Some(file) != stdout.as_ref());
            }
            _ => {
                for word in self.script(index, &steps, own) {
                    table.push("command", vec![word]);
                }
                let words = steps.iter().flat_map(|step| {
                    step.tokens
                        .iter()
                        .map(|token| path::join(&step.folder, &token.value))
                });
                let is_read = |file: &String| {
                    self.is_near(file) && !self.made.contains_key(file) && disk::is_file(file)
                };
                inputs.extend(words.filter(is_read));
            }
        }
        inputs.retain(|file| self.made.get(file) != Some(&index));
        let (earlier, files): (Vec<String>, Vec<String>) = inputs
            .into_iter()
            .partition(|file| self.made.contains_key(file) && !self.is_import());
        let files = files.iter().filter(|file| {
            self.made.contains_key(*file)
                || self.artifacts.contains_key(*file)
                || disk::is_file(file)
        });
        let is_programs = |file: &&String| {
            self.is_import()
                && !self.is_near(file)
                && path::below(file, &self.model.binary).is_none()
        };
        let named: Vec<String> = table
            .list("command")
            .concat()
            .iter()
            .map(|word| word.replace("${tool:", "${file:"))
            .collect();
        table.add(
            "inputs",
            files
                .filter(|file| !is_programs(file))
                .map(|file| self.path(file))
                .filter(|file| !named.contains(file)),
        );
        table.add(
            "inputs",
            earlier
                .iter()
                .filter(|file| self.declared(self.made[*file]).contains(file))
                .map(|file| self.path(file)),
        );
        table.add(
            "deps",
            earlier
                .iter()
                .map(|file| self.made[file])
                .chain(self.awaited(index))
                .map(|other| self.producer_name(other)),
        );
        if !self.is_import() {
            outputs = self.declared(index);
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

    pub(super) fn producer_name(&self, index: usize) -> String {
        self.used.borrow_mut().insert(index);
        self.producers[index].name.clone()
    }

    /// The outputs that forge may remove before it runs a rule in place: not folders, and not the user's own files.
    fn declared(&self, index: usize) -> Vec<String> {
        let (rule, steps) = (
            &self.rules[index],
            RuleLine::all(&self.rules[index], &self.model.binary),
        );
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
        let is_ours =
            |file: &&String| path::below(file, &self.model.binary).is_some() || !disk::exists(file);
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

    /// The rules of the custom targets that are built before any target that has this rule.
    fn awaited(&self, index: usize) -> Vec<usize> {
        let owners = self
            .model
            .targets
            .iter()
            .filter(|(_, target)| target.rules.contains(&index));
        let Some((name, owner)) = owners.min_by_key(|(name, _)| self.closure(name).len()) else {
            return Vec::new();
        };
        let earlier = self
            .closure(name)
            .into_iter()
            .map(|other| &self.model.targets[other])
            .filter(|other| other.kind == CmakeTargetKind::Utility);
        earlier
            .flat_map(|other| other.rules.iter().copied())
            .filter(|rule| !owner.rules.contains(rule))
            .collect()
    }

    fn task(&self, index: usize) -> Option<DraftTable> {
        let (name, (steps, needs_cmake)) = (&self.producers[index].name, self.steps(index));
        let in_binary = |piece: WordPiece<'_>| matches!(piece, WordPiece::Path(file) if path::below(&file, &self.model.binary).is_some() && !self.artifacts.contains_key(&file));
        let mut words = steps.iter().flat_map(|step| {
            step.tokens
                .iter()
                .flat_map(|token| self.parts_of(step, token, false))
        });
        if needs_cmake || words.any(in_binary) {
            if !["Continuous", "Experimental", "Nightly"]
                .iter()
                .any(|dashboard| name.starts_with(dashboard))
            {
                self.note(format!(
                    "the custom target `{name}` is left out: it works with CMake or in its build folder"
                ));
            }
            return None;
        }
        let mut table = DraftTable::new("task", name);
        let command = match &steps[..] {
            [step]
                if step.is_plain(&self.rules[index])
                    && (step.folder == self.model.source || !self.is_near(&step.folder)) =>
            {
                self.plain_command(index, step, &step.tokens)
            }
            _ => self.script(index, &steps, None),
        };
        for word in command {
            table.push("command", vec![word]);
        }
        Some(table)
    }
}
