//! The calls that differ between operating systems.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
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

/// Sends a message at each Ctrl-C or SIGTERM, after [`catch_interrupts`] has set its flag.
pub(crate) fn on_interrupt(wake: Sender<()>) {
    if let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]) {
        std::thread::spawn(move || signals.forever().try_for_each(|_| wake.send(())));
    }
}

/// Asks a program and its descendants to end, and kills those that have not within two seconds.
/// It shares forge's process group so that it can read the terminal, so they are found one by one.
pub(crate) fn end_with_children(child: &mut Child) {
    let (mut family, mut next) = (vec![child.id()], 0);
    while let Some(id) = family.get(next) {
        let threads = std::fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten().flatten();
        for list in threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok())
        {
            family.extend(list.split_whitespace().filter_map(|id| id.parse::<u32>().ok()));
        }
        next += 1;
    }
    let send = |family: &[u32], signal| {
        family.iter().filter_map(|&id| Pid::from_raw(id as i32)).for_each(|id| _ = kill_process(id, signal));
    };
    let is_alive = |id: &u32| {
        let stat = std::fs::read_to_string(format!("/proc/{id}/stat")).unwrap_or_default();
        stat.rsplit_once(") ").is_some_and(|(_, rest)| !rest.starts_with('Z'))
    };
    send(&family, Signal::TERM);
    let began = Instant::now();
    while !family.is_empty() && began.elapsed() < Duration::from_secs(2) {
        std::thread::sleep(Duration::from_millis(2));
        family.retain(is_alive);
    }
    send(&family, Signal::KILL);
    _ = child.wait();
}

/// Becomes `command`, so that its signals and exit status are the user's own. Returns only an error.
pub(crate) fn become_command(command: &mut Command) -> io::Error {
    command.exec()
}

/// Runs `command`, and exits as it does. Where the kernel does not know a program's format,
/// [`become_command`] has a shell read it as a script, and this returns the error.
pub(crate) fn end_as_child(command: &mut Command) -> io::Error {
    match command.status() {
        Ok(status) => std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0))),
        Err(error) => error,
    }
}
