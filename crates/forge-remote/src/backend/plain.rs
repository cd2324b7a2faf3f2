//! A backend over anything that can get and put a named file, in bazel-remote's layout:
//! `ac/SHA256` is an `ActionResult`, and `cas/SHA256` is content.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use prost::Message;

use super::Backend;
use crate::api::ActionResult;
use crate::blob::{Blob, Piece};
use crate::health::{Fault, Health, Result};

const MAX_RESULT_BYTES: u64 = 64 << 20;

/// Each call ends within `patience`. `shelf` is `ac` or `cas`.
pub(crate) trait Shelves: Send + Sync {
    /// Stops after `limit` bytes.
    fn get(&self, shelf: &str, name: Blob, limit: u64, patience: Duration) -> Result<Option<Vec<u8>>>;
    fn has(&self, shelf: &str, name: Blob, patience: Duration) -> Result<bool>;
    /// The file appears whole or not at all.
    fn put(&self, shelf: &str, name: Blob, bytes: &Arc<Vec<u8>>, patience: Duration) -> Result<()>;
}

pub(crate) struct Plain<S> {
    shelves: S,
    health: Arc<Health>,
}

impl<S: Shelves> Plain<S> {
    pub(crate) fn new(shelves: S, health: Arc<Health>) -> Self {
        Self { shelves, health }
    }

    fn get(&self, shelf: &str, name: Blob, limit: u64) -> Result<Option<Vec<u8>>> {
        self.health.attempt(|patience| self.shelves.get(shelf, name, limit, patience))
    }

    fn put(&self, shelf: &str, name: Blob, bytes: Vec<u8>) -> Result<()> {
        let bytes = Arc::new(bytes);
        self.health.attempt(|patience| self.shelves.put(shelf, name, &bytes, patience))?;
        self.health.sent.fetch_add(bytes.len() as u64, Relaxed);
        Ok(())
    }
}

impl<S: Shelves> Backend for Plain<S> {
    fn health(&self) -> &Health {
        &self.health
    }

    fn get_result(&self, action: Blob) -> Result<Option<ActionResult>> {
        let decode = |bytes: Vec<u8>| ActionResult::decode(&bytes[..]).map_err(|_| Fault::wrong_bytes());
        self.get("ac", action, MAX_RESULT_BYTES)?.map(decode).transpose()
    }

    fn put_result(&self, action: Blob, _: Vec<Piece>, result: ActionResult) -> Result<()> {
        self.put("ac", action, result.encode_to_vec())
    }

    fn missing(&self, blobs: Vec<Blob>) -> Result<Vec<bool>> {
        let lacks =
            |blob| self.health.attempt(|patience| self.shelves.has("cas", blob, patience).map(|has| !has));
        blobs.into_iter().map(lacks).collect()
    }

    fn read(&self, blobs: Vec<Blob>) -> Result<Vec<Option<Vec<u8>>>> {
        blobs.into_iter().map(|blob| self.get("cas", blob, blob.size + 1)).collect()
    }

    fn write(&self, pieces: Vec<Piece>) -> Result<()> {
        pieces.into_iter().try_for_each(|(blob, bytes)| self.put("cas", blob, bytes))
    }
}
