//! Turns the model of a CMake project into the tables of a manifest.

mod built_in_place;
mod commands;
mod common_settings;
mod installs;
mod made;
mod portable;
mod rule_line;
mod script;
mod settings;
mod sources;
mod spell;
mod targets;
mod tests;
mod usage;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use self::made::Producer;
use crate::ToolchainDescription;
use crate::document::{DraftTable, key, literal};
use crate::model::{CmakeTargetKind, Model, Rule};
use crate::nested::NestedBuild;

/// In a subproject's manifest, a name that starts with this is one of the project above.
pub const OUTER: char = '^';

/// The folder in which an import keeps files that only CMake knows how to make.
pub(crate) const FROZEN: &str = "from-cmake";

pub(crate) enum Mode {
    /// The manifest stands in the top project's root, and CMake's binary tree stays in use.
    Dependency {
        /// Folders, the innermost first, each with its path from that root.
        places: Vec<(String, String)>,
        /// Files that stand for targets of the project above, each with the name to use for it.
        outer: Vec<(String, String)>,
        /// How to build the targets that the manifest cannot describe, if they can be built.
        nested: Option<NestedBuild>,
        /// The folder of the dependency's outputs, from that root.
        home: String,
    },
    /// The manifest stands in the source folder, and must do without CMake.
    Import,
}

#[derive(Default)]
pub(crate) struct Converted {
    pub tables: Vec<DraftTable>,
    /// Notes on what was left out, or was fixed to the value found on this machine.
    pub notes: BTreeSet<String>,
    /// The files of the binary tree that an import must keep.
    pub frozen: BTreeSet<String>,
    /// The declared outputs of the commands that write in place.
    pub declared_outputs: BTreeSet<String>,
    /// The folder of each generator that works in place.
    pub folders: BTreeMap<String, String>,
    /// The targets that cannot be built, each with the reason.
    pub refused: BTreeMap<String, String>,
}

struct Converter<'a> {
    model: &'a Model,
    machine: &'a ToolchainDescription,
    mode: &'a Mode,
    rules: Vec<Rule>,
    /// One for each rule, in the same order, and then one for each template.
    producers: Vec<Producer>,
    /// The producer of each generated file, as an index into `producers`.
    made: BTreeMap<String, usize>,
    /// The target of each built file.
    artifacts: BTreeMap<String, String>,
    /// The rules that run before each target is compiled.
    reach: BTreeMap<&'a str, BTreeSet<usize>>,
    taken: RefCell<BTreeSet<String>>,
    /// The producers that some table names.
    used: RefCell<BTreeSet<usize>>,
    /// The checks that some template needs.
    asked: RefCell<BTreeSet<String>>,
    result: RefCell<Converted>,
}

pub(crate) fn convert(model: &Model, machine: &ToolchainDescription, mode: &Mode) -> Converted {
    let mut artifacts = BTreeMap::new();
    for (name, target) in &model.targets {
        artifacts.extend(
            target
                .artifacts
                .iter()
                .map(|file| (file.clone(), name.clone())),
        );
        for version in ["VERSION", "SOVERSION"]
            .map(|key| target.property(key))
            .into_iter()
            .filter(|text| !text.is_empty())
        {
            let mark = if target.kind == CmakeTargetKind::Program {
                '-'
            } else {
                '.'
            };
            if let Some(file) = target.artifacts.first() {
                artifacts.insert(format!("{file}{mark}{version}"), name.clone());
            }
        }
    }
    if let Mode::Dependency { outer, .. } = mode {
        artifacts.extend(outer.iter().cloned());
    }
    let mut converter = Converter {
        model,
        machine,
        mode,
        rules: model.rules.clone(),
        producers: Vec::new(),
        made: BTreeMap::new(),
        artifacts,
        reach: BTreeMap::new(),
        taken: RefCell::new(
            model
                .targets
                .keys()
                .chain(model.aliases.keys())
                .map(|name| valid_name(name))
                .collect(),
        ),
        used: RefCell::default(),
        asked: RefCell::default(),
        result: RefCell::default(),
    };
    converter.find_earlier_rules();
    converter.find_producers();
    let mut tables = converter.targets();
    converter.tests(&mut tables);
    tables.extend(converter.generators());
    tables.extend(converter.checks());
    tables.sort_by_key(|table| {
        ["generate", "lib", "bin", "test", "task"]
            .iter()
            .position(|own| *own == table.section)
    });
    let mut aliases = DraftTable::new("alias", "");
    let renamed = model
        .targets
        .keys()
        .filter(|name| valid_name(name) != **name)
        .map(|name| (name, name));
    for (alias, target) in model.aliases.iter().chain(renamed) {
        if tables.iter().any(|table| table.name == valid_name(target)) {
            aliases.text(&key(alias), literal(&valid_name(target)));
        }
    }
    tables.push(aliases);
    Converted {
        tables,
        ..converter.result.take()
    }
}

