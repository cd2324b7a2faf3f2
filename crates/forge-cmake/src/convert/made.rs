//! Gives each command, template and copy a generator, and finds which generators an include folder stands for.
//!
//! CMake has one binary tree, and forge has a folder for each generator. In an import, that folder stands for the
//! generator's `base`: the deepest folder of the tree that holds all of its outputs and every include folder through
//! which they are found.

use std::collections::BTreeSet;

use forge_toolchain::Language;

use super::producer::{Producer, ProducerKind, is_code};
use super::spell::WordPiece;
use super::{Converter, FROZEN, valid_name};
use crate::document::literal;
use crate::model::Rule;
use crate::{disk, path};

fn is_includable(file: &str) -> bool {
    let is_script = || disk::read(file).starts_with(b"#!");
    let is_document = ["Makefile", "Doxyfile"].contains(&path::name(file));
    is_code(file) || (path::extension(file).is_empty() && !is_document && !is_script())
}

impl Converter<'_> {
    pub(super) fn find_producers(&mut self) {
        let model = self.model;
        let mut configured: Vec<(ProducerKind, &str, Vec<String>)> = Vec::new();
        for (index, template) in model.templates.iter().enumerate() {
            if model.is_in_binary(&template.to) {
                let name = path::name(&template.to);
                configured.push((
                    ProducerKind::Template(index),
                    name,
                    vec![template.to.clone()],
                ));
            } else if model.is_near(&template.to) {
                let file = self.path(&template.to);
                let text =
                    format!("{file} was filled in for this machine, and is now a plain source");
                self.note(&template.place, &text);
            }
        }
        for (index, copies) in model.copies.iter().enumerate() {
            let name = match &copies.files[..] {
                [only] => path::name(only),
                _ => path::name(&copies.from),
            };
            configured.push((ProducerKind::Copies(index), name, copies.files.clone()));
        }
        let outputs = self.rules.iter().map(|rule| &rule.outputs);
        for (index, files) in outputs.chain(configured.iter().map(|it| &it.2)).enumerate() {
            for file in files {
                self.made.entry(file.clone()).or_insert(index);
            }
        }
        let targets = model.targets.values();
        let groups =
            targets.flat_map(|target| target.own.groups.iter().chain(&target.usage.groups));
        let includes = groups.flat_map(|group| &group.includes);
        let folders: BTreeSet<&str> = includes.map(|folder| folder.path.as_str()).collect();
        let rules = 0..self.rules.len();
        let mut producers = Vec::from_iter(rules.map(|index| self.rule_producer(index, &folders)));
        for (kind, name, touches) in configured {
            let (mut name, mut base) = (name.replace('.', "-"), base_of(&touches, &folders));
            if let ProducerKind::Copies(index) = kind {
                name = format!("copy-{name}");
                base = path::common(&base, &model.copies[index].to).to_owned();
            }
            producers.push(Producer {
                name: self.new_name(&name),
                kind,
                base,
                touches,
            });
        }
        for (kind, name) in [
            (ProducerKind::BuildFolder, "build-folder"),
            (ProducerKind::TestFolder, "test-folder"),
        ] {
            producers.push(Producer {
                name: self.new_name(name),
                kind,
                base: model.binary.clone(),
                touches: Vec::new(),
            });
        }
        self.producers = producers;
    }

    /// The paths that the words of `rule` may name.
    pub(super) fn named_paths(&self, rule: &Rule) -> BTreeSet<String> {
        let mut named = BTreeSet::new();
        for line in &rule.lines {
            for token in &line.tokens {
                if !line.prints(token) {
                    named.insert(path::join(&line.folder, &token.value));
                }
                named.extend(self.paths_in(&token.value));
            }
        }
        named
    }

    /// The absolute paths in `text` that lead into the project or its binary tree.
    pub(super) fn paths_in(&self, text: &str) -> Vec<String> {
        let paths = self
            .pieces(text)
            .into_iter()
            .filter_map(|piece| match piece {
                WordPiece::Path(file) => Some(file),
                WordPiece::Text(_) => None,
            });
        paths.collect()
    }

    /// The outputs of `rule`, and the paths in the binary tree that it names and that nothing else makes.
    fn touches(&self, rule: &Rule, folders: &BTreeSet<&str>) -> Vec<String> {
        let mut touches = rule.outputs.clone();
        touches.extend(rule.depfile.clone());
        let mut named = Vec::new();
        for line in &rule.lines {
            for token in &line.tokens {
                named.extend(self.paths_in(&token.value));
                // A relative word may be anything, unless it looks like the path of a header.
                let is_plain = token
                    .value
                    .chars()
                    .all(|c| c.is_alphanumeric() || "_./-".contains(c));
                if is_plain
                    && Language::is_header(&token.value)
                    && !token.value.starts_with('-')
                    && !line.prints(token)
                {
                    named.push(path::join(&line.folder, &token.value));
                }
            }
        }
        for file in named {
            let is_known = self.made.contains_key(&file)
                || self.artifacts.contains_key(&file)
                || disk::is_file(&file);
            if is_known || !self.model.is_in_binary(&file) || touches.contains(&file) {
                continue;
            }
            let is_folder = disk::is_dir(&file)
                || folders.contains(&*file)
                || rule
                    .outputs
                    .iter()
                    .any(|it| path::below(it, &file).is_some());
            touches.push(if is_folder { format!("{file}/.") } else { file });
        }
        touches
    }

    fn rule_producer(&self, index: usize, folders: &BTreeSet<&str>) -> Producer {
        let (rule, model) = (&self.rules[index], self.model);
        let (name, named) = (self.rule_name(index), self.named_paths(rule));
        if self.is_import() && self.needs_staging(rule, &named) {
            let mut touches = rule.outputs.clone();
            if touches.is_empty() {
                touches = self.touches(rule, folders);
            }
            return Producer {
                name,
                kind: ProducerKind::StagedScript,
                base: model.binary.clone(),
                touches,
            };
        }
        let mut touches = self.touches(rule, folders);
        let mut base = rule.folder.clone();
        if !touches.is_empty() {
            base = base_of(&touches, folders);
        }
        let is_plain = matches!(&rule.lines[..], [line] if line.is_plain(&rule.outputs)
            && !line.has_word("-P")
            && touches.iter().all(|file| path::folder(file) == base)
            && (line.folder == base
                || !model.is_in_binary(&line.folder)
                || (!rule.outputs.is_empty() && line.tokens.iter().all(|it| !it.value.starts_with('.'))
                    && rule.outputs.iter().all(|it| named.contains(it) || named.contains(&base)))));
        for line in rule
            .lines
            .iter()
            .filter(|it| model.is_in_binary(&it.folder))
        {
            if !is_plain && model.is_in_binary(&base) {
                base = path::common(&base, &line.folder).to_owned();
            }
            if rule.outputs.is_empty() {
                touches.push(format!("{}/.", line.folder));
            }
        }
        if rule.outputs.is_empty() && !touches.is_empty() {
            base = path::common(&base, &base_of(&touches, folders)).to_owned();
        }
        let kind =
            if is_plain && !rule.is_link_step() && self.unnamed_source_outputs(rule).is_empty() {
                ProducerKind::Command
            } else {
                ProducerKind::Script
            };
        Producer {
            name,
            kind,
            base,
            touches,
        }
    }

    fn rule_name(&self, index: usize) -> String {
        let rule = &self.rules[index];
        match &rule.of_target {
            Some(target) if rule.always => valid_name(target),
            Some(target) if !self.is_import() => self.new_name(&format!("{target}-step")),
            Some(target) if rule.linked.is_some() => self.new_name(&format!("{target}-post-build")),
            Some(target) => self.new_name(&format!("{target}-pre-build")),
            None => {
                let output = rule.outputs.first().map_or("command", String::as_str);
                self.new_name(&path::name(output).replace('.', "-"))
            }
        }
    }

    /// Returns the manifest paths that replace one include folder of `target`.
    pub(super) fn include_folders(&self, folder: &str, target: &str) -> Vec<String> {
        if !self.is_import() {
            return vec![self.path(folder)];
        }
        // Qt gives all its users the folder of this one header, which few include.
        if folder.contains("/mkspecs/")
            && !self.model.is_near(folder)
            && !*self
                .includes_platform_header
                .get_or_init(|| self.any_source_has("qplatformdefs.h"))
        {
            return Vec::new();
        }
        let inner = path::below(folder, &self.model.binary);
        let mut found = Vec::new();
        if inner.is_none() {
            found.push(self.path(folder));
        }
        for (index, producer) in self.producers.iter().enumerate() {
            let is_ready = index >= self.rules.len() || self.reach[target].contains(&index);
            if is_ready
                && self.offers_headers_in(index, folder)
                && path::below(folder, &producer.base).is_some()
            {
                found.push(self.inside(index, folder, None).plain());
            }
        }
        if let Some(inner) = inner
            && self.freeze_headers(folder)
        {
            found.push(literal(&path::extend(FROZEN, inner)));
        }
        found
    }

    fn offers_headers_in(&self, index: usize, folder: &str) -> bool {
        let producer = &self.producers[index];
        let mut files = producer
            .touches
            .iter()
            .filter(|file| path::below(file, folder).is_some());
        let is_link_step = self.rules.get(index).is_some_and(Rule::is_link_step);
        match producer.kind {
            // A command may write a header that it does not declare, or one with any name.
            ProducerKind::Command | ProducerKind::Script if !is_link_step => {
                files.any(|file| is_code(file) || self.is_data(file))
            }
            ProducerKind::StagedScript if !is_link_step && self.rules[index].outputs.is_empty() => {
                files.next().is_some()
            }
            _ => files.any(|file| !file.ends_with("/.") && is_includable(file)),
        }
    }

    fn any_source_has(&self, text: &str) -> bool {
        let mut files = disk::files(&self.model.source).into_iter();
        files.any(|file| {
            is_code(&file) && String::from_utf8_lossy(&disk::read(&file)).contains(text)
        })
    }

    /// Keeps the headers that CMake wrote below `folder`, and returns whether there are any.
    pub(super) fn freeze_headers(&self, folder: &str) -> bool {
        let mut has_any = false;
        // Fetched sources are found through their own folders.
        let is_fetched = |file: &str| file.contains("/_deps/") && !folder.contains("/_deps");
        for file in self.model.written.iter().filter(|file| !is_fetched(file)) {
            if path::below(file, folder).is_some()
                && !self.made.contains_key(file)
                && is_includable(file)
            {
                self.freeze(file);
                has_any = true;
            }
        }
        has_any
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
