//! The planner's view of the machine. Every answer is recorded, so that a stored plan can be validated later.

mod snapshot;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::{fmt, io};

use forge_base::build_folder::COMPILE_COMMANDS;
use forge_base::{
    BuildFolderUse, Disk, FileKind, FilePath, FolderQuestion, GuardedFolder, Listing, MADE_MARKER,
    Problem, Question, World, is_harmless_leaving, locked,
};
use forge_cache::{BuildState, Digest, FileId, FileTable, FileValue, FileView, NoteTable};
use forge_trace::{Found, Trace, Tracer};
use serde::{Deserialize, Serialize};

use crate::seams::ResultCache;
use crate::traced::{Checkout, check_tracing, check_tracing_is_wanted};

/// The environment variables and CPU that a plan depends on. Only digests are kept, as a variable may hold a secret.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Environment {
    env: BTreeMap<String, Option<Digest>>,
    cpu: Option<Digest>,
    /// Whether commands could be traced.
    tracing: Option<bool>,
}

fn env_digest(value: Option<&OsString>) -> Option<Digest> {
    value.map(|value| Digest::of(value.as_encoded_bytes()))
}

fn cpu() -> String {
    Disk::new("").cpu()
}

/// Something that is no longer as it was recorded.
pub(crate) enum Change<'a> {
    Variable(&'a str),
    Processor,
    Tracing,
    File(FilePath),
}

impl fmt::Display for Change<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(name) => write!(f, "the variable {name}"),
            Self::Processor => f.write_str("the processor"),
            Self::Tracing => f.write_str("whether commands are traced"),
            Self::File(path) => path.fmt(f),
        }
    }
}

impl Environment {
    /// Returns the variable's value, and depends on it.
    pub(crate) fn record_variable(&mut self, name: &str) -> Option<OsString> {
        let value = std::env::var_os(name);
        self.env.insert(name.into(), env_digest(value.as_ref()));
        value
    }

    /// What traced commands made stays right where tracing is no longer possible. So a caller that will run nothing uses
    /// this to spare [`Self::first_change`] from asking the kernel, which takes a thread.
    pub(crate) fn forget_tracing_support(&mut self) {
        if self.tracing == Some(true) && check_tracing_is_wanted().is_ok() {
            self.tracing = None;
        }
    }

    pub(crate) fn first_change(&self) -> Option<Change<'_>> {
        for (name, value) in &self.env {
            if env_digest(std::env::var_os(name).as_ref()) != *value {
                return Some(Change::Variable(name));
            }
        }
        if self
            .tracing
            .is_some_and(|could| could != check_tracing().is_ok())
        {
            return Some(Change::Tracing);
        }
        match self.cpu {
            Some(digest) if digest != Digest::of(cpu().as_bytes()) => Some(Change::Processor),
            _ => None,
        }
    }
}

/// All that a plan, or a remembered answer, was made from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RecordedFacts {
    /// A file that was seen with two values has [`FileValue::Unknown`].
    files: BTreeMap<FileId, FileValue>,
    pub environment: Environment,
}

impl RecordedFacts {
    pub(crate) fn rows(&self) -> impl Iterator<Item = FileId> {
        self.files.keys().copied()
    }

    pub(crate) fn hold(&self, files: &FileTable) -> bool {
        self.first_change(files).is_none()
    }

    pub(crate) fn first_change(&self, files: &FileTable) -> Option<Change<'_>> {
        if let Some(change) = self.environment.first_change() {
            return Some(change);
        }
        files.validate(&self.rows().collect());
        let (&id, _) = self
            .files
            .iter()
            .find(|&(&id, value)| files.value(id) != *value)?;
        Some(Change::File(files.path(id)))
    }

    fn add(&mut self, id: FileId, value: FileValue) {
        let known = self.files.entry(id).or_insert(value);
        if *known != value {
            *known = FileValue::Unknown;
        }
    }

    fn absorb(&mut self, other: &Self) {
        for (&id, &value) in &other.files {
            self.add(id, value);
        }
        self.environment.env.extend(other.environment.env.clone());
        self.environment.cpu = self.environment.cpu.or(other.environment.cpu);
        self.environment.tracing = self.environment.tracing.or(other.environment.tracing);
    }
}

