//! Deals with forge's own process: what it is, what it has inherited, and what replaces it.

use std::io::{self, IsTerminal};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::Command;

use super::signals::run_relaying_signals;

/// The jobserver of the `make` that started forge. Call this before any file is opened.
#[allow(
    unsafe_code,
    reason = "the descriptors that MAKEFLAGS names cannot be proved to be the jobserver's"
)]
pub fn inherited_jobserver() -> Option<jobserver::Client> {
    // SAFETY: nothing has been opened yet, so no descriptor that this takes has another owner here.
    unsafe { jobserver::Client::from_env_ext(true) }.client.ok()
}

/// The running program, even if its file has been replaced since.
pub fn own_program() -> PathBuf {
    let running = PathBuf::from("/proc/self/exe");
    if running.exists() {
        running
    } else {
        std::env::current_exe().unwrap_or(running)
    }
}

/// Whether forge runs at a terminal, where a child may ask the user for a password.
pub fn is_interactive() -> bool {
    io::stderr().is_terminal()
}

/// Replaces this process with `command`, so that the user deals directly with its signals and exit status. It returns
/// only on an error.
pub fn replace_with(command: &mut Command) -> io::Error {
    command.exec()
}

/// Runs `command` as a child, and exits with its status. If the kernel does not know the program's format, this returns
/// the error, whereas [`replace_with`] would have a shell read the program as a script.
pub fn run_and_exit(command: &mut Command) -> io::Error {
    match run_relaying_signals(command) {
        Ok(status) => {
            std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0)))
        }
        Err(error) => error,
    }
}
