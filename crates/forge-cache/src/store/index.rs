//! The cache's SQLite index: which entries exist, which blobs they need, and when each was used.

use std::path::Path;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Result, TransactionBehavior};

use super::CacheEntry;
use crate::{Digest, codec};

/// Triggers keep `total`, so that checking the size cap reads one row.
const SCHEMA: &str = "
    CREATE TABLE entries (number INTEGER PRIMARY KEY, id BLOB UNIQUE, key BLOB, used INTEGER);
    CREATE INDEX entries_by_key ON entries (key);
    CREATE INDEX entries_by_use ON entries (used);
    CREATE TABLE bodies (entry INTEGER PRIMARY KEY, data BLOB);
    CREATE TABLE blobs (digest BLOB PRIMARY KEY, size INTEGER) WITHOUT ROWID;
    CREATE TABLE needs (entry INTEGER, blob BLOB, PRIMARY KEY (entry, blob)) WITHOUT ROWID;
    CREATE INDEX needs_by_blob ON needs (blob);
    CREATE TABLE total (bytes INTEGER);
    INSERT INTO total VALUES (0);
    CREATE TRIGGER blob_in AFTER INSERT ON blobs BEGIN UPDATE total SET bytes = bytes + new.size; END;
    CREATE TRIGGER blob_out AFTER DELETE ON blobs BEGIN UPDATE total SET bytes = bytes - old.size; END;
    CREATE TRIGGER body_in AFTER INSERT ON bodies BEGIN UPDATE total SET bytes = bytes + length(new.data); END;
    CREATE TRIGGER body_out AFTER DELETE ON bodies BEGIN UPDATE total SET bytes = bytes - length(old.data); END;
    PRAGMA user_version = 1;";

const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// How many of a key's entries are tried, the most recently used first.
const CANDIDATES: u32 = 256;

pub(super) struct Index(Connection);

pub(super) fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(
        error.sqlite_error_code(),
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
    )
}

impl Index {
    pub(super) fn open(path: &Path) -> Result<Self> {
        // Switching a new database to the write-ahead log does not wait for other builds by itself.
        let start = Instant::now();
        loop {
            match Self::open_once(path) {
                Err(e)
                    if e.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                        && start.elapsed() < BUSY_TIMEOUT =>
                {
                    std::thread::sleep(Duration::from_millis(3));
                }
                opened => return opened,
            }
        }
    }

