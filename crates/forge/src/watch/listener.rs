//! Hears of changes to the files that builds depend on, from the kernel or by polling.

use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};

use forge_base::{Problem, locked};
use forge_cache::{FileId, FileSet, State};
use forge_scheduler::Watch;
use notify::event::ModifyKind;
use notify::{
    Config, ErrorKind, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher,
};

use super::map::{Effect, Map, Reach};
use crate::output::Console;
use crate::project::{Project, resolved};

/// What the kernel's thread and the build's share.
#[derive(Default)]
struct Heard {
    map: Map,
    /// The rows that are mapped, and those among them whose changes will be heard of.
    known: FileSet,
    covered: FileSet,
    suspects: FileSet,
    /// Events were lost, or the map no longer tells where paths lead.
    is_void: bool,
}

pub(super) struct Listener {
    /// The state whose rows these are.
    pub state: Arc<State>,
    root: PathBuf,
    build_dir: PathBuf,
    console: Console,
    heard: Arc<Mutex<Heard>>,
    /// `None` when polling.
    kernel: Mutex<Option<RecommendedWatcher>>,
    wake: Sender<()>,
}

impl Heard {
    /// Says whether the event is of any interest.
    fn note(&mut self, event: notify::Result<Event>) -> bool {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            self.is_void = true;
            return true;
        };
        let came_or_went = match event.kind {
            EventKind::Access(_) => return false,
            EventKind::Modify(kind) => matches!(kind, ModifyKind::Name(_)),
            _ => true,
        };
        let mut counts = false;
        for path in &event.paths {
            match self.map.effect(path, came_or_went) {
                Effect::Everything => (self.is_void, counts) = (true, true),
                Effect::Rows(rows) => {
                    counts |= !rows.is_empty();
                    self.suspects.add_all(&rows);
                    if came_or_went {
                        // It may be a symlink now, so it is mapped again.
                        self.known.remove_all(&rows);
                    }
                }
            }
        }
        counts
    }
}

impl Listener {
    /// `wake` gets a message after each event that may matter.
    pub(super) fn new(
        project: &Project,
        state: Arc<State>,
        console: Console,
        wake: Sender<()>,
        poll: bool,
    ) -> Self {
        let (root, build_dir) = (project.root.clone(), resolved(&project.root.join(&project.build_dir)));
        let (heard, kernel) = Default::default();
        let listener = Self { state, root, build_dir, console, heard, kernel, wake };
        if !poll {
            listener.start_afresh();
        }
        listener
    }

    pub(super) fn is_polling(&self) -> bool {
        locked(&self.kernel).is_none()
    }

    /// The rows that need no look unless they are suspects.
    pub(super) fn covered(&self) -> FileSet {
        locked(&self.heard).covered.clone()
    }

    /// Those of `rows` that have changed since they were last looked at, outputs aside. When polling,
    /// `polled` keeps the rows to look at from one call to the next.
    pub(super) fn take_changes(&self, rows: &FileSet, polled: &mut Option<FileSet>) -> Vec<FileId> {
        self.cover(rows);
        let suspects = if self.is_polling() {
            polled.get_or_insert_with(|| {
                let mut map = Map::new(self.build_dir.clone());
                rows.iter().filter(|&id| self.add(&mut map, id) != Reach::InBuildFolder).collect()
            })
        } else {
            &self.take_suspects()
        };
        let mut changed = self.state.files.refresh(suspects);
        changed.retain(|&id| rows.contains(id));
        changed
    }

    fn add(&self, map: &mut Map, id: FileId) -> Reach {
        let files = &self.state.files;
        let path: PathBuf = self.root.join(files.path(id)).components().collect();
        map.add(&path, id, files.view(id))
    }

    /// Forgets the map. All that it covered is suspect.
    fn start_afresh(&self) {
        let (heard, wake) = (self.heard.clone(), self.wake.clone());
        let handler = move |event| {
            if locked(&heard).note(event) {
                _ = wake.send(());
            }
        };
        // The old one goes first, since the kernel's limits count both.
        locked(&self.kernel).take();
        self.forget();
        match RecommendedWatcher::new(handler, Config::default().with_event_kinds(EventKindMask::CORE)) {
            Ok(watcher) => *locked(&self.kernel) = Some(watcher),
            Err(error) => self.fall_back(&error),
        }
    }

    fn forget(&self) {
        let mut heard = locked(&self.heard);
        let mut suspects = std::mem::take(&mut heard.covered);
        suspects.add_all(&heard.suspects);
        *heard = Heard { map: Map::new(self.build_dir.clone()), suspects, ..Heard::default() };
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
        let (mut heard, mut new) = (locked(&self.heard), rows.clone());
        heard.is_void |= heard.map.has_stale_links();
        new.remove_all(&heard.known);
        heard.known.add_all(&new);
        heard.covered.remove_all(&new);
        let (mut watched, mut mapped) = (FileSet::default(), FileSet::default());
        for id in new.iter() {
            match self.add(&mut heard.map, id) {
                Reach::Watched => {
                    watched.insert(id);
                    mapped.insert(id);
                }
                Reach::ThroughBuildFolder => mapped.insert(id),
                Reach::InBuildFolder => {}
            }
        }
        let folders = std::mem::take(&mut heard.map.unannounced);
        drop(heard);
        for folder in folders {
            let added = locked(&self.kernel)
                .as_mut()
                .map(|kernel| kernel.watch(&folder, RecursiveMode::NonRecursive));
            match added {
                // It went a moment ago, which its own folder reports.
                Some(Err(_)) if !folder.is_dir() => {}
                // A folder above the project may be one that can be entered but not read.
                Some(Err(error))
                    if self.root.starts_with(&folder) && matches!(error.kind, ErrorKind::Io(_)) => {}
                Some(Err(error)) => return self.fall_back(&error),
                Some(Ok(())) | None => {}
            }
        }
        // They may have changed between the last look and now.
        let mut heard = locked(&self.heard);
        heard.covered.add_all(&watched);
        heard.suspects.add_all(&mapped);
    }

    fn take_suspects(&self) -> FileSet {
        if locked(&self.heard).is_void && !self.is_polling() {
            let known = locked(&self.heard).known.clone();
            self.start_afresh();
            self.cover(&known);
        }
        std::mem::take(&mut locked(&self.heard).suspects)
    }
}
