//! Looks at one file on disk and brings its row up to date.

use std::io;
use std::path::{Path, PathBuf};

use forge_base::{FileKind, FilePath, Listing, is_harmless_leaving};

use super::disk::FileStat;
use super::table::{Row, Shortcut, StatSnapshot};
use super::{CommandEnd, FileId, FileTable, FileValue, FileView};
use crate::{Digest, Hasher};

/// Makes a stat snapshot from `stat`. `blank` supplies the counters from just before the `stat` call.
pub(super) fn stat_snapshot(stat: &FileStat, blank: StatSnapshot) -> StatSnapshot {
    StatSnapshot {
        stamp: stat.stamp(),
        device: stat.device,
        permissions: stat.permissions,
        ..blank
    }
}

/// Returns the row's value if `stat` alone decides it.
pub(super) fn plain_value(stat: &FileStat, view: FileView) -> Option<FileValue> {
    let data = FileValue::Data {
        digest: Digest::default(),
        executable: stat.is_executable(),
    };
    match view {
        FileView::Link if stat.kind == FileKind::Link => None,
        FileView::Link => Some(FileValue::Absent),
        FileView::Listing | FileView::FullListing | FileView::TracedListing
            if stat.kind == FileKind::Folder =>
        {
            None
        }
        FileView::Listing | FileView::FullListing | FileView::TracedListing => {
            Some(FileValue::Other)
        }
        _ if stat.kind == FileKind::Folder => Some(FileValue::Folder),
        _ if stat.kind != FileKind::File => Some(FileValue::Other),
        FileView::Kind => Some(data),
        FileView::Readers => {
            let readers = stat.permissions & 0o444;
            Some(FileValue::Data {
                digest: Digest::of(&readers.to_le_bytes()),
                executable: false,
            })
        }
        FileView::ContentOrStamp if stat.size > 0 => None,
        FileView::ContentOrStamp | FileView::Modified => Some(FileValue::Data {
            digest: Digest::of(&stat.mtime.to_le_bytes()),
            executable: false,
        }),
        FileView::Content | FileView::Interface | FileView::Outline => None,
    }
}

impl FileTable {
    pub(super) fn stat(&self, row: &Row) -> io::Result<FileStat> {
        if row.view == FileView::Link {
            self.disk.stat_link(&row.path)
        } else {
            self.disk.stat(&row.path)
        }
    }

    /// Calls `stat` now, and reads the file unless its stamp shows that it is unchanged.
    pub fn restat(&self, id: FileId) -> FileValue {
        let (row, blank) = self.snapshot(id);
        let Ok(stat) = self.stat(&row) else {
            return self.missing(id, &row, blank);
        };
        let seen = stat_snapshot(&stat, blank);
        if let Some(value) = plain_value(&stat, row.view) {
            self.table_mut().update(id, value, Shortcut::None, seen);
            return value;
        }
        if row.shortcut == Shortcut::Own(seen.stamp) {
            self.table_mut().update(id, row.value, row.shortcut, seen);
            return row.value;
        }
        let digest = |path: &Path| match row.view {
            FileView::Listing | FileView::FullListing | FileView::TracedListing => {
                self.read_listing(path, row.view).map(|(digest, _)| digest)
            }
            FileView::Link => self.disk.read_link(path).map(|target| link_digest(&target)),
            FileView::Interface => self.interface_digest(path),
            FileView::Outline => self.disk.read(path).map(|text| self.outline_digest(&text)),
            FileView::Content
            | FileView::ContentOrStamp
            | FileView::Kind
            | FileView::Modified
            | FileView::Readers => {
                Ok(Digest::of_stream(&mut self.disk.open(path)?, &mut io::sink())?.0)
            }
        };
        self.load(id, &row, &stat, blank, |path| Ok((digest(path)?, ())))
            .0
    }

    /// Returns the value as checked on disk after `end`. One check thus serves every command that had ended by then.
    pub fn restat_after(&self, id: FileId, end: CommandEnd) -> FileValue {
        let table = self.table();
        if let Some(value) = table.current(id)
            && table.row(id).seen.looked >= end.0
        {
            return value;
        }
        drop(table);
        self.restat(id)
    }

    /// Reads a file, and returns the value computed from exactly the bytes that are returned.
    pub fn read(&self, id: FileId) -> (FileValue, io::Result<Vec<u8>>) {
        let is_outline = self.view(id) == FileView::Outline;
        self.fetch(id, |path| {
            let bytes = self.disk.read(path)?;
            let digest = if is_outline {
                self.outline_digest(&bytes)
            } else {
                Digest::of(&bytes)
            };
            Ok((digest, bytes))
        })
    }

    /// Lists a folder, and returns the value computed from exactly the entries that are returned.
    pub fn list(&self, id: FileId) -> (FileValue, io::Result<Listing>) {
        let view = self.view(id);
        self.fetch(id, |path| self.read_listing(path, view))
    }

