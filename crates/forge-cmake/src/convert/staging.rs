//! Lays a generator's folder out like CMake's binary tree, for the scripts and tests that find files by their places there.

use std::collections::BTreeSet;

use forge_toolchain::Language;

use super::producer::{ProducerKind, is_code};
use super::script::Script;
use super::spell::{ManifestPath, OUT};
use super::templates::{BINARY_MARK, text_of};
use super::{Converter, valid_name};
use crate::document::DraftTable;
use crate::model::{CmakeTargetKind, CopiedFiles, Rule, Template};
use crate::shell::quote;
use crate::{disk, path};

/// Files with these extensions are for the build or for packaging. They are staged only where they are named.
const BUILD_FILES: [&str; 13] = [
    "cmake", "ctest", "in", "map", "o", "pc", "plist", "rc", "spec", "stamp", "sym", "ver", "vers",
];

/// What a staged folder holds. Its paths are those of the binary tree.
#[derive(Clone, Default)]
pub(super) struct Stage {
    pub producers: BTreeSet<usize>,
    /// Files that only CMake knows how to make.
    pub written: BTreeSet<String>,
    /// Programs and libraries, which are there as symlinks.
    pub built: BTreeSet<String>,
    pub symlinks: BTreeSet<String>,
    pub folders: BTreeSet<String>,
}

/// Says whether a stage may wait for a file that is built or that a rule makes.
pub(super) type MayAwait<'a> = &'a dyn Fn(&str) -> bool;

/// The command of a generator that has nothing to make. forge would warn if it left nothing.
pub(super) fn empty_command() -> Vec<String> {
    vec!["touch".to_owned(), format!("{OUT}/.keep")]
}

