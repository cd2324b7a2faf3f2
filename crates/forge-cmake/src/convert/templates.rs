//! Writes the generators for the files that CMake filled in or copied while it configured, and the checks that they use.

use super::producer::is_code;
use super::script::Script;
use super::spell::{OUT, WordPiece};
use super::{Converter, valid_name};
use crate::document::{DraftTable, key, literal};
use crate::model::{CopiedFiles, Template};
use crate::truth::is_true;
use crate::{disk, path};

/// Stands for the binary tree in a filled-in script, until that is copied to a folder that is laid out like the tree.
pub(super) const BINARY_MARK: &str = "@BINARY_DIR@";

pub(super) fn text_of(template: &Template) -> String {
    let read = || String::from_utf8_lossy(&disk::read(&template.from)).into_owned();
    template.text.clone().unwrap_or_else(read)
}

impl Converter<'_> {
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

    pub(super) fn names_binary_tree(&self, template: &Template) -> bool {
        let mut values = template.values.values();
        values.any(|value| value.contains(&self.model.binary))
    }

    /// Whether the template's result holds [`BINARY_MARK`].
    pub(super) fn is_marked(&self, template: &Template) -> bool {
        !is_code(&template.to) && self.names_binary_tree(template)
    }

    pub(super) fn template(&self, index: usize, template: &Template) -> DraftTable {
        let mut table = DraftTable::new("generate", &self.producers[index].name);
        table.place.clone_from(&template.place);
        let output = self.inside(index, &template.to, Some(index));
        let (from, text) = (self.path(&template.from), text_of(template));
        if template.text.is_some() {
            let name = path::relative(&template.from, &self.model.source);
            self.result
                .borrow_mut()
                .frozen
                .insert(name, text.clone().into_bytes());
        }
        // A template with nothing to fill in is copied instead, because forge would warn about it.
        let has_marks = text.lines().any(|line| line.matches('@').count() > 1)
            || text.contains("cmakedefine")
            || (text.contains("${") && !template.has_option("@ONLY"));
        let source_name = path::name(&template.from);
        if template.has_option("COPYONLY") || !has_marks {
            if output.rest == source_name {
                table.add("copy", [from]);
            } else {
                let mode = if disk::is_executable(&template.to) {
                    "-Dm755"
                } else {
                    "-Dm644"
                };
                table.push(
                    "command",
                    vec!["install".into(), mode.into(), from, output.written()],
                );
            }
            return table;
        }
        table.text("template", from);
        if source_name.strip_suffix(".in").unwrap_or(source_name) != output.rest {
            table.text("output", literal(&output.rest));
        }
        if template.has_option("@ONLY") {
            table.bare("at-only", true);
        }
        for (name, value) in &template.values {
            let is_check = self.model.checks.contains_key(name);
            if self.is_asked(name, value, &text) || (value.is_empty() && !is_check) {
                continue;
            }
            table.text(
                &format!("values.{}", key(name)),
                self.value(template, &text, name, value),
            );
        }
        table
    }

    /// Whether a check of the manifest gives the value of `name`. If so, that check is written.
    fn is_asked(&self, name: &str, value: &str, text: &str) -> bool {
        // A failed check is `0` in a manifest and empty in CMake. The difference shows only where the template
        // substitutes the value.
        let is_spelt =
            text.contains(&format!("@{name}@")) || text.contains(&format!("${{{name}}}"));
        let check = self.model.checks.get(name);
        let is_same = check.is_some_and(|check| check.answer == is_true(value));
        let is_asked = is_same && !is_spelt && name == valid_name(name);
        if is_asked {
            self.asked.borrow_mut().insert(name.to_owned());
        }
        is_asked
    }

    fn value(&self, template: &Template, text: &str, name: &str, value: &str) -> String {
        if name.contains("VERSION")
            && self
                .model
                .about
                .get("VERSION")
                .is_some_and(|it| it == value)
        {
            return "${project.version}".to_owned();
        }
        // Compiled code may start a program by its path alone, while a script looks on PATH.
        if !is_code(&template.to)
            && let Some(program) = self.name_on_path(value)
        {
            let is_interpreter =
                text.starts_with("#!") && text.lines().next().is_some_and(|it| it.contains(name));
            return literal(&if is_interpreter {
                format!("/usr/bin/env {program}")
            } else {
                program
            });
        }
        let mut value = value.to_owned();
        if template.has_option("ESCAPE_QUOTES") {
            value = value.replace('"', "\\\"");
        }
        if !self.is_marked(template) {
            return self.word(&value, None);
        }
        let piece = |piece| match piece {
            WordPiece::Text(text) => literal(text),
            WordPiece::Path(file) => match path::below(&file, &self.model.binary) {
                Some(inner) => literal(&path::extend(BINARY_MARK, inner)),
                None => self.manifest_path(&file, None).written(),
            },
        };
        self.pieces(&value).into_iter().map(piece).collect()
    }

    pub(super) fn copies(&self, index: usize, copies: &CopiedFiles) -> DraftTable {
        let producer = &self.producers[index];
        let mut table = DraftTable::new("generate", &producer.name);
        if producer.base != copies.to {
            let mut script = Script::default();
            let folder = path::relative(&copies.to, &producer.base);
            script.push_words(["mkdir -p".to_owned(), crate::shell::quote(&folder)]);
            self.copy_lines(&mut script, copies, &folder);
            script.write_to(&mut table);
            table.text("cwd", OUT);
            table.add("inputs", self.originals(copies));
        } else {
            table.add("copy", self.originals(copies));
        }
        table
    }

    pub(super) fn originals(&self, copies: &CopiedFiles) -> Vec<String> {
        if copies.is_whole && copies.files.len() > 1 {
            return vec![self.path(&copies.from)];
        }
        let files = copies.files.iter().map(|copy| copies.original(copy));
        let files: Vec<String> = files.collect();
        match &files[..] {
            [only] if path::folder(only) != copies.from => vec![self.path(&copies.from)],
            _ => self.file_list(&files),
        }
    }
}