    fn open_once(path: &Path) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
        let mut db = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        db.busy_timeout(BUSY_TIMEOUT)?;
        db.execute_batch(
            "PRAGMA synchronous = OFF; PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;",
        )?;
        let is_new = |db: &Connection| {
            db.pragma_query_value(None, "user_version", |row| Ok(row.get::<_, u32>(0)? == 0))
        };
        if is_new(&db)? {
            let change = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if is_new(&change)? {
                change.execute_batch(SCHEMA)?;
            }
            change.commit()?;
        }
        let index = Self(db);
        index.bytes()?;
        Ok(index)
    }

    /// Opens the index in a read-only folder, where SQLite cannot create the files of its write-ahead log.
    pub(super) fn open_read_only(path: &Path) -> Result<Self> {
        let escaped: String = path
            .as_os_str()
            .as_encoded_bytes()
            .iter()
            .map(|b| format!("%{b:02x}"))
            .collect();
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let index = Self(Connection::open_with_flags(
            format!("file:{escaped}?immutable=1"),
            flags,
        )?);
        index.bytes()?;
        Ok(index)
    }

    pub(super) fn bytes(&self) -> Result<u64> {
        total(&self.0)
    }

    /// The number of entries and of blobs.
    pub(super) fn counts(&self) -> Result<(u64, u64)> {
        let query = "SELECT (SELECT count(*) FROM entries), (SELECT count(*) FROM blobs)";
        self.0.query_row(query, [], |row| {
            Ok((row.get::<_, u32>(0)?.into(), row.get::<_, u32>(1)?.into()))
        })
    }

    pub(super) fn candidates(&self, key: Digest) -> Result<Vec<Digest>> {
        digests(
            &self.0,
            "SELECT id FROM entries WHERE key = ? ORDER BY used DESC LIMIT ?",
            (key.0, CANDIDATES),
        )
    }

    pub(super) fn ids(&self) -> Result<Vec<Digest>> {
        digests(&self.0, "SELECT id FROM entries ORDER BY used", [])
    }

    pub(super) fn blobs(&self) -> Result<Vec<Digest>> {
        digests(&self.0, "SELECT digest FROM blobs", [])
    }

    pub(super) fn body(&self, id: Digest) -> Result<Option<Vec<u8>>> {
        let query = "SELECT data FROM entries JOIN bodies ON entry = number WHERE id = ?";
        self.0
            .prepare_cached(query)?
            .query_row([id.0], |row| row.get(0))
            .optional()
    }

    pub(super) fn is_sound(&self) -> Result<bool> {
        self.0.query_row("PRAGMA quick_check(1)", [], |row| {
            Ok(row.get::<_, String>(0)? == "ok")
        })
    }

    /// Adds `new` and marks `used`. Returns the blobs that only the entries they replace needed.
    pub(super) fn write(
        &mut self,
        new: &[(Digest, CacheEntry)],
        used: &[Digest],
    ) -> Result<Vec<Digest>> {
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_micros() as i64;
        let db = self
            .0
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut released = Vec::new();
        for id in used {
            db.prepare_cached("UPDATE entries SET used = ? WHERE id = ?")?
                .execute((now, id.0))?;
        }
        for (id, entry) in new {
            released.extend(delete(&db, *id)?);
            let insert = "INSERT INTO entries (id, key, used) VALUES (?, ?, ?)";
            let number = db
                .prepare_cached(insert)?
                .insert((id.0, entry.key.0, now))?;
            db.prepare_cached("INSERT INTO bodies VALUES (?, ?)")?
                .execute((number, codec::encode(entry)))?;
            for (digest, size) in entry.blobs() {
                db.prepare_cached("INSERT OR IGNORE INTO blobs VALUES (?, ?)")?
                    .execute((digest.0, size as i64))?;
                db.prepare_cached("INSERT OR IGNORE INTO needs VALUES (?, ?)")?
                    .execute((number, digest.0))?;
            }
        }
        let unneeded = drop_unneeded(&db, released)?;
        db.commit()?;
        Ok(unneeded)
    }

    /// Removes entries from the front of `ids` while the cache holds more than `limit` bytes, or all
    /// of them. Returns how many went, and the blobs that nothing needs now.
    pub(super) fn remove(
        &mut self,
        ids: &[Digest],
        limit: Option<u64>,
    ) -> Result<(u64, Vec<Digest>)> {
        let db = self
            .0
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        let (mut count, mut unneeded) = (0, Vec::new());
        for id in ids {
            if limit >= Some(total(&db)?) {
                break;
            }
            unneeded.extend(drop_unneeded(&db, delete(&db, *id)?)?);
            count += 1;
        }
        db.commit()?;
        Ok((count, unneeded))
    }
}

fn total(db: &Connection) -> Result<u64> {
    db.prepare_cached("SELECT bytes FROM total")?
        .query_row([], |row| Ok(row.get::<_, i64>(0)?.max(0) as u64))
}

fn digests(db: &Connection, query: &str, params: impl rusqlite::Params) -> Result<Vec<Digest>> {
    db.prepare_cached(query)?
        .query_map(params, |row| row.get(0).map(Digest))?
        .collect()
}

/// Deletes an entry, if it exists, and returns the blobs that it needed.
fn delete(db: &Connection, id: Digest) -> Result<Vec<Digest>> {
    let mut statement = db.prepare_cached("DELETE FROM entries WHERE id = ? RETURNING number")?;
    let Some(number) = statement
        .query_row([id.0], |row| row.get::<_, i64>(0))
        .optional()?
    else {
        return Ok(Vec::new());
    };
    db.prepare_cached("DELETE FROM bodies WHERE entry = ?")?
        .execute([number])?;
    digests(
        db,
        "DELETE FROM needs WHERE entry = ? RETURNING blob",
        [number],
    )
}

fn drop_unneeded(db: &Connection, blobs: Vec<Digest>) -> Result<Vec<Digest>> {
    let query =
        "DELETE FROM blobs WHERE digest = ?1 AND NOT EXISTS (SELECT 1 FROM needs WHERE blob = ?1)";
    let mut dropped = Vec::new();
    for blob in blobs {
        if db.prepare_cached(query)?.execute([blob.0])? > 0 {
            dropped.push(blob);
        }
    }
    Ok(dropped)
}
