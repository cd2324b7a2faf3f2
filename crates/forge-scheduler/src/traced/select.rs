//! Picks a command's inputs out of its trace, and tells whether they stayed the same while it ran.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{FilePath, is_harmless_leaving};
use forge_cache::{FileId, FileSet, FileTable, FileView, Hasher};
use forge_trace::{Found, Trace, TracedFile, real_path};

use super::environment::UserEnvironment;
use super::input::{Aspect, Base, TracedInput};
use super::portable::{Checkout, Namer};

/// A command that has ended, with its trace.
pub(crate) struct TracedCommand<'a> {
    pub trace: &'a Trace,
    pub checkout: &'a Checkout,
    /// The program that forge found and started.
    pub program: &'a Path,
    /// The names of the variables that forge set or unset for it.
    pub own_variables: Vec<&'a str>,
    /// Whether the caller accounts for a file in another way. It is given forge's name for the file if there is one, and
    /// otherwise the real path.
    pub is_accounted_for: &'a dyn Fn(&FilePath, &TracedFile) -> bool,
}

#[derive(Default)]
pub(crate) struct Selection {
    /// Sorted.
    pub inputs: Vec<TracedInput>,
    /// The inputs in the build folder.
    pub built: Vec<FilePath>,
    /// What the command created, changed or removed in the root or the build folder, besides its own outputs.
    pub written: Vec<FilePath>,
    /// An input that the command itself changed. The inputs then describe the state after the run, and not the one that
    /// gave the result.
    pub rewritten: Option<FilePath>,
    /// An input that something else changed while the command ran.
    pub changed: Option<FilePath>,
    /// The rows of all the inputs. They have just been checked on disk.
    pub rows: FileSet,
    /// The rows of the files whose content counts, and which the command left alone.
    pub read_rows: Vec<FileId>,
}

/// What searches of `PATH` found, by the name that was looked for.
type Searches<'a> = BTreeMap<&'a OsStr, Option<PathBuf>>;

