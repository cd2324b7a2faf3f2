//! Carries a project's install rules over to its targets.

use super::Converter;
use super::usage::TargetUses;
use crate::document::{DraftTable, Value, key};
use crate::model::{CmakeTarget, CmakeTargetKind, InstallRule};
use crate::{disk, path};

impl Converter<'_> {
    /// Returns extra include folders for a library that offers none until it is installed. A subproject is never
    /// installed, so its users get the source folders whose layout matches the installed headers, provided that this
    /// changes none of the project's own compiles.
    pub(super) fn installed_includes(
        &self,
        name: &str,
        target: &CmakeTarget,
        usage: &TargetUses<'_>,
    ) -> Vec<String> {
        let offers_none = target
            .usage
            .groups
            .iter()
            .all(|group| group.includes.is_empty());
        if self.is_import()
            || !offers_none
            || !target.is_installed
            || !matches!(
                target.kind,
                CmakeTargetKind::Static | CmakeTargetKind::Shared
            )
        {
            return Vec::new();
        }
        let root = |item: &InstallRule| {
            let from = if item.is_folder {
                &item.from
            } else {
                path::folder(&item.from)
            };
            match path::below(&item.to, "include")? {
                "" => Some(from.to_owned()),
                below => Some(from.strip_suffix(below)?.strip_suffix('/')?.to_owned()),
            }
        };
        let users = self
            .model
            .targets
            .iter()
            .filter(|(other, _)| *other != name && usage.leads(other, name));
        let groups: Vec<_> = users.flat_map(|(_, user)| &user.own.groups).collect();
        let is_harmless = |folder: &String| {
            groups
                .iter()
                .all(|group| group.includes.iter().any(|own| own.path == *folder))
        };
        self.model
            .installed
            .iter()
            .filter_map(root)
            .filter(is_harmless)
            .map(|folder| self.path(&folder))
            .collect()
    }

    /// Adds the project's install rules to the first installed target, because CMake installs files for the project and
    /// forge installs them for a target.
    pub(super) fn installed_files(&self, tables: &mut [DraftTable]) {
        for rule in &self.model.other_installs {
            self.note(format!("the install rule for {rule} is left out"));
        }
        let is_kind = |table: &DraftTable, kind: &str| {
            table.get("kind") == Some(&Value::Text(kind.to_owned()))
        };
        let rank = |table: &&mut DraftTable| {
            let is_left_out = table.get("install").is_some() || table.get("default").is_some();
            (
                is_left_out,
                is_kind(table, "object"),
                table.section != "lib",
                is_kind(table, "interface"),
            )
        };
        let Some(table) = tables.iter_mut().min_by_key(rank) else {
            return;
        };
        for item in &self.model.installed {
            let is_package_file = path::extension(&item.from) == "pc"
                || (path::extension(&item.from) == "cmake"
                    && (!self.is_near(&item.from)
                        || path::name(&item.from).to_lowercase().contains("config")));
            let is_made = self.made.contains_key(&item.from)
                || (!item.is_folder && forge_toolchain::Language::is_header(&item.from));
            if is_package_file {
                self.note(
                    "CMake's own .pc and package files are not installed: `forge install` writes its own"
                        .to_owned(),
                );
            } else if item.is_folder && path::below(&item.from, &self.model.binary).is_some() {
                let made = self
                    .made
                    .keys()
                    .filter(|file| path::below(file, &item.from).is_some())
                    .cloned();
                for file in made
                    .chain(disk::files(&item.from))
                    .filter(|file| forge_toolchain::Language::is_header(file))
                {
                    let below = path::folder(path::below(&file, &item.from).unwrap_or_default());
                    let to = path::join("/", &format!("{}/{below}", item.to));
                    table.add(
                        &format!("install-files.{}", key(&to[1..])),
                        [self.path(&file)],
                    );
                }
            } else if !is_made && (!self.is_near(&item.from) || !disk::exists(&item.from)) {
                self.note(format!(
                    "the install rule for {}/{} is left out",
                    item.to,
                    path::name(&item.from)
                ));
            } else {
                let from = self.path(&item.from);
                let to = if item.to.is_empty() { "." } else { &item.to };
                table.add(
                    &format!("install-files.{}", key(to)),
                    [if item.is_folder {
                        path::extend(&from, "**")
                    } else {
                        from
                    }],
                );
                if item.is_folder {
                    self.note(format!(
                        "all of {} is installed, whatever patterns CMake had for it",
                        self.path(&item.from)
                    ));
                }
            }
        }
    }
}
