//! The interfaces through which a build runs commands and reaches the local cache, with their real
//! implementations. Tests replace them with fakes.
//!
//! The disk and its clock are behind `forge_cache::FileSystem` and `forge_cache::Clock`, and other
//! machines are behind the traits in `remote`.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use forge_base::{OrLog, Problem};
use forge_cache::{BuildLock, CacheEntry, CachedOutput, Digest, Store};
use forge_trace::Trace;

use crate::os::process::{Exit, Group};

/// Runs the commands of one job slot, one at a time.
pub(crate) trait CommandRunner: Send {
    /// Runs `command` to its end, or until `stop` returns true. Its standard output goes to `stdout` if given.
    fn run(
        &mut self,
        command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
    ) -> io::Result<Exit>;

    /// Does what [`CommandRunner::run`] does, and traces the command. `root` is the real path of the project's root.
    fn run_traced(
        &mut self,
        command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
        root: &Path,
    ) -> io::Result<(Exit, Trace)>;
}

/// The local cache. No call returns an error: after a fault the work is done without the cache.
pub(crate) trait ResultCache: Send + Sync {
    /// The entries of `key` with their ids, the most recently used first.
    fn lookup(&self, key: Digest) -> Box<dyn Iterator<Item = (Digest, CacheEntry)> + '_>;
    /// Writes a blob to an empty file, and returns whether it was whole and right.
    fn restore_into(&self, blob: Digest, to: &mut File) -> bool;
    fn mark_used(&self, id: Digest);
    /// Keeps `entry`, reading each of its files from where `path_of` says.
    fn insert(&self, entry: CacheEntry, path_of: &dyn Fn(&CachedOutput) -> PathBuf);
    /// Makes what was inserted visible to other builds.
    fn flush(&self);
    /// Where it is on disk, if it is.
    fn folder(&self) -> Option<&Path> {
        None
    }
    /// The first fault that was met.
    fn warning(&self) -> Option<&Problem>;
}

/// Makes the runner of a new job slot.
pub(crate) type RunnerFactory = Box<dyn Fn() -> Box<dyn CommandRunner>>;

pub(crate) struct Seams {
    pub new_runner: RunnerFactory,
    pub cache: Option<Arc<dyn ResultCache>>,
    pub available_memory_kb: fn() -> u64,
}

impl Seams {
    /// Real processes and the real cache. Each slot's process group holds `lock` for as long as it lives.
    pub(crate) fn real(lock: Option<&BuildLock>, store: Option<Arc<Store>>) -> Self {
        const SHARE: &str = "share the build folder's lock";
        let lock = lock.and_then(|lock| lock.share().or_log(SHARE));
        let new_runner = move || -> Box<dyn CommandRunner> {
            let held = lock
                .as_ref()
                .and_then(|lock| lock.try_clone().or_log(SHARE));
            Box::new(Group::holding(held))
        };
        Self {
            new_runner: Box::new(new_runner),
            cache: store.map(|store| store as Arc<dyn ResultCache>),
            available_memory_kb: forge_host::machine::available_memory_kb,
        }
    }
}

impl CommandRunner for Group {
    fn run(
        &mut self,
        command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
    ) -> io::Result<Exit> {
        Group::run(self, command, stdout, stop)
    }

    fn run_traced(
        &mut self,
        command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
        root: &Path,
    ) -> io::Result<(Exit, Trace)> {
        Group::run_traced(self, command, stdout, stop, root)
    }
}

impl ResultCache for Store {
    fn lookup(&self, key: Digest) -> Box<dyn Iterator<Item = (Digest, CacheEntry)> + '_> {
        Box::new(Store::lookup(self, key))
    }

    fn restore_into(&self, blob: Digest, to: &mut File) -> bool {
        Store::restore_into(self, blob, to)
    }

    fn mark_used(&self, id: Digest) {
        Store::mark_used(self, id);
    }

    fn insert(&self, entry: CacheEntry, path_of: &dyn Fn(&CachedOutput) -> PathBuf) {
        Store::insert(self, entry, path_of);
    }

    fn flush(&self) {
        Store::flush(self);
    }

    fn folder(&self) -> Option<&Path> {
        Some(Store::folder(self))
    }

    fn warning(&self) -> Option<&Problem> {
        Store::warning(self)
    }
}
