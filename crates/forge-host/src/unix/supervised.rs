//! Runs a program beside forge in the same terminal, as under `forge watch run`.

use std::io::{self, IsTerminal, Write};
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;

use rustix::process::Pid;
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

use super::descendants::end_with_descendants;
use super::wait::await_end;
use crate::support::OrLog;

/// Leaves the alternate screen, turns off mouse reports, and shows the cursor in plain colours.
const RESET_SCREEN: &[u8] =
    b"\x1b7\x1b[?1049l\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l\x1b[?25h\x1b[0m";

/// The program is ended when this is dropped. However it ends, the terminal is put back as it was.
pub struct SupervisedProgram {
    child: Child,
    /// forge itself is ending the program, so its exit status is not reported.
    is_dismissed: Arc<AtomicBool>,
    waiter: Option<JoinHandle<()>>,
}

impl SupervisedProgram {
    /// `on_end` is called from another thread if the program ends by itself.
    pub fn start(
        command: &mut Command,
        on_end: impl FnOnce(ExitStatus) + Send + 'static,
    ) -> io::Result<Self> {
        let terminal = Terminal::save();
        let child = command.spawn()?;
        let (id, is_dismissed) = (Pid::from_child(&child), Arc::<AtomicBool>::default());
        let was_dismissed = is_dismissed.clone();
        let waiter = std::thread::spawn(move || {
            let status = await_end(id);
            let ended_by_itself = !was_dismissed.load(Relaxed);
            if let Some(terminal) = terminal {
                terminal.restore();
            }
            if let Some(status) = status
                && ended_by_itself
            {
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

impl Drop for SupervisedProgram {
    fn drop(&mut self) {
        self.is_dismissed.store(true, Relaxed);
        end_with_descendants(Pid::from_child(&self.child));
        if let Some(waiter) = self.waiter.take() {
            _ = waiter.join();
        }
        self.child.wait().or_log("reap the program");
    }
}

/// The controlling terminal, with the settings that it had.
struct Terminal {
    device: std::fs::File,
    settings: Termios,
}

impl Terminal {
    fn save() -> Option<Self> {
        let device = std::fs::File::options()
            .read(true)
            .write(true)
            .open("/dev/tty")
            .ok()?;
        let settings = tcgetattr(&device).ok()?;
        Some(Self { device, settings })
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
        let is_changed =
            tcgetattr(&self.device).is_ok_and(|now| modes(&now) != modes(&self.settings));
        // When forge is in the background, the terminal and its settings belong to another program.
        let is_ours =
            tcgetpgrp(&self.device).is_ok_and(|group| group == rustix::process::getpgrp());
        if is_changed && is_ours {
            tcsetattr(&self.device, OptionalActions::Now, &self.settings)
                .or_log("restore the terminal");
            // A program that changes the settings is likely to have taken over the screen too.
            if io::stdout().is_terminal() {
                self.device
                    .write_all(RESET_SCREEN)
                    .or_log("reset the screen");
            }
        }
    }
}
