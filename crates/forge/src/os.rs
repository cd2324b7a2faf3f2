//! The calls that differ between operating systems.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

/// The jobserver of the `make` that started forge. Call this before any file is opened.
#[allow(unsafe_code, reason = "the descriptors that MAKEFLAGS names cannot be proved to be the jobserver's")]
pub(crate) fn inherited_jobserver() -> Option<jobserver::Client> {
    // SAFETY: nothing has been opened yet, so no descriptor that this takes has another owner here.
    unsafe { jobserver::Client::from_env_ext(true) }.client.ok()
}

/// Has Ctrl-C and SIGTERM set `flag` instead of ending the process.
pub(crate) fn catch_interrupts(flag: &Arc<AtomicBool>) {
    // If a handler cannot be set, the signal ends forge at once, and the keepers end its children.
    for signal in [SIGINT, SIGTERM] {
        _ = signal_hook::flag::register(signal, flag.clone());
    }
    // Caught, a file past `ulimit -f` is a write error like a full disk.
    _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
}

/// Becomes `command`, so that its signals and exit status are the user's own. Returns only an error.
pub(crate) fn become_command(mut command: Command) -> io::Error {
    command.exec()
}
