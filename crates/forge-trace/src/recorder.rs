//! Turns a command's accesses into a trace. It tells the command's inputs from the files that it made itself.
//!
//! Each access is recorded before the kernel carries it out, so the recorder sees a file as the command finds it.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use forge_host::paths::{is_device, is_process_info, is_system_info};

use crate::interpreter::interpreter_of;
use crate::resolve::{Resolver, Step};
use crate::trace::{Found, Trace, TracedFile, Uses, names_in};

/// Linux follows this many `#!` lines, and then one dynamic loader.
const MAX_INTERPRETERS: usize = 6;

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
    /// Changes only permissions, times or the number of hard links.
    Touch,
}

/// What is known of one path so far.
struct History {
    found: Found,
    /// How the command used what it found there. It is `None` if the command only ever wrote.
    uses: Option<Uses>,
    listing: Option<BTreeSet<OsString>>,
    is_written: bool,
    /// Whatever is there now is the command's own work.
    is_own: bool,
    /// If a folder is there now, everything in it is the command's own work too.
    owns_entries: bool,
    is_read_back: bool,
    is_touched: bool,
}

pub(crate) struct Recorder {
    resolver: Resolver,
    paths: HashMap<OsString, History>,
    first_process: Option<u32>,
    /// Some process has a signal handler after which an interrupted call fails, and does not restart.
    has_interrupting_handler: bool,
    trace: Trace,
}

/// Whether the kernel makes up what is at `path`. `/dev/shm` holds ordinary files.
fn is_virtual(path: &Path) -> bool {
    is_process_info(path)
        || is_system_info(path)
        || (is_device(path) && !path.starts_with("/dev/shm"))
}

impl Recorder {
    pub(crate) fn new(root: &Path) -> Self {
        Self {
            resolver: Resolver::new(root),
            paths: HashMap::default(),
            first_process: None,
            has_interrupting_handler: false,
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
            let cwd = PathBuf::from(format!("/proc/{caller}/cwd"));
            next = self.record_one(caller, Access::Run, &cwd.join(interpreter), true);
        }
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
        // The tracer does not see how a call ends, but it can tell that these will fail.
        let access = match access {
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
                return self.record_use(access, end, follow);
            }
            Access::List => self.record_listing(&end, caller),
            Access::Touch => self.history_of(&end)?.is_touched = true,
            Access::Modify | Access::Update | Access::Create | Access::Replace | Access::Remove => {
                let keeps_content = exists && matches!(access, Access::Modify | Access::Update);
                self.resolver.forget(&end.path);
                let history = self.history_of(&end)?;
                history.is_written = true;
                history.is_own |= !keeps_content;
                // A folder can be removed only if it is empty, and an attempt that fails makes nothing in it the command's own.
                history.owns_entries |= matches!(access, Access::Create | Access::Replace);
            }
        }
        None
    }

    fn record_use(&mut self, access: Access, end: Step, follow: bool) -> Option<PathBuf> {
        let is_run = access == Access::Run && end.found.is_file();
        let Some(uses) = self.uses_of(&end) else {
            if let Some(history) = self.paths.get_mut(end.path.as_os_str()) {
                history.is_read_back |= matches!(access, Access::Read | Access::Run);
            }
            return is_run.then_some(end.path);
        };
        let is_first_run = is_run && !uses.run;
        uses.link |= !follow;
        uses.status |= access == Access::Status;
        uses.read |= matches!(access, Access::Read | Access::Run);
        uses.run |= is_run;
        is_first_run.then_some(end.path)
    }

    fn record_listing(&mut self, folder: &Step, caller: u32) {
        let is_child = self.first_process != Some(caller);
        if folder.found != Found::Folder {
            return;
        }
        let Some(uses) = self.uses_of(folder) else {
            return;
        };
        uses.listed_by_child |= is_child;
        if self.paths[folder.path.as_os_str()].listing.is_some() {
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
        if history.is_own {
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
            let history = History {
                found: if is_own {
                    Found::Nothing
                } else {
                    step.found.clone()
                },
                uses: None,
                listing: None,
                is_written: false,
                is_own,
                owns_entries: false,
                is_read_back: false,
                is_touched: false,
            };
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
        for (path, mut history) in self.paths {
            let path = PathBuf::from(path);
            let mut is_rewritten = false;
            if history.is_written || history.is_touched {
                let now = Found::at(&path);
                let is_changed = now != history.found;
                if history.is_written && history.found == Found::Nothing && !is_changed {
                    // It was a temporary file.
                    continue;
                }
                if is_changed {
                    self.trace.changes.push(path.clone());
                }
                if history.is_written && is_changed {
                    is_rewritten = history.is_state(&now);
                    if !is_rewritten {
                        continue;
                    }
                } else if history.is_read_back {
                    // The write failed, so what the command read afterwards was not its own.
                    history.uses.get_or_insert_default().read = true;
                }
            }
            if let Some(uses) = history.uses {
                let uses = Uses {
                    read: uses.read || is_rewritten,
                    ..uses
                };
                self.trace.inputs.push(TracedFile {
                    path,
                    found: history.found,
                    uses,
                    listing: history.listing,
                    is_rewritten,
                });
            }
        }
        self.trace
            .inputs
            .sort_unstable_by(|a, b| a.path.cmp(&b.path));
        self.trace.changes.sort_unstable();
        self.trace
    }
}

impl History {
    /// Whether a file that the command changed is also an input, as a counter or a cache of its own is. Looking at a
    /// file just before overwriting it, as `cp` does, does not make it one. Nor is an empty lock file one.
    fn is_state(&self, now: &Found) -> bool {
        let has_content = |found: &Found| matches!(found, Found::File { size: 1.., .. });
        self.uses.is_some_and(|uses| uses.read || self.is_read_back)
            && (has_content(&self.found) || has_content(now))
    }
}
