//! Brings in the dependencies that differ by toolchain: installed libraries, and what CMake describes.

use std::rc::Rc;

use forge_base::Problem;
use forge_manifest::{Key, ManifestEntry, NamedTable, Reach, Text};
use forge_packages::{CmakeDependency, FixedValue, InstalledLibrary, LibrarySetting, Package};

use crate::resolve::Scope;
use crate::{ConfigId, EntryOrigin, Piece, ResolvedEntry, ResolvedName, Resolver};

impl Resolver<'_> {
    /// Configures a CMake dependency. Returns `None` if it is optional and not installed, or if it is skipped.
    pub(crate) fn configure(
        &mut self,
        config: ConfigId,
        foreign: &CmakeDependency,
    ) -> Result<Option<Rc<Package>>, Problem> {
        let found = self
            .toolchains
            .machine(config)
            .and_then(|machine| self.packages.configure(self.files, foreign, &machine));
        self.found_or_skipped(&foreign.entry, foreign.optional, found)
    }

    /// `None` for an optional library that is not installed.
    pub(crate) fn installed(
        &mut self,
        scope: Scope<'_>,
        entry: &NamedTable,
        optional: bool,
    ) -> Result<Option<InstalledLibrary>, Problem> {
        let found = self.look_for(scope, entry);
        self.found_or_skipped(entry, optional, found)
    }

    /// Interprets the result of a search. A missing dependency is skipped, rather than reported, if no wanted target
    /// needs it.
    fn found_or_skipped<T>(
        &mut self,
        entry: &NamedTable,
        optional: bool,
        found: Result<Result<T, Problem>, Problem>,
    ) -> Result<Option<T>, Problem> {
        match found {
            Ok(Ok(found)) => Ok(Some(found)),
            Ok(Err(_)) if optional => Ok(None),
            Ok(Err(problem)) | Err(problem) if self.packages.may_look_for(&entry.name.value) => {
                Err(problem)
            }
            Ok(Err(_)) | Err(_) => {
                self.packages.note_skipped();
                Ok(None)
            }
        }
    }

    /// Searches for an installed library. The inner error says why it was not found.
    fn look_for(
        &mut self,
        scope: Scope<'_>,
        entry: &NamedTable,
    ) -> Result<Result<InstalledLibrary, Problem>, Problem> {
        let key = (scope.config, entry.name.value.clone());
        if let Some(found) = self.installed.get(&key) {
            return Ok(found.clone());
        }
        let found = match entry.table.entry(Key::PkgConfig) {
            Some(_) if !self.packages.may_look_for(&entry.name.value) => {
                InstalledLibrary::known_to_pkg_config(
                    self.files,
                    entry,
                    &*self.toolchains.machine(scope.config)?,
                )?
            }
            Some(_) => InstalledLibrary::ask_pkg_config(
                self.files,
                entry,
                &*self.toolchains.machine(scope.config)?,
            )?,
            None => InstalledLibrary::find(
                self.files,
                scope.package,
                entry,
                &self.toolchains.search_paths(scope.config)?,
            )?,
        };
        Ok(self.installed.entry(key).or_insert(found).clone())
    }

    /// Returns the node for an installed library, which is an interface library that offers the settings that were
    /// found.
    pub(crate) fn library(
        &mut self,
        scope: Scope<'_>,
        entry: &NamedTable,
        optional: bool,
    ) -> Result<ResolvedName, Problem> {
        let Some(InstalledLibrary(offers)) = self.installed(scope, entry, optional)? else {
            return Ok(ResolvedName::Nothing);
        };
        let key = (scope.config, format!(":{}", entry.name.value));
        if let Some(root) = self.known.get(&key) {
            return Ok(root.clone());
        }
        let item = |LibrarySetting { key, name, value }| {
            let from = entry
                .table
                .entry(Key::PkgConfig)
                .or(entry.table.entry(Key::Library))?;
            let name = name.map(|value| Text {
                value,
                place: from.text.place.clone(),
            });
            let piece = match value {
                FixedValue::Text(text) => Piece::Text(text),
                FixedValue::Path(path) => Piece::Path(path),
            };
            let entry = ManifestEntry {
                key,
                name,
                reach: Reach::Interface,
                is_listed: true,
                ..from.clone()
            };
            Some(ResolvedEntry {
                entry,
                origin: EntryOrigin::Target,
                value: vec![piece],
                only: None,
            })
        };
        let id = self.push(scope, &entry.name.value, &entry.name.place, None);
        self.graph[id].items = offers.into_iter().filter_map(item).collect();
        Ok(self
            .known
            .entry(key)
            .or_insert(ResolvedName::Node(id))
            .clone())
    }
}
