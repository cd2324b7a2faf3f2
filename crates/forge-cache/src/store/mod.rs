//! The result cache that all of a user's builds share.
//!
//! Format 1 is the folder `v1`, with `index.db` and `blobs/`. Blobs are files, not rows, so that
//! they can be reflinked and so that storing a large one never holds the index's write lock.
//!
//! During a build no fault here is an error: the first is kept as a warning, and the work is done
//! without the cache.

mod blobs;
mod entry;
mod index;
#[cfg(test)]
mod tests;
mod transfer;
mod upkeep;

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock};

use forge_base::{GuardedFolder, OrLog, Problem, locked};

use blobs::Blobs;
pub use entry::{CacheEntry, CachedOutput, OutputContent};
use index::Index;
pub use transfer::ImportSummary;
pub use upkeep::{CacheStats, Removed, Verified};

use crate::{Digest, make_own_folder};

pub struct Store {
    folder: PathBuf,
    capacity: u64,
    blobs: Blobs,
    /// Opened at first use, so that a build with nothing to do never touches the cache.
    index: OnceLock<Option<Mutex<Index>>>,
    writable: AtomicBool,
    pending: Mutex<Pending>,
    warning: OnceLock<Problem>,
}

/// Writes wait here for [`Store::flush`], so that concurrent builds rarely meet at the write lock.
#[derive(Default)]
struct Pending {
    new: Vec<(Digest, CacheEntry)>,
    used: Vec<Digest>,
}

impl Store {
    /// The cache in `folder`, which holds at most `capacity` bytes.
    pub fn new(folder: &Path, capacity: u64) -> Self {
        let folder = folder.join("v1");
        let blobs = Blobs::new(folder.join("blobs"));
        Self {
            folder,
            capacity,
            blobs,
            index: OnceLock::new(),
            writable: AtomicBool::new(true),
            pending: Mutex::default(),
            warning: OnceLock::new(),
        }
    }

    /// The folder that holds the index and the files.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The first fault that was met.
    pub fn warning(&self) -> Option<&Problem> {
        self.warning.get()
    }

    fn problem(&self, what: &str, error: impl Display) -> Problem {
        let folder = self.folder.parent().unwrap_or(&self.folder);
        Problem::new(format!("the cache in {} {what}: {error}", folder.display()))
    }

    fn warn(&self, what: &str, error: impl Display) {
        log::debug!("the cache {what}: {error}");
        self.warning.get_or_init(|| self.problem(what, error));
    }

    fn stop_writing(&self, error: impl Display) {
        self.writable.store(false, Relaxed);
        self.warn("cannot be written", error);
    }

