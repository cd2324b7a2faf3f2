//! Removes files, links and folders inside a [`GuardedFolder`].
//!
//! Each function says whether it removed anything. A path that does not exist is no error.

use std::ffi::{CString, OsStr};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::{GuardedFolder, IfMissing, Refusal};

impl GuardedFolder {
    /// Removes a file, a symlink or an empty folder.
    pub fn remove(&self, path: &Path) -> io::Result<bool> {
        self.remove_with(path, |folder, name| {
            match rustix::fs::unlinkat(folder, name, AtFlags::empty()) {
                Err(Errno::ISDIR) => Ok(rustix::fs::unlinkat(folder, name, AtFlags::REMOVEDIR)?),
                result => Ok(result?),
            }
        })
    }

    /// Removes a file, a symlink, or a folder with all that is in it.
    pub fn remove_tree(&self, path: &Path) -> io::Result<bool> {
        self.remove_with(path, remove_entry)
    }

    /// Removes a folder if it is empty, and leaves anything else alone.
    pub fn remove_empty_folder(&self, path: &Path) -> io::Result<bool> {
        let removed = self.remove_with(path, |folder, name| {
            Ok(rustix::fs::unlinkat(folder, name, AtFlags::REMOVEDIR)?)
        });
        match removed {
            Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty => Ok(false),
            result => result,
        }
    }

    fn remove_with(
        &self,
        path: &Path,
        remove: impl FnOnce(&OwnedFd, &OsStr) -> io::Result<()>,
    ) -> io::Result<bool> {
        match self
            .open_parent(path, IfMissing::Fail)
            .and_then(|(folder, name)| remove(&folder, name))
        {
            Ok(()) => Ok(true),
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                ) =>
            {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }
}

/// Removes `name` from `parent`, and first all that is in it if it is a folder.
fn remove_entry(parent: &OwnedFd, name: &OsStr) -> io::Result<()> {
    let stat = rustix::fs::statat(parent, name, AtFlags::SYMLINK_NOFOLLOW)?;
    if FileType::from_raw_mode(stat.st_mode) != FileType::Directory {
        return Ok(rustix::fs::unlinkat(parent, name, AtFlags::empty())?);
    }
    if stat.st_dev != rustix::fs::fstat(parent)?.st_dev {
        return Err(Refusal::MountPoint.into());
    }
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let folder = rustix::fs::openat(parent, name, flags, Mode::empty())?;
    // A generator may have copied a read-only folder. If this fails, so does the removal below.
    let mode = Mode::from_raw_mode(stat.st_mode);
    if !mode.contains(Mode::RWXU) {
        _ = rustix::fs::fchmod(&folder, mode | Mode::RWXU);
    }
    let mut names: Vec<CString> = Vec::new();
    for entry in Dir::read_from(&folder)? {
        names.push(entry?.file_name().to_owned());
    }
    for entry in names
        .iter()
        .map(|entry| OsStr::from_bytes(entry.as_bytes()))
    {
        if entry == "." || entry == ".." {
            continue;
        }
        match remove_entry(&folder, entry) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            result => result?,
        }
    }
    Ok(rustix::fs::unlinkat(parent, name, AtFlags::REMOVEDIR)?)
}
