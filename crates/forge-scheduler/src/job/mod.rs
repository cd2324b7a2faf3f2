//! The steps of one action that run off the scheduling thread: the dirty check, restoring or executing the action, and
//! finishing it.

mod audit;
mod check;
mod cutoff;
mod dirty_check;
mod discover;
mod execute;
mod finish;
mod foreign;
mod input_changes;
mod input_hash;
mod line_marks;
mod outputs;
mod remote_cache;
mod remote_compile;
mod restore;
mod traced;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use forge_base::{DiscoveredDeps, FilePath, GuardedFolder, Problem, Refresh};
use forge_cache::{
    BuildState, CacheEntry, Digest, FileId, FileSystem, FileTable, Record, RecordStatus,
};
use forge_depscan::Scan;

pub(crate) use cutoff::forget_source;
use cutoff::{CutOffContext, MacroEdit};
pub(crate) use dirty_check::Freshness;
pub(crate) use execute::{Executed, Slot};

use crate::event::Ending;
use crate::graph::Node;
use crate::key;
use crate::machine::{ActionId, SlotId};
use crate::remote::RemoteServices;
use crate::seams::ResultCache;
use crate::session::Session;
use crate::stored::{Reason, RecordDetails, RecordedDeps};
use crate::traced::{TracedInput, check_tracing};

/// What all the jobs of a build share.
pub(crate) struct JobContext {
    pub state: Arc<BuildState>,
    pub cache: Option<Arc<dyn ResultCache>>,
    pub remote: Option<Arc<dyn RemoteServices>>,
    pub root: PathBuf,
    pub build_dir: FilePath,
    /// Guards the build folder.
    pub guard: GuardedFolder,
    /// The digest of `root`.
    pub checkout: Digest,
    /// The scans of source files, by the digest of each file's content.
    pub scans: Mutex<HashMap<Digest, Arc<Scan>>>,
    cut_off: CutOffContext,
    /// Whether to trace every compile and link, and warn of each file that its discovered dependencies lack.
    is_auditing: bool,
}

impl JobContext {
    pub(crate) fn new(
        session: &Session,
        cache: Option<Arc<dyn ResultCache>>,
        remote: Option<Arc<dyn RemoteServices>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: session.state.clone(),
            cache,
            remote,
            root: session.root.clone(),
            guard: session.guard(),
            checkout: session.checkout(),
            scans: Mutex::default(),
            cut_off: CutOffContext::default(),
            build_dir: session.build_dir.clone(),
            is_auditing: std::env::var_os("FORGE_TRACE").is_some_and(|value| value == "audit"),
        })
    }

    pub(crate) fn can_trace(&self) -> bool {
        check_tracing().is_ok()
    }
}

#[derive(Clone)]
pub(crate) struct Job {
    pub context: Arc<JobContext>,
    pub id: ActionId,
    pub node: Arc<Node>,
    pub previous: Option<Arc<Record>>,
    /// The deferred files of the actions before it.
    pub inherited: Vec<FileId>,
    pub reason: Reason,
    /// The scan of an earlier run could not tell all that the command read.
    pub needs_trace: bool,
    /// How often the command has been run again in this build.
    pub repeats: u8,
    /// Only macros have changed, so the compile may turn out not to be needed.
    pub macro_edit: Option<Arc<MacroEdit>>,
}

/// How an action that was not up to date ended.
pub(crate) struct JobReport {
    pub record: Record,
    pub details: RecordDetails,
    /// The result as a cache entry, if it is safe to reuse.
    pub entry: Option<Arc<CacheEntry>>,
    pub log: Vec<u8>,
    pub failure: Option<String>,
    pub warnings: Vec<Problem>,
    /// The files in the build folder that a traced generator used.
    pub built_inputs: Vec<FilePath>,
    /// The files that a command which runs as written has changed.
    pub altered: Vec<FilePath>,
    pub exit_status: Option<i32>,
    pub slot: Option<SlotId>,
    pub began: Instant,
    pub duration: Duration,
    pub is_remote: bool,
    /// Why the result must be dropped, and the command run again.
    reason_to_repeat: Option<&'static str>,
}

impl JobReport {
    /// The result as a cache entry, if it may be stored for later builds too.
    pub(crate) fn storable_entry(&self) -> Option<Arc<CacheEntry>> {
        self.record.entry.and(self.entry.clone())
    }
}

impl Job {
    fn files(&self) -> &FileTable {
        &self.context.state.files
    }

    fn disk(&self) -> &dyn FileSystem {
        self.files().disk()
    }

    /// Whether the same command on the same inputs may be taken to give the same result, and forge
    /// may put that result in place itself.
    pub(crate) fn is_repeatable(&self) -> bool {
        let action = &self.node.action;
        action.refresh == Refresh::OnChange
            && action.late.is_empty()
            && action
                .outputs
                .iter()
                .all(|output| self.context.guard.contains(&output.path))
            && action
                .command()
                .is_some_and(|command| command.recipe.untracked.is_none() || self.is_traced())
    }

    /// Returns a report with no discovered dependencies and no outputs, for the caller to fill in.
    fn report(
        &self,
        ending: Ending,
        status: RecordStatus,
        deps: &DiscoveredDeps,
        began: Instant,
    ) -> JobReport {
        let (node, files) = (&self.node, self.files());
        let is_traced = deps.present.iter().any(TracedInput::is_encoded);
        let record = Record {
            status,
            shape: node.record_hash(is_traced),
            key: Digest::default(),
            found_digest: Digest::default(),
            tick: 0,
            found: Arc::default(),
            deferred: deps
                .deferred
                .iter()
                .map(|path| files.id(path, forge_cache::FileView::Content))
                .collect(),
            outputs: Vec::new(),
            entry: None,
            checkout: None,
            config: files.id(&node.action.config, forge_cache::FileView::Kind),
            target: node.action.target.clone(),
            ms: 0,
            peak_kb: 0,
            run: Default::default(),
        };
        let details = RecordDetails {
            layout: Default::default(),
            recipe: node.recipe_data.hash,
            parts: key::to_stored(key::of_action(&node.action)),
            tools: node.recipe_data.tools().to_vec(),
            deps: RecordedDeps::new(deps, is_traced),
            ending,
            reason: self.reason.clone(),
            caveat: None,
            is_quiet: false,
        };
        let duration = began.elapsed();
        JobReport {
            record,
            details,
            entry: None,
            log: Vec::new(),
            failure: None,
            warnings: Vec::new(),
            built_inputs: Vec::new(),
            altered: Vec::new(),
            exit_status: None,
            slot: None,
            began,
            duration,
            is_remote: false,
            reason_to_repeat: None,
        }
    }
}