/// Who accounts for the folders that a tool's first process lists.
#[derive(Clone, Copy, PartialEq)]
enum OwnListings {
    /// The planner knows the pattern that was looked for in them.
    Planner,
    Trace,
}

struct TracedTool {
    tracer: Tracer,
    listings: OwnListings,
    hasher: JoinHandle<()>,
}

/// Hashes the files that a tool reads while it is still running. CMake keeps only one core busy, and the compilers that
/// it tries out are large.
fn hash_ahead(files: &FileTable, checkout: &Checkout, paths: Receiver<PathBuf>) {
    let mut hashed = Vec::new();
    for path in paths {
        let name = checkout.name_of(&path);
        if !checkout.is_built(&name) && !is_harmless_leaving(&name) {
            let id = files.id(&name, FileView::Content);
            files.restat(id);
            hashed.push(id);
        }
    }
    // The tool has ended. It may have rewritten a file after reading it, and the table must not keep the earlier value.
    for id in hashed {
        files.restat(id);
    }
}

/// A [`World`] whose answers can be checked again later.
pub struct RecordingWorld {
    state: Arc<BuildState>,
    root: PathBuf,
    facts: Mutex<RecordedFacts>,
    stop: Arc<AtomicBool>,
    build_dir: FilePath,
    /// The tools that have been started, and whose traces are not among the facts yet.
    tools: Mutex<Vec<TracedTool>>,
    build_folder_use: Mutex<Option<BuildFolderUse>>,
    /// Why restoring the build folder's files is not the same as running the tools.
    unrepeatable: Mutex<Option<String>>,
    pub(crate) cache: Option<Arc<dyn ResultCache>>,
}

impl RecordingWorld {
    pub(crate) fn new(
        state: Arc<BuildState>,
        root: PathBuf,
        build_dir: FilePath,
        stop: Arc<AtomicBool>,
    ) -> Self {
        Self {
            state,
            root,
            facts: Mutex::default(),
            stop,
            build_dir,
            tools: Mutex::default(),
            build_folder_use: Mutex::default(),
            unrepeatable: Mutex::default(),
            cache: None,
        }
    }

    pub(crate) fn facts(&self) -> RecordedFacts {
        self.finish_traces();
        locked(&self.facts).clone()
    }

    fn checkout(&self) -> Checkout {
        Checkout::new(&self.root, &self.build_dir, &[])
    }

    fn finish_traces(&self) {
        for tool in std::mem::take(&mut *locked(&self.tools)) {
            let trace = tool.tracer.finish();
            // Whatever that thread has not hashed is hashed below.
            _ = tool.hasher.join();
            self.add_trace(&trace, tool.listings);
            self.add_build_folder_use(&trace);
            if let Some(reason) = self.reason_not_to_restore(&trace) {
                *locked(&self.unrepeatable) = Some(reason);
            }
        }
    }

    fn reason_not_to_restore(&self, trace: &Trace) -> Option<String> {
        let is_effect =
            |path: &&PathBuf| !path.starts_with(&self.root) && !is_harmless_leaving(path);
        if let Some(path) = trace.changes.iter().find(is_effect) {
            return Some(format!("the tool changed {}", path.display()));
        }
        if trace.was_interrupted || trace.has_left_a_process {
            return Some("the tool's trace is not complete".into());
        }
        trace.blind_spot.clone()
    }

