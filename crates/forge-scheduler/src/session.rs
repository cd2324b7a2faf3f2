//! An open build folder: its lock, its state, and the fast path for a request with nothing to do.

use std::path::PathBuf;
use std::sync::Arc;

use forge_base::{FileKind, FilePath, FolderInput, GuardedFolder, OrLog, Problem, Product};
use forge_cache::{
    BuildLock, BuildState, Digest, DigestFunctions, FileSet, FileValue, FileView, Hasher,
    NoteTable, Records,
};
use forge_depscan::{interface_of, outline_of};
use forge_trace::Trace;

use crate::event::{BuildOutcome, BuildSummary};
use crate::nesting::is_inside_build_of;
use crate::stored::{LoadedPlan, NoOpStamp, StoredPlan};
use crate::traced::{Checkout, TestInputs};
use crate::world::RecordingWorld;

pub(crate) const DIGEST_FUNCTIONS: DigestFunctions = DigestFunctions {
    interface: interface_of,
    outline: outline_of,
};

/// The process's working folder must be `root` for as long as a session is used.
pub struct Session {
    pub(crate) state: Arc<BuildState>,
    pub(crate) lock: Option<BuildLock>,
    pub(crate) root: PathBuf,
    pub(crate) build_dir: FilePath,
    pub(crate) records: Option<Records>,
    /// The latest plan, kept so that another build of the same request need not load it.
    pub(crate) planned: Option<LoadedPlan>,
}

