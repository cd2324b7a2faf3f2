//! Hashes each local file once, and sends each blob that the server lacks once.

use std::sync::{Arc, Mutex, OnceLock};

use foldhash::{HashMap, HashSet};
use forge_base::{FilePath, OrLog, locked};
use forge_cache::Digest;
use forge_scheduler::TaskFile;

use crate::backend::{Backend, find_missing};
use crate::batch::Batcher;
use crate::blob::{Blob, BlobData, MAX_SIZE};
use crate::health::{RemoteError, Result};

/// How much is read into memory for one write.
const ROUND_BYTES: u64 = 16 << 20;

#[derive(Clone)]
pub(super) enum Source {
    Bytes(Vec<u8>),
    File(FilePath),
}

pub(super) struct Inputs {
    hashes: Mutex<HashMap<Digest, Arc<OnceLock<Option<Blob>>>>>,
    /// What the server is known to have.
    present: Mutex<HashSet<Blob>>,
    /// Uploads run one batch at a time, so that a header that many tasks need is sent only once.
    sends: Batcher<(Blob, Source), ()>,
}

impl Inputs {
    pub(super) fn new() -> Self {
        Self {
            hashes: Mutex::default(),
            present: Mutex::default(),
            sends: Batcher::new(1),
        }
    }

    /// Hashes `file` once for each build. It gives `None` if the file is no longer what the scheduler saw.
    pub(super) fn hash(&self, file: &TaskFile) -> Option<Blob> {
        let cell = locked(&self.hashes).entry(file.digest).or_default().clone();
        *cell.get_or_init(|| {
            let size = file
                .path
                .metadata()
                .or_log(format_args!("look at {}", file.path))?
                .len();
            if size > MAX_SIZE {
                return None;
            }
            let bytes = std::fs::read(&file.path).or_log(format_args!("read {}", file.path))?;
            if Digest::of(&bytes) != file.digest {
                return None;
            }
            Some(Blob::of(&bytes))
        })
    }

    pub(super) fn forget(&self) {
        locked(&self.present).clear();
    }

    /// Says whether the server has them all now. It does not if it refuses one, or if a file has changed
    /// since it was hashed.
    pub(super) fn send(
        &self,
        backend: &dyn Backend,
        mut blobs: Vec<(Blob, Source)>,
    ) -> Result<bool> {
        let is_known = |blob: &Blob| blob.size == 0 || locked(&self.present).contains(blob);
        blobs.retain(|(blob, _)| !is_known(blob));
        let names: Vec<Blob> = blobs.iter().map(|(blob, _)| *blob).collect();
        self.sends.run(blobs, |batch| {
            let count = batch.len();
            self.send_batch(
                backend,
                batch
                    .into_iter()
                    .filter(|(blob, _)| !is_known(blob))
                    .collect(),
            )?;
            Ok(vec![(); count])
        })?;
        Ok(names.iter().all(is_known))
    }

    fn send_batch(&self, backend: &dyn Backend, mut sources: HashMap<Blob, Source>) -> Result<()> {
        let missing = find_missing(backend, sources.keys().copied())?;
        locked(&self.present).extend(
            sources
                .extract_if(|blob, _| !missing.contains(blob))
                .map(|(blob, _)| blob),
        );
        let read = |(blob, source)| match source {
            Source::Bytes(bytes) => Some((blob, bytes)),
            Source::File(path) => Some((
                blob,
                std::fs::read(path)
                    .ok()
                    .filter(|bytes| Blob::of(bytes) == blob)?,
            )),
        };
        let mut pieces = sources.into_iter().filter_map(read).peekable();
        while pieces.peek().is_some() {
            let (mut round, mut size) = (Vec::<BlobData>::new(), 0);
            while size < ROUND_BYTES
                && let Some(piece) = pieces.next()
            {
                size += piece.0.size;
                round.push(piece);
            }
            let (_share, names) = (
                backend.health().budget.take(size),
                Vec::from_iter(round.iter().map(|p| p.0)),
            );
            let refused = match backend.write(round) {
                // The batch serves many tasks, and only those that need a refused file must run here.
                Err(RemoteError::Damage(what)) => {
                    backend
                        .health()
                        .warn(&what, "the compiles that this affects run here");
                    find_missing(backend, names.iter().copied())?
                }
                result => result.map(|()| HashSet::default())?,
            };
            locked(&self.present).extend(names.into_iter().filter(|blob| !refused.contains(blob)));
        }
        Ok(())
    }
}
