//! Keeps the paths of this machine out of an imported manifest, and names those that remain.

use std::collections::BTreeSet;
use std::path::Path;

use forge_host::paths::is_process_info;
use forge_toolchain::LinkerFile;

use super::Converter;
use super::portable::is_cmake_tool;
use crate::document::{DraftTable, Value, literal};
use crate::pc::InstalledModule;
use crate::{disk, path, pc};

/// Every Linux system has these, or they are only the places to which a project installs.
const COMMON_PATHS: [&str; 7] = [
    "/bin/sh",
    "/dev",
    "/etc",
    "/tmp",
    "/usr/bin/env",
    "/usr/local",
    "/var",
];

fn path_folders() -> Vec<String> {
    let folders = disk::variable("PATH").unwrap_or_default();
    folders
        .to_string_lossy()
        .split(':')
        .map(str::to_owned)
        .collect()
}

impl Converter<'_> {
    /// The name by which PATH leads to `file`, if that is a program of this machine and this is an import.
    pub(super) fn name_on_path(&self, file: &str) -> Option<String> {
        let is_outside =
            file.starts_with('/') && !self.model.is_near(file) && !self.model.is_in_binary(file);
        if !self.is_import() || !is_outside || !disk::is_file(file) || !disk::is_executable(file) {
            return None;
        }
        let name = path::name(file);
        // CMake is often started through a wrapper, so its own folder need not be on PATH.
        if is_cmake_tool(file) {
            return Some(name.to_owned());
        }
        let (real, folders) = (disk::real_path(file), path_folders());
        let is_found = |name: &&str| {
            folders
                .iter()
                .any(|it| disk::real_path(&format!("{it}/{name}")) == real)
        };
        // `python3` outlasts `python3.11`.
        let major = name.split('.').next().unwrap_or(name);
        if major == "python3"
            && is_found(&name)
            && disk::is_file(format!("{}/{major}", path::folder(file)))
        {
            return Some(major.to_owned());
        }
        [major, name].into_iter().find(is_found).map(str::to_owned)
    }

    pub(super) fn compiler_variable(&self, word: &str) -> Option<&'static str> {
        let compilers = [(&self.machine.cc, "${cc}"), (&self.machine.cxx, "${cxx}")];
        let found = compilers.into_iter().find(|(words, _)| words[..] == [word]);
        found
            .filter(|_| self.is_import())
            .map(|(_, variable)| variable)
    }

    /// `word` with a bare name in place of the program of this machine that it is, or that follows its `=`.
    pub(super) fn without_program_path(&self, word: &str) -> Option<String> {
        let (start, file) = word.split_at(word.find("=/").map_or(0, |at| at + 1));
        Some(format!("{start}{}", self.name_on_path(file)?))
    }

    /// The manifest's word for a program of this machine, which may follow a `=`.
    pub(super) fn program_word(&self, word: &str) -> Option<String> {
        match self.compiler_variable(word) {
            Some(variable) => Some(variable.to_owned()),
            None => self.without_program_path(word).map(|word| literal(&word)),
        }
    }

    /// Replaces the include folders of installed libraries by pkg-config dependencies, and returns the table of those.
    pub(super) fn use_packages(&self, tables: &mut [DraftTable]) -> Vec<DraftTable> {
        for table in tables.iter_mut() {
            self.name_archives(table);
        }
        let mut linked = BTreeSet::new();
        for (key, value) in tables.iter().flat_map(|table| &table.fields) {
            if let (true, Value::List(units)) = (key.ends_with("libs"), value) {
                linked.extend(units.concat());
            }
        }
        let modules = std::cell::LazyCell::new(|| {
            let mut modules = pc::installed_modules(self.machine);
            modules.retain(|module| module.libs.iter().all(|lib| linked.contains(lib)));
            // A module that links something is likelier than one that only shares the folder.
            modules.sort_by_key(|module| (module.libs.is_empty(), module.requires));
            modules
        });
        let mut dependencies: Vec<(String, DraftTable)> = Vec::new();
        for table in tables {
            let keys = table.fields.iter().map(|(key, _)| key.clone());
            for key in Vec::from_iter(keys.filter(|key| key.ends_with("include-dirs"))) {
                let reach = key.rfind('.').map_or("", |at| &key[..=at]);
                for folder in table
                    .list(&key)
                    .concat()
                    .iter()
                    .filter(|it| it.starts_with('/'))
                {
                    let Some(module) = modules.iter().find(|it| it.includes.contains(folder))
                    else {
                        continue;
                    };
                    let name = self.dependency_on(module, &mut dependencies);
                    table.remove(&key, std::slice::from_ref(folder));
                    table.remove(&format!("{reach}libs"), &module.libs);
                    table.add(&format!("{reach}deps"), [name]);
                }
            }
        }
        dependencies.into_iter().map(|(_, table)| table).collect()
    }

    /// Writes the archives that the linker finds by itself by their names. forge sees that an archive needs the C++
    /// library only from its path, so that stays for a target that has no C++.
    fn name_archives(&self, table: &mut DraftTable) {
        let has_cxx = table.languages.iter().any(|language| language == "CXX");
        let folders = Vec::from_iter(
            self.machine
                .library_dirs
                .iter()
                .map(|it| path::join("/", it)),
        );
        for (key, value) in &mut table.fields {
            let (true, Value::List(units)) = (key.ends_with("libs"), value) else {
                continue;
            };
            for file in units.iter_mut().flatten() {
                let Some(name) = LinkerFile::Archive.link_name(path::name(file)) else {
                    continue;
                };
                let calls_cxx = || String::from_utf8_lossy(&disk::read(&*file)).contains("\0_ZNSt");
                if folders.iter().any(|it| it == path::folder(file)) && (has_cxx || !calls_cxx()) {
                    let shared = LinkerFile::Shared.file_name(name);
                    let has_shared = folders
                        .iter()
                        .any(|it| disk::exists(format!("{it}/{shared}")));
                    *file = if has_shared {
                        format!(":{}", path::name(file))
                    } else {
                        name.to_owned()
                    };
                }
            }
        }
    }

    fn dependency_on(
        &self,
        module: &InstalledModule,
        known: &mut Vec<(String, DraftTable)>,
    ) -> String {
        if let Some((_, table)) = known.iter().find(|(name, _)| *name == module.name) {
            return table.name.clone();
        }
        let name = self.new_name(&module.name);
        let mut table = DraftTable::new("dependencies", &name);
        table.text("pkg-config", &module.name);
        known.push((module.name.clone(), table));
        name
    }

    /// Notes each path of this machine that is still in `tables` or in a frozen file.
    pub(super) fn note_machine_paths(&self, tables: &[DraftTable]) {
        let mut noted = BTreeSet::new();
        let frozen = self.result.borrow().frozen.clone();
        for (name, bytes) in frozen.iter().filter(|(name, _)| !name.contains("/_deps/")) {
            if let Some(file) = machine_paths(&String::from_utf8_lossy(bytes)).next() {
                self.note("", &format!("{name} names {file}, a path of this machine"));
            }
        }
        for table in tables {
            for (_, value) in &table.fields {
                let texts = match value {
                    Value::Text(text) | Value::Bare(text) => vec![text.clone()],
                    Value::List(units) => units.concat(),
                };
                for file in texts.iter().flat_map(|text| machine_paths(text)) {
                    if noted.insert(file.to_owned()) {
                        self.note(
                            &table.place,
                            &format!("`{}` names {file}, a path of this machine", table.name),
                        );
                    }
                }
            }
        }
    }
}

fn machine_paths(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| c.is_whitespace() || "\"',;=:".contains(c));
    let paths = words.map(|word| word.trim_start_matches("-I").trim_start_matches("-L"));
    paths.filter(|word| {
        let is_common = |common: &&str| path::below(word, common).is_some();
        let is_own =
            word.starts_with("/tmp/") || word.starts_with("/usr/local/") && disk::is_file(word);
        word.starts_with('/')
            && *word != "/usr/include"
            && word.trim_end_matches('/').matches('/').count() > 1
            && (is_own || !COMMON_PATHS.iter().any(is_common))
            && !is_process_info(Path::new(word))
            && disk::exists(word)
    })
}
