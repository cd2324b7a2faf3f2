//! Catches the signals that forge receives, or passes them on to a child.

use std::io;
use std::process::{Command, ExitStatus};
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, Once};

use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use signal_hook::iterator::{Signals, SignalsInfo};

use super::wait::await_end;
use crate::support::{OrLog, locked};

/// Linux's `SI_TKILL`.
const SENT_TO_A_THREAD: i32 = -6;

/// The child that gets forge's signals just now.
static RECEIVER: Mutex<Option<Pid>> = Mutex::new(None);

/// Has Ctrl-C and SIGTERM set `flag` instead of ending the process.
pub fn catch_interrupts(flag: &Arc<AtomicBool>) {
    // If a handler cannot be set, the signal ends forge at once, and the watchdogs end its children.
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, flag.clone()).or_log("catch interrupts");
    }
    // With this signal caught, exceeding `ulimit -f` is an ordinary write error, like a full disk.
    signal_hook::flag::register(SIGXFSZ, Arc::default()).or_log("catch SIGXFSZ");
}

/// Sends a message at each Ctrl-C or SIGTERM, after [`catch_interrupts`] has set its flag.
pub fn on_interrupt(wake: Sender<()>) {
    let Some(mut signals) = Signals::new([SIGINT, SIGTERM]).or_log("listen for interrupts") else {
        return;
    };
    std::thread::spawn(move || {
        for _ in signals.forever() {
            if wake.send(()).is_err() {
                break;
            }
        }
    });
}

/// Runs `command` to its end, and passes on to it each signal that is sent to forge meanwhile.
pub fn run_relaying_signals(command: &mut Command) -> io::Result<ExitStatus> {
    static RELAY: Once = Once::new();
    let mut receiver = locked(&RECEIVER);
    RELAY.call_once(start_relay);
    let mut child = command.spawn()?;
    let id = Pid::from_child(&child);
    *receiver = Some(id);
    drop(receiver);
    await_end(id);
    *locked(&RECEIVER) = None;
    child.wait()
}

fn start_relay() {
    // A signal that is ignored, as under `nohup`, must stay ignored for the child.
    let relayed = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM];
    let Ok(mut signals) =
        SignalsInfo::<WithRawSiginfo>::new(relayed.into_iter().filter(|&it| !is_ignored(it)))
    else {
        return;
    };
    std::thread::spawn(move || {
        for info in signals.forever() {
            // The jobserver's client wakes a thread of its own in this way.
            if info.si_code == SENT_TO_A_THREAD {
                continue;
            }
            // A positive code means that the kernel sent it. The terminal sends its signals to the child too.
            let is_from_terminal = info.si_code > 0;
            let receiver = locked(&RECEIVER);
            if let Some((child, signal)) = receiver.zip(Signal::from_named_raw(info.si_signo)) {
                if !is_from_terminal || info.si_signo == SIGHUP {
                    kill_process(child, signal).or_log("pass a signal on");
                }
                if !is_from_terminal || info.si_signo != SIGHUP {
                    continue;
                }
            }
            // The signal is forge's own: there is no child, or the terminal is gone.
            if ![SIGINT, SIGTERM].contains(&info.si_signo) {
                signal_hook::low_level::emulate_default_handler(info.si_signo)
                    .or_log("take a signal's default action");
            }
        }
    });
}

fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}