    /// Answers from the state, or else from a snapshot if there is a `folder`, or else by asking.
    fn answer(
        &self,
        key: &[u8],
        question: Question<'_>,
        folder: Option<&FolderQuestion<'_>>,
    ) -> Result<Vec<u8>, Problem> {
        let name = forge_cache::Hasher::default()
            .field(crate::os::own_version())
            .field(key)
            .finish();
        let kept = self
            .state
            .note::<(RecordedFacts, Vec<u8>)>(NoteTable::Answers, name);
        if let Some((facts, answer)) = kept {
            let Some(change) = facts.first_change(&self.state.files) else {
                locked(&self.facts).absorb(&facts);
                return Ok(answer);
            };
            log::debug!("a tool is asked again, because {change} has changed");
        }
        let snapshots = self
            .cache
            .as_deref()
            .zip(folder)
            .filter(|_| self.is_root_new());
        if let Some((cache, folder)) = snapshots
            && let Some((facts, answer)) = self.restore_snapshot(cache, name)
        {
            (folder.on_restore)();
            locked(&self.facts).absorb(&facts);
            self.state
                .put_note(NoteTable::Answers, name, &(facts, &answer));
            return Ok(answer);
        }
        let inner = Self::new(
            self.state.clone(),
            self.root.clone(),
            self.build_dir.clone(),
            self.stop.clone(),
        );
        let began = std::time::SystemTime::now();
        let answer = question(&inner);
        if self.stop.load(Relaxed) {
            // Ctrl-C reaches the tool that was asked, too, so its answer may be cut short.
            return Err(Problem::new("interrupted"));
        }
        let facts = inner.facts();
        locked(&self.facts).absorb(&facts);
        let answer = answer?;
        if let Some((cache, folder)) = snapshots {
            inner.store_snapshot(cache, name, folder, began, &answer);
        }
        self.state
            .put_note(NoteTable::Answers, name, &(facts, &answer));
        Ok(answer)
    }

    fn add_build_folder_use(&self, trace: &Trace) {
        let checkout = self.checkout();
        let built = |path: &Path| {
            checkout
                .own_name(path)
                .filter(|name| checkout.is_built(name))
        };
        let mut used = locked(&self.build_folder_use);
        let used = used.get_or_insert_default();
        used.written
            .extend(trace.changes.iter().filter_map(|path| built(path)));
        used.looked_at
            .extend(trace.inputs.iter().filter_map(|file| built(&file.path)));
    }

    /// Depends on the files that a tool used, outside the build folder.
    ///
    /// A file that only the tool itself asked about counts by its kind, since CMake asks about every source.
    fn add_trace(&self, trace: &Trace, listings: OwnListings) {
        let (files, checkout) = (&self.state.files, self.checkout());
        for file in &trace.inputs {
            let path = checkout.name_of(&file.path);
            if checkout.is_built(&path)
                || self.is_of_other_configuration(&file.path)
                || is_harmless_leaving(&path)
                || file.is_rewritten
                || trace.has_changed(&file.path)
            {
                continue;
            }
            let view = match file.found {
                Found::Link(_) => FileView::Link,
                Found::File { .. } if file.uses.read || file.uses.status_by_child => {
                    FileView::Content
                }
                Found::Folder if file.uses.listed_by_child => FileView::TracedListing,
                Found::Folder if file.listing.is_some() && listings == OwnListings::Trace => {
                    FileView::Listing
                }
                // The folders above the root exist wherever the project is.
                Found::Folder if self.root.starts_with(&file.path) => continue,
                _ => FileView::Kind,
            };
            let id = files.id(&path, view);
            let value = files.restat(id);
            let has_changed =
                (view != FileView::Kind || !file.found.is_file()) && file.is_different_now();
            locked(&self.facts).add(
                id,
                if has_changed {
                    FileValue::Unknown
                } else {
                    value
                },
            );
        }
    }

    /// Whether `path` belongs to another configuration of a project that is built in place. A search of all the sources
    /// passes through those, and two configurations would otherwise keep outdating each other.
    fn is_of_other_configuration(&self, path: &Path) -> bool {
        let Some(top) = self.root.parent().filter(|_| self.build_dir.is_root()) else {
            return false;
        };
        let name = path
            .strip_prefix(top)
            .ok()
            .and_then(|below| below.iter().next());
        name.is_some_and(|name| {
            name == COMPILE_COMMANDS || top.join(name).join(MADE_MARKER).exists()
        })
    }

    /// Makes `path` hold `contents`, writing only if it does not, and has the plan depend on that.
    pub fn maintain(&self, path: &FilePath, contents: &[u8]) -> io::Result<()> {
        let files = &self.state.files;
        let id = files.id(path, FileView::Content);
        if files.restat(id).digest() != Some(Digest::of(contents)) {
            GuardedFolder::around(path).write(path, contents)?;
        }
        locked(&self.facts).add(id, files.restat(id));
        Ok(())
    }

