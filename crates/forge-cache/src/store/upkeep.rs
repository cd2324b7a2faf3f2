//! Counting, checking and emptying the cache.

use std::time::Duration;

use foldhash::HashSet;
use forge_base::Problem;
use rayon::prelude::*;

use super::{CacheEntry, Store};
use crate::Digest;

/// A file that the index does not know may belong to a running build until it is this old.
const GRACE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheStats {
    pub entries: u64,
    pub blobs: u64,
    pub bytes: u64,
    pub capacity: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Removed {
    pub entries: u64,
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verified {
    pub sound: u64,
    /// Entries that were damaged, or needed a damaged or missing blob. They are gone now.
    pub damaged: u64,
    /// The index itself was damaged, so the whole cache is gone.
    pub index_damaged: bool,
}

impl Store {
    pub fn stats(&self) -> Result<CacheStats, Problem> {
        self.require(self.with_index(|index| {
            let (entries, blobs) = index.counts()?;
            Ok(CacheStats {
                entries,
                blobs,
                bytes: index.bytes()?,
                capacity: self.capacity,
            })
        }))
    }

    /// Evicts down to the size cap, and removes the files that killed builds left behind.
    pub fn collect(&self) -> Result<Removed, Problem> {
        let before = self.stats()?.bytes;
        let entries = self.require(self.evict())?;
        let strays = self.remove_strays(GRACE)?;
        Ok(Removed {
            entries,
            bytes: before.saturating_sub(self.stats()?.bytes) + strays,
        })
    }

    pub fn clear(&self) -> Result<Removed, Problem> {
        let bytes = self.stats()?.bytes;
        let (entries, unneeded) =
            self.require(self.with_index(|index| index.remove(&index.ids()?, None)))?;
        self.remove_blobs(&unneeded);
        Ok(Removed {
            entries,
            bytes: bytes + self.remove_strays(Duration::ZERO)?,
        })
    }

    fn remove_strays(&self, grace: Duration) -> Result<u64, Problem> {
        let known: HashSet<Digest> = self
            .require(self.with_index(|index| index.blobs()))?
            .into_iter()
            .collect();
        let mut bytes = 0;
        for found in self.blobs.all() {
            let age = found
                .meta
                .modified()
                .ok()
                .and_then(|time| time.elapsed().ok())
                .unwrap_or_default();
            if age >= grace && !found.digest.is_some_and(|digest| known.contains(&digest)) {
                let removed = self.blobs.remove(&found.path);
                if removed.map_err(|error| Problem::io("remove", &found.path, &error))? {
                    bytes += found.meta.len();
                }
            }
        }
        Ok(bytes)
    }

    /// Reads everything, and removes what is damaged.
    pub fn verify(&self) -> Result<Verified, Problem> {
        let sound = self.with_index(|index| index.is_sound());
        let discarded =
            self.warning().is_some() && self.writable.load(std::sync::atomic::Ordering::Relaxed);
        if discarded || !self.require(sound)? {
            self.discard();
            return Ok(Verified {
                sound: 0,
                damaged: 0,
                index_damaged: true,
            });
        }
        let (ids, blobs) =
            self.require(self.with_index(|index| Ok((index.ids()?, index.blobs()?))))?;
        let bad: Vec<Digest> = blobs
            .into_par_iter()
            .filter(|&blob| !self.blobs.is_sound(blob))
            .collect();
        self.remove_blobs(&bad);
        let bad: HashSet<Digest> = bad.into_iter().collect();
        let mut damaged = Vec::new();
        for &id in &ids {
            let Some(body) = self.require(self.with_index(|index| index.body(id)))? else {
                continue;
            };
            if CacheEntry::decode(&body)
                .is_none_or(|entry| entry.blobs().any(|(blob, _)| bad.contains(&blob)))
            {
                damaged.push(id);
            }
        }
        if !damaged.is_empty() {
            self.remove_blobs(
                &self
                    .require(self.with_index(|index| index.remove(&damaged, None)))?
                    .1,
            );
        }
        Ok(Verified {
            sound: (ids.len() - damaged.len()) as u64,
            damaged: damaged.len() as u64,
            index_damaged: false,
        })
    }
}
