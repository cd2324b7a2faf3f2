//! The state of one build folder, in SQLite.
//!
//! State is disposable: when it is damaged, or of another [`VERSION`], it starts empty and the
//! cache fills it again. It uses a rollback journal, not a write-ahead log, because a log has a
//! reader create files, and a no-op build must write nothing.

mod lock;
mod records;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use forge_base::{GuardedFolder, OrLog, Problem, locked};
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use lock::{BuildLock, STATE_FOLDER, make_own_folder};
pub use records::{Record, RecordStatus, Records, RunTiming};

use crate::files::{FileSystem, FileTableLoader, RealFileSystem};
use crate::{Clock, Digest, DigestFunctions, FileId, FileTable, codec};

const VERSION: u32 = 1;
const FILE: &str = "state.db";
/// The column `shelf` holds a [`NoteTable`].
const SCHEMA: &str = "
    CREATE TABLE files (chunk INTEGER PRIMARY KEY, data BLOB);
    CREATE TABLE records (id INTEGER PRIMARY KEY, data BLOB);
    CREATE TABLE details (id INTEGER PRIMARY KEY, data BLOB);
    CREATE TABLE sets (name BLOB PRIMARY KEY, data BLOB);
    CREATE TABLE notes (shelf INTEGER, name BLOB, data BLOB, PRIMARY KEY (shelf, name));";

/// The tables of values that are stored by name. Most keep only their newest values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoteTable {
    /// No-op stamps, which prove that a request had nothing to do. Any change to a file or record empties the table.
    NoOpStamps,
    Plans,
    /// Answers from tools.
    Answers,
    /// The text of commands, for explanations.
    Recipes,
    /// What the commands keep, such as which tests passed.
    Commands,
    /// What is kept of the latest versions of each source.
    SourceVersions,
}

impl NoteTable {
    fn capacity(self) -> Option<u32> {
        match self {
            Self::NoOpStamps | Self::Plans => Some(8),
            Self::Answers | Self::Commands => Some(4_096),
            Self::Recipes => Some(262_144),
            // It has a value for each source, and counting those at each save would slow every edit.
            Self::SourceVersions => None,
        }
    }
}

pub struct BuildState {
    pub files: FileTable,
    db: Mutex<Database>,
}

struct Database {
    connection: Connection,
    /// `None` when nothing may be written.
    path: Option<PathBuf>,
    /// The notes that have not been saved. One with no bytes is to be removed.
    notes: foldhash::HashMap<(u8, Digest), (NoteTable, Vec<u8>)>,
    saved_revision: u64,
    /// The database's version when it was opened, for [`BuildState::is_superseded`].
    version: Option<(i64, u64)>,
}

impl BuildState {
    pub fn exists(build_dir: &Path) -> bool {
        build_dir.join(STATE_FOLDER).join(FILE).exists()
    }

    pub fn open(lock: &BuildLock, digest_functions: DigestFunctions) -> Result<Self, Problem> {
        let clock = match lock.reopen().or_log("read the file system's clock") {
            Some(file) => Clock::of_file(file),
            None => Clock::of_system(),
        };
        Self::open_on(Arc::new(RealFileSystem), clock, lock, digest_functions)
    }

    /// Does what [`BuildState::open`] does, with a file table that reads `disk` and `clock`.
    pub fn open_on(
        disk: Arc<dyn FileSystem>,
        clock: Clock,
        lock: &BuildLock,
        digest_functions: DigestFunctions,
    ) -> Result<Self, Problem> {
        let path = lock.folder.join(FILE);
        let (connection, rows) = load(&path, OpenFlags::SQLITE_OPEN_READ_WRITE)
            .or_else(|error| {
                log::debug!("the build state starts empty, because it cannot be loaded: {error}");
                remove(&path);
                create(Connection::open(&path)?)
            })
            .map_err(|error| Problem::new(format!("cannot create {}: {error}", path.display())))?;

        Ok(Self::new(
            connection,
            Some(path),
            rows.finish(disk, clock, digest_functions),
        ))
    }

