//! Maps file system events to the file table rows that they may affect.
//!
//! The kernel reports changes by folder and name. A path depends on each of its components, and on those of each
//! symlink's target, so all of these are mapped.

use std::collections::{HashMap, HashSet};
use std::fs::Metadata;
use std::path::{Component, Path, PathBuf};

use forge_cache::{FileId, FileSet, FileView};

/// Linux follows this many symlinks in one path.
const MOST_LINKS: u32 = 40;

#[derive(Default)]
pub(super) struct WatchMap {
    /// The build folder is never watched, because every build checks what it needs there. A symlink in it is still
    /// followed, since it may lead back to the sources.
    build_dir: PathBuf,
    /// The symlinks and the missing folders in the build folder that paths lead through, each with
    /// its target. No event tells when a build changes one.
    build_links: HashMap<PathBuf, Option<PathBuf>>,
    /// For each real path, the rows whose paths resolve to it.
    ends: HashMap<PathBuf, Vec<FileId>>,
    /// By real folder: the rows that list it, and those among them that list its hidden entries too.
    listings: HashMap<PathBuf, Vec<FileId>>,
    full_listings: HashMap<PathBuf, Vec<FileId>>,
    /// Files with several hard links. A write through another link is not reported to this link's folder, so the files
    /// themselves are watched. The kernel reports each under only one of its names.
    inodes: HashMap<PathBuf, (u64, u64)>,
    hard_links: HashMap<(u64, u64), Vec<FileId>>,
    /// Folders, links and missing entries that paths lead through.
    junctions: HashSet<PathBuf>,
    /// The real path of each folder that has been resolved.
    folders: HashMap<PathBuf, ResolvedPath>,
    pub watched: HashSet<PathBuf>,
    /// The folders and files that the kernel has not been told of yet.
    pub unannounced: Vec<PathBuf>,
}

/// Where a path leads.
#[derive(Clone)]
struct ResolvedPath {
    /// The real path. If resolving stops at a missing entry, this is that entry's path, which is then in `junctions`.
    path: PathBuf,
    exists: bool,
    passes_build_dir: bool,
}

/// Which parts of a path are watched.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WatchCoverage {
    Watched,
    /// The file is watched, but its path goes through the build folder, where a build may redirect it unnoticed.
    ThroughBuildFolder,
    InBuildFolder,
}

/// What a change to one entry may have done.
pub(super) enum EventEffect {
    Rows(FileSet),
    /// Paths may resolve differently now, so the whole map is invalid.
    Everything,
}

impl WatchMap {
    pub(super) fn new(build_dir: PathBuf) -> Self {
        Self {
            build_dir,
            ..Self::default()
        }
    }

    /// Maps the absolute `path`.
    pub(super) fn add(&mut self, path: &Path, id: FileId, view: FileView) -> WatchCoverage {
        let (folder, name) = match (path.parent(), path.file_name()) {
            (Some(folder), Some(name)) if !view.is_listing() => (folder, Some(name)),
            _ => (path, None),
        };
        let mut place = self.folder(folder);
        if let Some(name) = name {
            place = self.step(place, Path::new(name), Some(id), 0);
        }
        if place.path.starts_with(&self.build_dir) {
            return WatchCoverage::InBuildFolder;
        }
        if place.exists && view.is_listing() {
            self.watch(&place.path);
            let listings = if view != FileView::Listing {
                &mut self.full_listings
            } else {
                &mut self.listings
            };
            note(listings.entry(place.path).or_default(), id);
        }
        if place.passes_build_dir {
            WatchCoverage::ThroughBuildFolder
        } else {
            WatchCoverage::Watched
        }
    }

    /// Whether a build has made, removed or redirected a symlink that a mapped path leads through.
    pub(super) fn has_stale_links(&mut self) -> bool {
        let mut is_stale = false;
        self.build_links.retain(|entry, target| {
            is_stale |= entry.read_link().ok() != *target;
            target.is_some() || !entry.is_dir()
        });
        is_stale
    }

