//! Gives each command and template a generator, and finds which generators an include folder stands for.
//!
//! CMake has one binary tree, and forge has a folder for each generator. In an import, that folder stands for the
//! generator's `base`: the deepest folder of the tree that holds all of its outputs and every include folder through
//! which they are found.

use std::collections::BTreeSet;

use forge_toolchain::Language;

use super::rule_line::RuleLine;
use super::spell::WordPiece;
use super::{Converter, FROZEN};
use crate::document::{DraftTable, key, literal};
use crate::model::{Rule, Template, is_true};
use crate::{disk, path};

pub(super) struct Producer {
    pub name: String,
    pub base: String,
    /// Its outputs, and the other paths in the binary tree that its commands name.
    touches: Vec<String>,
    /// Its command needs no shell and no particular working folder.
    pub is_plain: bool,
    pub template: Option<usize>,
}

impl Producer {
    pub(super) fn fills(&self, folder: &str) -> bool {
        self.touches
            .iter()
            .any(|file| path::below(file, folder).is_some())
    }

    fn offers_headers_in(&self, folder: &str) -> bool {
        let is_included = |file: &&String| self.template.is_none() || is_includable(file);
        self.touches
            .iter()
            .filter(is_included)
            .any(|file| path::below(file, folder).is_some())
    }
}

fn is_includable(file: &str) -> bool {
    Language::is_header(file)
        || Language::of(file).is_some()
        || (path::extension(file).is_empty() && path::name(file) != "Makefile")
}

