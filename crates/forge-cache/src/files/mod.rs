//! The file table: what forge last saw of each file, and the only code that checks files on disk again.
//!
//! A row's value is trusted without reading the file only while its stamp is unchanged, and a stamp is kept only if the
//! file was older than the file system's clock when it was read. Every change of a value increases the table's
//! revision, so "has anything changed since?" is a comparison of integers.

mod clock;
mod disk;
mod find;
mod races;
mod restat;
mod table;
#[cfg(test)]
mod tests;
mod validate;

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use forge_base::FilePath;

pub use clock::Clock;
pub(crate) use disk::RealFileSystem;
pub use disk::{FileStat, FileSystem};
pub use table::{FileId, FileSet, FileValue, FileView};
use table::{Row, Rows};

/// The functions that extract what is hashed, for the views that need to know a file's format.
#[derive(Clone, Copy)]
pub struct DigestFunctions {
    /// For [`FileView::Interface`]. Gives `None` for a file that is not a shared library.
    pub interface: fn(&std::fs::File) -> Option<Vec<u8>>,
    /// For [`FileView::Outline`].
    pub outline: fn(&[u8]) -> Vec<u8>,
}

pub struct FileTable {
    table: RwLock<Rows>,
    disk: Arc<dyn FileSystem>,
    clock: Clock,
    digest_functions: DigestFunctions,
}

/// The instant before a command started, for [`FileTable::is_stable_since`].
#[derive(Clone, Copy, Debug)]
pub struct CommandStart {
    number: u32,
    time: i64,
}

/// The instant after a command ended, for [`FileTable::restat_after`].
#[derive(Clone, Copy, Debug)]
pub struct CommandEnd(u32);

/// Collects stored chunks into a table.
#[derive(Default)]
pub(crate) struct FileTableLoader(Vec<Row>);

impl FileTableLoader {
    pub(crate) fn for_chunks(count: usize) -> Self {
        Self(Vec::with_capacity(count * table::CHUNK))
    }

    pub(crate) fn add(&mut self, chunk: &[u8]) -> Option<()> {
        Rows::read_chunk(&mut self.0, chunk)
    }

    pub(crate) fn finish(
        self,
        disk: Arc<dyn FileSystem>,
        clock: Clock,
        digest_functions: DigestFunctions,
    ) -> FileTable {
        FileTable {
            table: RwLock::new(Rows::new(self.0)),
            disk,
            clock,
            digest_functions,
        }
    }
}

impl FileTable {
    fn table(&self) -> RwLockReadGuard<'_, Rows> {
        self.table.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn table_mut(&self) -> RwLockWriteGuard<'_, Rows> {
        self.table.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn take_dirty(&self) -> (Vec<(usize, Vec<u8>)>, u64) {
        let mut table = self.table_mut();
        (table.take_dirty(), table.revision)
    }

    pub(crate) fn count(&self) -> usize {
        self.table().rows.len()
    }

    pub fn rows_in_use(&self) -> usize {
        let mut table = self.table_mut();
        table.complete_index();
        table.in_use()
    }

    /// Frees every other row for another path, and returns the paths whose content was tracked in one. The caller must keep
    /// no id of such a row. This counts as a change, so no no-op stamp outlives it.
    pub fn free_rows_except(&self, mut used: FileSet) -> Vec<FilePath> {
        let mut table = self.table_mut();
        for id in used.clone().iter() {
            if let table::Shortcut::Folder(folder, _) = table.row(id).shortcut {
                used.insert(folder);
            }
        }
        table.free_except(&used)
    }

    /// The file system itself, for files that need no row, such as a depfile.
    pub fn disk(&self) -> &dyn FileSystem {
        &*self.disk
    }

    pub fn id(&self, path: &FilePath, view: FileView) -> FileId {
        let known = self.table().find(path.as_bytes(), view);
        known.unwrap_or_else(|| self.table_mut().intern(path, view))
    }

    pub fn path(&self, id: FileId) -> FilePath {
        self.table().row(id).path.clone()
    }

    pub fn view(&self, id: FileId) -> FileView {
        self.table().row(id).view
    }

    /// Returns the file's value. It checks the disk only if the row is new to this process or has been invalidated.
    pub fn value(&self, id: FileId) -> FileValue {
        let current = self.table().current(id);
        current.unwrap_or_else(|| self.restat(id))
    }

    /// The device and inode of an existing file: equal for two paths that lead to one file.
    pub fn identity(&self, id: FileId) -> Option<(u64, u64)> {
        let exists = self.value(id) != FileValue::Absent;
        let seen = self.table().row(id).seen;
        exists.then_some((seen.device, seen.stamp.inode))
    }

    pub fn size(&self, id: FileId) -> u64 {
        self.value(id);
        self.table().row(id).seen.stamp.size
    }

    /// The permission bits of an existing file.
    pub fn permissions(&self, id: FileId) -> u32 {
        self.value(id);
        self.table().row(id).seen.permissions
    }

    pub fn revision(&self) -> u64 {
        self.table().revision
    }

    /// The revision at which the file got its present value.
    pub fn last_change(&self, id: FileId) -> u64 {
        self.value(id);
        self.table().row(id).changed
    }

    /// Whether the file's value has changed since `revision`, even if it has changed back.
    pub fn changed_since(&self, id: FileId, revision: u64) -> bool {
        self.value(id);
        self.table().row(id).changed > revision
    }

    /// Whether all of `inputs` are known to be unchanged since `revision`, and all of `outputs` are known to
    /// have the given values. This does not read the disk.
    pub fn known_unchanged(
        &self,
        inputs: &[&[FileId]],
        revision: u64,
        outputs: &[(FileId, FileValue)],
    ) -> bool {
        let table = self.table();
        let unchanged = |&id: &FileId| {
            table.row(id).seen.epoch == table.epoch && table.row(id).changed <= revision
        };
        inputs.iter().all(|ids| ids.iter().all(unchanged))
            && outputs
                .iter()
                .all(|&(id, value)| table.current(id) == Some(value))
    }

    /// Returns the current revision, provided that each file still has the value that the caller worked with.
    pub fn revision_if_unchanged<'s>(
        &self,
        mut seen: impl Iterator<Item = &'s (FileId, FileValue)>,
    ) -> Option<u64> {
        let table = self.table();
        seen.all(|&(id, value)| table.row(id).value == value)
            .then_some(table.revision)
    }

    /// Invalidates `path` in every view, so that its next use checks the disk. Missing parent folders are invalidated
    /// too, because they may have been created for it.
    pub fn invalidate_path(&self, path: &FilePath) {
        let mut table = self.table_mut();
        table.complete_index();
        for view in FileView::ALL {
            if let Some(id) = table.find(path.as_bytes(), view) {
                table.invalidate(id);
            }
        }
        for folder in path.ancestors().skip(1) {
            let id = table.find(folder.as_os_str().as_encoded_bytes(), FileView::Kind);
            if let Some(id) = id.filter(|&id| table.row(id).value == FileValue::Absent) {
                table.invalidate(id);
            }
        }
    }

    /// Invalidates every row, so that its next use checks the disk.
    pub fn invalidate_all(&self) {
        self.table_mut().epoch += 1;
    }
}
