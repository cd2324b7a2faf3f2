//! The calls that differ between operating systems.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::{Timespec, Timestamps, UTIME_NOW};
use serde::{Deserialize, Serialize};

/// What `stat` says of a file. Stamps are only ever compared for equality. The device is left out,
/// because its number can change from one boot to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub size: u64,
    #[serde(with = "postcard::fixint::le")]
    pub mtime: i64,
    #[serde(with = "postcard::fixint::le")]
    pub ctime: i64,
    pub inode: u64,
}

pub(crate) const SECOND: i64 = 1_000_000_000;

impl From<&Metadata> for Stamp {
    fn from(meta: &Metadata) -> Self {
        let nanos = |seconds: i64, rest: i64| seconds.wrapping_mul(SECOND).wrapping_add(rest);
        Self {
            size: meta.size(),
            mtime: nanos(meta.mtime(), meta.mtime_nsec()),
            ctime: nanos(meta.ctime(), meta.ctime_nsec()),
            inode: meta.ino(),
        }
    }
}

pub(crate) fn device(meta: &Metadata) -> u64 {
    meta.dev()
}

/// The device and inode of a file that has more than one name.
pub fn hard_linked(meta: &Metadata) -> Option<(u64, u64)> {
    (meta.is_file() && meta.nlink() > 1).then(|| (meta.dev(), meta.ino()))
}

pub(crate) fn permissions(meta: &Metadata) -> u32 {
    meta.mode() & 0o777
}

/// Has the file system stamp `file` with its own time, and returns that time.
pub(crate) fn touch(file: &File) -> io::Result<i64> {
    let now = Timespec {
        tv_sec: 0,
        tv_nsec: UTIME_NOW,
    };
    rustix::fs::futimens(
        file,
        &Timestamps {
            last_access: now,
            last_modification: now,
        },
    )?;
    Ok(Stamp::from(&file.metadata()?).ctime)
}

/// Creates a file that must not exist yet, with the permissions that a compiler would give it.
pub fn create_new(path: &Path, executable: bool) -> io::Result<File> {
    let mode = if executable { 0o777 } else { 0o666 };
    OpenOptions::new()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path)
}

/// Makes `to` share the blocks of `from`, where the file system can.
pub(crate) fn reflink(from: &File, to: &File) -> bool {
    #[cfg(target_os = "linux")]
    return rustix::fs::ioctl_ficlone(to, from).is_ok();
    #[cfg(not(target_os = "linux"))]
    return false;
}
