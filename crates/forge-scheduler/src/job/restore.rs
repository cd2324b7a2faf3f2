//! Brings an action up to date without running it: from the cache, or from a twin in this build.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::Instant;

use forge_base::{Action, OutputKind};
use forge_cache::{Digest, Entry, Item, Made, Status};

use super::outputs::{self, Stock, path_of};
use super::weigh::Weighed;
use super::{Job, Report};
use crate::event::Ending;
use crate::os;

pub(super) fn copy_new(from: &Path, to: &Path, executable: bool) -> io::Result<()> {
    io::copy(&mut File::open(from)?, &mut forge_cache::create_new(to, executable)?).map(drop)
}

impl Job {
    pub(super) fn restore_from_cache(&self, key: &Weighed) -> Option<Report> {
        let store = self.context.store.as_ref().filter(|_| self.is_repeatable())?;
        store.lookup(key.digest).find_map(|(id, entry)| {
            let mut report =
                self.apply(key, &entry, &|_, digest, to, executable| store.restore(digest, to, executable))?;
            store.mark_used(id);
            self.context.offer(&self.node, &entry);
            report.record.entry = Some(id);
            Some(report)
        })
    }

    /// Copies the result of `twin`, an action with the same key that has just run.
    pub(crate) fn adopt(&self, twin: &Action, entry: &Entry) -> Option<Report> {
        let key = Some(Weighed::key(&self.node, self.files())).filter(|key| key.digest == entry.key)?;
        let copy = |made: &Made, _, to: &Path, executable| {
            path_of(twin, made).is_some_and(|from| copy_new(&from, to, executable).is_ok())
        };
        let mut report = self.apply(&key, entry, &copy)?;
        report.record.entry = Some(entry.id());
        Some(report)
    }

    /// What `entry` depended on, if that is the same in this checkout.
    pub(super) fn found_for(&self, entry: &Entry) -> Option<Weighed> {
        let found = Weighed::found(&entry.evidence, self.files()).ok()?;
        let is_elsewhere = entry.checkout.is_some_and(|named| named != self.context.checkout);
        (found.digest == entry.found_digest && !is_elsewhere).then_some(found)
    }

    /// Puts an entry's outputs in place, if what it depended on is the same in this checkout.
    pub(super) fn apply(
        &self,
        key: &Weighed,
        entry: &Entry,
        fetch: &dyn Fn(&Made, Digest, &Path, bool) -> bool,
    ) -> Option<Report> {
        let (began, action, files) = (Instant::now(), &self.node.action, self.files());
        let found = self.found_for(entry)?;
        let tick = key.tick_with(&found, files)?;
        outputs::clear(action).ok()?;
        for made in &entry.outputs {
            let path = path_of(action, made)?;
            let in_tree = action.outputs[made.output as usize].kind == OutputKind::Tree;
            let placed = match (&made.item, in_tree, made.below.is_some()) {
                (Item::Folder, true, false) => true,
                (Item::Folder, true, true) => fs::create_dir(&path).is_ok(),
                (Item::Link(target), true, true) => os::symlink(os::os_string(target.clone()), &path).is_ok(),
                (&Item::File { digest, executable, .. }, true, true)
                | (&Item::File { digest, executable, .. }, false, false) => {
                    let fetched = fetch(made, digest, &path, executable);
                    if executable {
                        os::process::await_spawns();
                    }
                    fetched
                }
                _ => false,
            };
            placed.then_some(())?;
        }
        let stock = Stock::take(action, files).ok().filter(|stock| stock.made == entry.outputs)?;
        let mut report = self.report(Ending::Cached, Status::Done, &entry.evidence, began);
        let record = &mut report.record;
        (record.key, record.found_digest, record.tick) = (key.digest, found.digest, tick);
        (record.found, record.outputs, record.checkout) = (found.rows().into(), stock.rows, entry.checkout);
        (record.ms, record.peak_kb) = (entry.ms, entry.peak_kb);
        report.log.clone_from(&entry.log);
        Some(report)
    }
}
