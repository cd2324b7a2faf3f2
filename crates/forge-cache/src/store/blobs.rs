//! File contents, each in a file named by its digest. A blob appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::{Digest, os};

pub(super) struct Blobs {
    folder: PathBuf,
    can_reflink: AtomicBool,
}

/// Any file that forge put among the blobs.
pub(super) struct Found {
    pub path: PathBuf,
    /// `None` for one that was still being written.
    pub digest: Option<Digest>,
    pub meta: fs::Metadata,
}

const UNFINISHED: &str = ".part";

impl Blobs {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder, can_reflink: AtomicBool::new(true) }
    }

    pub(super) fn path(&self, digest: Digest) -> PathBuf {
        let name = digest.to_string();
        self.folder.join(&name[..2]).join(name)
    }

    pub(super) fn has(&self, digest: Digest, size: u64) -> bool {
        fs::metadata(self.path(digest)).is_ok_and(|meta| meta.len() == size)
    }

    /// Keeps what `from` gives, and returns false if that does not have the digest.
    pub(super) fn put(&self, digest: Digest, from: &mut impl Read) -> io::Result<bool> {
        let path = self.path(digest);
        let folder = path.parent().unwrap_or(&self.folder);
        let create =
            || tempfile::Builder::new().prefix(UNFINISHED).make_in(folder, |at| os::create_new(at, false));
        let mut file = create().or_else(|_| fs::create_dir_all(folder).and_then(|()| create()))?;
        if Digest::of_stream(from, file.as_file_mut())?.0 != digest {
            return Ok(false);
        }
        file.persist(&path)?;
        Ok(true)
    }

    /// Writes a blob to the new file `to`. The error is `InvalidData` if the blob is damaged.
    pub(super) fn restore(&self, digest: Digest, to: &Path, executable: bool) -> io::Result<()> {
        let mut blob = File::open(self.path(digest))?;
        let mut file = os::create_new(to, executable)?;
        let (restored, _) = if self.can_reflink.load(Relaxed) && os::reflink(&blob, &file) {
            Digest::of_stream(&mut file, &mut io::sink())?
        } else {
            self.can_reflink.store(false, Relaxed);
            Digest::of_stream(&mut blob, &mut file)?
        };
        if restored == digest {
            return Ok(());
        }
        // A cache that cannot be written keeps the blob, and it is refused again the next time.
        _ = fs::remove_file(self.path(digest));
        fs::remove_file(to)?;
        Err(io::Error::new(io::ErrorKind::InvalidData, "a stored file is damaged"))
    }

    pub(super) fn is_sound(&self, digest: Digest) -> bool {
        let read =
            File::open(self.path(digest)).and_then(|mut blob| Digest::of_stream(&mut blob, &mut io::sink()));
        read.is_ok_and(|(found, _)| found == digest)
    }

    pub(super) fn all(&self) -> Vec<Found> {
        let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
        let files = entries(&self.folder).flat_map(|shard| entries(&shard.path()));
        files
            .filter_map(|file| {
                let name = file.file_name().into_encoded_bytes();
                let digest = Digest::from_hex(&name);
                let ours = digest.is_some() || name.starts_with(UNFINISHED.as_bytes());
                Some(Found { path: file.path(), digest, meta: file.metadata().ok().filter(|_| ours)? })
            })
            .collect()
    }
}