impl Converter<'_> {
    fn template_of(&self, file: &str) -> Option<&Template> {
        self.model.templates.iter().find(|it| it.to == file)
    }

    /// Whether `rule` needs files of the binary tree that cannot be handed to it by rewriting its words.
    pub(super) fn needs_staging(&self, rule: &Rule, named: &BTreeSet<String>) -> bool {
        let model = self.model;
        let is_bound = |file: &String| {
            let is_script = !self.artifacts.contains_key(file)
                && disk::is_file(file)
                && disk::is_executable(file);
            let is_marked = self.template_of(file).is_some_and(|it| self.is_marked(it));
            model.is_in_binary(file) && (is_marked || (is_script && !self.is_copy(file)))
        };
        let is_named = |file: &String| {
            let target = self.artifacts.get(file);
            named.contains(file)
                || (target.is_some() && named.iter().any(|it| self.artifacts.get(it) == target))
        };
        let is_unnamed =
            |file: &String| model.is_in_binary(file) && !is_named(file) && rule.linked.is_none();
        // A custom target that is asked for by name usually lists programs only to have them built.
        let is_optional = rule
            .of_target
            .as_ref()
            .is_some_and(|it| model.targets[it].is_excluded);
        let is_unnamed =
            |file: &String| is_unnamed(file) && !(is_optional && self.artifacts.contains_key(file));
        let can_see_tree = rule
            .lines
            .iter()
            .any(|line| model.is_in_binary(&line.folder))
            || named
                .iter()
                .any(|file| model.is_in_binary(file) && disk::is_dir(file));
        rule.outputs.iter().all(|file| model.is_in_binary(file))
            && (named.iter().chain(&rule.inputs).any(is_bound)
                || !self.scripts_given_tree(rule).is_empty()
                || !self.searched_files(rule).is_empty()
                || (can_see_tree && rule.inputs.iter().any(is_unnamed)))
    }

    /// The CMake scripts to which `rule` hands the whole binary tree, or its own folder in it.
    fn scripts_given_tree(&self, rule: &Rule) -> Vec<String> {
        let mut scripts = Vec::new();
        for line in &rule.lines {
            let mut paths = line
                .tokens
                .iter()
                .flat_map(|token| self.paths_in(&token.value));
            let script = line
                .tokens
                .iter()
                .skip_while(|token| token.value != "-P")
                .nth(1);
            if paths.any(|file| file == self.model.binary || file == rule.folder) {
                scripts.extend(script.map(|script| path::join(&line.folder, &script.value)));
            }
        }
        scripts
    }

    /// The files from configuring that `rule` may include from a folder that it is told to search.
    fn searched_files(&self, rule: &Rule) -> Vec<&String> {
        let mut folders = Vec::new();
        for line in &rule.lines {
            for (at, token) in line.tokens.iter().enumerate() {
                let next = line.tokens.get(at + 1).map(|next| next.value.as_str());
                let folder = match token.value.as_str() {
                    "-I" | "-isystem" | "-iquote" => next,
                    word => word.strip_prefix("-I"),
                };
                folders.extend(folder.map(|folder| path::join(&line.folder, folder)));
            }
        }
        folders.retain(|folder| self.model.is_in_binary(folder));
        let is_searched = |file: &&String| {
            folders
                .iter()
                .any(|folder| path::below(file, folder).is_some())
                && (Language::is_header(file) || self.is_data(file))
        };
        self.configured_files().filter(is_searched).collect()
    }

    fn is_copy(&self, file: &String) -> bool {
        self.model.copies.iter().any(|it| it.files.contains(file))
    }

    /// Adds `file` to `stage`, with the files that it names if it is a script.
    pub(super) fn stage_file(&self, stage: &mut Stage, file: &str, may_await: MayAwait<'_>) {
        let model = self.model;
        if !model.is_in_binary(file) {
            return;
        }
        if let Some(name) = self.artifacts.get(file) {
            if may_await(file) && model.targets[name].kind != CmakeTargetKind::Object {
                stage.built.insert(file.to_owned());
            }
        } else if let Some(&producer) = self.made.get(file) {
            let is_ready = producer >= self.rules.len() || may_await(file);
            if is_ready
                && stage.producers.insert(producer)
                && let ProducerKind::Template(index) = self.producers[producer].kind
            {
                let template = &model.templates[index];
                for text in template.values.values().chain([&text_of(template)]) {
                    self.stage_mentioned(stage, text, may_await);
                }
                self.stage_paths(
                    stage,
                    &String::from_utf8_lossy(&disk::read(file)),
                    may_await,
                );
            }
        } else if let Some(target) = model.symlinks.get(file) {
            if stage.symlinks.insert(file.to_owned()) {
                self.stage_file(stage, target, may_await);
            }
        } else if model.written.contains(file) {
            if stage.written.insert(file.to_owned()) {
                self.stage_mentioned(
                    stage,
                    &String::from_utf8_lossy(&disk::read(file)),
                    may_await,
                );
            }
        } else if disk::is_dir(file) {
            stage.folders.insert(file.to_owned());
        }
    }

    pub(super) fn stage_paths(&self, stage: &mut Stage, text: &str, may_await: MayAwait<'_>) {
        for line in text
            .lines()
            .filter(|line| line.contains(&self.model.binary))
        {
            for file in self.paths_in(line) {
                self.stage_file(stage, &file, may_await);
            }
        }
    }

    /// Adds the files from configuring whose names occur in `text`.
    pub(super) fn stage_mentioned(&self, stage: &mut Stage, text: &str, may_await: MayAwait<'_>) {
        let is_in_name = |c: char| c.is_alphanumeric() || "_-+.".contains(c);
        let words: BTreeSet<&str> = text.split(|c| !is_in_name(c)).collect();
        for file in self
            .configured_files()
            .filter(|file| words.contains(path::name(file)))
        {
            self.stage_file(stage, file, may_await);
        }
    }

    /// The files that CMake put in the binary tree while it configured, but for the sources that it fetched.
    fn configured_files(&self) -> impl Iterator<Item = &String> {
        let made = self
            .made
            .iter()
            .filter(|(_, index)| **index >= self.rules.len());
        let written = self
            .model
            .written
            .iter()
            .filter(|file| !file.contains("/_deps/"));
        made.map(|(file, _)| file)
            .chain(written)
            .chain(self.model.symlinks.keys())
    }

    /// Whether a program may read `file` as it runs, as far as its name tells.
    pub(super) fn is_data(&self, file: &str) -> bool {
        !is_code(file)
            && !BUILD_FILES.contains(&path::extension(file))
            && !path::name(file).starts_with("Doxy")
    }

    /// The data that CMake put in the binary tree while it configured.
    pub(super) fn configured_data(&self) -> Stage {
        let mut stage = Stage {
            folders: self.model.made_folders.clone(),
            ..Stage::default()
        };
        let rules = self.rules.iter().flat_map(|rule| self.named_paths(rule));
        let mut taken: BTreeSet<String> = rules.collect();
        taken.extend(self.model.installed.iter().map(|rule| rule.from.clone()));
        for file in self.configured_files() {
            if self.is_data(file) && (!taken.contains(file) || self.is_copy(file)) {
                self.stage_file(&mut stage, file, &|_| false);
            }
        }
        // Such a header names the folder that would hold it.
        stage
            .producers
            .retain(|&index| !self.awaits_build_folder(index));
        stage
    }

    pub(super) fn awaits_build_folder(&self, producer: usize) -> bool {
        match self.producers[producer].kind {
            ProducerKind::Template(index) => {
                let template = &self.model.templates[index];
                is_code(&template.to) && self.names_binary_tree(template)
            }
            _ => false,
        }
    }

    /// What the rule `index` may expect to find in the binary tree.
    pub(super) fn stage_of_rule(&self, index: usize) -> Stage {
        let (rule, mut stage) = (&self.rules[index], Stage::default());
        let earlier = self.earlier_targets(index);
        let is_earlier = |file: &str| match self.artifacts.get(file) {
            Some(target) => earlier.contains(target.as_str()),
            None => rule.inputs.iter().any(|input| input == file),
        };
        for file in rule
            .inputs
            .iter()
            .filter(|file| rule.linked.is_none() && !rule.outputs.contains(file))
        {
            self.stage_file(&mut stage, file, &|_| true);
        }
        for file in self.named_paths(rule) {
            if self.model.is_in_binary(&file) && !self.artifacts.contains_key(&file) {
                self.stage_file(&mut stage, &file, &is_earlier);
            }
        }
        for script in self.scripts_given_tree(rule) {
            self.stage_mentioned(
                &mut stage,
                &String::from_utf8_lossy(&disk::read(script)),
                &is_earlier,
            );
            let folders = self
                .configured_files()
                .map(|file| path::folder(file).to_owned());
            stage.folders.extend(folders);
        }
        for file in self.searched_files(rule) {
            self.stage_file(&mut stage, file, &is_earlier);
        }
        // A program that the command names is given by its own path.
        for file in self.named_paths(rule) {
            stage.built.remove(&file);
        }
        let awaited = self.awaited(index).into_iter();
        stage
            .producers
            .extend(awaited.filter(|&other| self.model.is_in_binary(&self.producers[other].base)));
        stage.producers.remove(&index);
        stage
    }

    /// The generator `index`, which only lays out `stage`.
    pub(super) fn folder_generator(&self, index: usize, stage: &Stage) -> DraftTable {
        let mut table = DraftTable::new("generate", &self.producers[index].name);
        table.comment = match self.producers[index].kind {
            ProducerKind::TestFolder => {
                "Stands in for CMake's build folder, with the built files that tests look for there."
            }
            _ => "Stands in for CMake's build folder.",
        };
        let mut script = Script::default();
        self.stage_lines(&mut script, &mut table, stage);
        let inputs = std::mem::take(&mut table.fields);
        if script.lines.is_empty() {
            table.push("command", empty_command());
            return table;
        }
        script.write_to(&mut table);
        table.text("cwd", OUT);
        table.fields.extend(inputs);
        table
    }

    /// Adds the lines that lay out `stage` in the script's working folder, and adds the sources that they read to `table`.
    pub(super) fn stage_lines(&self, script: &mut Script, table: &mut DraftTable, stage: &Stage) {
        let model = self.model;
        let inner = |file: &str| path::relative(file, &model.binary);
        let mut folders: BTreeSet<&str> = stage.folders.iter().map(String::as_str).collect();
        let files = stage
            .written
            .iter()
            .chain(&stage.built)
            .chain(&stage.symlinks);
        folders.extend(files.map(|file| path::folder(file)));
        folders.extend(
            stage
                .producers
                .iter()
                .map(|&index| match self.producers[index].kind {
                    ProducerKind::Copies(copies) => model.copies[copies].to.as_str(),
                    _ => self.producers[index].base.as_str(),
                }),
        );
        let is_leaf = |folder: &&&str| {
            **folder != model.binary
                && folders
                    .iter()
                    .all(|other| path::below(other, folder).is_none_or(str::is_empty))
        };
        let leaves: Vec<String> = folders
            .iter()
            .filter(is_leaf)
            .map(|it| quote(&inner(it)))
            .collect();
        if !leaves.is_empty() {
            script.push_words(["mkdir -p".to_owned()].into_iter().chain(leaves));
        }
        let mut scripts: Vec<&String> = stage.written.iter().collect();
        let mut marked = Vec::new();
        for &index in &stage.producers {
            let producer = &self.producers[index];
            if let ProducerKind::Copies(copies) = producer.kind {
                let copies = &model.copies[copies];
                self.copy_lines(script, copies, &inner(&copies.to));
                table.add("inputs", self.originals(copies));
                continue;
            }
            let from = script.path(&self.inside(index, &producer.base, None));
            script
                .lines
                .push(format!("cp -Rf {from}/. {}", quote(&inner(&producer.base))));
            if let ProducerKind::Template(template) = producer.kind {
                let template = &model.templates[template];
                if !template.has_option("COPYONLY") {
                    scripts.push(&template.to);
                }
                if self.is_marked(template) {
                    marked.push(quote(&inner(&template.to)));
                }
            }
        }
        for file in &stage.written {
            let frozen = self.freeze(file);
            table.add("inputs", [frozen.plain()]);
            let from = script.path(&frozen);
            script
                .lines
                .push(format!("cp -f {from} {}", quote(&inner(file))));
        }
        if !marked.is_empty() {
            let fill = format!(r#"sed -i "s|{BINARY_MARK}|$(pwd -P | sed 's/[\&|]/\\&/g')|g""#);
            script.push_words([fill].into_iter().chain(marked));
        }
        scripts.retain(|file| disk::is_executable(file));
        if !scripts.is_empty() {
            let files = scripts.iter().map(|file| quote(&inner(file)));
            script.push_words(["chmod +x".to_owned()].into_iter().chain(files));
        }
        for file in &stage.built {
            let variable = format!("${{file:{}}}", valid_name(&self.artifacts[file]));
            let from = script.path(&ManifestPath::new(variable, ""));
            script
                .lines
                .push(format!("ln -sfr {from} {}", quote(&inner(file))));
        }
        for file in &stage.symlinks {
            let mut target = model.symlinks[file].clone();
            if model.is_in_binary(&target) {
                target = path::relative(&target, path::folder(file));
            }
            script.lines.push(format!(
                "ln -sfn {} {}",
                quote(&target),
                quote(&inner(file))
            ));
        }
    }

    /// Adds the line that copies the originals of `copies` to `folder`, which exists.
    pub(super) fn copy_lines(&self, script: &mut Script, copies: &CopiedFiles, folder: &str) {
        let from = script.path(&self.manifest_path(&copies.from, None));
        if copies.is_whole {
            return script
                .lines
                .push(format!("cp -RLf {from}/. {}", quote(folder)));
        }
        let names = copies
            .files
            .iter()
            .map(|file| format!("{from}/{}", quote(path::name(file))));
        script.push_words(
            ["cp -f".to_owned()]
                .into_iter()
                .chain(names)
                .chain([quote(folder)]),
        );
    }
}
