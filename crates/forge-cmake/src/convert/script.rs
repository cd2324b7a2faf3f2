//! Builds the `sh -c` script for a command that cannot be written as plain words.
//!
//! The script gets its paths in variables of the environment, so that the shell never reads one as code.

use std::collections::BTreeSet;

use super::spell::{ManifestPath, OUT, ROOT};
use crate::document::{DraftTable, literal};
use crate::shell::quote;

/// The length at which a line of words is continued on the next.
const WIDTH: usize = 100;

#[derive(Default)]
pub(super) struct Script {
    /// Each variable of the shell, with the manifest's variable that fills it.
    variables: Vec<(String, String)>,
    pub lines: Vec<String>,
    /// The variables that have been used since this was last emptied.
    pub recently_used: BTreeSet<String>,
    /// The variables that must hold absolute paths, because they are used in another folder or by a program that may
    /// change its own.
    pub absolute: BTreeSet<String>,
}

impl Script {
    /// The path as one word of the script.
    pub(super) fn path(&mut self, path: &ManifestPath) -> String {
        if path.variable.is_empty() {
            return quote(&path.rest);
        }
        let name = self.variable(&path.variable);
        self.recently_used.insert(name.clone());
        match path.rest.as_str() {
            "" => format!("\"${name}\""),
            rest => format!("\"${name}\"{}", quote(&format!("/{rest}"))),
        }
    }

    /// The name of the shell's variable that holds `value`, such as `${out:G}` or `${cc}`.
    pub(super) fn variable(&mut self, value: &str) -> String {
        if let Some((name, _)) = self.variables.iter().find(|(_, own)| own == value) {
            return name.clone();
        }
        let inner = value.trim_start_matches("${").trim_end_matches('}');
        let wanted = match inner.split_once(':') {
            _ if value == ROOT => "source_dir".to_owned(),
            _ if value == OUT => "out_dir".to_owned(),
            Some(("out", name)) => format!("{name}_dir"),
            Some((_, name)) => format!("{name}_file"),
            None => format!("{inner}_command"),
        };
        let mut name = wanted
            .to_lowercase()
            .replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        while name.starts_with(|c: char| c.is_ascii_digit())
            || self.variables.iter().any(|(own, _)| *own == name)
        {
            name.insert(0, '_');
        }
        self.variables.push((name.clone(), value.to_owned()));
        name
    }

    /// Adds a line of words, continued over several lines if it is long.
    pub(super) fn push_words(&mut self, words: impl IntoIterator<Item = String>) {
        self.lines.push(wrapped(words));
    }

    pub(super) fn write_to(mut self, table: &mut DraftTable) {
        let absolute = wrapped(
            self.absolute
                .iter()
                .map(|name| format!("{name}=$(realpath \"${name}\")")),
        );
        if !absolute.is_empty() {
            self.lines.insert(0, absolute);
        }
        let text = match &self.lines[..] {
            [] => "true".to_owned(),
            [line] if !line.contains('\n') => line.clone(),
            lines => lines.join(" &&\n") + "\n",
        };
        for word in ["sh", "-c", &literal(&text)] {
            table.push("command", vec![word.to_owned()]);
        }
        for (name, value) in self.variables {
            table.text(&format!("env.{name}"), value);
        }
    }
}

fn wrapped(words: impl IntoIterator<Item = String>) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH - 5 => *line += &format!(" {word}"),
            _ => lines.push(word),
        }
    }
    lines.join(" \\\n  ")
}
