//! The machine as the planner sees it.
//!
//! A plan is stored and used again for as long as every answer that it was made from still holds.
//! So planning code asks a [`World`] for everything, and never touches `std::fs` or `std::env`.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::{fs, io};

use crate::{FilePath, Problem};

/// A file of this name marks a folder that forge made. Globs skip such a folder.
pub const MADE_MARKER: &str = ".forge-made";

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub enum FileKind {
    Absent,
    File,
    Folder,
    /// Only in a [`Listing`]. [`World::kind`] tells what the link leads to.
    Link,
    /// A device, socket or pipe.
    Other,
}

impl From<fs::FileType> for FileKind {
    fn from(kind: fs::FileType) -> Self {
        if kind.is_file() {
            Self::File
        } else if kind.is_dir() {
            Self::Folder
        } else if kind.is_symlink() {
            Self::Link
        } else {
            Self::Other
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ListingEntry {
    pub name: OsString,
    pub kind: FileKind,
}

/// What a folder holds, sorted by name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    pub entries: Vec<ListingEntry>,
    /// The folder has a [`MADE_MARKER`]. `entries` is then empty.
    pub made_by_forge: bool,
}

impl Listing {
    /// The entries of `folder`, less the hidden ones.
    pub fn read(folder: &Path) -> io::Result<Self> {
        let mut listing = Self::read_all(folder)?;
        listing.drop_hidden();
        Ok(listing)
    }

    /// Removes the entries whose names start with a dot.
    pub fn drop_hidden(&mut self) {
        self.entries
            .retain(|entry| !entry.name.as_encoded_bytes().starts_with(b"."));
    }

    /// The entries of `folder`, hidden ones included.
    pub fn read_all(folder: &Path) -> io::Result<Self> {
        let mut entries = Vec::new();
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let name = entry.file_name();
            if name == MADE_MARKER {
                return Ok(Self {
                    entries: Vec::new(),
                    made_by_forge: true,
                });
            }
            entries.push(ListingEntry {
                name,
                kind: entry.file_type()?.into(),
            });
        }
        entries.sort_unstable();
        Ok(Self {
            entries,
            made_by_forge: false,
        })
    }
}

/// What some tools did with the files in the build folder.
#[derive(Clone, Debug, Default)]
pub struct BuildFolderUse {
    /// The paths that they created, changed or removed.
    pub written: BTreeSet<FilePath>,
    /// The paths that they read or asked about.
    pub looked_at: BTreeSet<FilePath>,
}

/// Works out an answer for [`World::remember`], looking at the machine through the world it is given.
pub type Question<'a> = &'a dyn Fn(&dyn World) -> Result<Vec<u8>, Problem>;

/// A question for [`World::remember_with_files`], whose tool fills the root with files.
pub struct FolderQuestion<'a> {
    pub question: Question<'a>,
    /// The files that it leaves in the state folder.
    pub state_files: &'a [&'a str],
    /// Whether a tool that has used this file may give another result from the same files.
    pub is_volatile: &'a dyn Fn(&Path) -> bool,
    /// It is called if the files have come from the cache.
    pub on_restore: &'a dyn Fn(),
}

/// Relative paths start at [`World::root`]. Each question makes the plan depend on its answer.
pub trait World: Sync {
    /// The top project's folder: absolute, with symlinks resolved.
    fn root(&self) -> &Path;

    fn env(&self, name: &str) -> Option<OsString>;

    /// Text that differs between processors for which `-march=native` differs.
    fn cpu(&self) -> String;

    /// What is at `path`, following symlinks.
    fn kind(&self, path: &FilePath) -> FileKind;

    /// Whether `path` is a file with an execute bit.
    fn is_program(&self, path: &FilePath) -> bool;

    /// Where `path` points, if it is a symlink.
    fn link(&self, path: &FilePath) -> Option<PathBuf>;

    fn read(&self, path: &FilePath) -> io::Result<Vec<u8>>;

