//! The cache as one file, for CI.
//!
//! Export format 1 is a tar archive in zstd. Its members are `forge-cache-1`, then each entry as
//! `entry`, then each blob under its digest, then `end`. Entries come first so that an import knows
//! every blob and its size before it unpacks one. A member's name is never used as a path.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use forge_base::{GuardedFolder, Problem, locked};

use super::{CacheEntry, Store};
use crate::Digest;

const FORMAT_PREFIX: &str = "forge-cache-";
const FORMAT: &str = "forge-cache-1";
const MAX_INDEX_BYTES: u64 = 1 << 30;
/// An import may unpack to the cache's size cap, or to this if the cap is smaller.
const MIN_UNPACK_LIMIT: u64 = 10_000_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ImportSummary {
    pub entries: u64,
    pub bytes: u64,
}

/// Counts what an archive holds against the limits of an import. An export counts the same way, so
/// that it never writes what an import would refuse.
#[derive(Clone, Copy)]
struct ImportBudget {
    index_bytes: u64,
    blob_bytes: u64,
}

impl ImportBudget {
    fn for_cache_of(capacity: u64) -> Self {
        Self {
            index_bytes: MAX_INDEX_BYTES,
            blob_bytes: capacity.max(MIN_UNPACK_LIMIT),
        }
    }

    fn less_entry(self, size: u64) -> Option<Self> {
        if size > CacheEntry::MAX_BYTES as u64 {
            return None;
        }
        Some(Self {
            index_bytes: self.index_bytes.checked_sub(size.max(512))?,
            ..self
        })
    }

    fn less_blob(self, size: u64) -> Option<Self> {
        Some(Self {
            blob_bytes: self.blob_bytes.checked_sub(size)?,
            ..self
        })
    }
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

fn append(
    archive: &mut tar::Builder<impl Write>,
    name: &str,
    size: u64,
    data: impl Read,
) -> io::Result<()> {
    let mut header = tar::Header::new_gnu();
    header.set_size(size);
    header.set_mode(0o644);
    archive.append_data(&mut header, name, data)
}

impl Store {
    /// Writes the entries `ids`, or all, to `path`, and returns how many there were. Entries that
    /// are missing, damaged or private are left out, and so are the first ones if not all would fit
    /// the limits of an import.
    pub fn export(&self, ids: Option<Vec<Digest>>, path: &Path) -> Result<u64, Problem> {
        let ids = self.require(ids.or_else(|| self.with_index(|index| index.ids())))?;
        let (mut bodies, mut blobs) = (Vec::new(), BTreeMap::new());
        let mut budget = ImportBudget::for_cache_of(self.capacity);
        for id in ids.into_iter().rev() {
            let Some(body) = self.require(self.with_index(|index| index.body(id)))? else {
                continue;
            };
            let Some(entry) = CacheEntry::decode(&body).filter(|entry| !entry.is_private()) else {
                continue;
            };
            let new: BTreeMap<Digest, u64> = entry
                .blobs()
                .filter(|(blob, _)| !blobs.contains_key(blob))
                .collect();
            let left = budget
                .less_entry(body.len() as u64)
                .and_then(|left| left.less_blob(new.values().sum()));
            if let Some(left) = left
                && new.keys().all(|&blob| self.blobs.is_sound(blob))
            {
                budget = left;
                blobs.extend(new);
                bodies.push(body);
            }
        }
        bodies.reverse();
        self.write_archive(&bodies, &blobs, path)
            .map_err(|error| Problem::io("write", path, &error))?;
        Ok(bodies.len() as u64)
    }

