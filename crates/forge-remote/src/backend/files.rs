//! A backend over anything that can get and put a named file, in bazel-remote's layout:
//! `ac/SHA256` is an `ActionResult`, and `cas/SHA256` is content.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use prost::Message;

use super::Backend;
use crate::api::ActionResult;
use crate::blob::{Blob, BlobData};
use crate::health::{Health, RemoteError, Result};

const MAX_RESULT_BYTES: u64 = 64 << 20;

/// A store of named files in two tables, `ac` and `cas`. Each call must end within `timeout`.
pub(crate) trait FileStore: Send + Sync {
    /// Stops after `limit` bytes.
    fn get(
        &self,
        table: &str,
        name: Blob,
        limit: u64,
        timeout: Duration,
    ) -> Result<Option<Vec<u8>>>;
    fn has(&self, table: &str, name: Blob, timeout: Duration) -> Result<bool>;
    /// The file appears whole or not at all.
    fn put(&self, table: &str, name: Blob, bytes: &Arc<Vec<u8>>, timeout: Duration) -> Result<()>;
}

pub(crate) struct FileBackend<S> {
    store: S,
    health: Arc<Health>,
}

impl<S: FileStore> FileBackend<S> {
    pub(crate) fn new(store: S, health: Arc<Health>) -> Self {
        Self { store, health }
    }

    fn get(&self, table: &str, name: Blob, limit: u64) -> Result<Option<Vec<u8>>> {
        self.health
            .attempt(format_args!("get {table}/{name}"), |timeout| {
                self.store.get(table, name, limit, timeout)
            })
    }

    fn put(&self, table: &str, name: Blob, bytes: Vec<u8>) -> Result<()> {
        let bytes = Arc::new(bytes);
        self.health
            .attempt(format_args!("put {table}/{name}"), |timeout| {
                self.store.put(table, name, &bytes, timeout)
            })?;
        self.health.sent.fetch_add(bytes.len() as u64, Relaxed);
        Ok(())
    }
}

impl<S: FileStore> Backend for FileBackend<S> {
    fn health(&self) -> &Health {
        &self.health
    }

    fn get_result(&self, action: Blob) -> Result<Option<ActionResult>> {
        let decode = |bytes: Vec<u8>| {
            ActionResult::decode(&bytes[..]).map_err(|_| RemoteError::wrong_bytes())
        };
        self.get("ac", action, MAX_RESULT_BYTES)?
            .map(decode)
            .transpose()
    }

    fn put_result(&self, action: Blob, _: Vec<BlobData>, result: ActionResult) -> Result<()> {
        self.put("ac", action, result.encode_to_vec())
    }

    fn missing(&self, blobs: Vec<Blob>) -> Result<Vec<bool>> {
        let lacks = |blob| {
            self.health
                .attempt(format_args!("look for cas/{blob}"), |timeout| {
                    self.store.has("cas", blob, timeout).map(|has| !has)
                })
        };
        blobs.into_iter().map(lacks).collect()
    }

    fn read(&self, blobs: Vec<Blob>) -> Result<Vec<Option<Vec<u8>>>> {
        blobs
            .into_iter()
            .map(|blob| self.get("cas", blob, blob.size + 1))
            .collect()
    }

    fn write(&self, pieces: Vec<BlobData>) -> Result<()> {
        for (blob, bytes) in pieces {
            self.put("cas", blob, bytes)?;
        }
        Ok(())
    }
}
