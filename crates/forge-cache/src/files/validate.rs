//! Looks at many files at once, on all cores. This is nearly all the work of a no-op build.

use rayon::prelude::*;

use super::restat::{plain_value, stat_snapshot};
use super::table::{Row, Shortcut, StatSnapshot};
use super::{CommandEnd, FileId, FileSet, FileTable, FileValue, FileView};

impl FileTable {
    /// Brings every invalidated row of `set` up to date. That takes one `stat` for each, and none for a missing file in
    /// an unchanged folder.
    pub fn validate(&self, set: &FileSet) {
        let table = self.table();
        let epoch = table.epoch;
        let is_invalidated = |id: &FileId| table.row(*id).seen.epoch != epoch;
        let (mut wanted, mut absent) = (set.clone(), Vec::new());
        for id in set.iter().filter(is_invalidated) {
            if let Shortcut::Folder(folder, stamp) = table.row(id).shortcut {
                wanted.insert(folder);
                absent.push((id, folder, stamp));
            }
        }
        let own = wanted.iter().filter(is_invalidated);
        let own: Vec<FileId> = own
            .filter(|&id| !matches!(table.row(id).shortcut, Shortcut::Folder(..)))
            .collect();
        drop(table);

        // No lock is held while the pool is waited for, since its threads may be in jobs that need one.
        let confirm_all = |ids: &[FileId]| -> Vec<FileId> {
            let table = self.table();
            let rows: Vec<Row> = ids.iter().map(|&id| table.row(id).clone()).collect();
            drop(table);
            let snapshots: Vec<_> = rows.iter().map(|row| self.confirm(row, epoch)).collect();
            let (mut table, mut differing) = (self.table_mut(), Vec::new());
            for ((&id, row), seen) in ids.iter().zip(&rows).zip(snapshots) {
                // A job may have looked at the file meanwhile, or replaced it.
                let now = table.row(id);
                let is_as_it_was = (now.changed, now.shortcut, now.replaced)
                    == (row.changed, row.shortcut, row.replaced);
                match seen {
                    Some(seen) if is_as_it_was => table.update(id, row.value, row.shortcut, seen),
                    _ => differing.push(id),
                }
            }
            differing
        };
        self.restat_all(
            &own.par_chunks(256)
                .flat_map_iter(confirm_all)
                .collect::<Vec<_>>(),
        );

        let mut table = self.table_mut();
        absent.retain(|&(id, folder, stamp)| {
            let is_validated = table.current(folder) == Some(FileValue::Folder)
                && table.row(folder).seen.stamp == stamp;
            if is_validated {
                table.rows[id.index()].seen.epoch = epoch;
            }
            !is_validated
        });
        drop(table);
        self.restat_all(&absent.iter().map(|&(id, ..)| id).collect::<Vec<_>>());
    }

    /// Looks again at those of `set` that have been looked at, and returns the ones that differ now.
    pub fn refresh(&self, set: &FileSet) -> Vec<FileId> {
        let mut table = self.table_mut();
        let before: Vec<(FileId, FileValue)> = set
            .iter()
            .filter_map(|id| Some((id, table.current(id)?)))
            .collect();
        let mut invalidated = FileSet::default();
        for &(id, _) in &before {
            invalidated.insert(id);
            if let Shortcut::Folder(folder, _) = table.row(id).shortcut {
                table.rows[folder.index()].seen.epoch = 0;
            }
            table.rows[id.index()].seen.epoch = 0;
        }
        drop(table);
        // Waking the thread pool costs more than a few `stat` calls.
        if before.len() < 64 {
            for &(id, _) in &before {
                self.restat(id);
            }
        } else {
            self.validate(&invalidated);
        }
        before
            .into_iter()
            .filter(|&(id, value)| self.value(id) != value)
            .map(|(id, _)| id)
            .collect()
    }

    /// Invalidates every row except those in `trusted`.
    pub fn invalidate_except(&self, trusted: &FileSet) {
        let mut table = self.table_mut();
        for (id, row) in (0..).map(FileId).zip(&mut table.rows) {
            if !trusted.contains(id) {
                row.seen.epoch = 0;
            }
        }
    }

    /// Ensures that each of `ids` has been checked on disk after `end`, using only this thread. Missing files cost one
    /// `stat` for each folder.
    pub fn restat_all_after(&self, ids: impl Iterator<Item = FileId>, end: CommandEnd) {
        for id in ids {
            let shortcut = self.table().row(id).shortcut;
            if let Shortcut::Folder(folder, stamp) = shortcut {
                self.restat_after(folder, end);
                if self.table().row(folder).seen.stamp == stamp {
                    continue;
                }
            }
            self.restat_after(id, end);
        }
    }

    /// Reads once more the files that were too new for their stamp to be kept, so that the next
    /// build need not.
    pub fn record_stamps(&self, set: &FileSet) {
        let lacks_stamp = |row: &Row| {
            let is_read = !matches!(row.view, FileView::Kind | FileView::Readers);
            row.shortcut == Shortcut::None && is_read && row.value.digest().is_some()
        };
        let table = self.table();
        let new: Vec<FileId> = ids(&table.rows)
            .filter(|(id, row)| set.contains(*id) && lacks_stamp(row))
            .map(|(id, _)| id)
            .collect();
        drop(table);
        if !new.is_empty() {
            self.clock.advance();
            self.restat_all(&new);
        }
    }

    fn restat_all(&self, ids: &[FileId]) {
        ids.par_iter().for_each(|&id| {
            self.restat(id);
        });
    }

    /// Returns a new stat snapshot if one `stat` call shows that the stored row is still right.
    fn confirm(&self, row: &Row, epoch: u32) -> Option<StatSnapshot> {
        let blank = StatSnapshot {
            epoch,
            ..StatSnapshot::default()
        };
        let Ok(stat) = self.stat(row) else {
            return (row.value == FileValue::Absent).then_some(blank);
        };
        let seen = stat_snapshot(&stat, blank);
        let is_right = match plain_value(&stat, row.view) {
            Some(value) => value == row.value,
            None => row.shortcut == Shortcut::Own(seen.stamp),
        };
        is_right.then_some(seen)
    }
}

fn ids(rows: &[Row]) -> impl Iterator<Item = (FileId, &Row)> {
    (0..).map(FileId).zip(rows)
}
