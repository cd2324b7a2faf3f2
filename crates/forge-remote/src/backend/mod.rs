//! The interface to a cache server, which is two maps: results by action digest, and content by its own digest.

mod folder;
mod http;
mod plain;

use std::sync::atomic::Ordering::Relaxed;

pub(crate) use folder::Folder;
pub(crate) use http::Http;
pub(crate) use plain::Plain;

use crate::api::ActionResult;
use crate::blob::{Blob, Piece};
use crate::health::{Health, Result};

/// The empty blob is never passed to `missing` or `read`. Both return one answer for each blob, in order.
pub(crate) trait Backend: Send + Sync {
    fn health(&self) -> &Health;
    fn get_result(&self, action: Blob) -> Result<Option<ActionResult>>;
    /// Fails if the server has said that this client may store no results.
    fn check_takes_results(&self) -> Result<()> {
        Ok(())
    }
    /// `description` is the action and what it refers to, which a server may want to have first.
    fn put_result(&self, action: Blob, description: Vec<Piece>, result: ActionResult)
    -> Result<()>;
    fn missing(&self, blobs: Vec<Blob>) -> Result<Vec<bool>>;
    /// The bytes are not verified.
    fn read(&self, blobs: Vec<Blob>) -> Result<Vec<Option<Vec<u8>>>>;
    fn write(&self, pieces: Vec<Piece>) -> Result<()>;
}

pub(crate) enum Download {
    Sound(Vec<u8>),
    Gone,
    Wrong,
}

impl Download {
    pub(crate) fn bytes(self) -> Result<Vec<u8>> {
        match self {
            Self::Sound(bytes) => Ok(bytes),
            Self::Gone => Err(crate::health::Fault::evicted()),
            Self::Wrong => Err(crate::health::Fault::wrong_bytes()),
        }
    }
}

/// Reads blobs, and checks each against its digest.
pub(crate) fn download(backend: &dyn Backend, blobs: &[Blob]) -> Result<Vec<Download>> {
    let mut read = backend
        .read(blobs.iter().copied().filter(|blob| blob.size > 0).collect())?
        .into_iter();
    let verify = |&blob: &Blob| {
        let bytes = if blob.size > 0 {
            read.next().flatten()
        } else {
            Some(Vec::new())
        };
        let Some(bytes) = bytes else {
            return Download::Gone;
        };
        backend
            .health()
            .received
            .fetch_add(bytes.len() as u64, Relaxed);
        if Blob::of(&bytes) == blob {
            Download::Sound(bytes)
        } else {
            Download::Wrong
        }
    };
    Ok(blobs.iter().map(verify).collect())
}

/// Those of `blobs` that the server lacks, each once.
pub(crate) fn lacking(
    backend: &dyn Backend,
    blobs: impl Iterator<Item = Blob>,
) -> Result<foldhash::HashSet<Blob>> {
    let blobs = Vec::from_iter(
        blobs
            .filter(|blob| blob.size > 0)
            .collect::<foldhash::HashSet<_>>(),
    );
    let missing = backend.missing(blobs.clone())?;
    Ok(blobs
        .into_iter()
        .zip(missing)
        .filter_map(|(blob, is_missing)| is_missing.then_some(blob))
        .collect())
}
