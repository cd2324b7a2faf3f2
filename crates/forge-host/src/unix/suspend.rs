//! Makes Ctrl-Z stop the running commands too.
//!
//! The terminal stops only forge's own process group, and each command runs in another. So forge catches the signal,
//! passes it on, stops itself, and resumes the groups when it is resumed.

use std::sync::{Mutex, Once};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};
use signal_hook::consts::SIGTSTP;

use crate::support::{OrLog, locked};

struct Suspension {
    /// The leader of each group that may have a command in it.
    groups: Vec<Pid>,
    /// How long forge has been stopped in all.
    total: Duration,
}

/// This mutex stays locked for as long as forge is stopping or stopped.
static SUSPENSION: Mutex<Suspension> = Mutex::new(Suspension {
    groups: Vec::new(),
    total: Duration::ZERO,
});

/// How long forge has spent stopped. A time limit should not count that.
pub fn time_suspended() -> Duration {
    locked(&SUSPENSION).total
}

pub(super) fn add_group(leader: Pid) {
    static LISTEN: Once = Once::new();
    LISTEN.call_once(|| {
        if let Some(mut signals) =
            signal_hook::iterator::Signals::new([SIGTSTP]).or_log("listen for Ctrl-Z")
        {
            std::thread::spawn(move || {
                for _ in signals.forever() {
                    suspend();
                }
            });
        }
    });
    locked(&SUSPENSION).groups.push(leader);
}

/// Call this before the leader is reaped, after which its id may be another process's.
pub(super) fn remove_group(leader: Pid) {
    locked(&SUSPENSION).groups.retain(|&group| group != leader);
}

fn suspend() {
    let mut suspension = locked(&SUSPENSION);
    let began = Instant::now();
    for &group in &suspension.groups {
        kill_process_group(group, Signal::TSTP).or_log("suspend a job");
    }
    // A traced process cannot stop while forge is in the middle of answering one of its calls.
    std::thread::sleep(Duration::from_millis(20));
    stop_this_process();
    for &group in &suspension.groups {
        kill_process_group(group, Signal::CONT).or_log("resume a job");
    }
    suspension.total += began.elapsed();
}

/// Takes the signal's default action. Unlike SIGSTOP, that does nothing where no shell could wake forge again.
#[allow(
    unsafe_code,
    reason = "no safe crate can put a signal's default action back for a moment"
)]
fn stop_this_process() {
    // SAFETY: all zeroes is a valid `sigaction` and means the default action. The pointers are to
    // locals, and the handler that is put back is the one that was there.
    unsafe {
        let (default, mut handler): (libc::sigaction, libc::sigaction) =
            (std::mem::zeroed(), std::mem::zeroed());
        if libc::sigaction(SIGTSTP, &default, &mut handler) == 0 {
            libc::raise(SIGTSTP);
            libc::sigaction(SIGTSTP, &handler, std::ptr::null_mut());
        }
    }
}
