//! The one place that removes and overwrites files. `clippy.toml` forbids that anywhere else.
//!
//! Every operation starts at [`GuardedFolder::open_folder`], which opens the folder that holds the
//! file without following a symlink. The operation then works on that descriptor, so a link that
//! appears a moment later cannot redirect it.

#![allow(
    clippy::disallowed_methods,
    reason = "this module is what the lint sends everyone else to"
)]

mod removal;
#[cfg(test)]
mod tests;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fmt, fs};

use forge_host::fs::OpenFolder;

use crate::{MADE_MARKER, OrLog};

/// A folder in which forge may remove and overwrite files.
///
/// The folder itself may be reached through symlinks, since the user chose it. Below it no symlink
/// is followed: removing or replacing a link affects only the link, and a path that leads through
/// one is refused. Each path must start with the folder's own path, and hold no `..` after that.
#[derive(Clone, Debug)]
pub struct GuardedFolder {
    top: PathBuf,
    is_build_folder: bool,
}

/// Why the guard would not touch a path.
#[derive(Debug)]
enum Refusal {
    Outside { top: PathBuf },
    Symlink(PathBuf),
    MountPoint,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Outside { top } => write!(f, "it is not inside {}", top.display()),
            Self::Symlink(link) => write!(
                f,
                "{} is a symlink, and forge writes and removes nothing through one; move the link away",
                link.display()
            ),
            Self::MountPoint => f.write_str("another file system is mounted in it"),
        }
    }
}

impl std::error::Error for Refusal {}

impl From<Refusal> for io::Error {
    fn from(refusal: Refusal) -> Self {
        Self::other(refusal)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum IfMissing {
    Fail,
    Create,
}

impl GuardedFolder {
    /// The name of each file that [`GuardedFolder::replace`] has not finished starts with this.
    pub const DRAFT_PREFIX: &'static str = ".part";

    pub fn new(top: impl Into<PathBuf>) -> Self {
        Self {
            top: top.into(),
            is_build_folder: false,
        }
    }

    /// The guard of a build folder. An entry directly in it may be a link to a folder that has
    /// forge's marker, because people keep a configuration such as `build/debug` on another disk.
    pub fn build_folder(top: impl Into<PathBuf>) -> Self {
        Self {
            top: top.into(),
            is_build_folder: true,
        }
    }

    /// The guard of the folder that holds `file`.
    pub fn around(file: &Path) -> Self {
        Self::new(file.parent().unwrap_or(Path::new("")))
    }

    /// Whether `error` is the guard's own refusal, and not a fault of the disk.
    pub fn is_refusal(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|inner| inner.is::<Refusal>())
    }

    /// Whether `path` names something below this folder. It does not look at the disk.
    pub fn contains(&self, path: &Path) -> bool {
        self.below(path)
            .is_ok_and(|below| below.file_name().is_some())
    }

    /// Makes `folder`, and the folders above it that are missing.
    pub fn make_folder(&self, folder: &Path) -> io::Result<()> {
        self.open_folder(folder, IfMissing::Create).map(drop)
    }

    /// Creates a file that must not exist yet, and the folders above it. The umask narrows `mode`.
    pub fn create_new(&self, path: &Path, mode: u32) -> io::Result<File> {
        let (folder, name) = self.open_parent(path, IfMissing::Create)?;
        folder.create_file(name, mode)
    }

    /// Makes `path` hold `contents`, in one step.
    pub fn write(&self, path: &Path, contents: impl AsRef<[u8]>) -> io::Result<()> {
        self.replace(path, 0o666, |file| file.write_all(contents.as_ref()))
    }

    /// Has `fill` write a new file, which then takes the place of `path` in one step. If anything
    /// fails, `path` stays as it was. The umask narrows `mode`.
    pub fn replace<T>(
        &self,
        path: &Path,
        mode: u32,
        fill: impl FnOnce(&mut File) -> io::Result<T>,
    ) -> io::Result<T> {
        self.replace_by_draft(
            path,
            |folder, draft| folder.create_file(draft, mode),
            |mut file| fill(&mut file),
        )
    }

    /// Makes `path` a symlink to `target`, in one step.
    pub fn symlink(&self, target: &Path, path: &Path) -> io::Result<()> {
        self.replace_by_draft(
            path,
            |folder, draft| folder.create_symlink(draft, target),
            Ok,
        )
    }

    /// Moves `from` to `to`, in place of a file or an empty folder that is there.
    pub fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (old_folder, old_name) = self.open_parent(from, IfMissing::Fail)?;
        let (new_folder, new_name) = self.open_parent(to, IfMissing::Create)?;
        old_folder.rename(old_name, &new_folder, new_name)
    }