    /// Reads a symlink, and returns the value computed from exactly the target that is returned.
    pub fn link(&self, id: FileId) -> (FileValue, io::Result<PathBuf>) {
        self.fetch(id, |path| {
            self.disk
                .read_link(path)
                .map(|target| (link_digest(&target), target))
        })
    }

    fn fetch<T>(
        &self,
        id: FileId,
        read: impl FnOnce(&Path) -> io::Result<(Digest, T)>,
    ) -> (FileValue, io::Result<T>) {
        let (row, blank) = self.snapshot(id);
        match self.stat(&row) {
            Err(error) => (self.missing(id, &row, blank), Err(error)),
            Ok(stat) => match plain_value(&stat, row.view) {
                None => self.load(id, &row, &stat, blank, read),
                Some(value) => {
                    self.table_mut()
                        .update(id, value, Shortcut::None, stat_snapshot(&stat, blank));
                    let error = match value {
                        FileValue::Folder => io::ErrorKind::IsADirectory.into(),
                        _ if row.view.is_listing() => io::ErrorKind::NotADirectory.into(),
                        _ => io::Error::other("not a regular file"),
                    };
                    (value, Err(error))
                }
            },
        }
    }

    fn snapshot(&self, id: FileId) -> (Row, StatSnapshot) {
        let table = self.table();
        (
            table.row(id).clone(),
            StatSnapshot {
                epoch: table.epoch,
                looked: table.instants,
                ..StatSnapshot::default()
            },
        )
    }

    /// The clock is asked before the file is read. A change after that gets a later ctime, so the
    /// stamp taken before it can never match again.
    fn load<T>(
        &self,
        id: FileId,
        row: &Row,
        stat: &FileStat,
        blank: StatSnapshot,
        read: impl FnOnce(&Path) -> io::Result<(Digest, T)>,
    ) -> (FileValue, io::Result<T>) {
        let seen = stat_snapshot(stat, blank);
        let own = Shortcut::Own(seen.stamp);
        let trusted = row.shortcut == own || self.clock.is_past(seen.stamp.ctime);
        let (value, shortcut, payload) = match read(&row.path) {
            Ok((digest, payload)) => {
                let executable = row.view == FileView::Content && stat.is_executable();
                (
                    FileValue::Data { digest, executable },
                    if trusted { own } else { Shortcut::None },
                    Ok(payload),
                )
            }
            Err(error) => (FileValue::Unknown, Shortcut::None, Err(error)),
        };
        self.table_mut().update(id, value, shortcut, seen);
        (value, payload)
    }

    fn missing(&self, id: FileId, row: &Row, blank: StatSnapshot) -> FileValue {
        let shortcut = self.folder_shortcut(&row.path).unwrap_or(Shortcut::None);
        self.table_mut()
            .update(id, FileValue::Absent, shortcut, blank);
        FileValue::Absent
    }

    /// An unchanged folder stamp proves that an entry is still missing. It proves nothing about a dangling symlink.
    fn folder_shortcut(&self, path: &FilePath) -> Option<Shortcut> {
        path.file_name()?;
        let folder = self.id(&path.folder()?, FileView::Kind);
        if self.value(folder) != FileValue::Folder {
            return None;
        }
        let stamp = self.table().row(folder).seen.stamp;
        let is_proof = self.clock.is_past(stamp.ctime)
            && self
                .disk
                .stat_link(path)
                .is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
        is_proof.then_some(Shortcut::Folder(folder, stamp))
    }

    fn outline_digest(&self, text: &[u8]) -> Digest {
        Digest::of(&(self.digest_functions.outline)(text))
    }

    fn interface_digest(&self, path: &Path) -> io::Result<Digest> {
        match (self.digest_functions.interface)(&self.disk.open(path)?) {
            Some(interface) => Ok(Hasher::default()
                .field("interface")
                .field(interface)
                .finish()),
            None => Ok(Digest::of_stream(&mut self.disk.open(path)?, &mut io::sink())?.0),
        }
    }

    fn read_listing(&self, folder: &Path, view: FileView) -> io::Result<(Digest, Listing)> {
        let mut listing = self.disk.list(folder)?;
        if view == FileView::Listing {
            listing.drop_hidden();
        } else if view == FileView::TracedListing {
            listing
                .entries
                .retain(|entry| !is_harmless_leaving(entry.name.as_ref()));
        }
        let mut hasher = Hasher::default();
        hasher.field([u8::from(listing.made_by_forge)]);
        for entry in &listing.entries {
            hasher
                .field(entry.name.as_encoded_bytes())
                .field([entry.kind as u8]);
        }
        Ok((hasher.finish(), listing))
    }
}

fn link_digest(target: &Path) -> Digest {
    Digest::of(target.as_os_str().as_encoded_bytes())
}
