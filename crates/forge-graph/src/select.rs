//! Picks the entries that apply to a target, from its defaults, its own table and overrides.

use std::rc::Rc;
use std::sync::Arc;

use forge_base::Problem;
use forge_manifest::{
    DeclaredTarget, Key, ManifestEntry, NamedTable, Reach, Table, TargetKind, Text,
};
use forge_packages::Package;

use crate::package_names::main_library;
use crate::resolve::{Scope, SingleValue};
use crate::{EntryOrigin, NodeId, Piece, ResolvedEntry, ResolvedName, Resolver};

/// Whether the later entry replaces the earlier.
fn same_slot(a: &ManifestEntry, b: &ManifestEntry) -> bool {
    fn text(text: &Option<Text>) -> Option<&str> {
        text.as_ref().map(|text| text.value.as_str())
    }
    !a.is_listed
        && a.key == b.key
        && a.reach == b.reach
        && text(&a.name) == text(&b.name)
        && text(&a.files) == text(&b.files)
}

/// The target of `package` that an override names, if it names that package.
fn overridden<'p>(table: &'p NamedTable, package: &'p Package) -> Option<&'p str> {
    let name = table.name.value.as_str();
    let target = match name.split_once(':') {
        Some((dependency, target)) if dependency == package.name => target,
        None if name == package.name => main_library(package, name).unwrap_or(name),
        _ => return None,
    };
    let alias = package
        .project
        .aliases
        .get(target)
        .and_then(|alias| alias.table.entries.first());
    Some(alias.map_or(target, |alias| &alias.text.value))
}

/// The target's table, then the overrides of it. The top project's come last, and win.
fn layers<'p>(
    lineage: &'p [Rc<Package>],
    name: &str,
) -> Vec<(&'p Rc<Package>, &'p Table, EntryOrigin)> {
    let Some((package, above)) = lineage.split_last() else {
        return Vec::new();
    };
    let mut layers = vec![(
        package,
        &package.project.targets[name].table,
        EntryOrigin::Target,
    )];
    for owner in above.iter().rev() {
        let tables = owner
            .project
            .overrides
            .iter()
            .filter(|table| overridden(table, package) == Some(name));
        layers.extend(tables.map(|table| (owner, &table.table, EntryOrigin::Override)));
    }
    layers
}

/// Whether `target` takes `key` from `[defaults]`. A target with no code of its own takes no `deps` or link settings,
/// since it would only pass them on.
fn takes_default(target: &DeclaredTarget, is_built: bool, key: Key) -> bool {
    match target.kind {
        TargetKind::Generate | TargetKind::Task => key == Key::Properties,
        _ => is_built || !matches!(key, Key::Deps | Key::Libs | Key::LinkDirs | Key::LinkFlags),
    }
}

/// Whether, going by its own table, the target has code of its own.
fn is_built(target: &DeclaredTarget) -> bool {
    let has = |key| target.table.all(key).any(|entry| entry.reach.is_own());
    let states_kind = target
        .table
        .text(Key::Kind)
        .is_some_and(|kind| kind != "interface");
    let uses_privately = target
        .table
        .all(Key::Deps)
        .any(|entry| entry.reach == Reach::Private);
    let needs_code = target.kind != TargetKind::Lib || states_kind || uses_privately;
    has(Key::Sources)
        || has(Key::SourceLists)
        || (needs_code && !has(Key::Prebuilt) && !has(Key::Command))
}