    fn spawn_traced(&self, mut command: Command, listings: OwnListings) -> io::Result<Child> {
        if self.check_tracing().is_err() {
            return command.spawn();
        }
        let (first_reads, paths) = mpsc::channel();
        let (state, checkout) = (self.state.clone(), self.checkout());
        let hasher =
            thread::Builder::new().spawn(move || hash_ahead(&state.files, &checkout, paths))?;
        let (child, tracer) = Tracer::spawn_announcing(command, &self.root, first_reads)?;
        locked(&self.tools).push(TracedTool {
            tracer,
            listings,
            hasher,
        });
        Ok(child)
    }

    fn ask<T>(
        &self,
        path: &FilePath,
        view: FileView,
        look: impl FnOnce(&FileTable, FileId) -> (FileValue, T),
    ) -> T {
        let id = self.state.files.id(path, view);
        let (value, answer) = look(&self.state.files, id);
        locked(&self.facts).add(id, value);
        answer
    }

    fn value(&self, path: &FilePath, view: FileView) -> FileValue {
        self.ask(path, view, |files, id| {
            let value = files.value(id);
            (value, value)
        })
    }
}

impl World for RecordingWorld {
    fn root(&self) -> &Path {
        &self.root
    }

    fn env(&self, name: &str) -> Option<OsString> {
        locked(&self.facts).environment.record_variable(name)
    }

    fn cpu(&self) -> String {
        let cpu = cpu();
        locked(&self.facts).environment.cpu = Some(Digest::of(cpu.as_bytes()));
        cpu
    }

    fn kind(&self, path: &FilePath) -> FileKind {
        self.value(path, FileView::Kind).kind()
    }

    fn is_program(&self, path: &FilePath) -> bool {
        matches!(
            self.value(path, FileView::Kind),
            FileValue::Data {
                executable: true,
                ..
            }
        )
    }

    fn link(&self, path: &FilePath) -> Option<PathBuf> {
        self.ask(path, FileView::Link, FileTable::link).ok()
    }

    fn read(&self, path: &FilePath) -> io::Result<Vec<u8>> {
        self.ask(path, FileView::Content, FileTable::read)
    }

    fn read_for_outline(&self, path: &FilePath) -> io::Result<Vec<u8>> {
        self.ask(path, FileView::Outline, FileTable::read)
    }

    fn depend(&self, path: &FilePath) {
        self.value(path, FileView::Content);
    }

    fn list(&self, folder: &FilePath) -> io::Result<Listing> {
        self.ask(folder, FileView::Listing, FileTable::list)
    }

    fn list_all(&self, folder: &FilePath) -> io::Result<Listing> {
        self.ask(folder, FileView::FullListing, FileTable::list)
    }

    fn is_interrupted(&self) -> bool {
        self.stop.load(Relaxed)
    }

    fn check_tracing(&self) -> Result<(), String> {
        let answer = check_tracing();
        locked(&self.facts).environment.tracing = Some(answer.is_ok());
        answer
    }

    fn spawn(&self, command: Command) -> io::Result<Child> {
        self.spawn_traced(command, OwnListings::Planner)
    }

    fn spawn_unaided(&self, command: Command) -> io::Result<Child> {
        self.spawn_traced(command, OwnListings::Trace)
    }

    fn take_build_folder_use(&self) -> Option<BuildFolderUse> {
        self.finish_traces();
        locked(&self.build_folder_use).take()
    }

    fn look_again(&self) {
        self.state.files.invalidate_all();
    }

    fn remember(&self, key: &[u8], question: Question<'_>) -> Result<Vec<u8>, Problem> {
        self.answer(key, question, None)
    }

    fn remember_with_files(
        &self,
        key: &[u8],
        question: &FolderQuestion<'_>,
    ) -> Result<Vec<u8>, Problem> {
        self.answer(key, question.question, Some(question))
    }
}
