//! Works on the entries of a folder through an open descriptor, so that no path is resolved twice.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Dir, FileType, Mode, OFlags};

use crate::support::OrLog;

/// How a folder is opened when only its entries are to be named. On Linux that needs no right to read it.
#[cfg(target_os = "linux")]
const TRAVERSE: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
#[cfg(not(target_os = "linux"))]
const TRAVERSE: OFlags = OFlags::RDONLY
    .union(OFlags::DIRECTORY)
    .union(OFlags::CLOEXEC);

/// An open folder. Its methods take the name of one entry, and follow no symlink unless they say so.
#[derive(Debug)]
pub struct OpenFolder(OwnedFd);

/// What an entry of an [`OpenFolder`] is. For a symlink it describes the link itself.
#[derive(Clone, Copy, Debug)]
pub struct EntryStatus {
    pub is_folder: bool,
    pub is_symlink: bool,
    device: u64,
    mode: Mode,
}

impl OpenFolder {
    /// Opens the folder at `path`, following symlinks.
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(rustix::fs::openat(
            CWD,
            path,
            TRAVERSE,
            Mode::empty(),
        )?))
    }

    /// Opens `path` in one call. It gives `None` if the folder is missing, if the path holds a
    /// symlink, or if the system has no such call.
    pub fn open_without_symlinks(path: &Path) -> Option<Self> {
        #[cfg(target_os = "linux")]
        {
            let resolve = rustix::fs::ResolveFlags::NO_SYMLINKS;
            let opened = rustix::fs::openat2(CWD, path, TRAVERSE, Mode::empty(), resolve);
            opened.ok().map(Self)
        }
        #[cfg(not(target_os = "linux"))]
        None
    }

    pub fn open_subfolder(&self, name: &OsStr) -> io::Result<Self> {
        self.open_entry(name, TRAVERSE | OFlags::NOFOLLOW).map(Self)
    }

    /// Opens the folder that the symlink `name` leads to.
    pub fn open_linked_folder(&self, name: &OsStr) -> io::Result<Self> {
        self.open_entry(name, TRAVERSE).map(Self)
    }

    /// Opens a subfolder whose entries are to be removed, and lists them. A read-only folder is made
    /// writable first. `status` is what [`OpenFolder::status`] said of it.
    pub fn open_to_empty(
        &self,
        name: &OsStr,
        status: EntryStatus,
    ) -> io::Result<(Self, Vec<OsString>)> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let folder = self.open_entry(name, flags)?;
        if !status.mode.contains(Mode::RWXU) {
            // If this fails, so does the removal, which reports it.
            rustix::fs::fchmod(&folder, status.mode | Mode::RWXU)
                .or_log(format_args!("make {} writable", name.display()));
        }
        let mut names = Vec::new();
        for entry in Dir::read_from(&folder)? {
            let entry = entry?;
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            if name != "." && name != ".." {
                names.push(name.to_owned());
            }
        }
        Ok((Self(folder), names))
    }

    pub fn status(&self, name: &OsStr) -> io::Result<EntryStatus> {
        let stat = rustix::fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)?;
        let kind = FileType::from_raw_mode(stat.st_mode);
        Ok(EntryStatus {
            is_folder: kind == FileType::Directory,
            is_symlink: kind == FileType::Symlink,
            device: stat.st_dev as _,
            mode: Mode::from_raw_mode(stat.st_mode),
        })
    }

    /// Whether the entry with this status is on another file system than this folder.
    pub fn is_mount_point(&self, status: EntryStatus) -> io::Result<bool> {
        let own: u64 = rustix::fs::fstat(&self.0)?.st_dev as _;
        Ok(status.device != own)
    }

    pub fn create_folder(&self, name: &OsStr) -> io::Result<()> {
        Ok(rustix::fs::mkdirat(
            &self.0,
            name,
            Mode::from_raw_mode(0o777),
        )?)
    }

    /// Creates a file that must not exist yet. The umask narrows `mode`.
    pub fn create_file(&self, name: &OsStr, mode: u32) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        Ok(rustix::fs::openat(&self.0, name, flags, Mode::from_raw_mode(mode as _))?.into())
    }

    pub fn create_symlink(&self, name: &OsStr, target: &Path) -> io::Result<()> {
        Ok(rustix::fs::symlinkat(target, &self.0, name)?)
    }

    /// Moves an entry into the folder `to`, in place of a file or an empty folder that is there.
    pub fn rename(&self, name: &OsStr, to: &Self, new_name: &OsStr) -> io::Result<()> {
        Ok(rustix::fs::renameat(&self.0, name, &to.0, new_name)?)
    }

    /// Gives a file or a folder exactly this mode.
    pub fn set_mode(&self, name: &OsStr, mode: u32) -> io::Result<()> {
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = self.open_entry(name, flags)?;
        Ok(rustix::fs::fchmod(file, Mode::from_raw_mode(mode as _))?)
    }

    /// Removes a file or a symlink. For a folder it fails with [`io::ErrorKind::IsADirectory`].
    pub fn remove_file(&self, name: &OsStr) -> io::Result<()> {
        Ok(rustix::fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    /// Removes an empty folder.
    pub fn remove_folder(&self, name: &OsStr) -> io::Result<()> {
        Ok(rustix::fs::unlinkat(&self.0, name, AtFlags::REMOVEDIR)?)
    }

    fn open_entry(&self, name: &OsStr, flags: OFlags) -> io::Result<OwnedFd> {
        Ok(rustix::fs::openat(&self.0, name, flags, Mode::empty())?)
    }
}
