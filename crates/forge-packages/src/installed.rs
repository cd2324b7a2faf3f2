//! Looks for an installed library and its header, as a `library` dependency describes them.

use forge_base::{FileKind, FilePath, Problem};
use forge_manifest::{Key, NamedTable, ProjectFiles};

use crate::{FixedValue, LibrarySetting, Package, ToolchainDescription, pkgconfig};

/// Where a toolchain looks by itself.
#[derive(Clone, Debug, Default)]
pub struct SearchPaths {
    pub libraries: Vec<FilePath>,
    /// The file names that a library's name stands for, as (prefix, suffix).
    pub patterns: Vec<(String, String)>,
    pub headers: Vec<FilePath>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InstalledLibrary(pub Vec<LibrarySetting>);

impl InstalledLibrary {
    /// Like [`InstalledLibrary::find`], for a `pkg-config` dependency.
    pub fn ask_pkg_config(
        files: &ProjectFiles<'_>,
        entry: &NamedTable,
        machine: &ToolchainDescription,
    ) -> Result<Result<Self, Problem>, Problem> {
        Self::from_pkg_config(files, entry, machine, true)
    }

    /// Like [`InstalledLibrary::ask_pkg_config`], but never runs pkg-config. If no answer is cached, that is the outer error.
    pub fn known_to_pkg_config(
        files: &ProjectFiles<'_>,
        entry: &NamedTable,
        machine: &ToolchainDescription,
    ) -> Result<Result<Self, Problem>, Problem> {
        Self::from_pkg_config(files, entry, machine, false)
    }

    fn from_pkg_config(
        files: &ProjectFiles<'_>,
        entry: &NamedTable,
        machine: &ToolchainDescription,
        may_run: bool,
    ) -> Result<Result<Self, Problem>, Problem> {
        let (wanted, place) = (
            entry.table.text(Key::PkgConfig).unwrap_or_default(),
            &entry.name.place,
        );
        let found = pkgconfig::find(
            files.world,
            machine,
            wanted,
            entry.table.flag(Key::Static) == Some(true),
            may_run,
        );
        let request = LibrarySetting {
            key: Key::PkgConfig,
            name: None,
            value: FixedValue::Text(wanted.to_owned()),
        };
        let found = found
            .map_err(|problem| problem.at(place))?
            .map_err(|problem| problem.at(place));
        Ok(found.map(|offers| Self([offers, vec![request]].concat())))
    }

    /// The inner error says what was not found, which is no failure for an optional dependency.
    pub fn find(
        files: &ProjectFiles<'_>,
        owner: &Package,
        entry: &NamedTable,
        system: &SearchPaths,
    ) -> Result<Result<Self, Problem>, Problem> {
        let text = |key| {
            entry
                .table
                .entry(key)
                .map(|entry| owner.expand(files, &entry.text, false))
                .transpose()
        };
        let name = text(Key::Library)?
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let search = entry
            .table
            .all(Key::Search)
            .map(|folder| owner.path(files, &folder.text));
        let search = search.collect::<Result<Vec<_>, _>>()?;
        let below = |names: &[&str]| {
            search
                .iter()
                .flat_map(|root| names.iter().map(|name| root.join(name)))
                .collect::<Vec<_>>()
        };
        let is_file = |path: &FilePath| files.world.kind(path) == FileKind::File;
        let missing = |what: String, folders: &[&[FilePath]]| {
            let folders: Vec<String> = folders.concat().iter().map(FilePath::to_string).collect();
            Problem::new(format!(
                "dependency `{}`: the {what} was not found",
                entry.name.value
            ))
            .at(&entry.name.place)
            .hint(
                "install it, add its folder to `search`, or mark the dependency `optional = true`",
            )
            .hint(format!("looked in {}", folders.join(", ")))
        };

        let library_in = |folder: &FilePath| {
            system
                .patterns
                .iter()
                .map(|(prefix, suffix)| folder.join(format!("{prefix}{name}{suffix}")))
                .find(is_file)
        };
        let own = below(&["", "lib", "lib64"]);
        let file = own.iter().find_map(library_in);
        if file.is_none() && system.libraries.iter().find_map(library_in).is_none() {
            let mut problem = missing(format!("library `{name}`"), &[&own, &system.libraries]);
            if name.starts_with("lib") || name.contains(['.', '/']) {
                problem.hints.insert(
                    0,
                    "`library` is a bare name, such as \"z\" for libz.so; its folder goes in `search`".into(),
                );
            }
            return Ok(Err(problem));
        }
        let mut include_dir = None;
        if let Some(header) = text(Key::Header)? {
            let own = below(&["include", "", "../include"]);
            let holds = |folder: &&FilePath| is_file(&folder.join(&header));
            include_dir = own.iter().find(holds).map(|folder| files.join(folder, ""));
            if include_dir.is_none() && !system.headers.iter().any(|folder| holds(&folder)) {
                return Ok(Err(missing(
                    format!("header `{}`", header.display()),
                    &[&own, &system.headers],
                )));
            }
        }
        let library = LibrarySetting {
            key: Key::Libs,
            name: None,
            value: file.map_or(FixedValue::Text(name), FixedValue::Path),
        };
        let folder = include_dir.filter(|folder| !system.headers.contains(folder));
        let header = folder.map(|folder| LibrarySetting {
            key: Key::SystemIncludeDirs,
            name: None,
            value: FixedValue::Path(folder),
        });
        Ok(Ok(Self([library].into_iter().chain(header).collect())))
    }
}