    /// Opens the state of `build_dir` for reading. The state may be missing, and saving it does nothing.
    pub fn open_read_only(
        build_dir: &Path,
        digest_functions: DigestFunctions,
    ) -> Result<Self, Problem> {
        let (connection, rows) = load(
            &build_dir.join(STATE_FOLDER).join(FILE),
            OpenFlags::SQLITE_OPEN_READ_WRITE,
        )
        .or_else(|_| create(Connection::open_in_memory()?))
        .map_err(|error| Problem::new(format!("cannot start SQLite: {error}")))?;
        Ok(Self::new(
            connection,
            None,
            rows.finish(
                Arc::new(RealFileSystem),
                Clock::of_system(),
                digest_functions,
            ),
        ))
    }

    fn new(connection: Connection, path: Option<PathBuf>, files: FileTable) -> Self {
        let version = version(&connection, path.as_deref());
        let db = Database {
            connection,
            path,
            notes: Default::default(),
            saved_revision: files.revision(),
            version,
        };
        Self {
            files,
            db: Mutex::new(db),
        }
    }

    fn db(&self) -> MutexGuard<'_, Database> {
        locked(&self.db)
    }

    /// Whether another process may have changed the stored state since this one loaded or saved it.
    pub fn is_superseded(&self) -> bool {
        let db = self.db();
        db.version.is_none() || db.version != version(&db.connection, db.path.as_deref())
    }

    /// Reads on a connection of its own where it can, so that notes can be read meanwhile.
    pub fn records(&self) -> Records {
        let (path, count) = (self.db().path.clone(), self.files.count());
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        if let Some(path) = path
            && let Some(records) = Connection::open_with_flags(path, flags)
                .and_then(|db| Records::load(&db, count))
                .or_log("load the records on a second connection")
        {
            return records;
        }
        Records::load(&self.db().connection, count)
            .or_log("load the records")
            .unwrap_or_default()
    }

    /// What [`Records::set_details`] kept for an action, as of the last save.
    pub fn details<T: DeserializeOwned>(&self, id: FileId) -> Option<T> {
        fetch(
            &self.db().connection,
            "SELECT data FROM details WHERE id = ?",
            [id.0],
        )
    }

    pub fn note<T: DeserializeOwned>(&self, table: NoteTable, name: Digest) -> Option<T> {
        let db = self.db();
        match db.notes.get(&(table as u8, name)) {
            Some((_, bytes)) => codec::decode(bytes),
            None => fetch(
                &db.connection,
                "SELECT data FROM notes WHERE shelf = ? AND name = ?",
                (table as u8, name.0),
            ),
        }
    }

    /// Returns every value that the table held at the last save.
    pub fn notes<T: DeserializeOwned>(&self, table: NoteTable) -> Vec<T> {
        let read = |db: &Connection| -> rusqlite::Result<Vec<T>> {
            let mut statement = db.prepare("SELECT data FROM notes WHERE shelf = ?")?;
            let mut values = Vec::new();
            for value in statement.query_map([table as u8], decode_row)? {
                values.extend(value.or_log("read a note").flatten());
            }
            Ok(values)
        };
        read(&self.db().connection)
            .or_log("read the notes")
            .unwrap_or_default()
    }

    pub fn put_note(&self, table: NoteTable, name: Digest, value: &impl Serialize) {
        let bytes = codec::encode(value);
        self.db().notes.insert((table as u8, name), (table, bytes));
    }

    pub fn remove_note(&self, table: NoteTable, name: Digest) {
        self.db()
            .notes
            .insert((table as u8, name), (table, Vec::new()));
    }

    /// Whether a file's value has changed since the last save, which invalidates every no-op stamp.
    pub fn has_changed_files(&self) -> bool {
        self.db().saved_revision != self.files.revision()
    }

    /// Writes what has changed, all or nothing. After a failure the stored state stays as it was,
    /// which is safe, and nothing more is written.
    pub fn save(&self, records: &mut Records) -> Result<(), Problem> {
        let mut db = self.db();
        let Some(path) = db.path.clone() else {
            return Ok(());
        };
        db.write(&self.files, records).map_err(|error| {
            db.path = None;
            if matches!(
                error.sqlite_error_code(),
                Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
            ) {
                remove(&path);
            }
            Problem::new(format!("cannot save {}: {error}", path.display()))
                .hint("the next build will check this one's work again")
        })
    }
}

