//! The remote cache over any backend. A lookup fetches the key's entries, then the files of the one that applies.

mod format;
mod queue;
mod upload;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use foldhash::{HashMap, HashSet};
use forge_base::{FilePath, locked};
use forge_cache::{CacheEntry, Digest};
use forge_scheduler::{RemoteCache, RemoteHit};

use format::Candidate;
use queue::Queue;
use upload::Upload;

use crate::backend::{Backend, Download, download};
use crate::blob::{Blob, MAX_SIZE};
use crate::health::{RemoteError, Result};

/// forge stops using a server after this many lookups in a row have each taken a quarter of the timeout.
const SLOW_LOOKUPS: u32 = 8;

pub(crate) struct Cache {
    shared: Arc<CacheClient>,
    /// The queue of uploads, or `None` if nothing may be stored.
    uploads: Option<Arc<Queue>>,
}

/// What lookups and uploads have in common.
struct CacheClient {
    backend: Arc<dyn Backend>,
    /// Blobs that came back wrong. They are sent again, although the server says that it has them.
    damaged: Mutex<HashSet<Blob>>,
    slow_lookups: AtomicU32,
}

impl Cache {
    pub(crate) fn new(backend: Arc<dyn Backend>, read_only: bool) -> Self {
        let shared = Arc::new(CacheClient {
            backend,
            damaged: Mutex::default(),
            slow_lookups: AtomicU32::new(0),
        });
        Self {
            uploads: if read_only {
                None
            } else {
                Some(Arc::new(Queue::new(shared.clone())))
            },
            shared,
        }
    }

    pub(crate) fn await_uploads(&self, stop: &dyn Fn() -> bool) {
        if let Some(queue) = &self.uploads {
            queue.finish(stop);
        }
    }
}

impl RemoteCache for Cache {
    fn find(&self, key: Digest, applies: &dyn Fn(&CacheEntry) -> bool) -> Option<RemoteHit> {
        match self.shared.find(key, applies) {
            Ok(hit) => hit,
            Err(error) => {
                self.shared.backend.health().report(&error);
                None
            }
        }
    }

    fn offer(&self, entry: CacheEntry, paths: HashMap<Digest, FilePath>) {
        if let Some(queue) = &self.uploads
            && total_size(&entry) <= MAX_SIZE
        {
            queue.push(Upload { entry, paths });
        }
    }
}

fn total_size(entry: &CacheEntry) -> u64 {
    entry
        .blobs()
        .fold(0, |total, (_, size)| total.saturating_add(size))
}

impl CacheClient {
    fn find(
        &self,
        key: Digest,
        applies: &dyn Fn(&CacheEntry) -> bool,
    ) -> Result<Option<RemoteHit>> {
        let (health, began) = (self.backend.health(), Instant::now());
        let allowance = health.allowance();
        let candidates = self.candidates(key)?;
        log::debug!(
            "the remote cache has {} entries for the key {key}",
            candidates.len()
        );
        if began.elapsed() < allowance.max(health.allowance()) / 4 {
            self.slow_lookups.store(0, Relaxed);
        } else if self.slow_lookups.fetch_add(1, Relaxed) + 1 >= SLOW_LOOKUPS {
            return Err(RemoteError::Permanent("is too slow to be of use".into()));
        }
        let fits = |candidate: &Candidate| {
            total_size(&candidate.entry) <= MAX_SIZE && applies(&candidate.entry)
        };
        let Some(Candidate { entry, blobs }) = candidates.into_iter().find(fits) else {
            return Ok(None);
        };
        let _share = health.budget.take(total_size(&entry));
        let mut files = HashMap::default();
        for ((digest, _), bytes) in entry.blobs().zip(self.fetch(&blobs)?) {
            if Digest::of(&bytes) != digest {
                self.mark_damaged(&blobs);
                return Err(RemoteError::wrong_bytes());
            }
            files.insert(digest, bytes);
        }
        Ok(Some(RemoteHit { entry, files }))
    }

    fn candidates(&self, key: Digest) -> Result<Vec<Candidate>> {
        let Some(result) = self.backend.get_result(format::action(key).0)? else {
            return Ok(Vec::new());
        };
        let mut listing = result.stdout_raw;
        // A server that inlines the listing may leave out its digest.
        if let Some(digest) = &result.stdout_digest {
            let blob =
                Blob::from_wire(digest).filter(|blob| blob.size <= format::MAX_LISTING_BYTES);
            let blob = blob.ok_or_else(RemoteError::wrong_bytes)?;
            if Blob::of(&listing) != blob {
                listing = self.fetch(&[blob])?.pop().unwrap_or_default();
            }
        }
        format::decode(key, &listing).ok_or_else(RemoteError::wrong_bytes)
    }

    fn fetch(&self, blobs: &[Blob]) -> Result<Vec<Vec<u8>>> {
        // The lookup has just succeeded, so repeated failures are blamed on these blobs. If the whole server has failed
        // since, the next lookup shows it.
        let downloads = download(&*self.backend, blobs).map_err(|fault| match fault {
            RemoteError::Repeated(what) => RemoteError::Damage(what),
            fault => fault,
        })?;
        if downloads
            .iter()
            .any(|download| matches!(download, Download::Corrupt))
        {
            self.mark_damaged(blobs);
        }
        downloads.into_iter().map(Download::bytes).collect()
    }

    fn mark_damaged(&self, blobs: &[Blob]) {
        locked(&self.damaged).extend(blobs);
    }
}
