//! What becomes one generator: a rule, a template, some copies, or a stand-in for the binary tree.

use forge_toolchain::Language;

use crate::path;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ProducerKind {
    /// A rule that is one command, which needs no shell.
    Command,
    Script,
    /// A rule that finds files by their places in the binary tree, so its folder is first laid out like that tree.
    StagedScript,
    /// An index into the model's templates.
    Template(usize),
    /// An index into the model's copies.
    Copies(usize),
    /// Stands in for the binary tree where a compile or a task names it. It holds nothing that is built.
    BuildFolder,
    /// Stands in for the binary tree where tests need built files in it.
    TestFolder,
}

pub(super) struct Producer {
    pub name: String,
    pub kind: ProducerKind,
    pub base: String,
    /// Its outputs, and the other paths in the binary tree that its commands name.
    pub touches: Vec<String>,
}

impl Producer {
    pub(super) fn fills(&self, folder: &str) -> bool {
        let mut files = self.touches.iter();
        files.any(|file| path::below(file, folder).is_some())
    }
}

/// Whether the name of `file` shows it to be a source or a header.
pub(super) fn is_code(file: &str) -> bool {
    Language::is_header(file) || Language::of(file).is_some()
}
