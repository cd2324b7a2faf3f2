//! Turns a command's accesses into a trace. It tells the command's inputs from the files that it made itself.
//!
//! Each access is recorded before the kernel carries it out, so the recorder sees a file as the command finds it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::mpsc::Sender;

use foldhash::HashMap;
use forge_host::paths::{is_device, is_process_info, is_system_info};

use crate::history::History;
use crate::interpreter::interpreter_of;
use crate::processes;
use crate::resolve::{Resolver, Step};
use crate::trace::{Found, Trace, Uses, names_in};

/// Linux follows this many `#!` lines, and then one dynamic loader.
const MAX_INTERPRETERS: usize = 6;

/// These programs take a folder whose times are unchanged to have the same entries, and then do not list it.
const BUILD_TOOLS: [&str; 5] = ["make", "gmake", "ninja", "samu", "forge"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    /// Asks whether something is there.
    Exists,
    Status,
    Read,
    Run,
    List,
    /// Changes a file and keeps its content, or makes it if there is none.
    Modify,
    /// Changes a file and keeps its content, and fails if there is none.
    Update,
    /// Makes a file, folder or link, and fails if there is one.
    Create,
    /// Puts something new there, whatever was there before.
    Replace,
    Remove,
    /// Changes only permissions, the owner or the number of hard links.
    Touch,
}

/// What a rename does if there is something at the new path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RenameKind {
    Replace,
    NoReplace,
    Exchange,
}

fn has_entries(folder: &Path) -> bool {
    folder
        .read_dir()
        .is_ok_and(|mut entries| entries.next().is_some())
}

pub(crate) struct Recorder {
    resolver: Resolver,
    paths: HashMap<OsString, History>,
    first_process: Option<u32>,
    /// Some process has a signal handler after which an interrupted call fails, and does not restart.
    has_interrupting_handler: bool,
    /// This gets the real path of each input file when the command first reads it.
    first_reads: Option<Sender<PathBuf>>,
    trace: Trace,
}

/// Whether the kernel makes up what is at `path`. `/dev/shm` holds ordinary files.
fn is_virtual(path: &Path) -> bool {
    is_process_info(path)
        || is_system_info(path)
        || (is_device(path) && !path.starts_with("/dev/shm"))
}

impl Recorder {
    pub(crate) fn new(root: &Path, first_reads: Option<Sender<PathBuf>>) -> Self {
        Self {
            resolver: Resolver::new(root),
            paths: HashMap::default(),
            first_process: None,
            has_interrupting_handler: false,
            first_reads,
            trace: Trace::default(),
        }
    }

    pub(crate) fn note_blind_spot(&mut self, reason: impl Into<String>) {
        self.trace.blind_spot.get_or_insert_with(|| reason.into());
    }

    pub(crate) fn note_interrupting_handler(&mut self) {
        self.has_interrupting_handler = true;
    }

    /// A signal has taken a call back. The kernel does not say whose.
    pub(crate) fn note_interruption(&mut self) {
        self.trace.was_interrupted |= self.has_interrupting_handler;
    }

    /// Records that the thread `caller` is about to access the absolute `path`. `follow` is false if the call acts on a
    /// symlink itself.
    pub(crate) fn record(&mut self, caller: u32, access: Access, path: &Path, follow: bool) {
        self.first_process.get_or_insert(caller);
        let mut next = self.record_one(caller, access, path, follow);
        for _ in 0..MAX_INTERPRETERS {
            let Some(program) = next else { return };
            if forge_host::fs::gains_privileges(&program) {
                self.trace.privileged_program = Some(program.clone());
            }
            let Some(interpreter) = interpreter_of(&program) else {
                return;
            };
            let cwd = processes::working_folder(caller);
            next = self.record_one(caller, Access::Run, &cwd.join(interpreter), true);
        }
    }

    /// Records that `caller` is about to rename `old` to `new`. Neither is followed if it is a symlink.
    pub(crate) fn record_rename(&mut self, caller: u32, old: &Path, new: &Path, kind: RenameKind) {
        let source = self.resolver.resolve(old, false, caller).end;
        let target = self.resolver.resolve(new, false, caller).end;
        let is_refused = match kind {
            RenameKind::Replace => {
                target.found == Found::Folder
                    && (source.found != Found::Folder || has_entries(&target.path))
            }
            RenameKind::NoReplace => target.found != Found::Nothing,
            RenameKind::Exchange => target.found == Found::Nothing,
        };
        if is_refused || source.found == Found::Nothing {
            self.record(caller, Access::Exists, old, false);
            self.record(caller, Access::Exists, new, false);
            return;
        }
        let mut moved = vec![&source];
        if kind == RenameKind::Exchange {
            moved.push(&target);
        }
        for step in moved {
            self.record(caller, Access::Read, &step.path, false);
            let is_own = self.history_of(step).is_none_or(|history| history.is_own);
            if step.found == Found::Folder && !is_own && has_entries(&step.path) {
                self.note_blind_spot("it renames a folder that it did not make, so forge cannot tell which files it reads");
            }
        }
        self.record_write(Access::Remove, &source);
        self.record_write(Access::Replace, &target);
    }

