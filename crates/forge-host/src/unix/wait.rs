//! Waits for a child to end without reaping it.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};

use crate::support::OrLog;

/// Waits until the child with this id has ended, and leaves it to be reaped. Until then its id cannot
/// become another process's, so it is safe to send signals to.
pub(super) fn await_end(id: Pid) -> Option<ExitStatus> {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
    let ended = rustix::io::retry_on_intr(|| waitid(WaitId::Pid(id), options))
        .or_log("wait for a child")??;
    let raw = match ended.terminating_signal() {
        Some(signal) => signal,
        None => ended.exit_status()? << 8,
    };
    Some(ExitStatus::from_raw(raw))
}