    /// A source's text, for a caller that uses only its includes and macros. Other edits do not count.
    fn read_for_outline(&self, path: &FilePath) -> io::Result<Vec<u8>> {
        self.read(path)
    }

    /// Makes the plan depend on the content of `path`, or on its absence, without returning the content.
    fn depend(&self, path: &FilePath);

    /// The entries of `folder`, less the hidden ones.
    fn list(&self, folder: &FilePath) -> io::Result<Listing>;

    /// The entries of `folder`, hidden ones included. A world that keeps its answers must override this.
    fn list_all(&self, folder: &FilePath) -> io::Result<Listing> {
        Listing::read_all(&self.root().join(folder))
    }

    /// Invalidates everything seen so far. Call it when planning itself has changed files.
    fn look_again(&self) {}

    /// Whether the user has asked the build to stop. Slow work in planning polls this.
    fn is_interrupted(&self) -> bool {
        false
    }

    /// Says why commands are not traced, if they are not.
    fn check_tracing(&self) -> Result<(), String> {
        Err("nothing records what this plan is made from".into())
    }

    /// Starts a tool whose answer the plan needs. Where it can be traced, the plan depends on the files that it uses. The
    /// caller must wait for the tool before it returns its answer.
    fn spawn(&self, mut command: Command) -> io::Result<Child> {
        command.spawn()
    }

    /// Like [`World::spawn`], for a caller that does not know which folders the tool lists. The plan depends on those too.
    fn spawn_unaided(&self, command: Command) -> io::Result<Child> {
        self.spawn(command)
    }

    /// What the tools that have ended since the last call did in the build folder, if they were traced.
    fn take_build_folder_use(&self) -> Option<BuildFolderUse> {
        None
    }

    /// The answer to a slow question, such as one that starts a process. It is kept under `key`
    /// until something that `question` asked of its own world changes. Failures are not kept.
    fn remember(&self, key: &[u8], question: Question<'_>) -> Result<Vec<u8>, Problem>;

    /// Like [`World::remember`]. If the root is still empty, the answer and the files may also come from the cache.
    fn remember_with_files(
        &self,
        key: &[u8],
        question: &FolderQuestion<'_>,
    ) -> Result<Vec<u8>, Problem> {
        self.remember(key, question.question)
    }
}

/// A [`World`] that looks at the machine each time and keeps nothing.
#[derive(Clone, Debug)]
pub struct Disk {
    pub root: PathBuf,
    /// Variables to set or unset, overriding the process's environment.
    pub env: Vec<(String, Option<OsString>)>,
}

impl Disk {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self {
            root: root.into(),
            env: Vec::new(),
        }
    }
}

impl World for Disk {
    fn root(&self) -> &Path {
        &self.root
    }

    fn env(&self, name: &str) -> Option<OsString> {
        match self.env.iter().rfind(|(set, _)| set == name) {
            Some((_, value)) => value.clone(),
            None => std::env::var_os(name),
        }
    }

    fn cpu(&self) -> String {
        forge_host::machine::cpu_identity()
    }

    fn kind(&self, path: &FilePath) -> FileKind {
        fs::metadata(self.root.join(path)).map_or(FileKind::Absent, |meta| meta.file_type().into())
    }

    fn is_program(&self, path: &FilePath) -> bool {
        fs::metadata(self.root.join(path))
            .is_ok_and(|meta| meta.is_file() && forge_host::fs::is_executable_by_anyone(&meta))
    }

    fn link(&self, path: &FilePath) -> Option<PathBuf> {
        fs::read_link(self.root.join(path)).ok()
    }

    fn read(&self, path: &FilePath) -> io::Result<Vec<u8>> {
        fs::read(self.root.join(path))
    }

    fn depend(&self, _: &FilePath) {}

    fn list(&self, folder: &FilePath) -> io::Result<Listing> {
        Listing::read(&self.root.join(folder))
    }

    fn remember(&self, _: &[u8], question: Question<'_>) -> Result<Vec<u8>, Problem> {
        question(self)
    }
}
