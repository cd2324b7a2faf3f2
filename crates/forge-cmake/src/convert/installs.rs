//! Carries a project's install rules over to its targets.

use std::collections::BTreeSet;

use super::Converter;
use super::spell::OUT;
use super::usage::TargetUses;
use crate::document::{DraftTable, Value, key, literal};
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
    pub(super) fn installed_files(&self, tables: &mut Vec<DraftTable>) {
        for (place, what) in &self.model.other_installs {
            self.left_out(place, what);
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
        let carriers = tables
            .iter_mut()
            .filter(|table| !self.test_names.contains(&table.name));
        let Some(table) = carriers.min_by_key(rank) else {
            for item in &self.model.installed {
                self.left_out(
                    &item.place,
                    "an install rule, since there is no target to carry it",
                );
            }
            return;
        };
        let mut scripts = Vec::new();
        for item in &self.model.installed {
            let is_package_file = path::extension(&item.from) == "pc"
                || (path::extension(&item.from) == "cmake"
                    && (!self.model.is_near(&item.from)
                        || path::name(&item.from).to_lowercase().contains("config")));
            let is_made = self
                .made
                .get(&item.from)
                .is_some_and(|it| *it >= self.rules.len() || self.wanted.contains(it))
                || self.model.written.contains(&item.from)
                || (!item.is_folder && forge_toolchain::Language::is_header(&item.from));
            if is_package_file {
                let text = "`forge install` writes its own .pc and package files, in place of the project's";
                self.note(&item.place, text);
            } else if item.is_folder && path::below(&item.from, &self.model.binary).is_some() {
                let text = format!(
                    "only the headers in the build folder's {} are installed",
                    self.shown(&item.from)
                );
                self.note(&item.place, &text);
                let made = self
                    .made
                    .iter()
                    .filter(|(_, it)| **it >= self.rules.len() || self.wanted.contains(it))
                    .map(|(file, _)| file)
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
            } else if !is_made && (!self.model.is_near(&item.from) || !disk::exists(&item.from)) {
                let what = format!(
                    "the install rule for {}/{}",
                    item.to,
                    path::name(&item.from)
                );
                self.left_out(&item.place, &what);
            } else if let Some(files) = item
                .only
                .as_ref()
                .filter(|it| **it != disk::files(&item.from))
            {
                let folders = BTreeSet::from_iter(files.iter().map(|file| path::folder(file)));
                for folder in folders {
                    let to =
                        path::join("/", &format!("{}/{}", item.to, &folder[item.from.len()..]));
                    let own = Vec::from_iter(
                        files
                            .iter()
                            .filter(|it| path::folder(it) == folder)
                            .cloned(),
                    );
                    let to = if to == "/" { "." } else { &to[1..] };
                    table.add(&format!("install-files.{}", key(to)), self.file_list(&own));
                }
            } else {
                let mut from = self.path(&item.from);
                // Neither a template nor a frozen file keeps its permissions, and `install(PROGRAMS)` adds them.
                let is_executable = disk::is_executable(&item.from);
                let is_program = !item.is_folder && (is_executable || item.to == "bin");
                if is_program && (self.model.is_in_binary(&item.from) || !is_executable) {
                    let name = path::name(&item.from);
                    let mut script = DraftTable::new(
                        "generate",
                        &self.new_name(&format!("{}-executable", name.replace('.', "-"))),
                    );
                    let copy = format!("{OUT}/{}", literal(name));
                    script.push("command", vec!["install".to_owned(), from, copy]);
                    from = format!("${{out:{}}}/{}", script.name, literal(name));
                    scripts.push(script);
                }
                let to = if item.to.is_empty() { "." } else { &item.to };
                table.add(
                    &format!("install-files.{}", key(to)),
                    [if item.is_folder {
                        path::extend(&from, "**")
                    } else {
                        from
                    }],
                );
            }
        }
        tables.extend(scripts);
    }
}
