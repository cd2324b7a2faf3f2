//! Restores the ownership of folders in which root has built, as after `sudo forge install`.
//!
//! The build itself runs as root, since its tools may be readable by root alone. Afterwards each file that root made in
//! another user's build folder or cache is given to that user.

use std::ffi::{CString, OsStr};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use rustix::fs::{AtFlags, CWD, Dir, FileType, Gid, Mode, OFlags, Uid};

use crate::support::OrLog;

/// Remembers the owner of a file or folder of another user's that root is about to write in.
pub struct OwnerRestorer {
    path: PathBuf,
    owner: (Uid, Gid),
    /// When root began to write, in seconds since 1970. Older files were root's already, and stay root's.
    since: i64,
}

impl OwnerRestorer {
    /// Notes the owner of the absolute `path`, if forge runs as root and the path is another user's. If it
    /// does not exist yet, it belongs to the owner of the folder in which it will be made.
    pub fn new(path: &Path) -> Option<Self> {
        if !rustix::process::geteuid().is_root() {
            return None;
        }
        let mut topmost_new = None;
        for step in path.ancestors() {
            let Ok(meta) = step.metadata() else {
                topmost_new = Some(step);
                continue;
            };
            let real = step.canonicalize().ok()?;
            let path = topmost_new
                .and_then(Path::file_name)
                .map_or_else(|| real.clone(), |name| real.join(name));
            // File times lag the system's clock, and some file systems round them down.
            let since = UNIX_EPOCH.elapsed().ok()?.as_secs() as i64 - 2;
            let owner = (Uid::from_raw(meta.uid()), Gid::from_raw(meta.gid()));
            return (meta.uid() != 0).then_some(Self { path, owner, since });
        }
        None
    }

    /// Gives root's new files to the owner. Errors are only logged: the owner finds out when next writing such a file.
    pub fn restore(&self) {
        self.give_entry(CWD, self.path.as_os_str());
    }

    /// Gives one entry and its contents to the owner. It follows no symlink and skips hard-linked files, because either
    /// could lead to a system file.
    fn give_entry(&self, parent: BorrowedFd<'_>, name: &OsStr) {
        let Ok(stat) = rustix::fs::statat(parent, name, AtFlags::SYMLINK_NOFOLLOW) else {
            return;
        };
        let is_folder = FileType::from_raw_mode(stat.st_mode) == FileType::Directory;
        let is_new = stat.st_uid == 0 && stat.st_ctime >= self.since;
        if is_new && (is_folder || stat.st_nlink == 1) {
            let (user, group) = self.owner;
            rustix::fs::chownat(
                parent,
                name,
                Some(user),
                Some(group),
                AtFlags::SYMLINK_NOFOLLOW,
            )
            .or_log(format_args!("give {} back to its owner", name.display()));
        }
        if !is_folder {
            return;
        }
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let Ok(folder) = rustix::fs::openat(parent, name, flags, Mode::empty()) else {
            return;
        };
        let entries = Dir::read_from(&folder).into_iter().flatten().flatten();
        // A folder that has not changed has no new file, but one below it may have.
        let may_be_new = |kind| {
            stat.st_ctime >= self.since || matches!(kind, FileType::Directory | FileType::Unknown)
        };
        let names: Vec<CString> = entries
            .filter(|entry| may_be_new(entry.file_type()))
            .map(|entry| entry.file_name().to_owned())
            .collect();
        for name in names.iter().map(|name| OsStr::from_bytes(name.as_bytes())) {
            if name != "." && name != ".." {
                self.give_entry(folder.as_fd(), name);
            }
        }
    }
}
