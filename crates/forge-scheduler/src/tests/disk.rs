//! A file system with logical time. Contents are in a temporary folder, but every timestamp is a count of events.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::{fs, io};

use forge_base::FileKind;
use forge_cache::{FileStat, FileSystem};

struct Version {
    contents: Vec<u8>,
    time: i64,
}

#[derive(Default)]
pub(super) struct FakeDisk {
    ticks: AtomicI64,
    versions: Mutex<HashMap<PathBuf, Version>>,
}

impl FakeDisk {
    /// Each call gives a later time. No time is a whole second, which would look like that of a coarse file system.
    pub(super) fn now(&self) -> i64 {
        2 * self.ticks.fetch_add(1, SeqCst) + 3
    }

    pub(super) fn write(&self, path: &Path, text: &str) {
        if !path.exists() {
            let folder = path.parent().unwrap();
            fs::create_dir_all(folder).unwrap();
            self.stamp(folder, "");
        }
        fs::write(path, text).unwrap();
        self.stamp(path, text);
    }

    pub(super) fn remove(&self, path: &Path) {
        fs::remove_file(path).unwrap();
        self.stamp(path.parent().unwrap(), "");
    }

    fn stamp(&self, path: &Path, text: &str) {
        let version = Version {
            contents: text.into(),
            time: self.now(),
        };
        self.versions.lock().unwrap().insert(path.into(), version);
    }

    /// A file that forge wrote itself gets its time when its new content is first seen.
    fn with_logical_time(&self, path: &Path, stat: FileStat) -> FileStat {
        let mut versions = self.versions.lock().unwrap();
        if stat.kind == FileKind::File {
            let contents = fs::read(path).unwrap_or_default();
            if versions
                .get(path)
                .is_none_or(|known| known.contents != contents)
            {
                versions.insert(
                    path.into(),
                    Version {
                        contents,
                        time: self.now(),
                    },
                );
            }
        }
        let time = versions.get(path).map_or(1, |version| version.time);
        FileStat {
            mtime: time,
            ctime: time,
            ..stat
        }
    }
}

impl FileSystem for FakeDisk {
    fn stat(&self, path: &Path) -> io::Result<FileStat> {
        Ok(self.with_logical_time(path, fs::metadata(path)?.into()))
    }

    fn stat_link(&self, path: &Path) -> io::Result<FileStat> {
        Ok(self.with_logical_time(path, fs::symlink_metadata(path)?.into()))
    }
}
