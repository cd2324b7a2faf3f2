//! What each action last did, by the id of its first output.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rusqlite::{Connection, Transaction};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::{Digest, FileId, FileValue, codec};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RecordStatus {
    Done,
    /// An input changed while the command ran.
    Disturbed,
    Failed,
    /// The command read things that forge cannot know.
    Untracked,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub status: RecordStatus,
    /// The command hash with paths. It covers no file's content.
    pub shape: Digest,
    /// The cache key: the command and the content of its declared inputs.
    pub key: Digest,
    /// The digest of the content of the files in `found`.
    pub found_digest: Digest,
    /// The action is up to date while no input has changed after this revision.
    pub tick: u64,
    /// The discovered dependencies, missing files included, in order of id.
    #[serde(skip)]
    pub found: Arc<[FileId]>,
    /// Those of `found` that whatever links the output reads too.
    pub deferred: Vec<FileId>,
    pub outputs: Vec<(FileId, FileValue)>,
    /// The cache entry that holds the result.
    pub entry: Option<Digest>,
    /// If the outputs contain the checkout's path, this is the digest of that path.
    pub checkout: Option<Digest>,
    pub config: FileId,
    pub target: Arc<str>,
    /// How long the command took when it last really ran, here or wherever the cache was filled.
    pub ms: u32,
    pub peak_kb: u32,
    pub run: RunTiming,
}

/// When and how an action was last brought up to date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunTiming {
    /// When its build began, in microseconds since 1970.
    pub build: u64,
    /// When the action started, in microseconds since its build began.
    pub start_us: u64,
    pub took_us: u64,
    /// The `-j` slot that its command ran in.
    pub slot: Option<u16>,
    pub cached: bool,
}

/// A set of discovered dependencies is stored once, under its hash, however many records have it.
type SetName = [u8; 16];

fn set_name(ids: &[FileId]) -> SetName {
    xxh3_128(
        &ids.iter()
            .flat_map(|id| id.0.to_le_bytes())
            .collect::<Vec<u8>>(),
    )
    .to_le_bytes()
}

#[derive(Default)]
pub struct Records {
    by_id: HashMap<FileId, (Arc<Record>, SetName)>,
    /// Each set with the count of its users.
    sets: HashMap<SetName, (Arc<[FileId]>, u32)>,
    changed: HashSet<FileId>,
    changed_sets: HashSet<SetName>,
    details: HashMap<FileId, Vec<u8>>,
}

impl Records {
    pub fn get(&self, id: FileId) -> Option<&Arc<Record>> {
        self.by_id.get(&id).map(|(record, _)| record)
    }

    pub fn iter(&self) -> impl Iterator<Item = (FileId, &Arc<Record>)> {
        self.by_id.iter().map(|(id, (record, _))| (*id, record))
    }

    pub fn insert(&mut self, id: FileId, mut record: Record) {
        let name = set_name(&record.found);
        let (found, users) = self.sets.entry(name).or_insert_with(|| {
            self.changed_sets.insert(name);
            (record.found.clone(), 0)
        });
        *users += 1;
        record.found = found.clone();
        let old = self.by_id.insert(id, (Arc::new(record), name));
        self.release(id, old);
    }

    /// Keeps, beside a record, what is only read when it is out of date or is asked about.
    pub fn set_details(&mut self, id: FileId, details: &impl Serialize) {
        self.details.insert(id, codec::encode(details));
    }

    pub fn remove(&mut self, id: FileId) {
        let old = self.by_id.remove(&id);
        self.details.remove(&id);
        self.release(id, old);
    }

    fn release(&mut self, id: FileId, old: Option<(Arc<Record>, SetName)>) {
        self.changed.insert(id);
        let Some((_, name)) = old else { return };
        if let Some((_, users)) = self.sets.get_mut(&name) {
            *users -= 1;
            if *users == 0 {
                self.sets.remove(&name);
                self.changed_sets.insert(name);
            }
        }
    }

    pub(super) fn is_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Reads all records. One that is damaged, or names a file past `file_count`, is left out.
    pub(super) fn load(db: &Connection, file_count: usize) -> rusqlite::Result<Self> {
        let mut records = Self::default();
        let known = |id: &FileId| id.index() < file_count;
        let mut statement = db.prepare("SELECT data FROM sets")?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let set = codec::decode::<(SetName, Vec<FileId>)>(row.get_ref(0)?.as_blob()?);
            if let Some((name, ids)) = set.filter(|(_, ids)| ids.iter().all(known)) {
                records.sets.insert(name, (ids.into(), 0));
            }
        }
        records.by_id.reserve(records.sets.len());
        let mut statement = db.prepare("SELECT data FROM records")?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let stored = codec::decode::<(FileId, SetName, Record)>(row.get_ref(0)?.as_blob()?);
            let Some((id, name, mut record)) = stored else {
                continue;
            };
            let whole = known(&record.config) && record.outputs.iter().all(|(id, _)| known(id));
            if whole && let Some((found, users)) = records.sets.get_mut(&name) {
                *users += 1;
                record.found = found.clone();
                records.by_id.insert(id, (Arc::new(record), name));
            }
        }
        Ok(records)
    }

    pub(super) fn save(&mut self, db: &Transaction<'_>) -> rusqlite::Result<()> {
        for name in std::mem::take(&mut self.changed_sets) {
            match self.sets.get(&name) {
                Some((ids, _)) => db
                    .prepare_cached("REPLACE INTO sets VALUES (?, ?)")?
                    .execute((name, codec::encode(&(name, &**ids))))?,
                None => db
                    .prepare_cached("DELETE FROM sets WHERE name = ?")?
                    .execute([name])?,
            };
        }
        for id in std::mem::take(&mut self.changed) {
            if let Some((record, name)) = self.by_id.get(&id) {
                let data = codec::encode(&(id, name, &**record));
                db.prepare_cached("REPLACE INTO records VALUES (?, ?)")?
                    .execute((id.0, data))?;
            } else {
                db.prepare_cached("DELETE FROM records WHERE id = ?")?
                    .execute([id.0])?;
                db.prepare_cached("DELETE FROM details WHERE id = ?")?
                    .execute([id.0])?;
            }
        }
        for (id, data) in std::mem::take(&mut self.details) {
            db.prepare_cached("REPLACE INTO details VALUES (?, ?)")?
                .execute((id.0, data))?;
        }
        Ok(())
    }
}
