//! Detects changes to the files that builds depend on, through kernel events or by polling.

use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};

use forge_base::{Problem, locked};
use forge_cache::{BuildState, FileId, FileSet};
use forge_scheduler::Watch;
use notify::event::ModifyKind;
use notify::{
    Config, ErrorKind, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher,
};

use super::map::{EventEffect, WatchCoverage, WatchMap};
use crate::output::Console;
use crate::project::{Project, resolved};

/// The state that the event thread shares with the build's thread.
#[derive(Default)]
struct EventState {
    map: WatchMap,
    /// `known` has the rows that are in `map`, and `covered` has those for which every change causes an event.
    known: FileSet,
    covered: FileSet,
    /// The rows that an event has named since they were last checked.
    suspects: FileSet,
    /// Events were lost, or the map no longer tells where paths lead.
    is_invalid: bool,
}

/// Tells which rows of the file table may have changed.
pub(super) struct Listener {
    /// The state whose rows these are.
    pub state: Arc<BuildState>,
    root: PathBuf,
    build_dir: PathBuf,
    console: Console,
    events: Arc<Mutex<EventState>>,
    /// The kernel's watcher, or `None` when polling.
    kernel: Mutex<Option<RecommendedWatcher>>,
    wake: Sender<()>,
}

impl EventState {
    /// Records an event, and returns whether it may affect the build.
    fn note(&mut self, event: notify::Result<Event>) -> bool {
        let event = match event {
            Ok(event) if !event.need_rescan() => event,
            _ => {
                log::debug!("file events were lost, so every file is checked again");
                self.is_invalid = true;
                return true;
            }
        };
        let came_or_went = match event.kind {
            EventKind::Access(_) => return false,
            EventKind::Modify(kind) => matches!(kind, ModifyKind::Name(_)),
            _ => true,
        };
        let mut matters = false;
        for path in &event.paths {
            match self.map.effect(path, came_or_went) {
                EventEffect::Everything => {
                    log::debug!(
                        "{} came or went, so every path is resolved again",
                        path.display()
                    );
                    self.is_invalid = true;
                    matters = true;
                }
                EventEffect::Rows(rows) => {
                    matters |= !rows.is_empty();
                    self.suspects.add_all(&rows);
                    if came_or_went {
                        // It may be a symlink now, so it is mapped again.
                        self.known.remove_all(&rows);
                    }
                }
            }
        }
        matters
    }
}

impl Listener {
    /// `wake` gets a message after each event that may matter.
    pub(super) fn new(
        project: &Project,
        state: Arc<BuildState>,
        console: Console,
        wake: Sender<()>,
        poll: bool,
    ) -> Self {
        let (root, build_dir) = (
            project.root.clone(),
            resolved(&project.root.join(&project.build_dir)),
        );
        let listener = Self {
            state,
            root,
            build_dir,
            console,
            events: Arc::default(),
            kernel: Mutex::default(),
            wake,
        };
        if !poll {
            listener.restart_watcher();
        }
        listener
    }

    pub(super) fn is_polling(&self) -> bool {
        locked(&self.kernel).is_none()
    }

    /// Returns the rows that need no check on disk unless an event names them.
    pub(super) fn covered(&self) -> FileSet {
        locked(&self.events).covered.clone()
    }

    /// Those of `rows` that have changed since they were last looked at, outputs aside. When polling,
    /// `polled` keeps the rows to look at from one call to the next.
    pub(super) fn take_changes(&self, rows: &FileSet, polled: &mut Option<FileSet>) -> Vec<FileId> {
        self.cover(rows);
        let suspects = if self.is_polling() {
            polled.get_or_insert_with(|| {
                let mut map = WatchMap::new(self.build_dir.clone());
                rows.iter()
                    .filter(|&id| self.add(&mut map, id) != WatchCoverage::InBuildFolder)
                    .collect()
            })
        } else {
            &self.take_suspects()
        };
        let mut changed = self.state.files.refresh(suspects);
        changed.retain(|&id| rows.contains(id));
        changed
    }

