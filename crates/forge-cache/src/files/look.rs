//! Looks at one file on disk and brings its row up to date.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use forge_base::{FilePath, Listing};

use super::clock::precedes;
use super::table::{Row, Shortcut, StatSnapshot};
use super::{CommandEnd, FileId, FileTable, FileValue, FileView};
use crate::os::{self, Stamp};
use crate::{Digest, Hasher};

pub(super) fn stat(path: &Path, view: FileView) -> io::Result<Metadata> {
    if view == FileView::Link {
        fs::symlink_metadata(path)
    } else {
        fs::metadata(path)
    }
}

/// Makes a stat snapshot from `meta`. `blank` supplies the counters from just before the `stat` call.
pub(super) fn stat_snapshot(meta: &Metadata, blank: StatSnapshot) -> StatSnapshot {
    StatSnapshot {
        stamp: meta.into(),
        device: os::device(meta),
        permissions: os::permissions(meta),
        ..blank
    }
}

/// Returns the row's value if `stat` alone decides it.
pub(super) fn plain_value(meta: &Metadata, view: FileView) -> Option<FileValue> {
    let data = FileValue::Data {
        digest: Digest::default(),
        executable: os::is_executable(meta),
    };
    match view {
        FileView::Link => (!meta.is_symlink()).then_some(FileValue::Absent),
        FileView::Listing | FileView::FullListing => (!meta.is_dir()).then_some(FileValue::Other),
        _ if meta.is_dir() => Some(FileValue::Folder),
        _ if !meta.is_file() => Some(FileValue::Other),
        FileView::Kind => Some(data),
        FileView::Readers => {
            let readers = os::permissions(meta) & 0o444;
            Some(FileValue::Data {
                digest: Digest::of(&readers.to_le_bytes()),
                executable: false,
            })
        }
        FileView::Content | FileView::Interface | FileView::Outline => None,
    }
}

impl FileTable {
    /// Calls `stat` now, and reads the file unless its stamp shows that it is unchanged.
    pub fn restat(&self, id: FileId) -> FileValue {
        let (row, blank) = self.snapshot(id);
        let Ok(meta) = stat(&row.path, row.view) else {
            return self.missing(id, &row, blank);
        };
        let seen = stat_snapshot(&meta, blank);
        if let Some(value) = plain_value(&meta, row.view) {
            self.table_mut().update(id, value, Shortcut::None, seen);
            return value;
        }
        if row.shortcut == Shortcut::Own(seen.stamp) {
            self.table_mut().update(id, row.value, row.shortcut, seen);
            return row.value;
        }
        let digest = |path: &Path| match row.view {
            FileView::Listing | FileView::FullListing => {
                read_listing(path, row.view).map(|(digest, _)| digest)
            }
            FileView::Link => fs::read_link(path).map(|target| link_digest(&target)),
            FileView::Interface => self.interface_digest(path),
            FileView::Outline => fs::read(path).map(|text| self.outline_digest(&text)),
            FileView::Content | FileView::Kind | FileView::Readers => {
                Ok(Digest::of_stream(&mut File::open(path)?, &mut io::sink())?.0)
            }
        };
        self.load(id, &row, &meta, blank, |path| Ok((digest(path)?, ())))
            .0
    }

    /// Returns the value as checked on disk after `mark`. One check thus serves every command that had ended by then.
    pub fn restat_after(&self, id: FileId, mark: CommandEnd) -> FileValue {
        let table = self.table();
        let late = table
            .current(id)
            .filter(|_| table.row(id).seen.looked >= mark.0);
        drop(table);
        late.unwrap_or_else(|| self.restat(id))
    }

    /// Reads a file, and returns the value computed from exactly the bytes that are returned.
    pub fn read(&self, id: FileId) -> (FileValue, io::Result<Vec<u8>>) {
        let is_outline = self.view(id) == FileView::Outline;
        self.fetch(id, |path| {
            let bytes = fs::read(path)?;
            Ok((
                if is_outline {
                    self.outline_digest(&bytes)
                } else {
                    Digest::of(&bytes)
                },
                bytes,
            ))
        })
    }

    /// Lists a folder, and returns the value computed from exactly the entries that are returned.
    pub fn list(&self, id: FileId) -> (FileValue, io::Result<Listing>) {
        let view = self.view(id);
        self.fetch(id, |path| read_listing(path, view))
    }