    fn folder(&mut self, path: &Path) -> ResolvedPath {
        if let Some(known) = self.folders.get(path) {
            return known.clone();
        }
        let place = match (path.parent(), path.components().next_back()) {
            (Some(above), Some(last)) => {
                let above = self.folder(above);
                self.step(above, last.as_ref(), None, 0)
            }
            _ => ResolvedPath {
                path: path.to_owned(),
                exists: true,
                passes_build_dir: false,
            },
        };
        self.folders.insert(path.to_owned(), place.clone());
        place
    }

    /// Resolves `path` from the folder `at`. If `end` is given, that row is mapped to the path's last entry.
    fn step(
        &mut self,
        mut at: ResolvedPath,
        path: &Path,
        end: Option<FileId>,
        links: u32,
    ) -> ResolvedPath {
        let mut parts = path.components().peekable();
        while at.exists
            && let Some(part) = parts.next()
        {
            let Component::Normal(name) = part else {
                if part == Component::ParentDir {
                    at.path.pop();
                } else {
                    at.path.push(part);
                }
                continue;
            };
            let entry = at.path.join(name);
            let is_last = parts.peek().is_none();
            let end = if is_last { end } else { None };
            let meta = entry.symlink_metadata().ok();
            let is_link = meta.as_ref().is_some_and(Metadata::is_symlink);
            let target = if is_link && links < MOST_LINKS {
                entry.read_link().ok()
            } else {
                None
            };
            let mut exists = end.is_some() || meta.as_ref().is_some_and(Metadata::is_dir);
            if entry.starts_with(&self.build_dir) {
                at.passes_build_dir = true;
                if is_link || !exists {
                    self.build_links.insert(entry.clone(), target.clone());
                }
                // A build may yet make it, and what lies below it must then be known too.
                exists = true;
            } else {
                self.watch(&at.path);
                self.note_entry(&entry, meta.as_ref(), end);
            }
            at = match target {
                Some(target) => self.step(at, &target, end, links + 1),
                None => ResolvedPath {
                    path: entry,
                    exists,
                    ..at
                },
            };
        }
        ResolvedPath {
            path: at.path.components().collect(),
            ..at
        }
    }

    fn note_entry(&mut self, entry: &Path, meta: Option<&Metadata>, end: Option<FileId>) {
        let Some(id) = end else {
            self.junctions.insert(entry.to_owned());
            return;
        };
        note(self.ends.entry(entry.to_owned()).or_default(), id);
        if let Some(inode) = meta.and_then(forge_cache::hard_linked) {
            note(self.hard_links.entry(inode).or_default(), id);
            self.inodes.insert(entry.to_owned(), inode);
            self.unannounced.push(entry.components().collect());
        }
    }

    fn watch(&mut self, folder: &Path) {
        if !self.watched.contains(folder) {
            self.watched.insert(folder.to_owned());
            self.unannounced.push(folder.components().collect());
        }
    }

    /// `came_or_went` is false if only the entry's content or attributes changed.
    pub(super) fn effect(&self, entry: &Path, came_or_went: bool) -> EventEffect {
        if came_or_went && self.junctions.contains(entry) {
            return EventEffect::Everything;
        }
        let is_visible = entry
            .file_name()
            .is_some_and(|name| !name.as_encoded_bytes().starts_with(b"."));
        let mut affected = vec![self.ends.get(entry)];
        if came_or_went && let Some(folder) = entry.parent() {
            affected.push(self.full_listings.get(folder));
            if is_visible {
                affected.push(self.listings.get(folder));
            }
        }
        if let Some(inode) = self.inodes.get(entry) {
            affected.push(self.hard_links.get(inode));
        }
        EventEffect::Rows(affected.into_iter().flatten().flatten().copied().collect())
    }
}

fn note(rows: &mut Vec<FileId>, id: FileId) {
    if !rows.contains(&id) {
        rows.push(id);
    }
}
