//! Recognises searches of `PATH` in a trace. They are stored as searches, and not as the places that were tried, so that
//! they can be repeated with another `PATH`.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use forge_host::fs::is_executable_by_owner;
use forge_trace::{Found, Trace, TracedFile, real_path};

pub(super) struct PathSearches<'a> {
    folders: &'a [PathBuf],
    /// What each search found, by the name that was looked for.
    pub results: BTreeMap<&'a OsStr, Option<PathBuf>>,
}

impl<'a> PathSearches<'a> {
    /// `folders` are those of the command's `PATH`, and `program` is the one that forge found and started.
    pub(super) fn in_trace(trace: &'a Trace, folders: &'a [PathBuf], program: &'a Path) -> Self {
        let is_program = |path: &PathBuf| {
            path.metadata()
                .is_ok_and(|meta| meta.is_file() && is_executable_by_owner(&meta))
        };
        let search = |name: &OsStr| {
            folders
                .iter()
                .map(|folder| folder.join(name))
                .find(is_program)
        };
        let mut results = BTreeMap::new();
        for file in &trace.inputs {
            // A search starts in the first folder. It goes on until it finds the program, or has tried the last one.
            if let Some(name) = file.path.file_name()
                && file.path.parent() == folders.first().map(PathBuf::as_path)
            {
                let found = search(name);
                let last_try = found.clone().or_else(|| Some(folders.last()?.join(name)));
                if last_try.is_some_and(|path| trace.input(&path).is_some()) {
                    results.insert(name, found);
                }
            }
        }
        // The key holds only the content of this program. Its place counts too, because two virtual environments have
        // the same `python`.
        if let (Some(folder), Some(name)) = (program.parent(), program.file_name())
            && program.is_absolute()
            && let Some(found) = search(name)
            && found == real_path(folder).join(name)
        {
            results.insert(name, Some(found));
        }
        Self { folders, results }
    }

    pub(super) fn programs(&self) -> Vec<&Path> {
        self.results
            .values()
            .flatten()
            .map(PathBuf::as_path)
            .collect()
    }

    /// Whether `file` is a place where one of the searches found nothing.
    pub(super) fn has_passed(&self, file: &TracedFile) -> bool {
        file.found == Found::Nothing
            && file
                .path
                .file_name()
                .is_some_and(|name| self.results.contains_key(name))
            && self
                .folders
                .iter()
                .any(|folder| file.path.parent() == Some(folder))
    }
}