    fn index(&self) -> Option<MutexGuard<'_, Index>> {
        self.index
            .get_or_init(|| self.open().map(Mutex::new))
            .as_ref()
            .map(locked)
    }

    fn open(&self) -> Option<Index> {
        let path = self.folder.join("index.db");
        match self.open_for_writing(&path) {
            Ok(index) => Some(index),
            Err(error) => {
                self.stop_writing(error);
                Index::open_read_only(&path).or_log("open the cache for reading")
            }
        }
    }

    fn open_for_writing(&self, path: &Path) -> Result<Index, Box<dyn std::error::Error>> {
        make_own_folder(&self.folder)?;
        match Index::open(path) {
            Err(error) if self.discard_if_damaged(&error) => Ok(Index::open(path)?),
            opened => Ok(opened?),
        }
    }

    fn discard_if_damaged(&self, error: &rusqlite::Error) -> bool {
        let damaged = index::is_damage(error);
        if damaged {
            self.warn("was damaged, and starts again empty", error);
            self.discard();
        }
        damaged
    }

    /// Removes the index and the blobs. Errors are ignored, because a file that stays does no new harm.
    fn discard(&self) {
        for name in ["index.db", "index.db-wal", "index.db-shm"] {
            GuardedFolder::new(&self.folder)
                .remove(&self.folder.join(name))
                .or_log(format_args!("remove the cache's {name}"));
        }
        for blob in self.blobs.all() {
            self.blobs.discard(&blob.path);
        }
    }

    /// Runs `work` on the index. After a fault nothing more is written.
    fn with_index<T>(&self, work: impl FnOnce(&mut Index) -> rusqlite::Result<T>) -> Option<T> {
        let result = work(&mut *self.index()?);
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                if self.writable.load(Relaxed) {
                    self.discard_if_damaged(&error);
                }
                self.stop_writing(error);
                None
            }
        }
    }

    /// The entries of `key` with their ids, the most recently used first.
    pub fn lookup(&self, key: Digest) -> impl Iterator<Item = (Digest, CacheEntry)> {
        let ids = self
            .with_index(|index| index.candidates(key))
            .unwrap_or_default();
        ids.into_iter().filter_map(move |id| {
            let entry = CacheEntry::decode(&self.with_index(|index| index.body(id))??);
            if entry.is_none() {
                self.warn("is damaged", "an entry cannot be read");
            }
            Some((id, entry.filter(|entry| entry.key == key)?))
        })
    }

    /// Writes a blob to the new file `to`, and says whether it is there and right.
    pub fn restore(&self, digest: Digest, to: &Path, executable: bool) -> bool {
        let guard = GuardedFolder::around(to);
        let Ok(mut file) = guard.create_new(to, if executable { 0o777 } else { 0o666 }) else {
            return false;
        };
        let is_restored = self.restore_into(digest, &mut file);
        if !is_restored {
            guard
                .remove(to)
                .or_log("remove a file that was not restored");
        }
        is_restored
    }

    /// Writes a blob to an empty file, and says whether it was whole and right.
    pub fn restore_into(&self, digest: Digest, to: &mut File) -> bool {
        let restored = self.blobs.restore(digest, to);
        if let Err(error) = &restored
            && error.kind() == io::ErrorKind::InvalidData
        {
            self.warn("is damaged", error);
        }
        restored
            .or_log(format_args!("restore the blob {digest}"))
            .is_some()
    }

    pub fn mark_used(&self, id: Digest) {
        locked(&self.pending).used.push(id);
    }

    /// Keeps `entry`, reading each of its files from where `path_of` says. If one has changed
    /// meanwhile, or the entry is larger than an import would accept, nothing is kept.
    pub fn insert(&self, entry: CacheEntry, path_of: impl Fn(&CachedOutput) -> PathBuf) {
        if self.index().is_none()
            || !self.writable.load(Relaxed)
            || entry.encode().len() > CacheEntry::MAX_BYTES
        {
            return;
        }
        for (made, mode) in entry.outputs_with_modes() {
            let OutputContent::File { digest, size, .. } = made.item else {
                continue;
            };
            if self.blobs.has(digest, size) {
                continue;
            }
            let path = path_of(made);
            let Some(mut file) = File::open(&path).or_log(format_args!("store {}", path.display()))
            else {
                return;
            };
            match self.blobs.put(digest, &mut file, mode) {
                Ok(true) => {}
                Ok(false) => {
                    log::debug!("{} changed before it was stored", path.display());
                    return;
                }
                Err(error) => {
                    self.stop_writing(error);
                    return;
                }
            }
        }
        locked(&self.pending).new.push((entry.id(), entry));
    }

    /// Makes what was inserted visible to other builds, and evicts if the cache is over its size.
    pub fn flush(&self) {
        let Pending { new, used } = std::mem::take(&mut *locked(&self.pending));
        if new.is_empty() && used.is_empty() || !self.writable.load(Relaxed) {
            return;
        }
        if let Some(unneeded) = self.with_index(|index| index.write(&new, &used)) {
            self.remove_blobs(&unneeded);
            self.evict();
        }
    }

    /// Evicts to nine tenths of the cap, so that a full cache does not evict at every build.
    fn evict(&self) -> Option<u64> {
        let (count, unneeded) = self.with_index(|index| {
            if index.bytes()? <= self.capacity {
                return Ok(Default::default());
            }
            index.remove(&index.ids()?, Some(self.capacity / 10 * 9))
        })?;
        if count > 0 {
            log::debug!("evicted {count} entries from the cache");
        }
        self.remove_blobs(&unneeded);
        Some(count)
    }

    /// A blob that stays behind is found by [`Store::collect`].
    fn remove_blobs(&self, blobs: &[Digest]) {
        for &digest in blobs {
            self.blobs.discard(&self.blobs.path(digest));
        }
    }

    /// Turns a missing result into an error. In the `forge cache` commands a fault is an error and not a warning.
    fn require<T>(&self, result: Option<T>) -> Result<T, Problem> {
        result.ok_or_else(|| self.first_fault())
    }

    fn first_fault(&self) -> Problem {
        self.warning()
            .cloned()
            .unwrap_or_else(|| self.problem("failed", "no cause is known"))
    }
}
