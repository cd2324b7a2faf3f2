//! Tells the files that forge's commands made in a configuration's folder from those that somebody else put there.
//!
//! The tool, the project's own commands and its tests all write files that no plan names. So forge notes when it was at
//! work in the folder, by the file system's own clock. A file that last changed during such a time is forge's to clean.
//! The list is the file `.forge/activity`, with one line for each time: its start and its end, in nanoseconds.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{GuardedFolder, MADE_MARKER, OrLog, Problem};
use forge_host::fs::{change_time, touch};

/// Waits until the file system's clock has moved on, so that what is written next is not on the edge of a time of work.
pub(crate) fn await_clock_tick() {
    std::thread::sleep(Duration::from_millis(11));
}

/// A time of work. It is noted when this is dropped.
pub struct Activity {
    list: File,
    start: i64,
}

fn list_in(folder: &Path) -> PathBuf {
    folder.join(STATE_FOLDER).join("activity")
}

fn now(list: &File) -> io::Result<i64> {
    touch(list)?;
    Ok(change_time(&list.metadata()?))
}

impl Activity {
    /// Whether forge has been at work in `folder`.
    pub fn is_noted_in(folder: &Path) -> bool {
        list_in(folder).is_file()
    }

    /// If the time cannot be noted, `forge clean` merely leaves more behind.
    pub fn begin(folder: &Path) -> Option<Self> {
        let list = File::options()
            .create(true)
            .append(true)
            .open(list_in(folder));
        let list = list.or_log("open the list of times of work")?;
        let start = now(&list).or_log("read the file system's clock")?;
        Some(Self { list, start })
    }

    /// Like [`Activity::begin`], for commands that may write a file in their very first moment.
    pub fn begin_clearly(folder: &Path) -> Option<Self> {
        Self::begin(folder).inspect(|_| await_clock_tick())
    }

    /// Ends the time a little later, for commands that may have written a file in their very last moment.
    pub fn end_clearly(self) {
        await_clock_tick();
    }

    /// Removes the files in `folder` that last changed while forge was at work, and the folders that are then empty. It
    /// returns the number of files.
    pub fn remove_what_was_made(folder: &Path) -> Result<usize, Problem> {
        let text = fs::read_to_string(list_in(folder)).unwrap_or_default();
        let parse = |line: &str| {
            let (start, end) = line.split_once(' ')?;
            Some((start.parse().ok()?, end.parse().ok()?))
        };
        let times: Vec<(i64, i64)> = text.lines().filter_map(parse).collect();
        let is_made = |changed: i64| {
            times
                .iter()
                .any(|&(start, end)| start < changed && changed < end)
        };
        let is_kept = [STATE_FOLDER, MADE_MARKER, ".gitignore"].map(|name| folder.join(name));
        let (guard, mut count) = (GuardedFolder::new(folder), 0);
        let (mut folders, mut next) = (vec![folder.to_owned()], 0);
        while let Some(listed) = folders.get(next).cloned() {
            next += 1;
            for entry in fs::read_dir(&listed).into_iter().flatten().flatten() {
                let path = entry.path();
                let Some(status) = entry.metadata().ok().filter(|_| !is_kept.contains(&path))
                else {
                    continue;
                };
                if status.is_dir() {
                    folders.push(path);
                } else if is_made(change_time(&status)) {
                    guard
                        .remove(&path)
                        .map_err(|error| Problem::io("remove", &path, &error))?;
                    count += 1;
                }
            }
        }
        for below in folders.iter().skip(1).rev() {
            guard.remove_empty_folder(below).or_log("remove a folder");
        }
        Ok(count)
    }
}

impl Drop for Activity {
    fn drop(&mut self) {
        let line = now(&self.list).map(|end| format!("{} {end}\n", self.start));
        line.and_then(|line| self.list.write_all(line.as_bytes()))
            .or_log("note a time of work");
    }
}
