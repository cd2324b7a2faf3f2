//! The rows of the file table, and their stored form.
//!
//! Rows are stored in chunks of [`CHUNK`], so that a no-op build reads them all in a few large
//! pieces and an edit rewrites only the pieces that it touched. One SQL row for each file was
//! rejected: stepping through them costs more than the `stat` calls that follow.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use forge_base::{FileKind, FilePath};
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use crate::stamp::Stamp;
use crate::{Digest, codec};

pub(super) const CHUNK: usize = 256;

/// The path of a row that is free for another. No file has such a name.
const FREE: &str = "\0";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FileId(pub(crate) u32);

impl FileId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Which aspect of a path is tracked. Each view of a path has its own row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FileView {
    Content,
    /// What a shared library offers to a linker; for any other file, its content.
    Interface,
    /// The visible entries of a folder.
    Listing,
    /// Only what kind of thing is there.
    Kind,
    /// Where a symlink points. Anything else is absent.
    Link,
    /// What a source includes and defines, and nothing else of it.
    Outline,
    /// The entries of a folder, hidden ones included.
    FullListing,
    /// Who may read a file.
    Readers,
    /// The entries of a folder that a traced command listed: all but its harmless leavings.
    TracedListing,
    /// A file's content, or if it is empty, when it was modified. An empty file is a stamp that stands for other work.
    ContentOrStamp,
    /// When a file was modified.
    Modified,
}

impl FileView {
    pub(super) const ALL: [Self; 11] = [
        Self::Content,
        Self::Interface,
        Self::Listing,
        Self::Kind,
        Self::Link,
        Self::Outline,
        Self::FullListing,
        Self::Readers,
        Self::TracedListing,
        Self::ContentOrStamp,
        Self::Modified,
    ];

