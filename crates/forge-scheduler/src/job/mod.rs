//! The work on one action, in the steps that run off the scheduling thread: examine it, restore or
//! execute it, and conclude what it depended on.

mod check;
mod conclude;
mod delegate;
mod discover;
mod examine;
mod execute;
mod fetch;
mod line_marks;
mod outputs;
mod restore;
mod steadiness;
mod weigh;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use forge_base::{Evidence, GuardedFolder, Problem, Refresh};
use forge_cache::{Digest, Entry, FileId, Files, Record, State, Status, Store};
use forge_depscan::Scan;

pub(crate) use examine::Verdict;
pub(crate) use execute::{Executed, Slot};

use crate::event::Ending;
use crate::graph::Node;
use crate::key;
use crate::machine::ActionId;
use crate::remote::Services;
use crate::session::Session;
use crate::stored::{Details, Reason};

/// What all the jobs of a build share.
pub(crate) struct Context {
    pub state: Arc<State>,
    pub store: Option<Arc<Store>>,
    pub remote: Option<Arc<dyn Services>>,
    pub root: PathBuf,
    /// Guards the build folder.
    pub guard: GuardedFolder,
    /// The digest of `root`.
    pub checkout: Digest,
    /// By the digest of the file that was scanned.
    pub scans: Mutex<HashMap<Digest, Arc<Scan>>>,
}

impl Context {
    pub(crate) fn new(
        session: &Session,
        store: Option<Arc<Store>>,
        remote: Option<Arc<dyn Services>>,
    ) -> Arc<Self> {
        let (state, root, checkout) = (session.state.clone(), session.root.clone(), session.checkout());
        Arc::new(Self {
            state,
            store,
            remote,
            root,
            guard: session.guard(),
            checkout,
            scans: Mutex::default(),
        })
    }
}

#[derive(Clone)]
pub(crate) struct Job {
    pub context: Arc<Context>,
    pub id: ActionId,
    pub node: Arc<Node>,
    pub previous: Option<Arc<Record>>,
    /// The deferred files of the actions before it.
    pub inherited: Vec<FileId>,
    pub reason: Reason,
}

/// How an action that was not up to date ended.
pub(crate) struct Report {
    pub record: Record,
    pub details: Details,
    /// The result as a cache holds it, if it is sound.
    pub entry: Option<Arc<Entry>>,
    pub log: Vec<u8>,
    pub failure: Option<String>,
    pub warning: Option<Problem>,
    pub slot: Option<usize>,
    pub began: Instant,
    pub duration: Duration,
    pub is_remote: bool,
}

impl Job {
    fn files(&self) -> &Files {
        &self.context.state.files
    }

    /// Whether the same command on the same inputs may be taken to give the same result, and forge
    /// may put that result in place itself.
    pub(crate) fn is_repeatable(&self) -> bool {
        let action = &self.node.action;
        action.refresh == Refresh::OnChange
            && action.late.is_empty()
            && action.outputs.iter().all(|output| self.context.guard.contains(&output.path))
            && action.command().is_some_and(|command| command.recipe.untracked.is_none())
    }

    /// A report with nothing found and nothing made, for the caller to fill in.
    fn report(&self, ending: Ending, status: Status, evidence: &Evidence, began: Instant) -> Report {
        let (node, files) = (&self.node, self.files());
        let record = Record {
            status,
            shape: node.shape,
            key: Digest::default(),
            found_digest: Digest::default(),
            tick: 0,
            found: Arc::default(),
            deferred: evidence
                .deferred
                .iter()
                .map(|path| files.id(path, forge_cache::View::Content))
                .collect(),
            outputs: Vec::new(),
            entry: None,
            checkout: None,
            config: files.id(&node.action.config, forge_cache::View::Kind),
            target: node.action.target.clone(),
            ms: 0,
            peak_kb: 0,
            run: Default::default(),
        };
        let details = Details {
            recipe: node.shared.text,
            parts: key::to_stored(key::of_action(&node.action)),
            tools: node.shared.files[..node.shared.tools].to_vec(),
            present: evidence.present.clone(),
            absent: evidence.absent.clone(),
            ending,
            reason: self.reason.clone(),
            caveat: None,
        };
        let duration = began.elapsed();
        Report {
            record,
            details,
            entry: None,
            log: Vec::new(),
            failure: None,
            warning: None,
            slot: None,
            began,
            duration,
            is_remote: false,
        }
    }
}
