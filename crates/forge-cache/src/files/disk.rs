//! The file system as the file table reads it. Tests put their own in its place, to decide which
//! time each file has.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use forge_base::{FileKind, Listing};

use crate::stamp::Stamp;

/// What `stat` says of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileStat {
    pub kind: FileKind,
    pub size: u64,
    /// In nanoseconds since 1970, as `ctime` is.
    pub mtime: i64,
    pub ctime: i64,
    pub device: u64,
    pub inode: u64,
    pub permissions: u32,
}

impl FileStat {
    pub(crate) fn stamp(&self) -> Stamp {
        Stamp {
            size: self.size,
            mtime: self.mtime,
            ctime: self.ctime,
            inode: self.inode,
        }
    }

    pub(crate) fn is_executable(&self) -> bool {
        self.permissions & 0o100 != 0
    }
}

impl From<Metadata> for FileStat {
    fn from(meta: Metadata) -> Self {
        let stamp = Stamp::from(&meta);
        Self {
            kind: meta.file_type().into(),
            size: stamp.size,
            mtime: stamp.mtime,
            ctime: stamp.ctime,
            device: forge_host::fs::device(&meta),
            inode: stamp.inode,
            permissions: forge_host::fs::permissions(&meta),
        }
    }
}

/// Reads files. Each method goes to the real disk unless it is overridden.
pub trait FileSystem: Send + Sync {
    /// Describes what `path` leads to.
    fn stat(&self, path: &Path) -> io::Result<FileStat> {
        fs::metadata(path).map(FileStat::from)
    }

    /// Describes `path` itself, even if it is a symlink.
    fn stat_link(&self, path: &Path) -> io::Result<FileStat> {
        fs::symlink_metadata(path).map(FileStat::from)
    }

    fn open(&self, path: &Path) -> io::Result<File> {
        File::open(path)
    }

    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        fs::read(path)
    }

    fn read_link(&self, path: &Path) -> io::Result<PathBuf> {
        fs::read_link(path)
    }

    /// Lists all entries of `folder`, hidden ones included.
    fn list(&self, folder: &Path) -> io::Result<Listing> {
        Listing::read_all(folder)
    }

    /// What `path` leads to now.
    fn kind(&self, path: &Path) -> FileKind {
        self.stat(path).map_or(FileKind::Absent, |stat| stat.kind)
    }

    fn exists(&self, path: &Path) -> bool {
        self.kind(path) != FileKind::Absent
    }
}

pub(crate) struct RealFileSystem;

impl FileSystem for RealFileSystem {}
