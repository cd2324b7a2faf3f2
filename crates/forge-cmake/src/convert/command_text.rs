//! Rewrites the lines of a rule as the words of a command or as a script.

use std::collections::BTreeSet;

use super::producer::{ProducerKind, is_code};
use super::script::Script;
use super::spell::{ManifestPath, OUT, ROOT, WordPiece};
use super::{Converter, Mode, portable};
use crate::configure::tools_folder;
use crate::document::DraftTable;
use crate::model::Rule;
use crate::rule_line::RuleLine;
use crate::shell::{Token, quote};
use crate::{disk, path};

/// These programs use a path where they are started, so a relative one will do.
const FILE_TOOLS: [&str; 10] = [
    "cat", "chmod", "cmp", "cp", "echo", "mkdir", "mv", "rm", "touch", "true",
];

impl Converter<'_> {
    /// The lines of a rule, in an import without `cmake -E`, and whether they still need CMake.
    pub(super) fn lines(&self, index: usize) -> (Vec<RuleLine>, bool) {
        let (mut lines, mut needs_cmake) = (self.rules[index].lines.clone(), false);
        for line in lines.iter_mut().filter(|_| self.is_import()) {
            match portable::without_cmake(&line.tokens) {
                Some(tokens) => line.tokens = tokens,
                None => needs_cmake = true,
            }
        }
        (lines, needs_cmake)
    }

    /// Splits a word into text and paths. A relative word is a path if it names something that is built or generated.
    pub(super) fn parts_of<'t>(
        &self,
        line: &RuleLine,
        token: &'t Token,
        is_program: bool,
    ) -> Vec<WordPiece<'t>> {
        if line.prints(token) {
            return self.pieces(&token.value);
        }
        let whole = path::join(&line.folder, &token.value);
        let is_built =
            self.artifacts.contains_key(&whole) && (is_program || token.value.contains('/'));
        let is_configured = self.model.is_in_binary(&whole) && disk::is_file(&whole);
        if is_built || (self.is_import() && (self.made.contains_key(&whole) || is_configured)) {
            return vec![WordPiece::Path(whole)];
        }
        self.pieces(&token.value)
    }

    /// In an import, a program that the project builds for one of its commands becomes a host tool.
    fn as_tool(&self, variable: String, index: usize) -> String {
        match variable.strip_prefix("${file:") {
            Some(rest)
                if self.is_import()
                    && self.rules[index].linked.is_none()
                    && self.wanted.contains(&index) =>
            {
                format!("${{tool:{rest}")
            }
            _ => variable,
        }
    }

    /// The words of a command that needs no shell. `in_root` says that it runs in the project's root.
    pub(super) fn plain_command(
        &self,
        index: usize,
        line: &RuleLine,
        words: &[Token],
        in_root: bool,
    ) -> Vec<String> {
        let word = |(at, token): (usize, &Token)| {
            if let Some(program) = self.program_word(&token.value) {
                return program;
            }
            match &self.parts_of(line, token, at == 0)[..] {
                [WordPiece::Path(file)] if at == 0 => {
                    self.as_tool(self.manifest_path(file, Some(index)).written(), index)
                }
                [WordPiece::Path(file)] if in_root => self.manifest_path(file, Some(index)).plain(),
                [WordPiece::Path(file)] => self.manifest_path(file, Some(index)).written(),
                _ => self.word(&token.value, Some(index)),
            }
        };
        words.iter().enumerate().map(word).collect()
    }

    /// Writes the lines of the rule `index` into `table` as a script. `own` is `None` for a task, which has no folder.
    pub(super) fn write_script(
        &self,
        table: &mut DraftTable,
        index: usize,
        lines: &[RuleLine],
        own: Option<usize>,
    ) {
        let (mut script, mut read) = (Script::default(), DraftTable::default());
        let mut folder = self.start_script(&mut script, &mut read, index, lines, own);
        let cwd = Some(folder.clone()).filter(|it| self.is_import() && *it != self.model.source);
        let cwd = cwd.map(|it| self.manifest_path(&it, own).plain());
        script.recently_used.clear();
        let mut needs_absolute_paths = false;
        for line in lines {
            if folder != line.folder {
                folder.clone_from(&line.folder);
                let mut path = ManifestPath::new("", &folder);
                if self.is_import() {
                    path = self.manifest_path(&folder, own);
                }
                let to = script.path(&path);
                script.lines.push(format!("cd {to}"));
                needs_absolute_paths = true;
            }
            needs_absolute_paths |= !FILE_TOOLS.contains(&line.tokens[0].value.as_str())
                || line
                    .tokens
                    .iter()
                    .any(|token| token.is_operator && !token.raw.starts_with('>'));
            let text = self.script_line(&mut script, index, line, own);
            script.lines.push(text);
        }
        for file in self.unnamed_source_outputs(&self.rules[index]) {
            let from = script.path(&ManifestPath::new(
                ROOT,
                &path::relative(&file, &self.model.source),
            ));
            let to = script.path(&self.inside(index, &file, own));
            script.lines.push(format!("cp {from} {to}"));
        }
        // forge warns of a generator that leaves nothing, and such a step may only print or check.
        let rule = &self.rules[index];
        if self.is_import()
            && rule.is_link_step()
            && rule.outputs.is_empty()
            && self.linked_copies(index).is_empty()
        {
            let stamp = script.path(&ManifestPath::new(OUT, ".done"));
            script.lines.push(format!("touch {stamp}"));
        }
        // A task is given absolute paths.
        if needs_absolute_paths && own.is_some() {
            script.absolute.clone_from(&script.recently_used);
        }
        script.write_to(table);
        if let Some(cwd) = cwd {
            table.text("cwd", cwd);
        }
        table.fields.extend(read.fields);
    }

    /// The outputs among the sources that an imported rule writes without being told their paths. It goes on doing so, and
    /// its users get copies.
    pub(super) fn unnamed_source_outputs(&self, rule: &Rule) -> Vec<String> {
        let mut files = rule.outputs.clone();
        files.retain(|file| self.is_import() && is_code(file) && !self.model.is_in_binary(file));
        if !files.is_empty() {
            let named = self.named_paths(rule);
            files.retain(|file| !named.contains(file));
        }
        files
    }

    /// Adds what must come before the rule's own lines, and returns the folder in which the script starts.
    fn start_script(
        &self,
        script: &mut Script,
        read: &mut DraftTable,
        index: usize,
        lines: &[RuleLine],
        own: Option<usize>,
    ) -> String {
        let (rule, producer) = (&self.rules[index], &self.producers[index]);
        let first = lines
            .first()
            .map_or(&self.model.source, |line| &line.folder);
        if let Mode::Dependency { .. } = self.mode {
            // A second CMake, such as that of an external project, looks for Ninja on PATH.
            let mut words = lines.iter().flat_map(|line| &line.tokens);
            if words.any(|word| word.value.ends_with("Ninja") || word.value.contains("-stamp/")) {
                let tools = quote(&tools_folder(path::folder(&self.model.binary)));
                script.lines.push(format!("PATH=\"$PATH\":{tools}"));
            }
            for file in self.linked_copies(index) {
                let from = script.path(&self.manifest_path(&file, None));
                script
                    .lines
                    .push(format!("mkdir -p {}", quote(path::folder(&file))));
                script.lines.push(format!("cp {from} {}", quote(&file)));
            }
            return String::new();
        }
        if own.is_none() {
            return first.clone();
        }
        let copies = self.linked_copies(index);
        let outputs = rule
            .outputs
            .iter()
            .chain(&copies)
            .map(|file| path::folder(file));
        let mut folders: BTreeSet<&str> = outputs
            .chain(lines.iter().map(|line| &*line.folder))
            .collect();
        // `cmake -E` makes the folders that it writes to.
        folders.extend(producer.touches.iter().map(|file| path::folder(file)));
        folders.retain(|folder| {
            path::below(folder, &producer.base).is_some_and(|rest| !rest.is_empty())
        });
        let mut start = first.clone();
        if producer.kind == ProducerKind::StagedScript {
            let mut stage = self.stage_of_rule(index);
            stage.folders.extend(folders.into_iter().map(str::to_owned));
            self.stage_lines(script, read, &stage);
            start.clone_from(&producer.base);
        } else {
            for folder in &folders {
                let path = script.path(&self.inside(index, folder, own));
                script.lines.push(format!("mkdir -p {path}"));
            }
            if self.model.is_in_binary(first) {
                start.clone_from(if self.model.is_in_binary(&producer.base) {
                    &producer.base
                } else {
                    first
                });
            }
        }
        for file in &copies {
            let from = script.path(&self.manifest_path(file, own));
            let to = script.path(&self.linked_copy(index, file));
            script.lines.push(format!("cp {from} {to}"));
        }
        start
    }

    /// The names under which commands after a link take the linked file as an argument. They may change it, so they get a
    /// copy at the place where CMake would put it.
    fn linked_copies(&self, index: usize) -> BTreeSet<String> {
        let (rule, mut files) = (&self.rules[index], BTreeSet::new());
        for line in &rule.lines {
            for token in &line.tokens[1..] {
                files.insert(path::join(&line.folder, &token.value));
                files.extend(self.paths_in(&token.value));
            }
        }
        // A script may find the file without being told.
        if !self.is_import() {
            files.extend(rule.inputs.iter().cloned());
        }
        files.retain(|file| {
            rule.linked.is_some() && self.artifacts.get(file) == rule.linked.as_ref()
        });
        files
    }

    pub(super) fn linked_copy(&self, index: usize, file: &str) -> ManifestPath {
        let inner = path::below(file, &self.producers[index].base);
        ManifestPath::new(OUT, inner.unwrap_or(path::name(file)))
    }

    fn script_line(
        &self,
        script: &mut Script,
        index: usize,
        line: &RuleLine,
        own: Option<usize>,
    ) -> String {
        let mut text = String::new();
        for (at, token) in line.tokens.iter().enumerate() {
            let is_program =
                at == 0 || ["&&", "||", "|", ";", "("].contains(&&*line.tokens[at - 1].raw);
            text += if token.is_joined || at == 0 { "" } else { " " };
            if !token.expands
                && let Some(name) = self.script_program(script, &token.value)
            {
                text += &name;
                continue;
            }
            let parts = self.parts_of(line, token, is_program);
            let is_linked = |file: &String| {
                let linked = self.rules[index].linked.as_ref();
                !is_program && linked.is_some() && self.artifacts.get(file) == linked
            };
            let moves = |piece: &WordPiece<'_>| {
                matches!(piece, WordPiece::Path(file)
                    if self.is_import() || (self.artifacts.contains_key(file) && !is_linked(file)))
            };
            if !parts.iter().any(moves) {
                text += &token.raw;
                continue;
            }
            for piece in &parts {
                let word = match piece {
                    WordPiece::Path(file) if moves(piece) && is_linked(file) => {
                        script.path(&self.linked_copy(index, file))
                    }
                    WordPiece::Path(file) if moves(piece) => {
                        let mut path = self.manifest_path(file, own);
                        if is_program {
                            path.variable = self.as_tool(path.variable, index);
                        }
                        // A relative word that is still right reads better than a variable.
                        let is_right = !token.value.starts_with('/')
                            && parts.len() == 1
                            && path::join(&line.folder, &token.value) == *file
                            && [OUT, ROOT].contains(&path.variable.as_str())
                            && self.manifest_path(&line.folder, own).variable == path.variable
                            && (path.variable == OUT || !self.model.is_in_binary(file));
                        if is_right {
                            quote(&token.value)
                        } else {
                            script.path(&path)
                        }
                    }
                    WordPiece::Path(file) => quote(file),
                    WordPiece::Text(more) => quote(more),
                };
                text += &if token.expands {
                    word.replace('*', "'*'")
                } else {
                    word
                };
            }
        }
        let is_compound = line
            .tokens
            .iter()
            .any(|token| [";", "||", "&"].contains(&&*token.raw));
        if is_compound && line.tokens[0].raw != "(" {
            format!("({text})")
        } else {
            text
        }
    }

    /// The script's word for a program of this machine, which may follow a `=`.
    fn script_program(&self, script: &mut Script, word: &str) -> Option<String> {
        if let Some(variable) = self.compiler_variable(word) {
            return Some(format!("${}", script.variable(variable)));
        }
        self.without_program_path(word).map(|word| quote(&word))
    }
}
