//! The file system's own clock, which decides whether a stamp can stand in for a file's content.

use std::fs::File;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::stamp::SECOND;

pub struct Clock {
    read: Box<dyn Fn() -> i64 + Send + Sync>,
    latest: AtomicI64,
}

impl Clock {
    /// A clock that gives nanoseconds since 1970 by calling `read`.
    pub fn new(read: impl Fn() -> i64 + Send + Sync + 'static) -> Self {
        Self {
            read: Box::new(read),
            latest: AtomicI64::new(0),
        }
    }

    /// Reads the time by touching `file`.
    pub(crate) fn of_file(file: File) -> Self {
        Self::new(move || {
            let touched = forge_host::fs::touch(&file).and_then(|()| file.metadata());
            touched.map_or_else(
                |_| behind_system_time(),
                |meta| forge_host::fs::change_time(&meta),
            )
        })
    }

    /// Uses the system's clock, for when there is no file to touch.
    pub(crate) fn of_system() -> Self {
        Self::new(behind_system_time)
    }

    pub(super) fn now(&self) -> i64 {
        let now = (self.read)();
        self.latest.store(now, Relaxed);
        now
    }

    /// Whether any later change to a file with this ctime is sure to give it another.
    pub(super) fn is_past(&self, ctime: i64) -> bool {
        precedes(ctime, self.latest.load(Relaxed)) || precedes(ctime, self.now())
    }

    /// Waits until the clock has moved past every change made so far. That takes at most one kernel tick. If the clock
    /// is coarser than that, the wait is cut short.
    pub(super) fn advance(&self) {
        let start = self.now();
        for _ in 0..24 {
            if self.now() > start {
                break;
            }
            std::thread::sleep(Duration::from_micros(500));
        }
    }
}

/// Whether `ctime` is certainly before `time`. A ctime of whole seconds may come from a file system that rounds down by
/// up to two seconds.
pub(super) fn precedes(ctime: i64, time: i64) -> bool {
    let rounding = if ctime % SECOND == 0 {
        2 * SECOND - 1
    } else {
        0
    };
    ctime.saturating_add(rounding) < time
}

/// File times lag the system's clock by up to a kernel tick.
fn behind_system_time() -> i64 {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    i64::try_from(now.as_nanos()).unwrap_or(i64::MAX) - SECOND / 50
}