/// A name that a manifest's table may have.
pub(crate) fn valid_name(name: &str) -> String {
    let plain = name
        .replace("::", "-")
        .replace(|c: char| !c.is_alphanumeric() && !"_-+.".contains(c), "-");
    match plain.trim_start_matches(['.', '-']) {
        "" => "unnamed".to_owned(),
        plain => plain.chars().take(150).collect(),
    }
}

impl<'a> Converter<'a> {
    fn is_import(&self) -> bool {
        matches!(self.mode, Mode::Import)
    }

    fn note(&self, text: String) {
        self.result.borrow_mut().notes.insert(text);
    }

    fn new_name(&self, wanted: &str) -> String {
        let wanted = valid_name(wanted);
        let mut names =
            std::iter::once(wanted.clone()).chain((2..).map(|number| format!("{wanted}-{number}")));
        names
            .find(|name| self.taken.borrow_mut().insert(name.clone()))
            .unwrap_or_default()
    }

    /// `name` and every target that is built before it.
    fn closure(&self, name: &'a str) -> BTreeSet<&'a str> {
        let (mut seen, mut open) = (BTreeSet::new(), vec![name]);
        while let Some(next) = open.pop() {
            if let Some(target) = self.model.targets.get(next)
                && seen.insert(next)
            {
                open.extend(target.follows.iter().map(String::as_str));
            }
        }
        seen
    }

    /// Finds the rules that run before each target. It also turns the commands that run before and after a link into
    /// rules, but only for a dependency, since an import cannot run them.
    fn find_earlier_rules(&mut self) {
        let (model, mut before, mut after) = (self.model, BTreeMap::new(), BTreeMap::new());
        for (name, target) in &model.targets {
            let file = target.artifacts.first().cloned().unwrap_or_default();
            for (lines, index, inputs) in [
                (&target.before_link, &mut before, vec![]),
                (&target.after_link, &mut after, vec![file]),
            ] {
                if !lines.is_empty() && self.is_import() {
                    self.note(format!(
                        "`{name}`: its PRE_BUILD, PRE_LINK and POST_BUILD commands are left out"
                    ));
                } else if !lines.is_empty() {
                    index.insert(name.as_str(), self.rules.len());
                    let (lines, folder, of_target) =
                        (lines.clone(), target.folder.clone(), Some(name.clone()));
                    self.rules.push(Rule {
                        lines,
                        inputs,
                        folder,
                        of_target,
                        ..Rule::default()
                    });
                }
            }
        }
        for name in model.targets.keys() {
            let closure = if self.rules.is_empty() {
                BTreeSet::new()
            } else {
                self.closure(name)
            };
            let mut rules = BTreeSet::new();
            for other in closure {
                rules.extend(&model.targets[other].rules);
                rules.extend(before.get(other));
                // Static libraries may depend on one another in a cycle. A target does not wait for the post-link
                // commands of another in its cycle.
                if let Some(&rule) = after.get(other)
                    && !self.closure(other).contains(name.as_str())
                {
                    rules.insert(rule);
                }
            }
            self.reach.insert(name, rules);
        }
    }
}
