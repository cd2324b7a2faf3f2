//! Copies and tidies folders of sources. It never follows a symlink.

use std::path::Path;
use std::{fs, io};

pub(crate) fn copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (kind, copy_at) = (entry.file_type()?, to.join(entry.file_name()));
        match () {
            () if kind.is_dir() => copy(&entry.path(), &copy_at)?,
            () if kind.is_symlink() => std::os::unix::fs::symlink(fs::read_link(entry.path())?, copy_at)?,
            () => _ = fs::copy(entry.path(), copy_at)?,
        }
    }
    Ok(())
}

/// Removes every `.git`, so that what is left depends on the commit alone.
pub(crate) fn drop_repositories(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        match (entry.file_name() == ".git", entry.file_type()?.is_dir()) {
            (true, true) => fs::remove_dir_all(entry.path())?,
            (true, false) => fs::remove_file(entry.path())?,
            (false, true) => drop_repositories(&entry.path())?,
            (false, false) => {}
        }
    }
    Ok(())
}
