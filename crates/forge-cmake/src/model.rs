//! A configured CMake project, with nothing left to evaluate. Its paths are absolute.

use std::collections::BTreeMap;

use crate::shell::Unit;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum CmakeTargetKind {
    Program,
    Static,
    Shared,
    Module,
    Object,
    #[default]
    Interface,
    /// Made by `add_custom_target`.
    Utility,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct IncludeFolder {
    pub path: String,
    pub is_system: bool,
}

/// The settings that some sources of one language share.
#[derive(Clone, Debug, Default)]
pub(crate) struct Group {
    pub language: String,
    pub sources: Vec<String>,
    pub includes: Vec<IncludeFolder>,
    /// Defines and flags, less those that forge adds by itself.
    pub options: Vec<Unit>,
}

/// How a target, or a probe that uses it, is compiled and linked.
#[derive(Clone, Debug, Default)]
pub(crate) struct BuildSettings {
    pub groups: Vec<Group>,
    /// The files that it lists and does not compile, such as other targets' objects.
    pub listed: Vec<String>,
    pub link: Vec<Unit>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CmakeTarget {
    pub kind: CmakeTargetKind,
    pub own: BuildSettings,
    /// What a program gets from linking it.
    pub usage: BuildSettings,
    /// Its files. For an object library, its objects.
    pub artifacts: Vec<String>,
    /// Every target that is built before it.
    pub follows: Vec<String>,
    /// Indexes into [`Model::rules`].
    pub rules: Vec<usize>,
    pub before_link: Vec<String>,
    pub after_link: Vec<String>,
    pub properties: BTreeMap<String, String>,
    pub folder: String,
    pub is_excluded: bool,
    pub is_installed: bool,
}

impl CmakeTarget {
    pub(crate) fn property(&self, name: &str) -> &str {
        self.properties.get(name).map_or("", String::as_str)
    }
}

/// A custom command, or the commands of a custom target.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rule {
    pub outputs: Vec<String>,
    pub inputs: Vec<String>,
    /// Shell commands, each of which starts in [`Model::binary`].
    pub lines: Vec<String>,
    pub depfile: Option<String>,
    pub always: bool,
    /// The custom target whose own commands these are.
    pub of_target: Option<String>,
    /// The folder in the binary tree that it was declared for.
    pub folder: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Test {
    pub name: String,
    pub command: Vec<String>,
    pub folder: String,
    pub properties: BTreeMap<String, String>,
}

#[derive(Clone, Debug)]
pub(crate) struct CmakeCheck {
    /// `None` if it asks only for the headers.
    pub symbol: Option<String>,
    pub headers: Vec<String>,
    pub defines: Vec<String>,
    pub is_cxx: bool,
    pub answer: bool,
}

/// One call of `configure_file`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Template {
    pub from: String,
    pub to: String,
    pub options: String,
    pub values: BTreeMap<String, String>,
}

/// A file or a folder that `install` takes, and the folder below the prefix where it goes.
#[derive(Clone, Debug)]
pub(crate) struct InstallRule {
    pub from: String,
    pub to: String,
    pub is_folder: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Model {
    pub source: String,
    pub binary: String,
    /// `NAME`, `VERSION` and `DESCRIPTION`.
    pub about: BTreeMap<String, String>,
    pub targets: BTreeMap<String, CmakeTarget>,
    pub aliases: BTreeMap<String, String>,
    pub rules: Vec<Rule>,
    pub tests: Vec<Test>,
    pub templates: Vec<Template>,
    /// The checks that a manifest can repeat exactly as CMake ran them, by their result variables.
    pub checks: BTreeMap<String, CmakeCheck>,
    pub installed: Vec<InstallRule>,
    /// The kinds of install rule that have no place in this model.
    pub other_installs: Vec<String>,
    /// The files that CMake read as code or as templates.
    pub inputs: Vec<String>,
}

/// Whether CMake takes the text for true.
pub(crate) fn is_true(text: &str) -> bool {
    let text = text.to_uppercase();
    !["", "0", "OFF", "NO", "FALSE", "N", "IGNORE", "NOTFOUND"].contains(&text.as_str())
        && !text.ends_with("-NOTFOUND")
}

/// The name of the project, and of its folder, that forge puts above a subproject.
pub(crate) const PARENT: &str = "forge-parent";
