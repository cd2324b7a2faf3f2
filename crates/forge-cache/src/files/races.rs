//! Tells whether a file may have changed while a command ran, so that the command may have read
//! something other than what is there now.

use std::path::Path;

use forge_base::{FileKind, FilePath};

use super::clock::precedes;
use super::table::Row;
use super::{CommandEnd, CommandStart, FileId, FileTable, FileValue};

/// Linux follows this many links. A longer chain counts as a loop, which has never led to a file.
const MOST_LINKS: usize = 40;

impl FileTable {
    /// Waits until every file that exists now is older than the file system's clock, so that a file
    /// saved just before a build is not taken for one saved during its first command.
    pub fn wait_for_clock_tick(&self) {
        self.clock.advance();
    }

    pub fn command_start(&self) -> CommandStart {
        CommandStart {
            number: self.next_instant(),
            time: self.clock.now(),
        }
    }

    pub fn command_end(&self) -> CommandEnd {
        CommandEnd(self.next_instant())
    }

    fn next_instant(&self) -> u32 {
        let mut table = self.table_mut();
        table.instants += 1;
        table.instants
    }

    /// Whether the file, as last looked at, is what a command started at `start` must have seen.
    pub fn is_stable_since(&self, id: FileId, start: CommandStart) -> bool {
        if self.table().row(id).seen.since <= start.number {
            return true;
        }
        let Row {
            path, value, seen, ..
        } = self.table().row(id).clone();
        if value == FileValue::Absent {
            return !self.may_have_existed(&path, start);
        }
        precedes(seen.stamp.ctime, start.time) && !self.is_redirected_since(&path, start)
    }

    /// Whether a missing file may still have been there at `start`: it was not known to be missing
    /// then, and its folder has changed since.
    pub fn may_have_gone_since(&self, id: FileId, start: CommandStart) -> bool {
        let Row {
            path, value, seen, ..
        } = self.table().row(id).clone();
        value == FileValue::Absent
            && seen.since > start.number
            && self.may_have_existed(&path, start)
    }

    /// Whether the file or folder at `path` has changed in any way since `start`.
    pub fn is_touched_since(&self, path: &FilePath, start: CommandStart) -> bool {
        !self
            .disk
            .stat(path)
            .is_ok_and(|stat| precedes(stat.ctime, start.time))
    }

    /// Whether `path`, which is missing now, may have existed at `start`. It cannot have if its nearest
    /// existing ancestor has not changed since.
    pub fn may_have_existed(&self, path: &FilePath, start: CommandStart) -> bool {
        let mut path = path.to_path_buf();
        for _ in 0..MOST_LINKS {
            let exists = |step: &&Path| self.disk.stat_link(step).is_ok();
            let nearest = path.ancestors().find(exists).unwrap_or(Path::new("."));
            if self.is_redirected_since(nearest, start) {
                return true;
            }
            match (self.disk.stat(nearest), self.disk.read_link(nearest)) {
                (Ok(stat), _) => return !precedes(stat.ctime, start.time),
                // The link is dangling, so the search goes on with its target.
                (Err(_), Ok(target)) => path = nearest.with_file_name("").join(target),
                (Err(_), Err(_)) => return true,
            }
        }
        false
    }

    /// Whether `path` may have led to another file at `start`: a symlink on the way is newer, or a
    /// folder on the way was renamed, which moves its ctime and not its mtime.
    fn is_redirected_since(&self, path: &Path, start: CommandStart) -> bool {
        for step in path.ancestors() {
            let Ok(stat) = self.disk.stat_link(step) else {
                continue;
            };
            let may_be_renamed = stat.kind == FileKind::Folder && stat.ctime != stat.mtime;
            if !precedes(stat.ctime, start.time) && (stat.kind == FileKind::Link || may_be_renamed)
            {
                return true;
            }
        }
        false
    }
}
