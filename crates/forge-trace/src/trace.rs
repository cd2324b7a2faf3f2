//! What a traced command did to the file system.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use forge_host::fs::{change_time, inode, modification_time};

#[derive(Debug, Default)]
pub struct Trace {
    /// What the command used and did not make itself, sorted by path. Nothing in `/proc`, `/sys` or `/dev` is listed.
    pub inputs: Vec<TracedFile>,
    /// The paths that the command created, changed or removed, sorted. Its temporary files are not listed.
    pub changes: Vec<PathBuf>,
    /// Why the trace may lack inputs, as a phrase that starts with "it".
    pub blind_spot: Option<String>,
    /// A program that was started without the privileges that it asks for, such as `sudo`.
    pub privileged_program: Option<PathBuf>,
    /// A signal arrived while a call waited for the tracer. The call may then have failed with `EINTR`, which does not
    /// happen to an untraced one.
    pub was_interrupted: bool,
    /// A process that the command started is still running.
    pub has_left_a_process: bool,
}

#[derive(Debug)]
pub struct TracedFile {
    /// An absolute path, in which only the last component may be a symlink.
    pub path: PathBuf,
    /// What was there when the command first used the path.
    pub found: Found,
    pub uses: Uses,
    /// The names in the folder when the command listed it, less those that it had made itself.
    pub listing: Option<BTreeSet<OsString>>,
    /// The command went on to create, change or remove the file, so what it found is no longer there.
    pub is_rewritten: bool,
    /// The command set the file's mode or owner, or gave it another hard link. That moves its ctime.
    pub is_touched: bool,
}

/// The ways in which a command used a path. With none set, it only asked whether something is there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Uses {
    /// It asked for the size and the times.
    pub status: bool,
    pub read: bool,
    pub run: bool,
    /// It could tell whether the path is a symlink, or it followed one there.
    pub link: bool,
    /// The way to the path led through the project's root, so another checkout would use another file.
    pub through_root: bool,
    /// It looked again and saw that the file had come or gone, as a command that waits for a file does.
    pub saw_change: bool,
    /// A process other than the command's first one listed the folder.
    pub listed_by_child: bool,
    /// Such a process asked for the size and the times.
    pub status_by_child: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Found {
    Nothing,
    Folder,
    Link(PathBuf),
    File {
        inode: u64,
        size: u64,
        mtime: i64,
        ctime: i64,
    },
    /// A device, socket or pipe.
    Other,
}

impl Found {
    /// Looks at `path` itself, even if it is a symlink.
    pub fn at(path: &Path) -> Self {
        let Ok(meta) = fs::symlink_metadata(path) else {
            return Self::Nothing;
        };
        if meta.is_dir() {
            Self::Folder
        } else if meta.is_symlink() {
            fs::read_link(path).map_or(Self::Nothing, Self::Link)
        } else if meta.is_file() {
            Self::File {
                inode: inode(&meta),
                size: meta.len(),
                mtime: modification_time(&meta),
                ctime: change_time(&meta),
            }
        } else {
            Self::Other
        }
    }

    pub fn is_file(&self) -> bool {
        matches!(self, Self::File { .. })
    }
}

pub(crate) fn names_in(folder: &Path) -> BTreeSet<OsString> {
    match fs::read_dir(folder) {
        Ok(entries) => entries.flatten().map(|entry| entry.file_name()).collect(),
        Err(_) => BTreeSet::new(),
    }
}

impl Trace {
    /// How tracing itself may have made the command fail, if it may have.
    pub fn failure_hint(&self) -> Option<String> {
        if let Some(program) = &self.privileged_program {
            return Some(format!(
                "{} gets no privileges in a traced command, so give this one `trace = false`",
                program.display()
            ));
        }
        self.was_interrupted.then(|| {
            "a signal interrupted one of its traced calls, which `trace = false` prevents"
                .to_owned()
        })
    }

    /// Adds the trace of another process that did a share of the same work.
    pub fn merge(&mut self, other: Self) {
        self.blind_spot = self.blind_spot.take().or(other.blind_spot);
        self.privileged_program = self.privileged_program.take().or(other.privileged_program);
        self.was_interrupted |= other.was_interrupted;
        self.has_left_a_process |= other.has_left_a_process;
        self.changes.extend(other.changes);
        self.changes.sort();
        self.changes.dedup();
        self.inputs.extend(other.inputs);
        self.inputs.sort_by(|a, b| a.path.cmp(&b.path));
        self.inputs.dedup_by(|later, first| {
            let is_same_path = later.path == first.path;
            if is_same_path && !first.merge(later) {
                self.blind_spot = Some(format!("it saw {} change", first.path.display()));
            }
            is_same_path
        });
    }

    /// The input at `path`, if there is one.
    pub fn input(&self, path: &Path) -> Option<&TracedFile> {
        let index = self
            .inputs
            .binary_search_by(|input| input.path.as_path().cmp(path));
        Some(&self.inputs[index.ok()?])
    }

    /// Whether the command itself created, changed or removed `path`.
    pub fn has_changed(&self, path: &Path) -> bool {
        self.changes
            .binary_search_by(|changed| changed.as_path().cmp(path))
            .is_ok()
    }
}

impl TracedFile {
    /// Adds another process's use of the same path. Returns whether both found the same there.
    fn merge(&mut self, other: &mut Self) -> bool {
        let (uses, more) = (self.uses, other.uses);
        self.uses = Uses {
            status: uses.status || more.status,
            read: uses.read || more.read,
            run: uses.run || more.run,
            link: uses.link || more.link,
            through_root: uses.through_root || more.through_root,
            saw_change: uses.saw_change || more.saw_change,
            listed_by_child: uses.listed_by_child || more.listed_by_child,
            status_by_child: uses.status_by_child || more.status_by_child,
        };
        self.is_rewritten |= other.is_rewritten;
        self.is_touched |= other.is_touched;
        let has_same_listing = match (&self.listing, other.listing.take()) {
            (Some(own), Some(listing)) => *own == listing,
            (Some(_), None) => true,
            (None, listing) => {
                self.listing = listing;
                true
            }
        };
        self.is_rewritten || self.found == other.found && has_same_listing
    }

    /// Whether the path holds something else now than when the command first used it.
    pub fn is_different_now(&self) -> bool {
        let mut now = Found::at(&self.path);
        if let (Found::File { ctime, .. }, Found::File { ctime: earlier, .. }) =
            (&mut now, &self.found)
            && self.is_touched
        {
            *ctime = *earlier;
        }
        now != self.found
    }

    /// The paths that have been added to the folder, or removed from it, since the command listed it.
    pub fn entries_changed_since(&self) -> Vec<PathBuf> {
        let Some(then) = &self.listing else {
            return Vec::new();
        };
        let now = names_in(&self.path);
        then.symmetric_difference(&now)
            .map(|name| self.path.join(name))
            .collect()
    }
}