    /// Whether the row stands for the entries of a folder.
    pub fn is_listing(self) -> bool {
        matches!(
            self,
            Self::Listing | Self::FullListing | Self::TracedListing
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FileValue {
    /// Never looked at, or not readable.
    Unknown,
    Absent,
    Folder,
    /// A device, socket or pipe.
    Other,
    /// A file, listing or link. Under [`FileView::Kind`] the digest is zero.
    Data {
        digest: Digest,
        executable: bool,
    },
}

impl FileValue {
    pub fn digest(&self) -> Option<Digest> {
        match self {
            Self::Data { digest, .. } => Some(*digest),
            _ => None,
        }
    }

    pub fn kind(&self) -> FileKind {
        match self {
            Self::Unknown | Self::Absent => FileKind::Absent,
            Self::Folder => FileKind::Folder,
            Self::Other => FileKind::Other,
            Self::Data { .. } => FileKind::File,
        }
    }
}

/// The condition under which a row's value can be trusted without reading the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Shortcut {
    None,
    /// The value holds while the file has this stamp.
    Own(Stamp),
    /// The file is absent while its folder has this stamp.
    Folder(FileId, Stamp),
}

/// What this process last learned of a file from `stat`, and when.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct StatSnapshot {
    pub stamp: Stamp,
    pub device: u64,
    pub permissions: u32,
    /// The table's `epoch` when it was last looked at.
    pub epoch: u32,
    /// The table's `instants` when it was first seen as it is now.
    pub since: u32,
    /// The table's `instants` just before it was last looked at, or less.
    pub looked: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Row {
    pub path: FilePath,
    pub view: FileView,
    pub value: FileValue,
    pub shortcut: Shortcut,
    /// The table's revision when the value last changed.
    pub changed: u64,
    #[serde(skip)]
    pub seen: StatSnapshot,
    /// How often a job has replaced the file.
    #[serde(skip)]
    pub replaced: u32,
}

impl Row {
    fn unseen(path: FilePath, view: FileView, changed: u64) -> Self {
        Self {
            path,
            view,
            value: FileValue::Unknown,
            shortcut: Shortcut::None,
            changed,
            seen: StatSnapshot::default(),
            replaced: 0,
        }
    }
}

pub(super) struct Rows {
    pub rows: Vec<Row>,
    /// Filled at the first look-up by path, which a no-op build never makes.
    index: HashTable<FileId>,
    /// How many rows are in `index` or in `free`.
    indexed: usize,
    free: Vec<FileId>,
    hasher: foldhash::fast::RandomState,
    dirty: BTreeSet<usize>,
    /// The revision, which increases with every change of a value.
    pub revision: u64,
    /// Rows last seen in another epoch must be looked at again.
    pub epoch: u32,
    /// Counts the starts and ends of commands.
    pub instants: u32,
}

impl Rows {
    pub(super) fn new(rows: Vec<Row>) -> Self {
        let revision = rows.iter().map(|row| row.changed).max().unwrap_or(0);
        Self {
            rows,
            index: HashTable::new(),
            indexed: 0,
            free: Vec::new(),
            hasher: Default::default(),
            dirty: BTreeSet::new(),
            revision,
            epoch: 1,
            instants: 0,
        }
    }

    pub(super) fn row(&self, id: FileId) -> &Row {
        &self.rows[id.index()]
    }

    /// The row's value, if it has been looked at in this epoch.
    pub(super) fn current(&self, id: FileId) -> Option<FileValue> {
        let row = self.row(id);
        (row.seen.epoch == self.epoch).then_some(row.value)
    }

    /// Invalidates the row, so that its next use checks the disk even if a check is already under way.
    pub(super) fn invalidate(&mut self, id: FileId) {
        let row = &mut self.rows[id.index()];
        (row.seen.epoch, row.replaced) = (0, row.replaced.wrapping_add(1));
    }

    /// May miss a row until [`Rows::complete_index`] has run.
    pub(super) fn find(&self, path: &[u8], view: FileView) -> Option<FileId> {
        let same =
            |id: &FileId| self.row(*id).view == view && self.row(*id).path.as_bytes() == path;
        self.index
            .find(self.hasher.hash_one((path, view)), same)
            .copied()
    }

    pub(super) fn complete_index(&mut self) {
        for id in (self.indexed..self.rows.len()).map(|index| FileId(index as u32)) {
            if self.row(id).path.as_bytes() == FREE.as_bytes() {
                self.free.push(id);
            } else {
                self.add_to_index(id);
            }
        }
        self.indexed = self.rows.len();
    }

    fn add_to_index(&mut self, id: FileId) {
        let Self {
            rows,
            index,
            hasher,
            ..
        } = self;
        let hash = |id: &FileId| {
            hasher.hash_one((rows[id.index()].path.as_bytes(), rows[id.index()].view))
        };
        if index.is_empty() {
            index.reserve(rows.len(), hash);
        }
        index.insert_unique(hash(&id), id, hash);
    }

    /// The index must be complete.
    pub(super) fn in_use(&self) -> usize {
        self.index.len()
    }

    pub(super) fn intern(&mut self, path: &FilePath, view: FileView) -> FileId {
        self.complete_index();
        if let Some(known) = self.find(path.as_bytes(), view) {
            return known;
        }
        let id = match self.free.pop() {
            Some(id) => {
                let row = &mut self.rows[id.index()];
                *row = Row::unseen(path.clone(), view, row.changed);
                id
            }
            None => {
                self.rows.push(Row::unseen(path.clone(), view, 0));
                self.indexed += 1;
                FileId(self.rows.len() as u32 - 1)
            }
        };
        self.dirty.insert(id.index() / CHUNK);
        self.add_to_index(id);
        id
    }

    pub(super) fn free_except(&mut self, used: &FileSet) -> Vec<FilePath> {
        let (free, revision, mut contents) = (FilePath::from(FREE), self.revision + 1, Vec::new());
        for (index, row) in self.rows.iter_mut().enumerate() {
            if used.contains(FileId(index as u32)) || row.path == free {
                continue;
            }
            let old = std::mem::replace(row, Row::unseen(free.clone(), FileView::Kind, revision));
            if old.view == FileView::Content {
                contents.push(old.path);
            }
            self.dirty.insert(index / CHUNK);
            self.revision = revision;
        }
        self.index.clear();
        self.free.clear();
        self.indexed = 0;
        self.complete_index();
        contents
    }

    pub(super) fn update(
        &mut self,
        id: FileId,
        value: FileValue,
        shortcut: Shortcut,
        mut seen: StatSnapshot,
    ) {
        let row = &mut self.rows[id.index()];
        let as_before = row.seen.since != 0 && row.value == value && row.seen.stamp == seen.stamp;
        seen.since = if as_before {
            row.seen.since
        } else {
            self.instants + 1
        };
        if row.value != value || row.shortcut != shortcut {
            self.dirty.insert(id.index() / CHUNK);
        }
        if row.value != value {
            self.revision += 1;
            row.changed = self.revision;
        }
        (row.value, row.shortcut, row.seen) = (value, shortcut, seen);
    }

    /// The chunks that changed since the last call, by number.
    pub(super) fn take_dirty(&mut self) -> Vec<(usize, Vec<u8>)> {
        let chunk =
            |number: usize| &self.rows[number * CHUNK..self.rows.len().min((number + 1) * CHUNK)];
        std::mem::take(&mut self.dirty)
            .into_iter()
            .map(|n| (n, codec::encode(&(n, chunk(n)))))
            .collect()
    }

    /// Adds a stored chunk to `rows`, unless it is damaged or is not the next one.
    pub(super) fn read_chunk(rows: &mut Vec<Row>, bytes: &[u8]) -> Option<()> {
        let (number, chunk): (usize, Vec<Row>) = codec::decode(bytes)?;
        if number * CHUNK != rows.len() {
            return None;
        }
        rows.extend(chunk);
        Some(())
    }
}

/// A set of files, as one bit for each row.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileSet(Vec<u64>);

impl FileSet {
    #[inline]
    pub fn insert(&mut self, id: FileId) {
        if self.0.len() <= id.index() / 64 {
            self.0.resize(id.index() / 64 + 1, 0);
        }
        self.0[id.index() / 64] |= 1 << (id.index() % 64);
    }

    #[inline]
    pub fn contains(&self, id: FileId) -> bool {
        self.0
            .get(id.index() / 64)
            .is_some_and(|word| word >> (id.index() % 64) & 1 == 1)
    }

    pub fn iter(&self) -> impl Iterator<Item = FileId> {
        let words = (0_u32..)
            .zip(self.0.iter().copied())
            .filter(|(_, word)| *word != 0);
        words.flat_map(|(at, word)| {
            (0..64)
                .filter(move |bit| word >> bit & 1 == 1)
                .map(move |bit| FileId(at * 64 + bit))
        })
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    pub fn add_all(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word |= other;
        }
    }

    pub fn remove_all(&mut self, other: &Self) {
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word &= !other;
        }
    }
}

impl Extend<FileId> for FileSet {
    fn extend<T: IntoIterator<Item = FileId>>(&mut self, ids: T) {
        for id in ids {
            self.insert(id);
        }
    }
}

impl FromIterator<FileId> for FileSet {
    fn from_iter<T: IntoIterator<Item = FileId>>(ids: T) -> Self {
        let mut set = Self::default();
        set.extend(ids);
        set
    }
}