impl Database {
    fn write(&mut self, files: &FileTable, records: &mut Records) -> rusqlite::Result<()> {
        let (chunks, revision) = files.take_dirty();
        if chunks.is_empty() && self.notes.is_empty() && !records.is_changed() {
            return Ok(());
        }
        let db = self.connection.transaction()?;
        if revision != self.saved_revision || records.is_changed() {
            db.execute(
                "DELETE FROM notes WHERE shelf = ?",
                [NoteTable::NoOpStamps as u8],
            )?;
        }
        for (number, data) in chunks {
            db.prepare_cached("REPLACE INTO files VALUES (?, ?)")?
                .execute((number as u32, data))?;
        }
        records.save(&db)?;
        let mut tables = Vec::new();
        for ((number, name), (table, data)) in std::mem::take(&mut self.notes) {
            if data.is_empty() {
                db.prepare_cached("DELETE FROM notes WHERE shelf = ? AND name = ?")?
                    .execute((number, name.0))?;
                continue;
            }
            db.prepare_cached("REPLACE INTO notes VALUES (?, ?, ?)")?
                .execute((number, name.0, data))?;
            if !tables.contains(&table) {
                tables.push(table);
            }
        }
        for table in tables {
            let Some(capacity) = table.capacity() else {
                continue;
            };
            let oldest =
                "SELECT rowid FROM notes WHERE shelf = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?";
            db.execute(
                &format!("DELETE FROM notes WHERE rowid IN ({oldest})"),
                (table as u8, capacity),
            )?;
        }
        self.saved_revision = revision;
        db.commit()
    }
}

/// Identifies the stored state. SQLite counts other connections' changes, and the inode reveals a replaced file.
fn version(db: &Connection, path: Option<&Path>) -> Option<(i64, u64)> {
    let inode = crate::stamp::Stamp::from(&fs::metadata(path?).ok()?).inode;
    Some((
        db.pragma_query_value(None, "data_version", |row| row.get(0))
            .ok()?,
        inode,
    ))
}

fn fetch<T: DeserializeOwned>(
    db: &Connection,
    query: &str,
    key: impl rusqlite::Params,
) -> Option<T> {
    let found = db
        .prepare_cached(query)
        .and_then(|mut statement| statement.query_row(key, decode_row).optional());
    found.or_log("read the build state")?.flatten()
}

/// Decodes a row's first column. The value is `None` if it is damaged.
fn decode_row<T: DeserializeOwned>(row: &rusqlite::Row<'_>) -> rusqlite::Result<Option<T>> {
    Ok(codec::decode(row.get_ref(0)?.as_blob()?))
}

/// Nothing is synced: a killed process loses nothing by that, and a power cut only costs the state.
const SETTINGS: &str =
    "PRAGMA synchronous = OFF; PRAGMA journal_mode = TRUNCATE; PRAGMA cache_size = -512;";

fn load(path: &Path, flags: OpenFlags) -> rusqlite::Result<(Connection, FileTableLoader)> {
    let db = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    db.execute_batch(SETTINGS)?;
    if db.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? != VERSION {
        return Err(rusqlite::Error::InvalidQuery);
    }
    let chunks: u32 = db.query_row("SELECT count(*) FROM files", [], |row| row.get(0))?;
    let mut loader = FileTableLoader::for_chunks(chunks as usize);
    {
        let mut statement = db.prepare("SELECT data FROM files ORDER BY chunk")?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            loader
                .add(row.get_ref(0)?.as_blob()?)
                .ok_or(rusqlite::Error::InvalidQuery)?;
        }
    }
    Ok((db, loader))
}

fn create(db: Connection) -> rusqlite::Result<(Connection, FileTableLoader)> {
    db.execute_batch(&format!(
        "PRAGMA page_size = 16384; {SETTINGS} BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT;"
    ))?;
    Ok((db, FileTableLoader::default()))
}

/// Errors are ignored, because creating the database then fails with a better message.
fn remove(path: &Path) {
    let guard = GuardedFolder::around(path);
    for file in [path, &path.with_extension("db-journal")] {
        guard
            .remove(file)
            .or_log(format_args!("remove {}", file.display()));
    }
}
