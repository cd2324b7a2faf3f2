//! Uploads one cache entry. Its files go first, so that a stored result never names a missing file.

use foldhash::HashMap;
use forge_base::{FilePath, locked};
use forge_cache::{CacheEntry, Digest};

use super::format::{self, Candidate};
use super::{CacheClient, total_size};
use crate::backend::find_missing;
use crate::blob::{BlobData, piece};
use crate::health::{RemoteError, Result};

/// An entry, and where each of its files is.
pub(super) struct Upload {
    pub entry: CacheEntry,
    pub paths: HashMap<Digest, FilePath>,
}

impl CacheClient {
    pub(super) fn upload(&self, Upload { entry, paths }: Upload) -> Result<()> {
        let (backend, id) = (&*self.backend, entry.id());
        backend.check_takes_results()?;
        // One entry that readers refuse would spoil the whole listing.
        if CacheEntry::decode(&entry.encode()).is_none() {
            log::debug!(
                "{} is not uploaded, because no reader would accept it",
                entry.key
            );
            return Ok(());
        }
        // If the listing is damaged, the server's files cannot be trusted either, so all are sent again.
        let (mut candidates, is_suspect) = match self.candidates(entry.key) {
            Err(RemoteError::Damage(_)) => (Vec::new(), true),
            candidates => (candidates?, false),
        };
        let gone = find_missing(
            backend,
            candidates.iter().flat_map(|old| old.blobs.iter().copied()),
        )?;
        let is_damaged = |blob: &_| is_suspect || locked(&self.damaged).contains(blob);
        candidates.retain(|old| {
            !old.blobs
                .iter()
                .any(|blob| gone.contains(blob) || is_damaged(blob))
        });
        if candidates.iter().any(|old| old.entry.id() == id) {
            log::debug!("{} is not uploaded, because the server has it", entry.key);
            return Ok(());
        }

        let _share = backend.health().budget.take(total_size(&entry));
        let read = |(digest, _)| {
            std::fs::read(paths.get(&digest)?)
                .ok()
                .filter(|bytes| Digest::of(bytes) == digest)
        };
        // If an output has changed since it was made, it no longer matches the entry, and nothing is uploaded.
        let Some(mut pieces) = entry
            .blobs()
            .map(|file| read(file).map(piece))
            .collect::<Option<Vec<BlobData>>>()
        else {
            log::debug!(
                "{} is not uploaded, because an output has changed",
                entry.key
            );
            return Ok(());
        };
        let (action, description) = format::action(entry.key);
        candidates.truncate(format::MAX_ENTRIES - 1);
        candidates.insert(
            0,
            Candidate {
                entry,
                blobs: pieces.iter().map(|(blob, _)| *blob).collect(),
            },
        );
        // The oldest entries make room if the listing would be too large to read back.
        let fitting = (1..=candidates.len())
            .rev()
            .find_map(|count| format::encode(&candidates[..count]));
        let Some((result, referred)) = fitting else {
            return Ok(());
        };

        let mut wanted = find_missing(backend, pieces.iter().map(|(blob, _)| *blob))?;
        pieces.retain(|(blob, _)| blob.size > 0 && (wanted.remove(blob) || is_damaged(blob)));
        pieces.extend(referred);
        backend.write(pieces)?;
        backend.put_result(action, description, result)
    }
}
