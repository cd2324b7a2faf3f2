//! A configured CMake project, with nothing left to evaluate. Its paths are absolute.

use std::collections::{BTreeMap, BTreeSet};

use crate::ctest::CtestTest;
use crate::path;
use crate::rule_line::RuleLine;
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
    pub before_link: Vec<RuleLine>,
    pub after_link: Vec<RuleLine>,
    /// The declared outputs of the commands after the link.
    pub byproducts: Vec<String>,
    /// Where it is declared, as `file:line`.
    pub place: String,
    /// Where the last of the commands around its link is declared.
    pub step_place: String,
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
    pub lines: Vec<RuleLine>,
    pub depfile: Option<String>,
    pub always: bool,
    /// The custom target whose own commands these are.
    pub of_target: Option<String>,
    /// The target after whose link it runs.
    pub linked: Option<String>,
    /// The folder in the binary tree that it was declared for.
    pub folder: String,
    pub place: String,
}

impl Rule {
    /// Whether it runs just before or after a link.
    pub(crate) fn is_link_step(&self) -> bool {
        self.of_target.is_some() && !self.always
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Test {
    pub ctest: CtestTest,
    pub place: String,
}

impl Test {
    /// The folder in which it runs.
    pub(crate) fn folder(&self) -> &str {
        self.ctest.text("WORKING_DIRECTORY")
    }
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
    pub place: String,
    /// The text of a template that the import itself makes of a written file. `from` does not exist yet.
    pub text: Option<String>,
}

impl Template {
    pub(crate) fn has_option(&self, option: &str) -> bool {
        self.options.split(';').any(|own| own == option)
    }
}

/// Files of one source folder that CMake copied to the binary tree while it configured.
#[derive(Clone, Debug)]
pub(crate) struct CopiedFiles {
    pub from: String,
    pub to: String,
    /// The copies. Each has the same path below `to` as its original has below `from`.
    pub files: Vec<String>,
    /// They are all that `from` holds.
    pub is_whole: bool,
}

impl CopiedFiles {
    pub(crate) fn original(&self, copy: &str) -> String {
        format!("{}{}", self.from, &copy[self.to.len()..])
    }
}

/// A file or a folder that `install` takes, and the folder below the prefix where it goes.
#[derive(Clone, Debug)]
pub(crate) struct InstallRule {
    pub from: String,
    pub to: String,
    pub is_folder: bool,
    /// The files of the folder that its patterns take, if it has patterns.
    pub only: Option<Vec<String>>,
    pub place: String,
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
    /// The install rules that this model cannot hold, each as its place and a description.
    pub other_installs: Vec<(String, String)>,
    /// The scripts of `TEST_INCLUDE_FILES` that compute their tests.
    pub unread_test_scripts: Vec<String>,
    /// This and the fields below, up to `made_folders`, are only read for an import.
    pub copies: Vec<CopiedFiles>,
    /// The files of the binary tree that only CMake knows how to make.
    pub written: BTreeSet<String>,
    /// The symlinks in the binary tree that lead to no source, each with its target.
    pub symlinks: BTreeMap<String, String>,
    /// The targets that an import has renamed, each with its old name.
    pub renamed: BTreeMap<String, String>,
    /// The folders that the project made in the binary tree.
    pub made_folders: BTreeSet<String>,
    /// The files that CMake read as code or as templates.
    pub inputs: Vec<String>,
}

impl Model {
    /// Whether a path lies in the project or beside it, rather than somewhere on this machine.
    pub(crate) fn is_near(&self, file: &str) -> bool {
        is_near(file, &self.source, &self.binary)
    }

    pub(crate) fn is_in_binary(&self, file: &str) -> bool {
        path::below(file, &self.binary).is_some()
    }
}

pub(crate) fn is_near(file: &str, source: &str, binary: &str) -> bool {
    let shared = path::common(source, file);
    let is_system = ["/", "/usr", "/usr/local", "/opt", "/home"].contains(&shared);
    // A tool in a hidden folder of the user's home is no part of the project.
    let is_hidden = path::below(file, shared).is_some_and(|rest| rest.starts_with('.'));
    shared == source || (!is_system && !is_hidden && path::below(file, binary).is_none())
}

/// The name of the project, and of its folder, that forge puts above a subproject.
pub(crate) const PARENT: &str = "forge-parent";