    /// Gives a file or a folder exactly these permissions.
    pub fn set_mode(&self, path: &Path, mode: u32) -> io::Result<()> {
        let (folder, name) = self.open_parent(path, IfMissing::Fail)?;
        folder.set_mode(name, mode)
    }

    /// Opens a file that the user has named as a command's output, as the shell's `>` would. It may
    /// be a symlink or a device such as `/dev/stdout`, so no folder guards it.
    pub fn create_named_by_user(path: &Path) -> io::Result<File> {
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder)?;
        }
        File::create(path)
    }

    fn replace_by_draft<D, T>(
        &self,
        path: &Path,
        create: impl Fn(&OpenFolder, &OsStr) -> io::Result<D>,
        fill: impl FnOnce(D) -> io::Result<T>,
    ) -> io::Result<T> {
        static DRAFTS: AtomicU64 = AtomicU64::new(0);
        let (folder, name) = self.open_parent(path, IfMissing::Create)?;
        // A killed process, or one in another container, may have used the same process id.
        let (draft_name, draft) = loop {
            let number = DRAFTS.fetch_add(1, Relaxed);
            let draft_name = format!(
                "{}-forge-{}-{number}",
                Self::DRAFT_PREFIX,
                std::process::id()
            );
            match create(&folder, draft_name.as_ref()) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                created => break (draft_name, created?),
            }
        };
        let result = fill(draft).and_then(|value| {
            folder.rename(draft_name.as_ref(), &folder, name)?;
            Ok(value)
        });
        if result.is_err() {
            folder
                .remove_file(draft_name.as_ref())
                .or_log(format_args!("remove the draft of {}", path.display()));
        }
        result
    }

    /// The part of `path` that follows the top folder.
    fn below<'p>(&self, path: &'p Path) -> Result<&'p Path, Refusal> {
        let below = match path.strip_prefix(&self.top) {
            Ok(below) => Some(below),
            Err(_) if self.top == Path::new(".") => Some(path),
            Err(_) => None,
        };
        let stays_inside = |below: &&Path| {
            below
                .components()
                .all(|part| matches!(part, Component::Normal(_)))
        };
        below.filter(stays_inside).ok_or_else(|| Refusal::Outside {
            top: self.top.clone(),
        })
    }

    /// Opens the folder that holds `path`, and gives the name that `path` has in it.
    fn open_parent<'p>(
        &self,
        path: &'p Path,
        if_missing: IfMissing,
    ) -> io::Result<(OpenFolder, &'p OsStr)> {
        match (path.parent(), self.below(path)?.file_name()) {
            (Some(parent), Some(name)) => Ok((self.open_folder(parent, if_missing)?, name)),
            _ => Err(Refusal::Outside {
                top: self.top.clone(),
            }
            .into()),
        }
    }

    /// Opens `folder`, unless the way there leaves the top folder or leads through a symlink.
    fn open_folder(&self, folder: &Path, if_missing: IfMissing) -> io::Result<OpenFolder> {
        let below = self.below(folder)?;
        // The usual case takes one call: the folder exists and its path holds no symlink.
        if let Some(opened) = OpenFolder::open_without_symlinks(folder) {
            return Ok(opened);
        }
        let top = if self.top.as_os_str().is_empty() {
            Path::new(".")
        } else {
            &self.top
        };
        if if_missing == IfMissing::Create && !top.is_dir() {
            fs::create_dir_all(top)?;
        }
        let mut opened = OpenFolder::open(top)?;
        let mut reached = self.top.clone();
        for (depth, name) in below.iter().enumerate() {
            reached.push(name);
            opened = match opened.open_subfolder(name) {
                Ok(next) => next,
                Err(error)
                    if error.kind() == io::ErrorKind::NotFound
                        && if_missing == IfMissing::Create =>
                {
                    match opened.create_folder(name) {
                        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
                            return Err(error);
                        }
                        _ => opened.open_subfolder(name)?,
                    }
                }
                Err(error) if !opened.status(name).is_ok_and(|it| it.is_symlink) => {
                    return Err(error);
                }
                Err(_)
                    if self.is_build_folder && depth == 0 && reached.join(MADE_MARKER).exists() =>
                {
                    opened.open_linked_folder(name)?
                }
                Err(_) => return Err(Refusal::Symlink(reached).into()),
            };
        }
        Ok(opened)
    }
}
