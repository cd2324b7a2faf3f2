//! Which entries of which folders decide what each path leads to.
//!
//! The kernel reports changes by folder and name. A path depends on every component on its way,
//! and on those of each symlink's target, so all of these are mapped.

use std::collections::{HashMap, HashSet};
use std::path::{Component, Path, PathBuf};

use forge_cache::{FileId, FileSet, View};

/// As many as Linux follows.
const MOST_LINKS: u32 = 40;

#[derive(Default)]
pub(super) struct Map {
    /// Never mapped: the build folder. What is in it is looked at by every build instead.
    ignored: PathBuf,
    /// By real path: the rows that end there.
    ends: HashMap<PathBuf, Vec<FileId>>,
    /// By real folder: the rows that list it.
    listings: HashMap<PathBuf, Vec<FileId>>,
    /// Files with several names. A write through another name is not reported to this one's folder,
    /// so they are watched themselves, and the kernel reports each under just one name.
    inodes: HashMap<PathBuf, (u64, u64)>,
    hard_links: HashMap<(u64, u64), Vec<FileId>>,
    /// Folders, links and missing entries that paths lead through.
    junctions: HashSet<PathBuf>,
    /// The real path of each folder that has been resolved.
    folders: HashMap<PathBuf, Place>,
    pub watched: HashSet<PathBuf>,
    /// The folders and files that the kernel has not been told of yet.
    pub unannounced: Vec<PathBuf>,
}

#[derive(Clone)]
enum Place {
    At(PathBuf),
    /// The way there ends at a missing entry, which is a junction.
    Nowhere,
    /// The way there leads through the build folder or `.git`.
    Ignored,
}

/// What a change to one entry may have done.
pub(super) enum Effect {
    Rows(FileSet),
    /// Paths may lead elsewhere now, so the map is void.
    Everything,
}

impl Map {
    pub(super) fn new(ignored: PathBuf) -> Self {
        Self { ignored, ..Self::default() }
    }

    /// Maps the absolute `path`, and says whether changes to it will be heard of.
    pub(super) fn add(&mut self, path: &Path, id: FileId, view: View) -> bool {
        let (folder, name) = match (path.parent(), path.file_name()) {
            (Some(folder), Some(name)) if view != View::Listing => (folder, Some(name)),
            _ => (path, None),
        };
        let place = match (self.folder(folder), name) {
            (Place::At(folder), Some(name)) => self.step(&folder, Path::new(name), Some(id), 0),
            (place, _) => place,
        };
        if let (Place::At(folder), View::Listing) = (&place, view) {
            self.watch(folder);
            note(self.listings.entry(folder.clone()).or_default(), id);
        }
        !matches!(place, Place::Ignored)
    }

    fn folder(&mut self, path: &Path) -> Place {
        if let Some(known) = self.folders.get(path) {
            return known.clone();
        }
        let place = match (path.parent(), path.components().next_back()) {
            (Some(above), Some(last)) => match self.folder(above) {
                Place::At(above) => self.step(&above, last.as_ref(), None, 0),
                other => other,
            },
            _ => Place::At(path.to_owned()),
        };
        self.folders.insert(path.to_owned(), place.clone());
        place
    }

    /// Follows `path` from the real `folder`. With `end`, its last entry is where that row ends.
    fn step(&mut self, folder: &Path, path: &Path, end: Option<FileId>, links: u32) -> Place {
        let (mut at, mut parts) = (folder.to_owned(), path.components().peekable());
        while let Some(part) = parts.next() {
            let Component::Normal(name) = part else {
                if part == Component::ParentDir {
                    _ = at.pop()
                } else {
                    at.push(part)
                }
                continue;
            };
            let (entry, end) = (at.join(name), end.filter(|_| parts.peek().is_none()));
            if name == ".git" || entry == self.ignored {
                return Place::Ignored;
            }
            self.watch(&at);
            let meta = entry.symlink_metadata().ok();
            let kind = meta.as_ref().map(|meta| meta.file_type());
            if let Some((id, inode)) = end.zip(meta.as_ref().and_then(forge_cache::hard_linked)) {
                note(self.hard_links.entry(inode).or_default(), id);
                self.inodes.insert(entry.clone(), inode);
                self.unannounced.push(entry.components().collect());
            }
            match end {
                Some(id) => note(self.ends.entry(entry.clone()).or_default(), id),
                None => _ = self.junctions.insert(entry.clone()),
            }
            let target = kind.filter(|kind| kind.is_symlink()).and_then(|_| entry.read_link().ok());
            at = match target
                .filter(|_| links < MOST_LINKS)
                .map(|target| self.step(&at, &target, end, links + 1))
            {
                Some(Place::At(real)) => real,
                Some(other) => return other,
                None if end.is_some() || kind.is_some_and(|kind| kind.is_dir()) => entry,
                None => return Place::Nowhere,
            };
        }
        Place::At(at.components().collect())
    }

    fn watch(&mut self, folder: &Path) {
        if !self.watched.contains(folder) {
            self.watched.insert(folder.to_owned());
            self.unannounced.push(folder.components().collect());
        }
    }

    /// `came_or_went` is false if only the entry's content or attributes changed.
    pub(super) fn effect(&self, entry: &Path, came_or_went: bool) -> Effect {
        if came_or_went && self.junctions.contains(entry) {
            return Effect::Everything;
        }
        let is_visible = entry.file_name().is_some_and(|name| !name.as_encoded_bytes().starts_with(b"."));
        let listing = entry
            .parent()
            .filter(|_| came_or_went && is_visible)
            .and_then(|folder| self.listings.get(folder));
        let linked = self.inodes.get(entry).and_then(|inode| self.hard_links.get(inode));
        Effect::Rows(
            self.ends.get(entry).into_iter().chain(listing).chain(linked).flatten().copied().collect(),
        )
    }
}

fn note(rows: &mut Vec<FileId>, id: FileId) {
    if !rows.contains(&id) {
        rows.push(id);
    }
}
