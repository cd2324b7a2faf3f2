//! The interface to a cache server, which is two maps: results by action digest, and content by its own digest.

mod files;
mod folder;
mod http;

use std::sync::atomic::Ordering::Relaxed;

pub(crate) use files::FileBackend;
pub(crate) use folder::Folder;
pub(crate) use http::Http;

use crate::api::ActionResult;
use crate::blob::{Blob, BlobData};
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
    fn put_result(
        &self,
        action: Blob,
        description: Vec<BlobData>,
        result: ActionResult,
    ) -> Result<()>;
    fn missing(&self, blobs: Vec<Blob>) -> Result<Vec<bool>>;
    /// The bytes are not verified.
    fn read(&self, blobs: Vec<Blob>) -> Result<Vec<Option<Vec<u8>>>>;
    fn write(&self, pieces: Vec<BlobData>) -> Result<()>;
}

/// What a server gave for one blob.
pub(crate) enum Download {
    Valid(Vec<u8>),
    Missing,
    Corrupt,
}

impl Download {
    pub(crate) fn bytes(self) -> Result<Vec<u8>> {
        match self {
            Self::Valid(bytes) => Ok(bytes),
            Self::Missing => Err(crate::health::RemoteError::evicted()),
            Self::Corrupt => Err(crate::health::RemoteError::wrong_bytes()),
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
            return Download::Missing;
        };
        backend
            .health()
            .received
            .fetch_add(bytes.len() as u64, Relaxed);
        if Blob::of(&bytes) == blob {
            Download::Valid(bytes)
        } else {
            Download::Corrupt
        }
    };
    Ok(blobs.iter().map(verify).collect())
}

/// Those of `blobs` that the server lacks, each once.
pub(crate) fn find_missing(
    backend: &dyn Backend,
    blobs: impl Iterator<Item = Blob>,
) -> Result<foldhash::HashSet<Blob>> {
    let blobs = Vec::from_iter(
        blobs
            .filter(|blob| blob.size > 0)
            .collect::<foldhash::HashSet<_>>(),
    );
    let missing = backend.missing(blobs.clone())?;
    let mut absent = foldhash::HashSet::default();
    for (blob, is_missing) in blobs.into_iter().zip(missing) {
        if is_missing {
            absent.insert(blob);
        }
    }
    Ok(absent)
}
