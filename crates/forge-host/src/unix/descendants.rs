//! Ends a child together with every process that it has started.
//!
//! A child that reads the terminal must share forge's process group, so its descendants cannot be
//! signalled as a group. They are found one by one.

use std::fs;
use std::process::Child;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::OrLog;

/// Kills `child` and its descendants, and reaps it. They first get `grace` to end by themselves, so
/// that a password prompt can put the terminal back as it was.
pub fn kill_with_descendants(child: &mut Child, grace: Duration) {
    let family = with_descendants(Pid::from_child(child));
    for signal in [Signal::TERM, Signal::KILL] {
        send(&family, signal);
        std::thread::sleep(grace);
    }
    child.wait().or_log("reap a killed child");
}

/// Asks a program and its descendants to end, and kills those that have not within two seconds.
pub(super) fn end_with_descendants(program: Pid) {
    let mut family = with_descendants(program);
    send(&family, Signal::TERM);
    let began = Instant::now();
    while !family.is_empty() && began.elapsed() < Duration::from_secs(2) {
        std::thread::sleep(Duration::from_millis(2));
        family.retain(|&id| is_alive(id));
    }
    send(&family, Signal::KILL);
}

fn with_descendants(ancestor: Pid) -> Vec<Pid> {
    let mut family = vec![ancestor];
    let mut next = 0;
    while let Some(id) = family.get(next) {
        next += 1;
        // A process may end at any moment, so a missing file is no error.
        let Ok(threads) = fs::read_dir(format!("/proc/{}/task", id.as_raw_nonzero())) else {
            continue;
        };
        for thread in threads.flatten() {
            let children = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
            let ids = children.split_whitespace();
            family.extend(ids.filter_map(|id| Pid::from_raw(id.parse().ok()?)));
        }
    }
    family
}

fn send(processes: &[Pid], signal: Signal) {
    for &id in processes {
        kill_process(id, signal).or_log(format_args!("signal process {}", id.as_raw_nonzero()));
    }
}

/// Whether the process exists and is not a zombie.
fn is_alive(id: Pid) -> bool {
    let stat = fs::read_to_string(format!("/proc/{}/stat", id.as_raw_nonzero()));
    stat.unwrap_or_default()
        .rsplit_once(") ")
        .is_some_and(|(_, rest)| !rest.starts_with('Z'))
}
