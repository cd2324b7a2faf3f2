//! File contents, each in a file named by its digest. A blob appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use forge_base::{GuardedFolder, OrLog};

use crate::Digest;

pub(super) struct Blobs {
    folder: PathBuf,
    guard: GuardedFolder,
    can_reflink: AtomicBool,
}

/// Any file that forge put among the blobs.
pub(super) struct BlobFile {
    pub path: PathBuf,
    /// `None` for one that was still being written.
    pub digest: Option<Digest>,
    pub meta: fs::Metadata,
}

impl Blobs {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self {
            guard: GuardedFolder::new(&folder),
            folder,
            can_reflink: AtomicBool::new(true),
        }
    }

    pub(super) fn path(&self, digest: Digest) -> PathBuf {
        let name = digest.to_string();
        self.folder.join(&name[..2]).join(name)
    }

    pub(super) fn has(&self, digest: Digest, size: u64) -> bool {
        fs::metadata(self.path(digest)).is_ok_and(|meta| meta.len() == size)
    }

    /// Stores the bytes of `from`, or returns false if they do not match `digest`. The blob gets no more permissions
    /// than `mode`.
    pub(super) fn put(&self, digest: Digest, from: &mut impl Read, mode: u32) -> io::Result<bool> {
        let mut is_right = true;
        let stored = self
            .guard
            .replace(&self.path(digest), mode & 0o666 | 0o600, |file| {
                is_right = Digest::of_stream(from, file)?.0 == digest;
                if is_right {
                    Ok(())
                } else {
                    Err(io::ErrorKind::InvalidData.into())
                }
            });
        if !is_right {
            return Ok(false);
        }
        stored?;
        Ok(true)
    }

    /// Writes a blob to the empty file `to`. The error is `InvalidData` if the blob is damaged.
    pub(super) fn restore(&self, digest: Digest, to: &mut File) -> io::Result<()> {
        let mut blob = File::open(self.path(digest))?;
        let (restored, _) = if self.can_reflink.load(Relaxed) && forge_host::fs::reflink(&blob, to)
        {
            Digest::of_stream(to, &mut io::sink())?
        } else {
            self.can_reflink.store(false, Relaxed);
            Digest::of_stream(&mut blob, to)?
        };
        if restored == digest {
            return Ok(());
        }
        // A cache that cannot be written keeps the blob, and it is refused again the next time.
        self.discard(&self.path(digest));
        Err(io::Error::new(
            io::ErrorKind::InvalidData,
            "a stored file is damaged",
        ))
    }

    /// Removes a file among the blobs, and says whether it was there.
    pub(super) fn remove(&self, path: &Path) -> io::Result<bool> {
        self.guard.remove(path)
    }

    /// Removes a file among the blobs, where it does no harm if it stays.
    pub(super) fn discard(&self, path: &Path) {
        self.remove(path)
            .or_log(format_args!("remove {}", path.display()));
    }

    pub(super) fn is_sound(&self, digest: Digest) -> bool {
        let read = File::open(self.path(digest))
            .and_then(|mut blob| Digest::of_stream(&mut blob, &mut io::sink()));
        read.is_ok_and(|(found, _)| found == digest)
    }

    pub(super) fn all(&self) -> Vec<BlobFile> {
        let mut found = Vec::new();
        for shard in entries_of(&self.folder) {
            if !shard.file_type().is_ok_and(|kind| kind.is_dir()) {
                continue;
            }
            for file in entries_of(&shard.path()) {
                let name = file.file_name().into_encoded_bytes();
                let digest = Digest::from_hex(&name);
                let is_draft = name.starts_with(GuardedFolder::DRAFT_PREFIX.as_bytes());
                if (digest.is_some() || is_draft)
                    && let Ok(meta) = file.metadata()
                {
                    found.push(BlobFile {
                        path: file.path(),
                        digest,
                        meta,
                    });
                }
            }
        }
        found
    }
}

/// A folder that is missing or cannot be read counts as empty.
fn entries_of(folder: &Path) -> Vec<fs::DirEntry> {
    match fs::read_dir(folder) {
        Ok(entries) => entries.filter_map(Result::ok).collect(),
        Err(_) => Vec::new(),
    }
}
