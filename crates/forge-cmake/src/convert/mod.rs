//! Turns the model of a CMake project into the tables of a manifest.

mod built_in_place;
mod command_text;
mod commands;
mod common_settings;
mod installs;
mod machine_paths;
mod made;
mod other_sources;
mod portable;
mod post_build;
mod prepare;
mod producer;
mod qt;
mod script;
mod settings;
mod sources;
mod spell;
mod staging;
mod targets;
mod tasks;
mod templates;
mod test_folder;
mod tests;
mod usage;

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

pub(crate) use self::prepare::prepare_import;
use self::producer::{Producer, ProducerKind};
use self::staging::Stage;
use crate::ToolchainDescription;
use crate::document::{DraftTable, key, literal};
use crate::model::{CmakeTargetKind, Model, Rule};
use crate::nested::NestedBuild;
use crate::notes::Notes;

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
    pub notes: Notes,
    /// The files that an import must keep, each by its path from the root.
    pub frozen: BTreeMap<String, Vec<u8>>,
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
    /// One for each rule, in the same order, and then the others.
    producers: Vec<Producer>,
    /// The producer of each generated file, as an index into `producers`.
    made: BTreeMap<String, usize>,
    /// The target of each built file.
    artifacts: BTreeMap<String, String>,
    /// The rules that run before each target is compiled.
    reach: BTreeMap<&'a str, BTreeSet<usize>>,
    /// The rules that CMake's default build, or the build of some program or library, would run.
    wanted: BTreeSet<usize>,
    /// Those of them that CMake's default build runs although no compile waits for them.
    by_default: BTreeSet<usize>,
    /// The table that builds each archive which post-build commands then change.
    unchanged_archives: BTreeMap<String, String>,
    /// The name of each test's table, in the model's order.
    test_names: Vec<String>,
    /// The producer in whose folder the tests of an import run.
    test_folder: usize,
    test_stage: Stage,
    build_stage: RefCell<Stage>,
    /// Whether any source names Qt's `qplatformdefs.h`.
    includes_platform_header: OnceCell<bool>,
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
        wanted: BTreeSet::new(),
        by_default: BTreeSet::new(),
        unchanged_archives: BTreeMap::new(),
        test_names: Vec::new(),
        includes_platform_header: OnceCell::new(),
        test_folder: 0,
        test_stage: Stage::default(),
        build_stage: RefCell::default(),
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
    converter.name_tests();
    converter.find_producers();
    if converter.is_import() {
        converter.name_unchanged_archives();
    }
    converter.find_test_folder();
    let mut tables = converter.targets();
    converter.tests(&mut tables);
    tables.extend(converter.generators());
    tables.extend(converter.checks());
    if converter.is_import() {
        let dependencies = converter.use_packages(&mut tables);
        tables.splice(0..0, dependencies);
        converter.note_machine_paths(&tables);
    }
    tables.sort_by_key(|table| {
        ["lib", "bin", "test", "task", "generate", "checks"]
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

    /// Notes something that is carried over with a change. `place` is `file:line`, or empty.
    fn note(&self, place: &str, text: &str) {
        self.result.borrow_mut().notes.changed(place, text);
    }

    fn left_out(&self, place: &str, what: &str) {
        self.result.borrow_mut().notes.left_out(place, what);
    }

    fn producer_of_kind(&self, kind: ProducerKind) -> usize {
        let found = self.producers.iter().position(|it| it.kind == kind);
        found.unwrap_or_default()
    }

    fn new_name(&self, wanted: &str) -> String {
        self.take_name(&valid_name(wanted))
    }

    /// Takes `wanted`, or else the first free name that adds a number to it.
    fn take_name(&self, wanted: &str) -> String {
        let mut names = std::iter::once(wanted.to_owned())
            .chain((2..).map(|number| format!("{wanted}-{number}")));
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

    /// Finds the rules that run before each target. It also turns the commands that run before and after a link into rules.
    fn find_earlier_rules(&mut self) {
        let (model, mut before, mut after) = (self.model, BTreeMap::new(), BTreeMap::new());
        for (name, target) in &model.targets {
            let step = Rule {
                folder: target.folder.clone(),
                of_target: Some(name.clone()),
                place: target.step_place.clone(),
                ..Rule::default()
            };
            if !target.before_link.is_empty() {
                before.insert(name.as_str(), self.rules.len());
                self.rules.push(Rule {
                    lines: target.before_link.clone(),
                    ..step.clone()
                });
            }
            if !target.after_link.is_empty() {
                after.insert(name.as_str(), self.rules.len());
                self.rules.push(Rule {
                    lines: target.after_link.clone(),
                    inputs: Vec::from_iter(target.artifacts.first().cloned()),
                    outputs: target.byproducts.clone(),
                    linked: Some(name.clone()),
                    ..step
                });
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
            let target = &model.targets[name];
            if target.kind != CmakeTargetKind::Utility || !target.is_excluded {
                self.wanted.extend(&rules);
                self.wanted.extend(after.get(name.as_str()));
            }
            if target.kind == CmakeTargetKind::Utility && !target.is_excluded {
                self.by_default.extend(&target.rules);
            } else if !target.is_excluded && self.is_import() {
                self.by_default.extend(after.get(name.as_str()));
            }
            self.reach.insert(name, rules);
        }
    }
}
