//! Picks a command's inputs out of its trace, and tells whether they stayed the same while it ran.

use std::collections::BTreeSet;
use std::path::Path;

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{FilePath, is_harmless_leaving};
use forge_cache::{FileId, FileSet, FileTable, FileView, Hasher};
use forge_trace::{Found, Trace, TracedFile};

use super::environment::UserEnvironment;
use super::input::{Aspect, TracedInput};
use super::portable::{Checkout, Namer, mentions};
use super::searches::PathSearches;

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
    /// The inputs of the command's previous run.
    pub earlier_inputs: &'a [TracedInput],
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
    /// One of the project's files that the command changed after using it, and did not change in its previous run.
    pub newly_rewritten: Option<FilePath>,
    /// The inputs that something else changed while the command ran.
    pub changed: Vec<FilePath>,
    /// The command may have used the root by its absolute path, because a file that it read spells that out.
    pub names_root: bool,
    /// A daemon of an earlier run may have read files for the command.
    pub may_use_daemon: bool,
    /// The rows of all the inputs. They have just been checked on disk.
    pub rows: FileSet,
    /// The rows of the files whose content counts, and which the command left alone.
    pub read_rows: Vec<FileId>,
}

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
        let searches = PathSearches::in_trace(trace, folders, self.program);
        let namer = Namer::new(self.checkout, home, trace, searches.programs());

        let (mut selection, mut inputs) = (Selection::default(), BTreeSet::new());
        if is_inherited("PATH") {
            inputs.insert(TracedInput::new(Aspect::RelativePath, FilePath::default()));
        }
        for (&name, found) in &searches.results {
            inputs.insert(match found {
                Some(program) => {
                    let (base, path) = namer.names(program).remove(0);
                    TracedInput {
                        base,
                        path,
                        aspect: Aspect::OnPath,
                    }
                }
                None => TracedInput::new(Aspect::NotOnPath, FilePath::new(name)),
            });
        }
        let is_walked = trace.inputs.iter().any(|file| {
            file.listing.is_some()
                && !self.checkout.build_dir.is_root()
                && self.checkout.name_of(&file.path) == self.checkout.build_dir
        });
        let mut kept = Vec::new();
        for file in &trace.inputs {
            let name = self.checkout.name_of(&file.path);
            if self.is_noise(file, &name, is_walked) || (self.is_accounted_for)(&name, file) {
                continue;
            }
            if file.is_rewritten {
                self.note_rewritten(&name, &mut selection, &mut inputs);
            }
            if !searches.has_passed(file) {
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
        self.keep_what_a_daemon_read(&mut selection, &mut inputs);
        selection.written = self.written();
        for name in &selection.written {
            files.invalidate_path(name);
        }

        // The rows are refreshed first. A file that is then still as the command found it has the value of its row.
        let mut seen = Vec::new();
        for input in &inputs {
            input.hash(files, &mut Hasher::default(), &mut seen);
        }
        selection.rows = seen.iter().map(|&(id, _)| id).collect();
        files.restat_all_after(selection.rows.iter(), files.command_end());
        for (name, file) in kept {
            self.compare_listing(&name, file, &mut selection, &mut inputs);
            self.compare_file(name, file, files, &mut selection);
        }
        selection.inputs = inputs.into_iter().collect();
        selection
    }

    /// Notes that the command has changed the input `name`.
    fn note_rewritten(
        &self,
        name: &FilePath,
        selection: &mut Selection,
        inputs: &mut BTreeSet<TracedInput>,
    ) {
        let note = TracedInput::new(Aspect::Rewritten, name.clone());
        let is_habit = self.earlier_inputs.contains(&note);
        inputs.insert(note);
        selection.rewritten.get_or_insert_with(|| name.clone());
        if !is_habit && is_users_file(name) {
            selection
                .newly_rewritten
                .get_or_insert_with(|| name.clone());
        }
    }

    /// A command that starts a server is traced with it only that once. So the inputs of that run go on counting.
    fn keep_what_a_daemon_read(
        &self,
        selection: &mut Selection,
        inputs: &mut BTreeSet<TracedInput>,
    ) {
        let note = TracedInput::new(Aspect::Daemon, FilePath::default());
        if self.trace.has_left_a_process {
            inputs.insert(note);
        } else if self.earlier_inputs.contains(&note) {
            inputs.extend(self.earlier_inputs.iter().cloned());
            selection.may_use_daemon = true;
        }
    }

    /// Whether the file says nothing about the result, though the command used it. `is_walked` means that the command
    /// listed the build folder, as `find .` does. What it passes in there changes with every build.
    fn is_noise(&self, file: &TracedFile, name: &FilePath, is_walked: bool) -> bool {
        let (environment, checkout) = (UserEnvironment::current(), self.checkout);
        if is_harmless_leaving(&file.path) || file.path == environment.temporary_folder {
            return true;
        }
        // A look just before writing, as `cp` takes, is no use of what was there.
        if file.is_rewritten && !file.uses.read && !is_users_file(name) {
            return true;
        }
        // The command waited for a lock or a signal of another program's, and took nothing from it.
        if file.uses.saw_change && !file.uses.read && name.is_absolute() {
            return true;
        }
        let is_passed_folder = file.found == Found::Folder && file.listing.is_none();
        if checkout.is_built(name) {
            let is_state = name.parent() == Some(&checkout.build_dir.join(STATE_FOLDER));
            let is_users_link = matches!(file.found, Found::Link(_))
                && !checkout.build_dir.is_root()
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

    /// Notes whether the command, or something else, has changed a folder's entries since the command listed it.
    fn compare_listing(
        &self,
        name: &FilePath,
        folder: &TracedFile,
        selection: &mut Selection,
        inputs: &mut BTreeSet<TracedInput>,
    ) {
        for entry in folder.entries_changed_since() {
            if is_harmless_leaving(&entry) {
                continue;
            }
            if self.trace.has_changed(&entry) {
                self.note_rewritten(name, selection, inputs);
            } else {
                selection.changed.push(self.checkout.name_of(&entry));
            }
        }
    }

    /// Notes whether something else has changed an input since the command first used it.
    fn compare_file(
        &self,
        name: FilePath,
        file: &TracedFile,
        files: &FileTable,
        selection: &mut Selection,
    ) {
        if self.checkout.is_built(&name) {
            selection.built.push(name.clone());
        }
        if file.is_rewritten {
            return;
        }
        let counts_by_content = counts_by_content(file);
        if counts_by_content && !file.is_touched {
            selection.read_rows.push(files.id(&name, FileView::Content));
        }
        if file.uses.read && file.found.is_file() && name.is_relative() && !selection.names_root {
            selection.names_root = mentions(&file.path, &self.checkout.root);
        }
        let is_same_kind =
            file.found.is_file() && !counts_by_content && Found::at(&file.path).is_file();
        if !is_same_kind && file.is_different_now() {
            selection.changed.push(name);
        }
    }
}

/// Whether `name` is in the project, and not in a hidden folder such as `.git` or `.cache`, where tools keep their state.
fn is_users_file(name: &FilePath) -> bool {
    let is_hidden = |folder: &std::ffi::OsStr| folder.as_encoded_bytes().starts_with(b".");
    name.is_relative()
        && !name
            .parent()
            .is_some_and(|folder| folder.iter().any(is_hidden))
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
