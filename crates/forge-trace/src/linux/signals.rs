//! Keeps a signal from making a traced call fail.
//!
//! A call such as `stat` never fails with `EINTR`, so programs do not expect that. But while it waits for the tracer, a
//! signal can interrupt it. It then restarts only if the signal's handler was installed with `SA_RESTART`.

use std::io;

use super::caller::Caller;
use crate::processes;
use crate::recorder::Recorder;

/// A program that gets one of these is about to end, or has caused the signal itself, outside any call. The filter does
/// not report their handlers.
pub(super) const HARMLESS: [i32; 13] = [
    libc::SIGHUP,
    libc::SIGINT,
    libc::SIGQUIT,
    libc::SIGTERM,
    libc::SIGILL,
    libc::SIGTRAP,
    libc::SIGABRT,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGSEGV,
    libc::SIGSYS,
    libc::SIGPIPE,
    libc::SIGXFSZ,
];

/// The shells of Debian and Alpine catch `SIGCHLD` without `SA_RESTART`, and their `test` takes an interrupted call for
/// a missing file. They wait for children with `sigsuspend`, which never restarts, so the flag takes nothing from them.
const SHELLS: [&str; 2] = ["dash", "busybox"];

/// Looks at the handler that the caller is about to install. `action` is the address of the kernel's `struct sigaction`,
/// which starts with the handler and the flags.
pub(super) fn inspect_handler(
    caller: Caller,
    signal: i32,
    action: u64,
    recorder: &mut Recorder,
) -> io::Result<()> {
    let mut words = [[0; 8]; 2];
    if !caller.read(action, words.as_flattened_mut())? {
        return Ok(());
    }
    let [handler, flags] = words.map(u64::from_ne_bytes);
    let restart = libc::SA_RESTART as u64;
    if [libc::SIG_DFL, libc::SIG_IGN].contains(&(handler as usize)) || flags & restart != 0 {
        return Ok(());
    }
    let is_mended = signal == libc::SIGCHLD
        && processes::runs_one_of(caller.0, &SHELLS)
        && caller.write(action + 8, &(flags | restart).to_ne_bytes());
    if !is_mended {
        recorder.note_interrupting_handler();
    }
    Ok(())
}
