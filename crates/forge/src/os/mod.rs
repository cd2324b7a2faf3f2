//! The calls that differ between operating systems.

mod signals;
mod supervised;

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

pub(crate) use signals::{catch_interrupts, on_interrupt, run_relaying_signals};
pub(crate) use supervised::Supervised;

/// The jobserver of the `make` that started forge. Call this before any file is opened.
#[allow(
    unsafe_code,
    reason = "the descriptors that MAKEFLAGS names cannot be proved to be the jobserver's"
)]
pub(crate) fn inherited_jobserver() -> Option<jobserver::Client> {
    // SAFETY: nothing has been opened yet, so no descriptor that this takes has another owner here.
    unsafe { jobserver::Client::from_env_ext(true) }.client.ok()
}

/// Replaces this process with `command`, so that the user deals directly with its signals and exit status. It returns
/// only on an error.
pub(crate) fn become_command(command: &mut Command) -> io::Error {
    command.exec()
}

/// Runs `command` as a child, and exits with its status. If the kernel does not know the program's format, this returns
/// the error, whereas [`become_command`] would have a shell read the program as a script.
pub(crate) fn end_as_child(command: &mut Command) -> io::Error {
    match run_relaying_signals(command) {
        Ok(status) => {
            std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0)))
        }
        Err(error) => error,
    }
}

/// Waits until the child with this id has ended, and leaves it to be reaped. Until then its id cannot
/// become another process's, so it is safe to send signals to.
fn await_end(id: rustix::process::Pid) -> Option<std::process::ExitStatus> {
    use rustix::process::{WaitId, WaitIdOptions, waitid};
    let ended = rustix::io::retry_on_intr(|| {
        waitid(
            WaitId::Pid(id),
            WaitIdOptions::EXITED | WaitIdOptions::NOWAIT,
        )
    });
    let ended = ended.ok()??;
    let raw = ended
        .terminating_signal()
        .or(ended.exit_status().map(|code| code << 8))?;
    Some(std::process::ExitStatus::from_raw(raw))
}
