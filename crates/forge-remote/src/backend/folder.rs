//! A shared folder. It uses no locks and no database, only renames, which a network file system
//! makes atomic too. Files are spread over subfolders by their first two digits.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use forge_base::GuardedFolder;

use super::files::FileStore;
use crate::blob::Blob;
use crate::health::{RemoteError, Result};

pub(crate) struct Folder(PathBuf);

impl Folder {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    fn path(&self, table: &str, name: Blob) -> PathBuf {
        let name = name.to_string();
        self.0.join(table).join(&name[..2]).join(name)
    }
}

/// Runs `work` with a timeout. A call on a dead mount never returns, so it runs on a thread that can be abandoned.
fn within<T: Send + 'static>(
    timeout: Duration,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let fault = |error: io::Error| match error.kind() {
        ErrorKind::StaleNetworkFileHandle | ErrorKind::WouldBlock => {
            RemoteError::Transient(format!("failed: {error}"))
        }
        ErrorKind::FileTooLarge => RemoteError::Damage(format!("failed: {error}")),
        // One writer's umask may hide its files, while those of others can be read.
        ErrorKind::PermissionDenied => RemoteError::Damage(format!("failed: {error}")),
        _ => RemoteError::Permanent(format!("failed: {error}")),
    };
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new()
        .spawn(move || _ = sender.send(work()))
        .map_err(fault)?;
    receiver
        .recv_timeout(timeout)
        .map_err(|_| RemoteError::timed_out())?
        .map_err(fault)
}

fn found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

impl FileStore for Folder {
    fn get(
        &self,
        table: &str,
        name: Blob,
        limit: u64,
        timeout: Duration,
    ) -> Result<Option<Vec<u8>>> {
        let (path, mut bytes) = (self.path(table, name), Vec::new());
        within(timeout, move || {
            found(
                File::open(path)
                    .and_then(|file| file.take(limit).read_to_end(&mut bytes))
                    .map(|_| bytes),
            )
        })
    }

    fn has(&self, table: &str, name: Blob, timeout: Duration) -> Result<bool> {
        let path = self.path(table, name);
        within(timeout, move || {
            Ok(found(fs::metadata(path))?.is_some_and(|meta| meta.len() == name.size))
        })
    }

    fn put(&self, table: &str, name: Blob, bytes: &Arc<Vec<u8>>, timeout: Duration) -> Result<()> {
        let (path, bytes) = (self.path(table, name), bytes.clone());
        let guard = GuardedFolder::new(&self.0);
        // The guard closes the file before it renames it, which sends the bytes to a file server first.
        within(timeout, move || guard.write(&path, &*bytes))
    }
}