    fn add(&self, map: &mut WatchMap, id: FileId) -> WatchCoverage {
        let files = &self.state.files;
        let path: PathBuf = self.root.join(files.path(id)).components().collect();
        map.add(&path, id, files.view(id))
    }

    /// Starts a new kernel watcher with an empty map. Every row that the old one covered must be checked again.
    fn restart_watcher(&self) {
        let (events, wake) = (self.events.clone(), self.wake.clone());
        let handler = move |event| {
            if locked(&events).note(event) {
                _ = wake.send(());
            }
        };
        // The old watcher is dropped first, because both would count against the kernel's limits.
        locked(&self.kernel).take();
        self.forget();
        match RecommendedWatcher::new(
            handler,
            Config::default().with_event_kinds(EventKindMask::CORE),
        ) {
            Ok(watcher) => *locked(&self.kernel) = Some(watcher),
            Err(error) => self.fall_back(&error),
        }
    }

    fn forget(&self) {
        let mut events = locked(&self.events);
        let mut suspects = std::mem::take(&mut events.covered);
        suspects.add_all(&events.suspects);
        *events = EventState {
            map: WatchMap::new(self.build_dir.clone()),
            suspects,
            ..EventState::default()
        };
    }

    fn fall_back(&self, error: &notify::Error) {
        let problem = match error.kind {
            ErrorKind::MaxFilesWatch => {
                Problem::new("the inotify limit is reached, so forge polls for changes instead")
                    .hint("`sysctl fs.inotify.max_user_watches=524288` raises it")
            }
            _ => Problem::new(format!("inotify cannot be used, so forge polls for changes instead: {error}"))
                .hint(
                    "if that is the limit on watchers, `sysctl fs.inotify.max_user_instances=1024` raises it",
                ),
        };
        self.console.warning(&problem);
        locked(&self.kernel).take();
        self.forget();
    }
}

impl Watch for Listener {
    fn cover(&self, rows: &FileSet) {
        if self.is_polling() {
            return;
        }
        let (mut events, mut new) = (locked(&self.events), rows.clone());
        events.is_invalid |= events.map.has_stale_links();
        new.remove_all(&events.known);
        events.known.add_all(&new);
        events.covered.remove_all(&new);
        let (mut watched, mut mapped) = (FileSet::default(), FileSet::default());
        for id in new.iter() {
            match self.add(&mut events.map, id) {
                WatchCoverage::Watched => {
                    watched.insert(id);
                    mapped.insert(id);
                }
                WatchCoverage::ThroughBuildFolder => mapped.insert(id),
                WatchCoverage::InBuildFolder => {}
            }
        }
        let folders = std::mem::take(&mut events.map.unannounced);
        drop(events);
        for folder in folders {
            let added = locked(&self.kernel)
                .as_mut()
                .map(|kernel| kernel.watch(&folder, RecursiveMode::NonRecursive));
            match added {
                // The folder has just been removed, which the watch on its parent reports.
                Some(Err(_)) if !folder.is_dir() => {}
                // A folder above the project may be one that can be entered but not read.
                Some(Err(error))
                    if self.root.starts_with(&folder) && matches!(error.kind, ErrorKind::Io(_)) => {
                }
                Some(Err(error)) => return self.fall_back(&error),
                Some(Ok(())) | None => {}
            }
        }
        // These files may have changed after they were last checked and before the watches were added.
        let mut events = locked(&self.events);
        events.covered.add_all(&watched);
        events.suspects.add_all(&mapped);
    }

    fn take_suspects(&self) -> FileSet {
        if locked(&self.events).is_invalid && !self.is_polling() {
            let known = locked(&self.events).known.clone();
            self.restart_watcher();
            self.cover(&known);
        }
        std::mem::take(&mut locked(&self.events).suspects)
    }
}