    /// Reads a symlink, and returns the value computed from exactly the target that is returned.
    pub fn link(&self, id: FileId) -> (FileValue, io::Result<PathBuf>) {
        self.fetch(id, |path| {
            fs::read_link(path).map(|target| (link_digest(&target), target))
        })
    }

    fn fetch<T>(
        &self,
        id: FileId,
        read: impl FnOnce(&Path) -> io::Result<(Digest, T)>,
    ) -> (FileValue, io::Result<T>) {
        let (row, blank) = self.snapshot(id);
        match stat(&row.path, row.view) {
            Err(error) => (self.missing(id, &row, blank), Err(error)),
            Ok(meta) => match plain_value(&meta, row.view) {
                None => self.load(id, &row, &meta, blank, read),
                Some(value) => {
                    self.table_mut()
                        .update(id, value, Shortcut::None, stat_snapshot(&meta, blank));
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
                looked: table.moments,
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
        meta: &Metadata,
        blank: StatSnapshot,
        read: impl FnOnce(&Path) -> io::Result<(Digest, T)>,
    ) -> (FileValue, io::Result<T>) {
        let seen = stat_snapshot(meta, blank);
        let own = Shortcut::Own(seen.stamp);
        let trusted = row.shortcut == own || self.clock.is_past(seen.stamp.ctime);
        let (value, shortcut, payload) = match read(&row.path) {
            Ok((digest, payload)) => {
                let executable = row.view == FileView::Content && os::is_executable(meta);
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
            && fs::symlink_metadata(path)
                .is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
        is_proof.then_some(Shortcut::Folder(folder, stamp))
    }

    fn outline_digest(&self, text: &[u8]) -> Digest {
        Digest::of(&(self.digest_functions.outline)(text))
    }

    fn interface_digest(&self, path: &Path) -> io::Result<Digest> {
        match (self.digest_functions.interface)(&File::open(path)?) {
            Some(interface) => Ok(Hasher::default()
                .field("interface")
                .field(interface)
                .finish()),
            None => Ok(Digest::of_stream(&mut File::open(path)?, &mut io::sink())?.0),
        }
    }
}

fn read_listing(folder: &Path, view: FileView) -> io::Result<(Digest, Listing)> {
    let listing = if view == FileView::FullListing {
        Listing::read_all(folder)?
    } else {
        Listing::read(folder)?
    };
    let mut hasher = Hasher::default();
    hasher.field([u8::from(listing.made_by_forge)]);
    for entry in &listing.entries {
        hasher
            .field(entry.name.as_encoded_bytes())
            .field([entry.kind as u8]);
    }
    Ok((hasher.finish(), listing))
}

fn link_digest(target: &Path) -> Digest {
    Digest::of(target.as_os_str().as_encoded_bytes())
}

/// Whether `path` may have led to another file at `time`: a symlink on the way is newer, or a
/// folder on the way was renamed, which moves its ctime and not its mtime.
pub(super) fn redirected_since(path: &Path, time: i64) -> bool {
    path.ancestors()
        .filter_map(|step| fs::symlink_metadata(step).ok())
        .any(|meta| {
            let stamp = Stamp::from(&meta);
            !precedes(stamp.ctime, time)
                && (meta.is_symlink() || meta.is_dir() && stamp.ctime != stamp.mtime)
        })
}

/// Whether `path`, which is missing now, may have existed at `time`. It cannot have if its nearest existing ancestor
/// has not changed since.
pub(super) fn removed_since(path: &Path, time: i64) -> bool {
    /// Linux follows this many links. A longer chain counts as a loop, which has never led to a file.
    const MOST_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let exists = |step: &&Path| fs::symlink_metadata(step).is_ok();
        let nearest = path.ancestors().find(exists).unwrap_or(Path::new("."));
        if redirected_since(nearest, time) {
            return true;
        }
        match (fs::metadata(nearest), fs::read_link(nearest)) {
            (Ok(meta), _) => return !precedes(Stamp::from(&meta).ctime, time),
            // The link is dangling, so the search goes on with its target.
            (Err(_), Ok(target)) => path = nearest.with_file_name("").join(target),
            (Err(_), Err(_)) => return true,
        }
    }
    false
}