impl TracedCommand<'_> {
    pub(crate) fn select(&self, files: &FileTable) -> Selection {
        let (trace, environment) = (self.trace, UserEnvironment::current());
        let is_inherited = |name| !self.own_variables.contains(&name);
        let home = environment.home.as_deref().filter(|_| is_inherited("HOME"));
        let folders = if is_inherited("PATH") {
            &environment.program_folders[..]
        } else {
            &[]
        };
        let searches = self.searches(folders);
        let programs = searches.values().flatten().map(PathBuf::as_path).collect();
        let namer = Namer::new(self.checkout, home, trace, programs);

        let (mut selection, mut inputs) = (Selection::default(), BTreeSet::new());
        for (&name, found) in &searches {
            let (aspect, (base, path)) = match found {
                Some(program) => (Aspect::OnPath, namer.names(program).remove(0)),
                None => (Aspect::NotOnPath, (Base::Root, FilePath::new(name))),
            };
            inputs.insert(TracedInput { base, path, aspect });
        }
        let is_failed_search = |file: &TracedFile| {
            file.found == Found::Nothing
                && file
                    .path
                    .file_name()
                    .is_some_and(|name| searches.contains_key(name))
                && folders
                    .iter()
                    .any(|folder| file.path.parent() == Some(folder))
        };
        let is_walked = trace.inputs.iter().any(|file| {
            file.listing.is_some() && self.name_of(&file.path) == self.checkout.build_dir
        });
        let mut kept = Vec::new();
        for file in &trace.inputs {
            let name = self.name_of(&file.path);
            if self.is_noise(file, &name, is_walked) || (self.is_accounted_for)(&name, file) {
                continue;
            }
            if !is_failed_search(file) {
                for (base, path) in namer.names(&file.path) {
                    for aspect in aspects(file, name.is_relative()) {
                        inputs.insert(TracedInput {
                            base: base.clone(),
                            path: path.clone(),
                            aspect,
                        });
                    }
                }
            }
            kept.push((name, file));
        }
        selection.inputs = inputs.into_iter().collect();
        selection.written = self.written();
        for name in &selection.written {
            files.invalidate_path(name);
        }

        // The rows are refreshed first. A file that is then still as the command found it has the value of its row.
        let mut seen = Vec::new();
        for input in &selection.inputs {
            input.hash(files, &mut Hasher::default(), &mut seen);
        }
        selection.rows = seen.iter().map(|&(id, _)| id).collect();
        files.restat_all_after(selection.rows.iter(), files.command_end());
        for (name, file) in kept {
            self.examine(name, file, files, &mut selection);
        }
        selection
    }

    fn name_of(&self, path: &Path) -> FilePath {
        self.checkout
            .own_name(path)
            .unwrap_or_else(|| FilePath::new(path))
    }

    /// Every search of `PATH` starts in its first folder, so whatever was looked for there counts as searched for.
    fn searches(&self, folders: &[PathBuf]) -> Searches<'_> {
        let is_program = |path: &PathBuf| {
            path.metadata()
                .is_ok_and(|meta| meta.is_file() && forge_host::fs::is_executable_by_owner(&meta))
        };
        let search = |name: &OsStr| {
            folders
                .iter()
                .map(|folder| folder.join(name))
                .find(is_program)
        };
        let mut searches = Searches::new();
        for file in &self.trace.inputs {
            if let Some(name) = file.path.file_name()
                && file.path.parent() == folders.first().map(PathBuf::as_path)
            {
                let found = search(name);
                // A search goes on until it finds the program, or has tried every folder.
                let last_try = found.clone().or_else(|| Some(folders.last()?.join(name)));
                if last_try.is_some_and(|path| self.trace.input(&path).is_some()) {
                    searches.insert(name, found);
                }
            }
        }
        // The key holds only the content of this program. Its place counts too, because two virtual environments have
        // the same `python`.
        if let (Some(folder), Some(name)) = (self.program.parent(), self.program.file_name())
            && self.program.is_absolute()
            && let Some(found) = search(name)
            && found == real_path(folder).join(name)
        {
            searches.insert(name, Some(found));
        }
        searches
    }

    /// Whether the file says nothing about the result, though the command used it. `is_walked` means that the command
    /// listed the build folder, as `find .` does. What it passes in there changes with every build.
    fn is_noise(&self, file: &TracedFile, name: &FilePath, is_walked: bool) -> bool {
        let (environment, checkout) = (UserEnvironment::current(), self.checkout);
        if is_harmless_leaving(&file.path) || file.path == environment.temporary_folder {
            return true;
        }
        let is_passed_folder = file.found == Found::Folder && file.listing.is_none();
        if checkout.is_built(name) {
            let is_state = name.parent() == Some(&checkout.build_dir.join(STATE_FOLDER));
            let is_users_link = matches!(file.found, Found::Link(_))
                && name.components().count() <= checkout.build_dir.components().count() + 1;
            let is_read = file.found.is_file() && file.uses.read;
            return is_passed_folder || is_state || is_users_link || (is_walked && !is_read);
        }
        // These folders exist wherever the command runs.
        let given = [
            Some(&checkout.root),
            environment.home.as_ref(),
            Some(&environment.temporary_folder),
        ];
        is_passed_folder
            && given
                .into_iter()
                .flatten()
                .any(|folder| folder.starts_with(&file.path))
    }

    fn written(&self) -> Vec<FilePath> {
        let mut written = Vec::new();
        for path in &self.trace.changes {
            if let Some(name) = self.checkout.own_name(path)
                && !is_harmless_leaving(path)
            {
                written.push(name);
            }
        }
        written
    }

    /// Notes whether the command, or something else, has changed an input since the command first used it.
    fn examine(
        &self,
        name: FilePath,
        file: &TracedFile,
        files: &FileTable,
        selection: &mut Selection,
    ) {
        if self.checkout.is_built(&name) {
            selection.built.push(name.clone());
        }
        for entry in file.entries_changed_since() {
            if self.trace.has_changed(&entry) && !is_harmless_leaving(&entry) {
                selection.rewritten.get_or_insert_with(|| name.clone());
            } else if !is_harmless_leaving(&entry) {
                selection
                    .changed
                    .get_or_insert_with(|| self.name_of(&entry));
            }
        }
        if file.is_rewritten {
            selection.rewritten.get_or_insert(name);
            return;
        }
        if self.trace.has_changed(&file.path) {
            // The command changed only its times or its mode, or gave it another hard link.
            return;
        }
        let counts_by_content = counts_by_content(file);
        if counts_by_content {
            selection.read_rows.push(files.id(&name, FileView::Content));
        }
        let is_same_kind =
            file.found.is_file() && !counts_by_content && Found::at(&file.path).is_file();
        if !is_same_kind && file.is_different_now() {
            selection.changed.get_or_insert(name);
        }
    }
}

/// A file whose size and times were asked for counts by content. `make`, Python and forge itself trust those to tell
/// that a file is the same, and then do not read it.
fn counts_by_content(file: &TracedFile) -> bool {
    file.is_rewritten || (file.found.is_file() && (file.uses.read || file.uses.status))
}

fn aspects(file: &TracedFile, is_in_project: bool) -> Vec<Aspect> {
    let main = if counts_by_content(file) {
        Aspect::Content
    } else if file.listing.is_some() {
        Aspect::Listing
    } else if matches!(file.found, Found::Link(_)) {
        return vec![Aspect::Link];
    } else {
        Aspect::Kind
    };
    // The other aspects follow symlinks. Outside the project, it is not worth a row to learn that none has appeared.
    if file.uses.link && is_in_project {
        vec![main, Aspect::Link]
    } else {
        vec![main]
    }
}
