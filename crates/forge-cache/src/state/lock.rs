//! Makes builds in one folder take turns, and marks the folders that are forge's own.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use forge_base::{GuardedFolder, MADE_MARKER, Problem};

use crate::stamp::Stamp;

pub use forge_base::build_folder::STATE_FOLDER;

/// Makes `folder`, hidden from git and from globs. One that exists and holds anything unmarked is
/// the user's, and is left as it is.
pub fn make_own_folder(folder: &Path) -> io::Result<()> {
    let (marker, ignore) = (folder.join(MADE_MARKER), folder.join(".gitignore"));
    let guard = GuardedFolder::new(folder);
    if !marker.exists() {
        fs::create_dir_all(folder)?;
        // Another build may be marking the folder at this moment.
        let is_draft = |name: &[u8]| name.starts_with(GuardedFolder::DRAFT_PREFIX.as_bytes());
        if fs::read_dir(folder)?
            .flatten()
            .any(|entry| !is_draft(entry.file_name().as_encoded_bytes()))
        {
            return Ok(());
        }
        guard.write(&marker, "")?;
    }
    if ignore.exists() {
        Ok(())
    } else {
        guard.write(&ignore, "*\n")
    }
}

/// The exclusive lock on a build folder. It is released when every copy of its file is closed.
pub struct BuildLock {
    file: File,
    pub(super) folder: PathBuf,
}

impl BuildLock {
    /// Waits for the lock of `build_dir`. While another holds it, `keep_waiting` is asked every so
    /// often, and `None` comes back once it says no.
    pub fn acquire(
        build_dir: &Path,
        keep_waiting: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Self>, Problem> {
        let folder = build_dir.join(STATE_FOLDER);
        let path = folder.join("lock");
        let open = || match File::options().read(true).write(true).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let created = GuardedFolder::build_folder(build_dir).create_new(&path, 0o666);
                // Another build may have been quicker.
                created.or_else(|error| {
                    File::options()
                        .read(true)
                        .write(true)
                        .open(&path)
                        .or(Err(error))
                })
            }
            opened => opened,
        };
        loop {
            make_own_folder(&folder).map_err(|error| Problem::io("create", &folder, &error))?;
            let file = open().map_err(|error| Problem::io("open", &path, &error))?;
            loop {
                match file.try_lock() {
                    Ok(()) => break,
                    Err(TryLockError::WouldBlock) if keep_waiting() => {
                        std::thread::sleep(Duration::from_millis(5))
                    }
                    Err(TryLockError::WouldBlock) => return Ok(None),
                    Err(TryLockError::Error(error)) => {
                        return Err(Problem::io("lock", &path, &error));
                    }
                }
            }
            // `forge clean` may have removed the file that was waited for.
            let inode =
                |meta: io::Result<fs::Metadata>| meta.map(|meta| Stamp::from(&meta).inode).ok();
            if inode(fs::metadata(&path)) == inode(file.metadata()) {
                return Ok(Some(Self { file, folder }));
            }
        }
    }

    /// Opens the lock's file again. The new handle does not hold the lock.
    pub(super) fn reopen(&self) -> io::Result<File> {
        File::options().write(true).open(self.folder.join("lock"))
    }

    /// Another handle on the lock, for a process that must keep the next build out while it lives.
    pub fn share(&self) -> io::Result<File> {
        self.file.try_clone()
    }
}
