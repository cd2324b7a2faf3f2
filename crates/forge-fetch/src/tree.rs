//! Makes and copies folders of sources. It never follows a symlink.

use std::path::{Path, PathBuf};
use std::{fs, io};

use forge_base::GuardedFolder;

/// Copies the contents of `from` into `to`, which must be an empty folder.
pub(crate) fn copy(from: &Path, to: &Path, guard: &GuardedFolder) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (kind, target) = (entry.file_type()?, to.join(entry.file_name()));
        if kind.is_dir() {
            guard.make_folder(&target)?;
            copy(&entry.path(), &target, guard)?;
        } else if kind.is_symlink() {
            guard.symlink(&fs::read_link(entry.path())?, &target)?;
        } else {
            let mut file = guard.create_new(&target, 0o600)?;
            file.set_permissions(entry.metadata()?.permissions())?;
            io::copy(&mut fs::File::open(entry.path())?, &mut file)?;
        }
    }
    Ok(())
}

/// Makes the folder `below` in `top`, and each on the way to it. None of them may be a symlink.
pub(crate) fn make_folders(top: &Path, below: &Path) -> io::Result<PathBuf> {
    let folder = top.join(below);
    GuardedFolder::new(top)
        .make_folder(&folder)
        .map(|()| folder)
}

/// Gives each file the mode that git records for it, whatever the umask of the one who fetched it.
pub(crate) fn normalize_modes(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let meta = entry.metadata()?;
        if meta.is_dir() {
            normalize_modes(&entry.path())?;
        } else if meta.is_file() {
            let mode = if forge_host::fs::is_executable_by_owner(&meta) {
                0o755
            } else {
                0o644
            };
            GuardedFolder::new(folder).set_mode(&entry.path(), mode)?;
        }
    }
    Ok(())
}