    /// Returns the program's real path, if the access runs one for the first time.
    fn record_one(
        &mut self,
        caller: u32,
        access: Access,
        path: &Path,
        follow: bool,
    ) -> Option<PathBuf> {
        let resolved = self.resolver.resolve(path, follow, caller);
        for link in resolved.links {
            if let Some(uses) = self.uses_of(&link) {
                uses.link = true;
            }
        }
        let end = resolved.end;
        let exists = end.found != Found::Nothing;
        let is_folder = end.found == Found::Folder;
        let access = match access {
            // A call that does not follow links only resolves a path, as it does for every folder above the project.
            Access::Status
                if is_folder && follow && processes::runs_one_of(caller, &BUILD_TOOLS) =>
            {
                Access::List
            }
            // The tracer does not see how a call ends, but it can tell that the rest will fail.
            Access::Remove | Access::Replace if is_folder && has_entries(&end.path) => Access::List,
            Access::Create if exists => Access::Exists,
            Access::Touch | Access::Update if !exists => Access::Exists,
            Access::Remove if !exists => return None,
            Access::Modify | Access::Create | Access::Replace if !resolved.is_complete => {
                return None;
            }
            other => other,
        };
        match access {
            Access::Exists | Access::Status | Access::Read | Access::Run => {
                return self.record_use(caller, access, end, follow);
            }
            Access::List => self.record_listing(&end, caller),
            Access::Touch => self.history_of(&end)?.is_touched = true,
            Access::Modify | Access::Update | Access::Create | Access::Replace | Access::Remove => {
                self.record_write(access, &end);
            }
        }
        None
    }

    fn record_write(&mut self, access: Access, end: &Step) {
        self.resolver.forget(&end.path);
        let keeps_content =
            end.found != Found::Nothing && matches!(access, Access::Modify | Access::Update);
        if let Some(history) = self.history_of(end) {
            history.is_written = true;
            history.would_have_kept |= access == Access::Modify;
            history.is_own |= !keeps_content;
            history.owns_entries |=
                end.found != Found::Folder && matches!(access, Access::Create | Access::Replace);
        }
    }

    fn record_use(
        &mut self,
        caller: u32,
        access: Access,
        end: Step,
        follow: bool,
    ) -> Option<PathBuf> {
        let is_run = access == Access::Run && end.found.is_file();
        let is_child = self.first_process != Some(caller);
        let first_found = self
            .paths
            .get(end.path.as_os_str())
            .map(|history| &history.found);
        let has_come_or_gone = first_found
            .is_some_and(|found| (*found == Found::Nothing) != (end.found == Found::Nothing));
        let Some(uses) = self.uses_of(&end) else {
            if let Some(history) = self.paths.get_mut(end.path.as_os_str()) {
                history.is_read_back |= matches!(access, Access::Read | Access::Run);
            }
            return is_run.then_some(end.path);
        };
        let is_first_run = is_run && !uses.run;
        let is_read = matches!(access, Access::Read | Access::Run);
        let is_first_read = is_read && !uses.read && end.found.is_file();
        uses.saw_change |= has_come_or_gone;
        uses.link |= !follow;
        uses.status |= access == Access::Status;
        uses.status_by_child |= access == Access::Status && is_child;
        uses.read |= is_read;
        uses.run |= is_run;
        if is_first_read && let Some(first_reads) = &self.first_reads {
            // The trace is complete whether or not anyone still listens.
            _ = first_reads.send(end.path.clone());
        }
        is_first_run.then_some(end.path)
    }

    fn record_listing(&mut self, folder: &Step, caller: u32) {
        let is_child = self.first_process != Some(caller);
        if folder.found != Found::Folder {
            return;
        }
        if let Some(uses) = self.uses_of(folder) {
            uses.listed_by_child |= is_child;
        }
        if self
            .history_of(folder)
            .is_none_or(|history| history.listing.is_some())
        {
            return;
        }
        let is_new = |history: &History| history.is_own && history.found == Found::Nothing;
        let mut names = names_in(&folder.path);
        names.retain(|name| {
            !self
                .paths
                .get(folder.path.join(name).as_os_str())
                .is_some_and(is_new)
        });
        if let Some(history) = self.paths.get_mut(folder.path.as_os_str()) {
            history.listing = Some(names);
        }
    }

    /// Marks `step` as an input and returns its uses, unless it is virtual or the command's own work.
    fn uses_of(&mut self, step: &Step) -> Option<&mut Uses> {
        let history = self.history_of(step)?;
        // A name that is missing from the command's own folder may be there in the next run, if the folder stays.
        if history.is_own && (history.is_written || step.found != Found::Nothing) {
            return None;
        }
        let uses = history.uses.get_or_insert_default();
        uses.through_root |= step.through_root;
        Some(uses)
    }

    fn history_of(&mut self, step: &Step) -> Option<&mut History> {
        if is_virtual(&step.path) {
            return None;
        }
        if !self.paths.contains_key(step.path.as_os_str()) {
            let is_own = self.is_in_own_folder(&step.path);
            let history = History::new(
                if is_own {
                    Found::Nothing
                } else {
                    step.found.clone()
                },
                is_own,
            );
            self.paths.insert(step.path.clone().into(), history);
        }
        self.paths.get_mut(step.path.as_os_str())
    }

    fn is_in_own_folder(&self, path: &Path) -> bool {
        let is_own = |folder: &Path| {
            self.paths
                .get(folder.as_os_str())
                .is_some_and(|history| history.owns_entries)
        };
        path.ancestors().skip(1).any(is_own)
    }

    pub(crate) fn finish(mut self) -> Trace {
        for (path, history) in self.paths {
            history.add_to_trace(path.into(), &mut self.trace);
        }
        self.trace
            .inputs
            .sort_unstable_by(|a, b| a.path.cmp(&b.path));
        self.trace.changes.sort_unstable();
        self.trace
    }
}