impl Session {
    /// Opens `build_dir`, waiting for other builds in it. Returns `None` if `keep_waiting` returns false meanwhile.
    pub fn open(
        root: PathBuf,
        build_dir: FilePath,
        keep_waiting: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Self>, Problem> {
        if build_dir.is_root() && is_inside_build_of(&root) {
            // The enclosing build holds the lock and waits for this one, so this one works without saving its state.
            return Self::open_read_only(root, build_dir).map(Some);
        }
        let Some(lock) = BuildLock::acquire(&build_dir, keep_waiting)? else {
            return Ok(None);
        };
        let state = BuildState::open(&lock, DIGEST_FUNCTIONS)?;
        Ok(Some(Self::new(state, Some(lock), root, build_dir)))
    }

    /// Opens a read-only session that takes no lock, for dry runs and queries.
    pub fn open_read_only(root: PathBuf, build_dir: FilePath) -> Result<Self, Problem> {
        let state = BuildState::open_read_only(&build_dir, DIGEST_FUNCTIONS)?;
        Ok(Self::new(state, None, root, build_dir))
    }

    pub(crate) fn new(
        state: BuildState,
        lock: Option<BuildLock>,
        root: PathBuf,
        build_dir: FilePath,
    ) -> Self {
        Self {
            state: Arc::new(state),
            lock,
            root,
            build_dir,
            records: None,
            planned: None,
        }
    }

    /// Lets other builds have the folder, until [`Session::resume`].
    pub fn pause(&mut self) {
        self.lock = None;
    }

    /// Takes the lock again, as [`Session::open`] does, and returns whether it did. If another build used the folder
    /// meanwhile, the state is reloaded, and [`Session::state`] returns a new object.
    pub fn resume(&mut self, keep_waiting: &mut dyn FnMut() -> bool) -> Result<bool, Problem> {
        let Some(lock) = BuildLock::acquire(&self.build_dir, keep_waiting)? else {
            return Ok(false);
        };
        if self.state.is_superseded() {
            (self.records, self.planned) = (None, None);
            self.state = Arc::new(BuildState::open(&lock, DIGEST_FUNCTIONS)?);
        }
        self.lock = Some(lock);
        Ok(true)
    }

    pub fn state(&self) -> &Arc<BuildState> {
        &self.state
    }

    pub(crate) fn records(&mut self) -> &mut Records {
        self.records.get_or_insert_with(|| self.state.records())
    }

    /// Loads the plan of `request` for [`Build::reuse_plan`](crate::Build::reuse_plan), and the records beside it.
    pub fn load_plan(&mut self, request: &[u8]) {
        let (request, state) = (self.name_of(request), &*self.state);
        if self
            .planned
            .as_ref()
            .is_none_or(|kept| kept.request != request)
        {
            let plan = || {
                StoredPlan::load(state, request, |metadata| {
                    metadata.still_holds(&state.files)
                })
            };
            (self.planned, _) =
                rayon::join(plan, || self.records.get_or_insert_with(|| state.records()));
        }
    }

    pub(crate) fn guard(&self) -> GuardedFolder {
        GuardedFolder::build_folder(self.build_dir.to_path_buf())
    }

    pub(crate) fn checkout(&self) -> Digest {
        Digest::of(self.root.as_os_str().as_encoded_bytes())
    }

    pub(crate) fn name_of(&self, request: &[u8]) -> Digest {
        Hasher::default()
            .field(crate::os::own_version())
            .field(self.checkout())
            .field(request)
            .finish()
    }

    /// The outcome of `request`, if an earlier build finished it and no file that counts has changed.
    pub fn no_op_outcome(&self, request: &[u8]) -> Option<BuildOutcome> {
        let name = self.name_of(request);
        let Some(mut stamp) = self.state.note::<NoOpStamp>(NoteTable::NoOpStamps, name) else {
            log::debug!("this request has no no-op stamp");
            return None;
        };
        if stamp.products.is_empty() {
            stamp.environment.forget_tracing_support();
        }
        if let Some(change) = stamp.environment.first_change() {
            log::debug!("the no-op stamp is out of date, because {change} has changed");
            return None;
        }
        self.state.files.validate(&stamp.files);
        if self.state.has_changed_files() {
            log::debug!("the no-op stamp is out of date, because a file has changed");
            return None;
        }
        log::debug!("the no-op stamp shows that there is nothing to do");
        // This writes only if a file was touched. If it fails, the next build merely reads that file again.
        self.save().or_log("save the times of touched files");
        let summary = BuildSummary {
            fresh: stamp.actions,
            ..BuildSummary::default()
        };
        Some(BuildOutcome {
            summary,
            complete: true,
            products: stamp.products,
            warnings: stamp.warnings,
            ..BuildOutcome::default()
        })
    }

    /// The cache entries that hold what is in the build folder.
    pub fn cache_entries(&mut self) -> Vec<Digest> {
        let mut ids: Vec<Digest> = self
            .records()
            .iter()
            .filter_map(|(_, record)| record.entry)
            .collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// A digest of `text` and of the content of `paths`, folders with all that they hold. The rows
    /// that it was made from are added to `rows`.
    pub fn fingerprint(&self, text: &[u8], paths: &[FilePath], rows: &mut FileSet) -> Digest {
        let (files, mut hasher) = (&self.state.files, Hasher::default());
        let world = RecordingWorld::new(
            self.state.clone(),
            self.root.clone(),
            self.build_dir.clone(),
            Arc::default(),
        );
        let mut add = |hasher: &mut Hasher, path: &FilePath| {
            let id = files.id(path, FileView::Content);
            rows.insert(id);
            let value = files.restat(id);
            let is_program = matches!(
                value,
                FileValue::Data {
                    executable: true,
                    ..
                }
            );
            hasher
                .field(path.as_bytes())
                .field(value.digest().unwrap_or_default());
            hasher.field([value.kind() as u8, u8::from(is_program)]);
            value
        };
        hasher.field(text);
        for path in paths {
            if add(&mut hasher, path) != FileValue::Folder {
                continue;
            }
            match FolderInput::whole(&world, path) {
                Ok(folder) => {
                    for member in &folder.members {
                        if member.kind == FileKind::File {
                            add(&mut hasher, &member.path);
                        }
                        hasher.field(member.path.as_bytes());
                        hasher.field(
                            member
                                .link
                                .as_deref()
                                .unwrap_or_default()
                                .as_encoded_bytes(),
                        );
                    }
                }
                // A folder that cannot be listed may have changed, so the time is hashed to make the digest differ.
                Err(_) => _ = hasher.field(format!("{:?}", std::time::SystemTime::now())),
            }
        }
        rows.extend(world.facts().rows());
        hasher.finish()
    }

    /// Has the next use of `path`, and of the list of its folder, look at the disk again.
    pub fn look_again_at(&self, path: &FilePath) {
        self.state.files.invalidate_path(path);
        self.state
            .files
            .invalidate_path(&path.folder().unwrap_or_default());
    }

    /// Picks the inputs of a test out of the trace of its run. `earlier` are those of the run before.
    pub fn test_inputs(
        &self,
        test: &Product,
        trace: &Trace,
        earlier: Option<&TestInputs>,
    ) -> TestInputs {
        let config_of = |file: &FilePath| {
            Some(
                self.build_dir
                    .join(file.strip_prefix(&self.build_dir).ok()?.iter().next()?),
            )
        };
        let config = test
            .files
            .iter()
            .find_map(config_of)
            .filter(|_| !self.build_dir.is_root());
        let checkout = Checkout::new(&self.root, &self.build_dir, config.as_slice());
        TestInputs::new(test, trace, &checkout, &self.state.files, earlier)
    }

    /// Returns the value that [`Session::store_value`] stored under `name`.
    pub fn load_value<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        self.state
            .note(NoteTable::Commands, Digest::of(name.as_bytes()))
    }

    /// Keeps a command's own value with the state, from the next [`Session::save`] on.
    pub fn store_value(&self, name: &str, value: &impl serde::Serialize) {
        self.state
            .put_note(NoteTable::Commands, Digest::of(name.as_bytes()), value);
    }

    pub fn save(&self) -> Result<(), Problem> {
        self.state.save(&mut Records::default())
    }
}
