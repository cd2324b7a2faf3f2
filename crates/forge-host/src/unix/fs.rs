//! Reads and sets the properties of files that `std::fs` has no portable name for.

use std::fs::{File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use rustix::fs::{Timespec, Timestamps, UTIME_NOW};

#[inline]
fn nanoseconds(seconds: i64, rest: i64) -> i64 {
    seconds.wrapping_mul(1_000_000_000).wrapping_add(rest)
}

/// When the file's content was last written, in nanoseconds since 1970.
#[inline]
pub fn modification_time(meta: &Metadata) -> i64 {
    nanoseconds(meta.mtime(), meta.mtime_nsec())
}

/// When anything about the file last changed, in nanoseconds since 1970. No program can set it back.
#[inline]
pub fn change_time(meta: &Metadata) -> i64 {
    nanoseconds(meta.ctime(), meta.ctime_nsec())
}

/// The number of the file system that holds the file. It can change from one boot to the next.
#[inline]
pub fn device(meta: &Metadata) -> u64 {
    meta.dev()
}

/// The number of the file within its file system.
#[inline]
pub fn inode(meta: &Metadata) -> u64 {
    meta.ino()
}

/// How many names the file has.
#[inline]
pub fn link_count(meta: &Metadata) -> u64 {
    meta.nlink()
}

/// The read, write and execute bits, such as `0o644`.
#[inline]
pub fn permissions(meta: &Metadata) -> u32 {
    meta.mode() & 0o777
}

/// The [`permissions`] together with the set-user-id, set-group-id and sticky bits.
#[inline]
pub fn mode(meta: &Metadata) -> u32 {
    meta.mode() & 0o7777
}

/// Whether the owner's execute bit is set. That is the bit that git and the cache record.
#[inline]
pub fn is_executable_by_owner(meta: &Metadata) -> bool {
    meta.mode() & 0o100 != 0
}

/// Whether any of the three execute bits is set.
#[inline]
pub fn is_executable_by_anyone(meta: &Metadata) -> bool {
    meta.mode() & 0o111 != 0
}

/// Gives an open file exactly this mode, whatever the umask is.
pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(mode))
}

/// Makes `path`, which must not exist yet, a symlink to `target`.
pub fn symlink(target: impl AsRef<Path>, path: impl AsRef<Path>) -> io::Result<()> {
    std::os::unix::fs::symlink(target, path)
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

/// Sets the times of `file` from the file system's clock, which may differ from this machine's.
pub fn touch(file: &File) -> io::Result<()> {
    let now = Timespec {
        tv_sec: 0,
        tv_nsec: UTIME_NOW,
    };
    let times = Timestamps {
        last_access: now,
        last_modification: now,
    };
    Ok(rustix::fs::futimens(file, &times)?)
}

/// Makes `to` share the blocks of `from`, and says whether the file system could do that.
pub fn reflink(from: &File, to: &File) -> bool {
    #[cfg(target_os = "linux")]
    return rustix::fs::ioctl_ficlone(to, from).is_ok();
    #[cfg(not(target_os = "linux"))]
    return false;
}

/// Whether the program at `path` asks to run as another user or group, as `sudo` does.
pub fn gains_privileges(path: &Path) -> bool {
    let Ok(meta) = path.metadata() else {
        return false;
    };
    let sets_user = meta.mode() & 0o4000 != 0 && meta.uid() != rustix::process::geteuid().as_raw();
    let sets_group = meta.mode() & 0o2000 != 0 && meta.gid() != rustix::process::getegid().as_raw();
    sets_user || sets_group
}
