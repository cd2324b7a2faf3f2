//! The scheduler's interface to remote caches and workers, independent of any protocol.
//!
//! Every call may block for a bounded time, and is made from a thread that does nothing else. No call returns an error:
//! after a fault it returns no result, and the work is done locally.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use forge_base::{FilePath, Problem};
use forge_cache::{CacheEntry, Digest};

/// The servers that the user has named.
pub trait Remote: Send + Sync {
    /// The services for one build. Nothing may start before one of them is used.
    fn services(&self) -> Arc<dyn RemoteServices>;
}

pub trait RemoteServices: Send + Sync {
    fn cache(&self) -> Option<&dyn RemoteCache>;
    fn executor(&self) -> Option<&dyn RemoteExecutor>;
    /// The warnings since the last call.
    fn take_warnings(&self) -> Vec<Problem>;
    /// Waits for the uploads, for a bounded time or until `stop` says so, and ends all other work.
    fn finish(&self, stop: &dyn Fn() -> bool) -> Traffic;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Traffic {
    pub requests: u64,
    /// Bytes of files.
    pub sent: u64,
    pub received: u64,
}

pub trait RemoteCache: Send + Sync {
    /// The newest entry of `key` that `applies` accepts, with its files.
    fn find(&self, key: Digest, applies: &dyn Fn(&CacheEntry) -> bool) -> Option<RemoteHit>;
    /// Uploads `entry` in the background, unless the cache has it. `paths` gives the local path of each of its files.
    fn offer(&self, entry: CacheEntry, paths: HashMap<Digest, FilePath>);
}

pub struct RemoteHit {
    pub entry: CacheEntry,
    /// The content of each of its files, verified.
    pub files: HashMap<Digest, Vec<u8>>,
}

pub trait RemoteExecutor: Send + Sync {
    /// How many tasks may be in flight. It drops to zero once forge stops using the service.
    fn jobs(&self) -> usize;
    /// Runs `task`, and gives what it made if it succeeded with the same tools as are here.
    fn execute(&self, task: &RemoteTask) -> Option<RemoteResult>;
    /// Reports that a result was rejected because the worker's file at `path` differs from the local one.
    fn refuse(&self, path: &FilePath);
}

/// A local file and its digest.
#[derive(Clone, Debug)]
pub struct TaskFile {
    pub path: FilePath,
    pub digest: Digest,
    pub executable: bool,
}

/// A command for a worker. Relative paths start at its working folder, and may climb out of it.
#[derive(Debug, Default)]
pub struct RemoteTask {
    /// The program, then its arguments.
    pub words: Vec<String>,
    pub env: Vec<(String, String)>,
    /// Files to send, by relative paths.
    pub inputs: Vec<TaskFile>,
    /// Relative folders that must exist, even if empty.
    pub folders: Vec<FilePath>,
    /// Programs and libraries that the worker must have as they are here, by absolute paths.
    pub tools: Vec<TaskFile>,
    /// Other files that the worker has itself, and that the command may read.
    pub system: Vec<TaskFile>,
    /// Paths at which this machine has no file.
    pub vacant: Vec<FilePath>,
    pub outputs: Vec<FilePath>,
}

pub struct RemoteResult {
    /// The content of each of the task's outputs that was made, in the task's order.
    pub outputs: Vec<Option<Vec<u8>>>,
    pub log: Vec<u8>,
    /// The paths among the task's `system` and `vacant` at which the worker differs from this machine.
    pub unlike: HashSet<FilePath>,
}
