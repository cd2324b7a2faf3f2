//! Brings an action up to date without running it, from the cache or from a duplicate action in this build.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Instant;

use forge_base::{Action, OrLog, OutputKind};
use forge_cache::{CacheEntry, CachedOutput, Digest, OutputContent, RecordStatus};

use super::input_hash::HashedInputs;
use super::outputs::{self, OutputSnapshot, path_of};
use super::{Job, JobReport};
use crate::event::Ending;
use crate::os;

const RESTORE: &str = "restore a cache entry";

/// Writes the content of one of an entry's files, which has this digest, to an empty file.
pub(super) type Fetch<'a> = &'a dyn Fn(&CachedOutput, Digest, &mut File) -> bool;

impl Job {
    pub(super) fn restore_from_cache(&self, key: &HashedInputs) -> Option<JobReport> {
        let cache = self.context.cache.as_ref()?;
        if !self.is_repeatable() {
            return None;
        }
        let output = self.node.action.id();
        for (id, entry) in cache.lookup(key.digest) {
            let fetch = |_: &CachedOutput, blob, to: &mut File| cache.restore_into(blob, to);
            if let Some(mut report) = self.apply(key, &entry, &fetch) {
                log::debug!("cache hit for {output}: key {}, entry {id}", key.digest);
                cache.mark_used(id);
                self.context.offer(&self.node, &entry);
                report.record.entry = Some(id);
                return Some(report);
            }
        }
        log::debug!("cache miss for {output}: key {}", key.digest);
        None
    }

    /// Copies the result of `duplicate`, an action with the same key that has just run.
    pub(crate) fn reuse_result(&self, duplicate: &Action, entry: &CacheEntry) -> Option<JobReport> {
        let key = HashedInputs::key(&self.node, self.files());
        if key.digest != entry.key {
            return None;
        }
        let copy = |made: &CachedOutput, _, to: &mut File| {
            let Some(from) = path_of(duplicate, made) else {
                return false;
            };
            let copied = self
                .disk()
                .open(&from)
                .and_then(|mut from| io::copy(&mut from, to));
            copied.or_log(format_args!("copy {from}")).is_some()
        };
        let mut report = self.apply(&key, entry, &copy)?;
        log::debug!("{} is a copy of {}", self.node.action.id(), duplicate.id());
        report.record.entry = Some(entry.id());
        Some(report)
    }

    /// Hashes the discovered dependencies of `entry`, and returns them if they are the same in this checkout.
    pub(super) fn matching_deps(&self, entry: &CacheEntry) -> Option<HashedInputs> {
        let reject = |why: &dyn Display| {
            log::debug!("an entry for {} does not fit: {why}", self.node.action.id());
            None
        };
        let deps = match HashedInputs::of_deps(&entry.evidence, self.files()) {
            Ok(deps) => deps,
            Err(mismatch) => return reject(&mismatch),
        };
        if deps.digest != entry.found_digest {
            return reject(&"a file that it read is different here");
        }
        if entry
            .checkout
            .is_some_and(|named| named != self.entry_binding())
        {
            return reject(&"it holds the path of another checkout");
        }
        Some(deps)
    }

    /// Puts an entry's outputs in place, if what it depended on is the same in this checkout.
    pub(super) fn apply(
        &self,
        key: &HashedInputs,
        entry: &CacheEntry,
        fetch: Fetch<'_>,
    ) -> Option<JobReport> {
        let (began, action, files) = (Instant::now(), &self.node.action, self.files());
        let deps = self.matching_deps(entry)?;
        let revision = key.revision_with(&deps, files)?;
        outputs::clear(&self.context.guard, action).or_log(RESTORE)?;
        self.place_outputs(entry, fetch).or_log(RESTORE)?;
        let snapshot = OutputSnapshot::take(action, files).or_log(RESTORE)?;
        if !snapshot
            .items()
            .eq(entry.outputs_with_modes().map(|(made, _)| made))
        {
            return None;
        }
        let mut report = self.report(Ending::Cached, RecordStatus::Done, &entry.evidence, began);
        let record = &mut report.record;
        record.key = key.digest;
        record.found_digest = deps.digest;
        record.tick = revision;
        record.found = deps.rows().into();
        record.outputs = snapshot.rows;
        record.checkout = entry.checkout.map(|_| self.context.checkout);
        record.ms = entry.ms;
        record.peak_kb = entry.peak_kb;
        report.log.clone_from(&entry.log);
        report.details.is_quiet = entry.log.is_empty();
        self.remember_sources(&report.record);
        Some(report)
    }

    /// Writes the entry's outputs. None is ever more readable than the entry allows, not even briefly.
    fn place_outputs(&self, entry: &CacheEntry, fetch: Fetch<'_>) -> io::Result<()> {
        let (action, guard) = (&self.node.action, &self.context.guard);
        let narrow = |path: &Path, mode: u32| {
            guard.set_mode(path, self.disk().stat(path)?.permissions & mode)
        };
        let misfit = || io::Error::other("the entry does not fit the action's outputs");
        let mut read_only_folders = Vec::new();
        for (made, mode) in entry.outputs_with_modes() {
            let path = path_of(action, made).ok_or_else(misfit)?;
            let is_tree = action.outputs[made.output as usize].kind == OutputKind::Tree;
            let is_below = made.below.is_some();
            match &made.item {
                OutputContent::Folder if is_tree => {
                    guard.make_folder(&path)?;
                    if mode != 0o777 {
                        narrow(&path, mode | 0o700)?;
                    }
                    if mode & 0o700 != 0o700 {
                        read_only_folders.push((path, mode));
                    }
                }
                OutputContent::Link(target) if is_tree && is_below => {
                    guard.symlink(os::os_string(target.clone()).as_ref(), &path)?;
                }
                // A file is either a whole output or lies below a tree.
                &OutputContent::File {
                    digest, executable, ..
                } if is_tree == is_below => {
                    let is_fetched = fetch(made, digest, &mut guard.create_new(&path, mode)?);
                    if executable {
                        os::process::await_spawns();
                    }
                    if !is_fetched {
                        return Err(io::Error::other(format!("the content of {path} is lost")));
                    }
                }
                _ => return Err(misfit()),
            }
        }
        for (path, mode) in read_only_folders.iter().rev() {
            narrow(path, *mode)?;
        }
        Ok(())
    }
}
