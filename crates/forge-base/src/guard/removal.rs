//! Removes files, links and folders inside a [`GuardedFolder`].
//!
//! Each function says whether it removed anything. A path that does not exist is no error.

use std::ffi::OsStr;
use std::io;
use std::path::Path;

use forge_host::fs::OpenFolder;

use super::{GuardedFolder, IfMissing, Refusal};

impl GuardedFolder {
    /// Removes a file, a symlink or an empty folder.
    pub fn remove(&self, path: &Path) -> io::Result<bool> {
        self.remove_with(path, |folder, name| match folder.remove_file(name) {
            Err(error) if error.kind() == io::ErrorKind::IsADirectory => folder.remove_folder(name),
            result => result,
        })
    }

    /// Removes a file, a symlink, or a folder with all that is in it.
    pub fn remove_tree(&self, path: &Path) -> io::Result<bool> {
        self.remove_with(path, remove_entry)
    }

    /// Removes a folder if it is empty, and leaves anything else alone.
    pub fn remove_empty_folder(&self, path: &Path) -> io::Result<bool> {
        let removed = self.remove_with(path, OpenFolder::remove_folder);
        match removed {
            Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty => Ok(false),
            result => result,
        }
    }

    fn remove_with(
        &self,
        path: &Path,
        remove: impl FnOnce(&OpenFolder, &OsStr) -> io::Result<()>,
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
fn remove_entry(parent: &OpenFolder, name: &OsStr) -> io::Result<()> {
    let status = parent.status(name)?;
    if !status.is_folder {
        return parent.remove_file(name);
    }
    if parent.is_mount_point(status)? {
        return Err(Refusal::MountPoint.into());
    }
    let (folder, entries) = parent.open_to_empty(name, status)?;
    for entry in entries {
        match remove_entry(&folder, &entry) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            result => result?,
        }
    }
    parent.remove_folder(name)
}