    /// The file appears whole or not at all, unless `path` is a pipe or a device.
    fn write_archive(
        &self,
        bodies: &[Vec<u8>],
        blobs: &BTreeMap<Digest, u64>,
        path: &Path,
    ) -> io::Result<()> {
        let write = |file: &File| {
            let mut encoder = zstd::Encoder::new(file, 3)?;
            encoder.include_checksum(true)?;
            let mut archive = tar::Builder::new(encoder);
            append(&mut archive, FORMAT, 0, io::empty())?;
            for body in bodies {
                append(&mut archive, "entry", body.len() as u64, &body[..])?;
            }
            for (&digest, &size) in blobs {
                append(
                    &mut archive,
                    &digest.to_string(),
                    size,
                    File::open(self.blobs.path(digest))?,
                )?;
            }
            append(&mut archive, "end", 0, io::empty())?;
            archive.into_inner()?.finish().map(drop)
        };
        if path.symlink_metadata().is_ok_and(|meta| !meta.is_file()) {
            return write(&GuardedFolder::create_named_by_user(path)?);
        }
        GuardedFolder::around(path).replace(path, 0o666, |file| write(file))
    }

    /// Merges an exported cache into this one. If it is damaged, the entries that arrived whole
    /// before the damage are kept, and the damage is the error.
    pub fn import(&self, from: impl Read, name: &Path) -> Result<ImportSummary, Problem> {
        self.stats()?;
        let (mut entries, mut missing) = (Vec::new(), BTreeMap::new());
        let read = self.read_archive(from, &mut entries, &mut missing);
        entries.retain(|(_, entry)| entry.blobs().all(|(blob, _)| !missing.contains_key(&blob)));
        let count = entries.len() as u64;
        locked(&self.pending).new.append(&mut entries);
        self.flush();
        let bytes = read.map_err(|error| Problem::io("import", name, &error))?;
        if !self.writable.load(std::sync::atomic::Ordering::Relaxed) {
            return Err(self.first_fault());
        }
        Ok(ImportSummary {
            entries: count,
            bytes,
        })
    }

    fn read_archive(
        &self,
        from: impl Read,
        entries: &mut Vec<(Digest, CacheEntry)>,
        missing: &mut BTreeMap<Digest, u64>,
    ) -> io::Result<u64> {
        let mut budget = ImportBudget::for_cache_of(self.capacity);
        let limit = budget.blob_bytes;
        let mut archive = tar::Archive::new(zstd::Decoder::new(from)?);
        // Members are read raw, because the tar crate would otherwise read a long-name member of any size into memory.
        let mut members = archive.entries()?.raw(true);
        let first = members
            .next()
            .and_then(Result::ok)
            .filter(|member| member.size() == 0);
        match first.map(|member| String::from_utf8_lossy(&member.path_bytes()).into_owned()) {
            Some(name) if name == FORMAT => {}
            Some(name) if name.starts_with(FORMAT_PREFIX) => {
                return Err(invalid("a later forge wrote it"));
            }
            _ => return Err(invalid("it was not written by `forge cache export`")),
        }
        let too_large = || {
            invalid(format!(
                "it would unpack to more than the limit of {limit} bytes"
            ))
        };
        for member in members {
            let mut member = member?;
            let (name, size) = (member.path_bytes().into_owned(), member.size());
            if name == b"entry" {
                budget = budget.less_entry(size).ok_or_else(|| {
                    invalid("its entries are over the limit of 64 MiB each and 1 GiB in all")
                })?;
                let mut body = Vec::new();
                member.read_to_end(&mut body)?;
                let entry =
                    CacheEntry::decode(&body).ok_or_else(|| invalid("an entry is damaged"))?;
                for (digest, size) in entry.blobs() {
                    match missing.insert(digest, size) {
                        None => budget = budget.less_blob(size).ok_or_else(too_large)?,
                        Some(other) if other != size => {
                            return Err(invalid("a file has two sizes"));
                        }
                        Some(_) => {}
                    }
                }
                entries.push((entry.id(), entry));
            } else if name == b"end" && missing.is_empty() {
                return Ok(limit - budget.blob_bytes);
            } else {
                let digest =
                    Digest::from_hex(&name).filter(|digest| missing.get(digest) == Some(&size));
                let digest = digest
                    .ok_or_else(|| invalid("it holds a file that no entry needs, or lacks one"))?;
                if !self.blobs.put(digest, &mut member, 0o666)? {
                    return Err(invalid("a file in it is damaged"));
                }
                missing.remove(&digest);
            }
        }
        Err(invalid("it is cut short"))
    }
}
