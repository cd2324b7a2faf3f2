//! Writes a table for each program and library.

use std::collections::BTreeSet;

use forge_toolchain::LinkerFile::{Archive, Dll, Dylib, Shared};

use super::common_settings::groups;
use super::other_sources::is_known_language;
use super::usage::TargetUses;
use super::{Converter, valid_name};
use crate::document::{DraftTable, key, literal};
use crate::model::{CmakeTarget, CmakeTargetKind, Rule};
use crate::{disk, path};

impl Converter<'_> {
    pub(super) fn targets(&self) -> Vec<DraftTable> {
        let (usage, mut files, mut tables) = (self.usage(), BTreeSet::new(), Vec::new());
        let installs = self
            .model
            .targets
            .values()
            .any(|target| target.is_installed);
        for (name, target) in self
            .model
            .targets
            .iter()
            .filter(|(_, target)| target.kind != CmakeTargetKind::Utility)
        {
            let mut table = DraftTable::new(
                if target.kind == CmakeTargetKind::Program {
                    "bin"
                } else {
                    "lib"
                },
                &valid_name(name),
            );
            table.place.clone_from(&target.place);
            if let Some(file) = target.properties.get("LOCATION") {
                table.text("prebuilt", self.path(file));
                if disk::is_file(file) {
                    tables.push(table);
                }
                continue;
            }
            self.shape(&mut table, name, target, &mut files);
            match self.build_in_place(&mut table, name, target) {
                Some(generator) => tables.push(generator),
                None => self.sources(&mut table, name, target, &usage),
            }
            self.offered_sources(&mut table, name, target, &usage);
            self.settings(&mut table, name, target, &usage);
            self.ordering(&mut table, name, target);
            table.add(
                "interface.include-dirs",
                self.installed_includes(name, target, &usage),
            );
            for (property, values) in &target.properties {
                if let Some(property) = property.strip_prefix("FORGE_PROPERTY_") {
                    let values = values.split(';').map(|value| {
                        if value.starts_with('/') {
                            path::join("/", value)
                        } else {
                            value.to_owned()
                        }
                    });
                    table.add(
                        &format!("public.properties.{}", key(property)),
                        values.map(|value| literal(&value)),
                    );
                }
            }
            if self.is_import() && target.is_excluded && target.kind != CmakeTargetKind::Interface {
                table.bare("default", false);
            }
            if self.is_import()
                && installs
                && !target.is_installed
                && target.kind != CmakeTargetKind::Object
            {
                table.bare("install", false);
            }
            if self.is_import() {
                self.note_properties(name, target);
                tables.extend(self.post_build(&mut table, name, target));
            }
            tables.push(table);
        }
        if self.is_import() {
            self.installed_files(&mut tables);
        }
        tables
    }

    /// Notes the properties that are set and that no key stands for.
    fn note_properties(&self, name: &str, target: &CmakeTarget) {
        for property in target
            .property("FORGE_UNUSED")
            .split(';')
            .filter(|it| !it.is_empty())
        {
            self.left_out(
                &target.place,
                &format!("the property {property} of `{name}`"),
            );
        }
    }

    /// Writes the target's kind and file name. `files` holds the names that are taken, since forge has only one `bin`
    /// and one `lib` folder.
    fn shape(
        &self,
        table: &mut DraftTable,
        name: &str,
        target: &CmakeTarget,
        files: &mut BTreeSet<(CmakeTargetKind, String)>,
    ) {
        let file = target.artifacts.first().map_or("", |file| path::name(file));
        let stem = [
            ".exe",
            Dll.suffix(),
            Archive.suffix(),
            Shared.suffix(),
            Dylib.suffix(),
        ]
        .iter()
        .find_map(|end| file.strip_suffix(end))
        .unwrap_or(file);
        let (kind, stem) = match target.kind {
            CmakeTargetKind::Static => ("static", stem.strip_prefix("lib")),
            CmakeTargetKind::Shared => ("shared", stem.strip_prefix("lib")),
            CmakeTargetKind::Module => ("module", Some(stem)),
            CmakeTargetKind::Program => ("", Some(stem)),
            CmakeTargetKind::Object => return table.text("kind", "object"),
            CmakeTargetKind::Interface | CmakeTargetKind::Utility => {
                return table.text("kind", "interface");
            }
        };
        if !kind.is_empty() {
            table.text("kind", kind);
        }
        let is_free = |stem: &&str| {
            let is_others = *stem != name
                && self
                    .model
                    .targets
                    .get(*stem)
                    .is_some_and(|other| other.kind == target.kind);
            !is_others && !stem.starts_with('.') && files.insert((target.kind, (*stem).to_owned()))
        };
        match stem.filter(is_free) {
            Some(stem) if stem == table.name => {}
            Some(stem) => table.text("output-name", literal(stem)),
            None => self.note(
                &target.place,
                &format!("the file of `{name}` is now named after the target, and not {file}"),
            ),
        }
        for (property, key) in [("VERSION", "version"), ("SOVERSION", "soversion")] {
            if target.kind == CmakeTargetKind::Shared && !target.property(property).is_empty() {
                table.text(key, target.property(property));
            }
        }
    }

    fn sources(
        &self,
        table: &mut DraftTable,
        name: &str,
        target: &CmakeTarget,
        usage: &TargetUses<'_>,
    ) {
        for group in target
            .own
            .groups
            .iter()
            .filter(|group| !is_known_language(&group.language))
        {
            let reason = format!(
                "`{name}` has {} sources, which forge does not compile",
                group.language
            );
            self.result
                .borrow_mut()
                .refused
                .insert(table.name.clone(), reason);
            self.left_out(
                &target.place,
                &format!("the {} sources of `{name}`", group.language),
            );
        }
        let mut files: Vec<String> = groups(&target.own)
            .into_iter()
            .flat_map(|group| group.sources)
            .collect();
        // A source that CMake wrote or fetched finds the headers beside it.
        for file in files
            .iter()
            .filter(|file| self.model.written.contains(*file))
        {
            self.freeze_headers(path::folder(file));
        }
        files.extend(self.other_sources(target));
        if target.kind != CmakeTargetKind::Interface {
            table.add("sources", self.file_list(&files));
            self.other_settings(table, name, target);
        }
        if files.is_empty()
            && usage.uses[name].own.is_empty()
            && !matches!(
                target.kind,
                CmakeTargetKind::Interface | CmakeTargetKind::Program
            )
        {
            table.fields.clear();
            table.text("kind", "interface");
        }
        self.declare_coming(files.iter());
    }

    fn offered_sources(
        &self,
        table: &mut DraftTable,
        name: &str,
        target: &CmakeTarget,
        usage: &TargetUses<'_>,
    ) {
        let passed = |file: &String| {
            // A target that compiles a dep's sources itself does not pass them on.
            let uses = &usage.uses[name];
            let passing = uses.offered.iter().filter(|used| {
                target.kind == CmakeTargetKind::Interface || !uses.own.contains(used)
            });
            let mut others = passing.flat_map(|used| &self.model.targets[used].usage.groups);
            others.any(|group| group.sources.contains(file))
        };
        let offered = target
            .usage
            .groups
            .iter()
            .flat_map(|group| &group.sources)
            .filter(|file| !passed(file));
        table.add(
            "interface.sources",
            offered.clone().map(|file| self.path(file)),
        );
        self.declare_coming(offered);
    }

    /// Notes those of `files` that the build has yet to make.
    fn declare_coming<'f>(&self, files: impl Iterator<Item = &'f String>) {
        let is_coming =
            |file: &&String| path::below(file, &self.model.binary).is_some() && !disk::exists(file);
        self.result
            .borrow_mut()
            .declared_outputs
            .extend(files.filter(is_coming).cloned());
    }

    /// Adds the `deps` that must be built before the target and that its settings do not already name.
    fn ordering(&self, table: &mut DraftTable, name: &str, target: &CmakeTarget) {
        let is_binary = |other: &&String| {
            self.model.targets.get(*other).is_some_and(|other| {
                matches!(
                    other.kind,
                    CmakeTargetKind::Program | CmakeTargetKind::Module
                )
            })
        };
        let is_tool = |other: &&String| {
            self.reach[name].iter().any(|&rule| {
                self.rules[rule]
                    .inputs
                    .iter()
                    .any(|file| self.artifacts.get(file) == Some(other))
            })
        };
        if target.kind == CmakeTargetKind::Program {
            table.add(
                "deps",
                target
                    .follows
                    .iter()
                    .filter(is_binary)
                    .filter(|other| !is_tool(other))
                    .map(|other| valid_name(other)),
            );
        }
        if !self.is_import() {
            let is_after = |rule: &Rule| rule.linked.as_deref() == Some(name);
            let earlier = target
                .follows
                .iter()
                .filter_map(|other| self.model.targets.get_key_value(other));
            let is_in_cycle = || {
                earlier
                    .clone()
                    .any(|(other, _)| self.closure(other).contains(name))
            };
            if let Some(rule) = self.rules.iter().position(is_after)
                && !is_in_cycle()
            {
                table.add("interface.deps", [self.producer_name(rule)]);
            }
            let key = if table.section == "lib" {
                "public.deps"
            } else {
                "deps"
            };
            return table.add(
                key,
                self.reach[name]
                    .iter()
                    .map(|&rule| self.producer_name(rule)),
            );
        }
        // A generated source finds the headers beside it, wherever they are made now.
        let sources = target.own.groups.iter().flat_map(|group| &group.sources);
        for source in sources.filter(|file| path::below(file, &self.model.binary).is_some()) {
            let own = self.path(source);
            let known = ["include-dirs", "public.include-dirs"]
                .map(|key| table.list(key).concat())
                .concat();
            let is_new = |folder: &String| folder != path::folder(&own) && !known.contains(folder);
            let beside = |(file, _): &(&String, &usize)| {
                path::folder(file) == path::folder(source)
                    && forge_toolchain::Language::is_header(file)
            };
            let producers = self.made.iter().filter(beside).filter(|(_, producer)| {
                **producer >= self.rules.len() || self.reach[name].contains(producer)
            });
            table.add(
                "include-dirs",
                producers
                    .map(|(_, &producer)| self.inside(producer, path::folder(source), None).plain())
                    .filter(is_new),
            );
        }
        let utilities = target
            .follows
            .iter()
            .filter_map(|other| self.model.targets.get(other))
            .filter(|other| other.kind == CmakeTargetKind::Utility);
        let text = format!("{:?}", table.fields);
        let rules = target
            .rules
            .iter()
            .chain(utilities.flat_map(|other| &other.rules))
            .chain(
                self.reach[name]
                    .iter()
                    .filter(|&&rule| self.rules[rule].of_target.as_deref() == Some(name)),
            );
        let unnamed = rules
            .filter(|&&rule| !text.contains(&format!("${{out:{}}}", self.producers[rule].name)));
        table.add(
            if target.kind == CmakeTargetKind::Interface {
                "public.deps"
            } else {
                "deps"
            },
            unnamed.map(|&rule| self.producer_name(rule)),
        );
    }
}