impl Resolver<'_> {
    /// The wanted entries of a table whose conditions hold, or `None` until a check has run.
    fn applying<'t>(
        &mut self,
        scope: Scope<'_>,
        table: &'t Table,
        wanted: Option<Key>,
    ) -> Result<Option<Vec<&'t ManifestEntry>>, Problem> {
        let mut entries: Vec<&ManifestEntry> = Vec::new();
        let (mut last, mut known) = (None, true);
        for entry in table
            .entries
            .iter()
            .filter(|entry| wanted.is_none_or(|key| key == entry.key))
        {
            let Some(when) = &entry.when else {
                entries.push(entry);
                continue;
            };
            let holds = match last {
                Some((condition, holds)) if Arc::ptr_eq(condition, when) => holds,
                _ => self.holds(scope, when)?,
            };
            last = Some((when, holds));
            known &= holds.is_some();
            if holds != Some(true) {
                continue;
            }
            let disagrees = |earlier: &&&ManifestEntry| {
                earlier.when.is_some()
                    && same_slot(earlier, entry)
                    && earlier.text.value != entry.text.value
            };
            if !entry.is_listed
                && let Some(earlier) = entries.iter().find(disagrees)
            {
                let first = earlier.when.as_ref().map_or("", |when| &when.text.value);
                let cause = format!(
                    "the conditions `{first}` and `{}` are both true, and disagree on `{}`",
                    when.text.value, entry.key
                );
                return Err(Problem::new(cause)
                    .at(&entry.text.place)
                    .hint(format!("the other value is at {}", earlier.text.place)));
            }
            entries.push(entry);
        }
        Ok(known.then_some(entries))
    }

    /// Looks up a single-valued key that is needed before the target has a node.
    pub(crate) fn single(
        &mut self,
        scope: Scope<'_>,
        name: &str,
        key: Key,
    ) -> Result<SingleValue, Problem> {
        let (lineage, mut found) = (scope.package.lineage(), SingleValue::Unset);
        for (package, table, _) in layers(&lineage, name) {
            let Some(entries) = self.applying(Scope { package, ..scope }, table, Some(key))? else {
                return Ok(SingleValue::Waiting);
            };
            if let Some(entry) = entries.last() {
                found = SingleValue::Set(package.clone(), entry.text.clone());
            }
        }
        Ok(found)
    }

    pub(crate) fn items(&mut self, id: NodeId) -> Result<Vec<ResolvedEntry>, Problem> {
        let node = &self.graph[id];
        let (package, config, name) = (node.package.clone(), node.config, node.name.clone());
        let (lineage, target) = (package.lineage(), &package.project.targets[&name]);
        let mut layers = layers(&lineage, &name);
        let defaults = self.single(
            Scope {
                package: &package,
                config,
            },
            &name,
            Key::Defaults,
        )?;
        let is_built = is_built(target);
        let takes_defaults = match defaults {
            SingleValue::Waiting => false,
            SingleValue::Unset => true,
            SingleValue::Set(_, text) => text.value == "true",
        };
        if takes_defaults {
            layers.splice(
                0..0,
                target
                    .defaults
                    .iter()
                    .map(|table| (&package, &**table, EntryOrigin::Defaults)),
            );
        }
        let mut chosen: Vec<(&Rc<Package>, &ManifestEntry, EntryOrigin)> = Vec::new();
        for (package, table, origin) in layers {
            for entry in self
                .applying(Scope { package, config }, table, None)?
                .unwrap_or_default()
            {
                if origin == EntryOrigin::Defaults && !takes_default(target, is_built, entry.key) {
                    continue;
                }
                if origin == EntryOrigin::Override && !target.kind.takes(entry) {
                    let cause = format!(
                        "`{name}` is a `[{}]`, which has no such key",
                        target.kind.name()
                    );
                    return Err(Problem::new(cause).at(&entry.key_place));
                }
                if origin == EntryOrigin::Override && entry.key == Key::OnePerSource {
                    return Err(Problem::new("an override cannot set `one-per-source`")
                        .at(&entry.key_place));
                }
                if !entry.is_listed {
                    chosen.retain(|(_, earlier, _)| !same_slot(earlier, entry));
                }
                chosen.push((package, entry, origin));
            }
        }
        let mut items = Vec::with_capacity(chosen.len());
        for (package, entry, origin) in chosen {
            let scope = Scope { package, config };
            if entry.key == Key::Deps
                && let Some(members) = package.project.groups.get(&entry.text.value)
            {
                for member in members {
                    if let ResolvedName::Node(to) = self.instance(scope, member)? {
                        items.push(ResolvedEntry {
                            entry: entry.clone(),
                            origin,
                            value: vec![Piece::Target(to)],
                            only: None,
                        });
                    }
                }
            } else if let Some(item) = self.item(scope, id, entry, origin)? {
                self.split_compiler(scope, item, &mut items)?;
            }
        }
        Ok(items)
    }

    /// An override of a project that is in the build must name one of its targets.
    pub(crate) fn check_overrides(&mut self) -> Result<(), Problem> {
        for owner in self.packages.loaded().cloned().collect::<Vec<_>>() {
            for table in &owner.project.overrides {
                let Text { value: name, place } = &table.name;
                let dependency = name.split(':').next().unwrap_or(name);
                if !owner.project.dependencies.contains_key(dependency) {
                    let hint = "an override names a dependency's target: `[override.\"dependency:target\"]`";
                    // The override may name an indirect dependency that this build has no reason to fetch.
                    let (was_looking, skipped) =
                        (self.packages.set_looking(false), self.packages.skipped());
                    let found = self.dependency(dependency);
                    self.packages.set_looking(was_looking);
                    if self.packages.skipped() == skipped {
                        found.map_err(|problem| problem.at(place).hint(hint))?;
                    }
                }
                for package in self.packages.loaded() {
                    let targets = &package.project.targets;
                    if let Some(target) =
                        overridden(table, package).filter(|target| !targets.contains_key(*target))
                    {
                        let problem = Problem::new(format!(
                            "dependency `{dependency}` has no target `{target}`"
                        ));
                        return Err(problem
                            .at(place)
                            .suggest(target, targets.keys().map(String::as_str)));
                    }
                }
            }
        }
        Ok(())
    }
}
