//! Keeps a daemon working after the command that started it has ended.
//!
//! A process can never drop its filter, and once the listener is closed each filtered call fails. A daemon may also
//! outlive forge. So the listener goes to a small process of its own, which lets every call through and ends with the
//! last daemon.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::listener::{Answer, Listener, Readiness};

/// A process that is started under this name answers the listener on its standard input. `ps` shows the name.
const HELPER_NAME: &str = "forge-tracer";

/// The kernel releases a thread's filter a moment after the thread has ended.
const RELEASE_TIME: Duration = Duration::from_millis(10);

/// Whether this program calls [`serve_leftover_processes`], and so can be started as the helper.
static CAN_BE_HELPER: AtomicBool = AtomicBool::new(false);

/// If this process was started to serve daemons, does so and never returns. Call it first in `main`. In a program that
/// does not, a thread serves them, for as long as the program runs.
pub fn serve_leftover_processes() {
    if std::env::args_os()
        .next()
        .is_none_or(|name| name != HELPER_NAME)
    {
        CAN_BE_HELPER.store(true, Relaxed);
        return;
    }
    // In a session of its own, the helper gets no signal from a terminal, just as a daemon gets none.
    _ = rustix::process::setsid();
    if let Ok(descriptor) = io::stdin().as_fd().try_clone_to_owned() {
        answer_until_unused(&Listener::new(descriptor));
    }
    std::process::exit(0);
}

/// Makes sure that any process which still has the filter gets its answers, and returns whether there is one.
pub(super) fn keep_answering(listener: Listener) -> bool {
    if listener.wait(Some(RELEASE_TIME)) == Readiness::Unused {
        return false;
    }
    log::debug!("a traced command has left a process running");
    if let Err(error) = hand_over(listener) {
        log::debug!("cannot serve what a traced command left running: {error}");
    }
    true
}

fn hand_over(listener: Listener) -> io::Result<()> {
    if !CAN_BE_HELPER.load(Relaxed) {
        std::thread::Builder::new().spawn(move || answer_until_unused(&listener))?;
        return Ok(());
    }
    let mut command = Command::new(forge_host::process::own_program());
    command
        .arg0(HELPER_NAME)
        .current_dir("/")
        .stdin(listener.into_descriptor())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let mut helper = forge_host::process::spawn(&mut command)?;
    // Watch mode runs for days, so it must not collect zombies.
    std::thread::Builder::new().spawn(move || helper.wait())?;
    Ok(())
}

fn answer_until_unused(listener: &Listener) {
    loop {
        match listener.wait(None) {
            Readiness::Unused => return,
            Readiness::Idle => {}
            Readiness::HasCall => match listener.receive() {
                Ok(Some(call)) => _ = listener.resume(&call, Answer::Continue),
                Ok(None) => {}
                Err(_) => return,
            },
        }
    }
}
