//! Looks at many files at once, on all cores. This is nearly all the work of a no-op build.

use rayon::prelude::*;

use super::look::{plain_value, sighting, stat};
use super::table::{Row, Shortcut};
use super::{FileId, FileSet, Files, Value, View};

impl Files {
    /// Brings every doubted row of `set` up to date: one `stat` for each, and none for a missing
    /// file in an unchanged folder.
    pub fn sweep(&self, set: &FileSet) {
        let mut table = self.table_mut();
        let (epoch, since) = (table.epoch, table.moments + 1);
        let mut wanted = set.clone();
        let mut absent = Vec::new();
        for (id, row) in ids(&table.rows).filter(|(id, row)| set.contains(*id) && row.seen.epoch != epoch) {
            if let Shortcut::Folder(folder, stamp) = row.shortcut {
                wanted.insert(folder);
                absent.push((id, folder, stamp));
            }
        }
        let rows = table.rows.par_iter_mut().enumerate().with_min_len(256);
        let differing: Vec<FileId> = rows
            .map(|(i, row)| (FileId(i as u32), row))
            .filter(|(id, row)| wanted.contains(*id) && row.seen.epoch != epoch)
            .filter(|(_, row)| !matches!(row.shortcut, Shortcut::Folder(..)))
            .filter_map(|(id, row)| (!confirm(row, epoch, since)).then_some(id))
            .collect();
        drop(table);
        self.look_at_all(&differing);

        let mut table = self.table_mut();
        absent.retain(|&(id, folder, stamp)| {
            let vouched =
                table.current(folder) == Some(Value::Folder) && table.row(folder).seen.stamp == stamp;
            if vouched {
                table.rows[id.index()].seen.epoch = epoch;
            }
            !vouched
        });
        drop(table);
        self.look_at_all(&absent.iter().map(|&(id, ..)| id).collect::<Vec<_>>());
    }

    /// Looks again at those of `set` that have been looked at, and returns the ones that differ now.
    pub fn refresh(&self, set: &FileSet) -> Vec<FileId> {
        let mut table = self.table_mut();
        let before: Vec<(FileId, Value)> =
            set.iter().filter_map(|id| Some((id, table.current(id)?))).collect();
        let mut doubted = FileSet::default();
        for &(id, _) in &before {
            doubted.insert(id);
            if let Shortcut::Folder(folder, _) = table.row(id).shortcut {
                table.rows[folder.index()].seen.epoch = 0;
            }
            table.rows[id.index()].seen.epoch = 0;
        }
        drop(table);
        match before.len() {
            0..64 => before.iter().for_each(|&(id, _)| _ = self.look(id)),
            _ => self.sweep(&doubted),
        }
        before.into_iter().filter(|&(id, value)| self.value(id) != value).map(|(id, _)| id).collect()
    }

    /// Makes the next use of every row but `trusted` look at the disk.
    pub fn doubt_except(&self, trusted: &FileSet) {
        let mut table = self.table_mut();
        let rows = (0..).map(FileId).zip(&mut table.rows);
        rows.filter(|(id, _)| !trusted.contains(*id)).for_each(|(_, row)| row.seen.epoch = 0);
    }

    /// Looks at each of `ids` now, on this thread. Missing files cost one `stat` for each folder.
    pub fn look_again(&self, ids: impl Iterator<Item = FileId>) {
        let mut folders = foldhash::HashMap::default();
        for id in ids {
            let shortcut = self.table().row(id).shortcut;
            if let Shortcut::Folder(folder, stamp) = shortcut {
                let now = folders.entry(folder).or_insert_with(|| {
                    self.look(folder);
                    self.table().row(folder).seen.stamp
                });
                if *now == stamp {
                    continue;
                }
            }
            self.look(id);
        }
    }

    /// Reads once more the files that were too new for their stamp to be kept, so that the next
    /// build need not.
    pub fn settle(&self, set: &FileSet) {
        let unvouched = |row: &Row| {
            row.shortcut == Shortcut::None && row.view != View::Kind && row.value.digest().is_some()
        };
        let table = self.table();
        let new: Vec<FileId> = ids(&table.rows)
            .filter(|(id, row)| set.contains(*id) && unvouched(row))
            .map(|(id, _)| id)
            .collect();
        drop(table);
        if !new.is_empty() {
            self.clock.advance();
            self.look_at_all(&new);
        }
    }

    fn look_at_all(&self, ids: &[FileId]) {
        ids.par_iter().for_each(|&id| {
            self.look(id);
        });
    }
}

fn ids(rows: &[Row]) -> impl Iterator<Item = (FileId, &Row)> {
    (0..).map(FileId).zip(rows)
}

/// Marks the row as seen if one `stat` shows that nothing stored about it needs to change.
fn confirm(row: &mut Row, epoch: u32, since: u32) -> bool {
    let (same, mut seen) = match stat(&row.path, row.view) {
        Ok(meta) => {
            let seen = sighting(&meta, epoch);
            let plain = plain_value(&meta, row.view);
            (plain.map_or(row.shortcut == Shortcut::Own(seen.stamp), |value| value == row.value), seen)
        }
        Err(_) => (row.value == Value::Absent, super::table::Sighting { epoch, ..Default::default() }),
    };
    if same {
        seen.since = if row.seen.since != 0 && row.seen.stamp == seen.stamp { row.seen.since } else { since };
        row.seen = seen;
    }
    same
}
