//! A program that runs beside forge in the same terminal, as under `forge watch run`.

use std::io::{self, IsTerminal, Write};
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

/// Leaves the alternate screen, turns off mouse reports, and shows the cursor in plain colours.
const RESET_SCREEN: &[u8] =
    b"\x1b7\x1b[?1049l\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l\x1b[?25h\x1b[0m";

/// The program is ended when this is dropped. However it ends, the terminal is put back as it was.
pub(crate) struct Supervised {
    child: Child,
    /// forge itself is ending the program, so its exit status is not reported.
    is_dismissed: Arc<AtomicBool>,
    waiter: Option<JoinHandle<()>>,
}

impl Supervised {
    /// `on_end` is called from another thread if the program ends by itself.
    pub(crate) fn start(
        command: &mut Command,
        on_end: impl FnOnce(ExitStatus) + Send + 'static,
    ) -> io::Result<Self> {
        let terminal = Terminal::save();
        let child = command.spawn()?;
        let (id, is_dismissed) = (Pid::from_child(&child), Arc::<AtomicBool>::default());
        let was_dismissed = is_dismissed.clone();
        let waiter = std::thread::spawn(move || {
            let status = super::await_end(id);
            let is_news = !was_dismissed.load(Relaxed);
            if let Some(terminal) = terminal {
                terminal.restore();
            }
            if let Some(status) = status.filter(|_| is_news) {
                on_end(status);
            }
        });
        Ok(Self {
            child,
            is_dismissed,
            waiter: Some(waiter),
        })
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        self.is_dismissed.store(true, Relaxed);
        end_with_descendants(self.child.id());
        if let Some(waiter) = self.waiter.take() {
            _ = waiter.join();
        }
        _ = self.child.wait();
    }
}

/// The controlling terminal, with the settings that it had.
struct Terminal(std::fs::File, Termios);

impl Terminal {
    fn save() -> Option<Self> {
        let device = std::fs::File::options()
            .read(true)
            .write(true)
            .open("/dev/tty")
            .ok()?;
        let settings = tcgetattr(&device).ok()?;
        Some(Self(device, settings))
    }

    fn restore(mut self) {
        let modes = |it: &Termios| {
            (
                it.input_modes,
                it.output_modes,
                it.control_modes,
                it.local_modes,
            )
        };
        let is_changed = tcgetattr(&self.0).is_ok_and(|now| modes(&now) != modes(&self.1));
        // When forge is in the background, the terminal and its settings belong to another program.
        let is_ours = tcgetpgrp(&self.0).is_ok_and(|group| group == rustix::process::getpgrp());
        if is_changed && is_ours {
            _ = tcsetattr(&self.0, OptionalActions::Now, &self.1);
            // A program that changes the settings is likely to have taken over the screen too.
            if io::stdout().is_terminal() {
                _ = self.0.write_all(RESET_SCREEN);
            }
        }
    }
}

/// Asks a program and its descendants to end, and kills those that have not within two seconds.
/// It shares forge's process group so that it can read the terminal, so they are found one by one.
fn end_with_descendants(program: u32) {
    let (mut family, mut next) = (vec![program], 0);
    while let Some(id) = family.get(next) {
        let threads = std::fs::read_dir(format!("/proc/{id}/task"))
            .into_iter()
            .flatten()
            .flatten();
        for list in threads
            .filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok())
        {
            family.extend(
                list.split_whitespace()
                    .filter_map(|id| id.parse::<u32>().ok()),
            );
        }
        next += 1;
    }
    let send = |family: &[u32], signal| {
        family
            .iter()
            .filter_map(|&id| Pid::from_raw(id as i32))
            .for_each(|id| _ = kill_process(id, signal));
    };
    let is_alive = |id: &u32| {
        let stat = std::fs::read_to_string(format!("/proc/{id}/stat")).unwrap_or_default();
        stat.rsplit_once(") ")
            .is_some_and(|(_, rest)| !rest.starts_with('Z'))
    };
    send(&family, Signal::TERM);
    let began = Instant::now();
    while !family.is_empty() && began.elapsed() < Duration::from_secs(2) {
        std::thread::sleep(Duration::from_millis(2));
        family.retain(is_alive);
    }
    send(&family, Signal::KILL);
}
