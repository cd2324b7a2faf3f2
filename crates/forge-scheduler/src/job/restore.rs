//! Brings an action up to date without running it, from the cache or from a duplicate action in this build.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Instant;

use forge_base::{Action, OutputKind};
use forge_cache::{CacheEntry, CachedOutput, Digest, OutputContent, RecordStatus};

use super::input_hash::HashedInputs;
use super::outputs::{self, OutputSnapshot, path_of};
use super::{Job, JobReport};
use crate::event::Ending;
use crate::os;

/// Writes the content of one of an entry's files, which has this digest, to an empty file.
pub(super) type Fetch<'a> = &'a dyn Fn(&CachedOutput, Digest, &mut File) -> bool;

impl Job {
    pub(super) fn restore_from_cache(&self, key: &HashedInputs) -> Option<JobReport> {
        let store = self
            .context
            .store
            .as_ref()
            .filter(|_| self.is_repeatable())?;
        store.lookup(key.digest).find_map(|(id, entry)| {
            let mut report =
                self.apply(key, &entry, &|_, digest, to| store.restore_into(digest, to))?;
            store.mark_used(id);
            self.context.offer(&self.node, &entry);
            report.record.entry = Some(id);
            Some(report)
        })
    }

    /// Copies the result of `duplicate`, an action with the same key that has just run.
    pub(crate) fn reuse_result(&self, duplicate: &Action, entry: &CacheEntry) -> Option<JobReport> {
        let key = Some(HashedInputs::key(&self.node, self.files()))
            .filter(|key| key.digest == entry.key)?;
        let copy = |made: &CachedOutput, _, to: &mut File| {
            let from = path_of(duplicate, made).and_then(|from| File::open(from).ok());
            from.is_some_and(|mut from| io::copy(&mut from, to).is_ok())
        };
        let mut report = self.apply(&key, entry, &copy)?;
        report.record.entry = Some(entry.id());
        Some(report)
    }

    /// Hashes the discovered dependencies of `entry`, and returns them if they are the same in this checkout.
    pub(super) fn matching_deps(&self, entry: &CacheEntry) -> Option<HashedInputs> {
        let found = HashedInputs::found(&entry.evidence, self.files()).ok()?;
        let is_elsewhere = entry
            .checkout
            .is_some_and(|named| named != self.context.checkout);
        (found.digest == entry.found_digest && !is_elsewhere).then_some(found)
    }

    /// Puts an entry's outputs in place, if what it depended on is the same in this checkout.
    pub(super) fn apply(
        &self,
        key: &HashedInputs,
        entry: &CacheEntry,
        fetch: Fetch<'_>,
    ) -> Option<JobReport> {
        let (began, action, files) = (Instant::now(), &self.node.action, self.files());
        let found = self.matching_deps(entry)?;
        let tick = key.revision_with(&found, files)?;
        outputs::clear(&self.context.guard, action).ok()?;
        self.place_outputs(entry, fetch)?;
        let snapshot = OutputSnapshot::take(action, files).ok()?;
        if !snapshot
            .items()
            .eq(entry.outputs_with_modes().map(|(made, _)| made))
        {
            return None;
        }
        let mut report = self.report(Ending::Cached, RecordStatus::Done, &entry.evidence, began);
        let record = &mut report.record;
        (record.key, record.found_digest, record.tick) = (key.digest, found.digest, tick);
        (record.found, record.outputs, record.checkout) =
            (found.rows().into(), snapshot.rows, entry.checkout);
        (record.ms, record.peak_kb) = (entry.ms, entry.peak_kb);
        report.log.clone_from(&entry.log);
        Some(report)
    }

    /// Writes the entry's outputs. None is ever more readable than the entry allows, not even briefly.
    fn place_outputs(&self, entry: &CacheEntry, fetch: Fetch<'_>) -> Option<()> {
        let (action, guard) = (&self.node.action, &self.context.guard);
        let narrow = |path: &Path, mode: u32| {
            guard
                .set_mode(path, os::permissions(path).ok()? & mode)
                .ok()
        };
        let mut read_only_folders = Vec::new();
        for (made, mode) in entry.outputs_with_modes() {
            let path = path_of(action, made)?;
            let in_tree = action.outputs[made.output as usize].kind == OutputKind::Tree;
            match (&made.item, in_tree, made.below.is_some()) {
                (OutputContent::Folder, true, _) => {
                    guard.make_folder(&path).ok()?;
                    if mode != 0o777 {
                        narrow(&path, mode | 0o700)?;
                    }
                    if mode & 0o700 != 0o700 {
                        read_only_folders.push((path, mode));
                    }
                }
                (OutputContent::Link(target), true, true) => {
                    guard
                        .symlink(os::os_string(target.clone()).as_ref(), &path)
                        .ok()?;
                }
                (
                    &OutputContent::File {
                        digest, executable, ..
                    },
                    true,
                    true,
                )
                | (
                    &OutputContent::File {
                        digest, executable, ..
                    },
                    false,
                    false,
                ) => {
                    let is_fetched = fetch(made, digest, &mut guard.create_new(&path, mode).ok()?);
                    if executable {
                        os::process::await_spawns();
                    }
                    if !is_fetched {
                        return None;
                    }
                }
                _ => return None,
            }
        }
        read_only_folders
            .iter()
            .rev()
            .try_for_each(|(path, mode)| narrow(path, *mode))
    }
}