impl Converter<'_> {
    pub(super) fn find_producers(&mut self) {
        let model = self.model;
        let templates = model.templates.iter().enumerate().filter(|(_, template)| {
            let is_generated = path::below(&template.to, &model.binary).is_some();
            if !is_generated && self.is_near(&template.to) {
                self.note(format!(
                    "{} was filled in for this machine, and is now a plain source",
                    self.path(&template.to)
                ));
            }
            is_generated && self.is_near(&template.from)
        });
        let templates: Vec<(usize, &Template)> = templates.collect();
        let outputs = self.rules.iter().map(|rule| rule.outputs.clone()).chain(
            templates
                .iter()
                .map(|(_, template)| vec![template.to.clone()]),
        );
        self.made = outputs
            .enumerate()
            .flat_map(|(producer, files)| files.into_iter().map(move |file| (file, producer)))
            .collect();
        let groups = model
            .targets
            .values()
            .flat_map(|target| target.own.groups.iter().chain(&target.usage.groups));
        let folders: BTreeSet<&str> = groups
            .flat_map(|group| &group.includes)
            .map(|folder| folder.path.as_str())
            .collect();
        let mut producers: Vec<Producer> = self
            .rules
            .iter()
            .map(|rule| self.rule_producer(rule, &folders))
            .collect();
        for (index, template) in templates {
            let touches = vec![template.to.clone()];
            let (name, base) = (
                self.new_name(&path::name(&template.to).replace('.', "-")),
                base_of(&touches, &folders),
            );
            producers.push(Producer {
                name,
                base,
                touches,
                is_plain: true,
                template: Some(index),
            });
        }
        self.producers = producers;
    }

    fn rule_producer(&self, rule: &Rule, folders: &BTreeSet<&str>) -> Producer {
        let (steps, binary) = (RuleLine::all(rule, &self.model.binary), &self.model.binary);
        let (mut touches, mut named) = (rule.outputs.clone(), BTreeSet::new());
        touches.extend(rule.depfile.clone());
        for (step, token) in steps
            .iter()
            .flat_map(|step| step.tokens.iter().map(move |token| (step, token)))
        {
            named.insert(path::join(&step.folder, &token.value));
            for piece in self.pieces(&token.value) {
                let WordPiece::Path(file) = piece else {
                    continue;
                };
                let is_known = self.made.contains_key(&file)
                    || self.artifacts.contains_key(&file)
                    || disk::is_file(&file);
                if !is_known && path::below(&file, binary).is_some() && !touches.contains(&file) {
                    let is_folder = disk::is_dir(&file)
                        || folders.contains(&*file)
                        || rule
                            .outputs
                            .iter()
                            .any(|output| path::below(output, &file).is_some());
                    touches.push(if is_folder {
                        format!("{file}/.")
                    } else {
                        file.clone()
                    });
                }
                named.insert(file);
            }
        }
        let mut base = if touches.is_empty() {
            rule.folder.clone()
        } else {
            base_of(&touches, folders)
        };
        let is_named = |file: &String| {
            named.contains(file) || (named.contains(&base) && steps[0].folder != base)
        };
        let is_plain = matches!(&steps[..], [step] if step.is_plain(rule)
            && touches.iter().all(|file| path::folder(file) == base)
            && (step.folder == self.model.source
                || (path::below(&step.folder, binary).is_some() && !rule.outputs.is_empty() && rule.outputs.iter().all(is_named))));
        for step in steps
            .iter()
            .filter(|step| !is_plain && path::below(&step.folder, binary).is_some())
        {
            if path::below(&base, binary).is_some() {
                base = path::common(&base, &step.folder).to_owned();
            }
            if rule.outputs.is_empty() {
                touches.push(format!("{}/.", step.folder));
            }
        }
        if rule.outputs.is_empty() && !touches.is_empty() {
            base = path::common(&base, &base_of(&touches, folders)).to_owned();
        }
        let name = match (&rule.of_target, rule.outputs.first()) {
            (Some(target), _) if rule.always => super::valid_name(target),
            (Some(target), _) => self.new_name(&format!("{target}-step")),
            (None, output) => self
                .new_name(&path::name(output.map_or("command", String::as_str)).replace('.', "-")),
        };
        Producer {
            name,
            base,
            touches,
            is_plain,
            template: None,
        }
    }

    /// Returns the manifest paths that replace one include folder of `target`.
    pub(super) fn include_folders(&self, folder: &str, target: &str) -> Vec<String> {
        if !self.is_import() {
            return vec![self.path(folder)];
        }
        let inner = path::below(folder, &self.model.binary);
        let mut found = Vec::new();
        if inner.is_none() {
            found.push(self.path(folder));
        }
        for (index, producer) in self.producers.iter().enumerate() {
            let is_ready = producer.template.is_some() || self.reach[target].contains(&index);
            if is_ready
                && producer.offers_headers_in(folder)
                && path::below(folder, &producer.base).is_some()
            {
                found.push(self.inside(index, folder, None).plain());
            }
        }
        if let Some(inner) = inner {
            let files = disk::files(folder)
                .into_iter()
                .filter(|file| is_includable(file) && !self.made.contains_key(file));
            let files: Vec<String> = files.collect();
            if !files.is_empty() {
                found.push(literal(&path::extend(FROZEN, inner)));
            }
            self.result.borrow_mut().frozen.extend(files);
        }
        found
    }

    /// The checks whose answers templates use.
    pub(super) fn checks(&self) -> Vec<DraftTable> {
        let table = |name: &String| {
            let (mut table, check) = (DraftTable::new("checks", name), &self.model.checks[name]);
            let mut headers = check.headers.clone();
            match &check.symbol {
                Some(symbol) => table.text("symbol", symbol),
                None => table.text("header", headers.pop().unwrap_or_default()),
            }
            table.add("headers", headers);
            table.add(
                "defines",
                check.defines.iter().map(|define| literal(define)),
            );
            if check.is_cxx {
                table.text("language", "c++");
            }
            table
        };
        self.asked.borrow().iter().map(table).collect()
    }

    pub(super) fn template(&self, index: usize, template: &Template) -> DraftTable {
        let (mut table, output) = (
            DraftTable::new("generate", &self.producers[index].name),
            self.inside(index, &template.to, Some(index)),
        );
        let (from, has) = (self.path(&template.from), |option| {
            template.options.split(';').any(|own| own == option)
        });
        let text = String::from_utf8_lossy(&disk::read(&template.from)).into_owned();
        // A template with nothing to fill in is copied instead, because forge would warn about it.
        let has_marks = text.lines().any(|line| line.matches('@').count() > 1)
            || text.contains("cmakedefine")
            || (text.contains("${") && !has("@ONLY"));
        let is_copied = has("COPYONLY") || !has_marks;
        if is_copied && output.rest == path::name(&template.from) {
            table.add("copy", [from]);
        } else if is_copied {
            table.push(
                "command",
                vec![
                    "install".to_owned(),
                    "-D".to_owned(),
                    from,
                    output.written(),
                ],
            );
        } else {
            if path::name(&template.from)
                .strip_suffix(".in")
                .unwrap_or(path::name(&template.from))
                != output.rest
            {
                table.text("output", literal(&output.rest));
            }
            table.fields.insert(
                0,
                ("template".to_owned(), crate::document::Value::Text(from)),
            );
            if has("@ONLY") {
                table.bare("at-only", true);
            }
            let is_asked = |name: &String, value: &str| {
                // A failed check is `0` in a manifest and empty in CMake. The difference shows only where the template
                // substitutes the value.
                let is_spelt =
                    text.contains(&format!("@{name}@")) || text.contains(&format!("${{{name}}}"));
                let is_same = self
                    .model
                    .checks
                    .get(name)
                    .is_some_and(|check| check.answer == is_true(value));
                let is_asked = is_same && !is_spelt && *name == super::valid_name(name);
                if is_asked {
                    self.asked.borrow_mut().insert(name.clone());
                }
                is_asked
            };
            let values: Vec<_> = template
                .values
                .iter()
                .filter(|(name, value)| !is_asked(name, value))
                .collect();
            for (name, value) in values
                .iter()
                .copied()
                .filter(|(name, value)| !value.is_empty() || self.model.checks.contains_key(*name))
            {
                let value = match self.model.about.get("VERSION") {
                    Some(version) if version == value && name.contains("VERSION") => {
                        "${project.version}".to_owned()
                    }
                    _ if has("ESCAPE_QUOTES") => self.word(&value.replace('"', "\\\""), None),
                    _ => self.word(value, None),
                };
                table.text(&format!("values.{}", key(name)), value);
            }
            if !values.is_empty() {
                self.note(format!(
                    "`{}`: its values are frozen as CMake found them here; `[checks]` can ask anew",
                    table.name
                ));
            }
        }
        table
    }
}

fn base_of(touches: &[String], folders: &BTreeSet<&str>) -> String {
    let holding = folders.iter().copied().filter(|folder| {
        touches
            .iter()
            .any(|file| path::below(file, folder).is_some())
    });
    touches
        .iter()
        .map(|file| path::folder(file))
        .chain(holding)
        .reduce(path::common)
        .unwrap_or("/")
        .to_owned()
}
