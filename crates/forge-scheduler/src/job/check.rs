//! Distinguishes a check whose answer is "no" from a compiler that could not run, without parsing its messages.

use std::ffi::OsString;

use forge_base::Command;

use super::execute::{Ran, Slot};
use super::{Job, outputs};
use crate::os::process::Exit;

impl Job {
    /// Runs a check. If it fails, control commands show whether the code or flags under test caused the failure.
    pub(super) fn run_check(&self, command: &Command, slot: &mut Slot) -> Result<Ran, String> {
        let exit = self.run(command, slot)?;
        let Some(controls) = command
            .controls
            .as_ref()
            .filter(|_| is_ordinary_failure(&exit))
        else {
            return Ok(judged(command, exit));
        };
        let succeeded = |exit: &Exit| exit.status.success() && !exit.stopped;
        if names_a_line(&exit.log)
            || !succeeded(&self.run_control(command, &controls.flags_alone, slot)?)
        {
            // The compiler rejected the code or a flag. That counts as an answer only if the compiler works on an empty
            // program and the check fails again. A full disk is also reported with a line number, and may have room by
            // now.
            let baseline = self.run_control(command, &controls.baseline, slot)?;
            if !succeeded(&baseline) {
                return Ok(unanswered(
                    command,
                    baseline,
                    "fails even on an empty program",
                ));
            }
            return Ok(judged(command, self.run(command, slot)?));
        }

        // The log blames neither the code nor a flag. The cause is then a missing symbol, or a transient error such as
        // a lack of memory.
        if let Some(compile_alone) = &controls.compile_alone {
            let compiled = self.run_control(command, compile_alone, slot)?;
            if !succeeded(&compiled) {
                return Ok(unanswered(
                    command,
                    compiled,
                    "failed before it judged the code",
                ));
            }
        }
        let exit = self.run(command, slot)?;
        if controls.compile_alone.is_none()
            && is_ordinary_failure(&exit)
            && !names_a_line(&exit.log)
        {
            return Ok(unanswered(
                command,
                exit,
                "failed before it judged the code",
            ));
        }
        Ok(judged(command, exit))
    }

    /// Runs a control command and then clears the outputs, because it writes to the same paths as the check.
    fn run_control(
        &self,
        command: &Command,
        args: &[OsString],
        slot: &mut Slot,
    ) -> Result<Exit, String> {
        let exit = self.run_with(command, args.iter().map(AsRef::as_ref).collect(), slot)?;
        outputs::clear(&self.context.guard, &self.node.action)?;
        Ok(exit)
    }
}

fn unanswered(command: &Command, exit: Exit, what: &str) -> Ran {
    let name = command
        .recipe
        .program
        .file_name()
        .unwrap_or_default()
        .display();
    Ran {
        exit,
        fault: Some(format!("{name} {what}, so there is no answer")),
    }
}

/// A compiler that rejects its input exits with a low status. gcc uses 4 for a crash, and clang,
/// shells and wrappers use higher ones for a child that was killed or could not be started.
fn is_ordinary_failure(exit: &Exit) -> bool {
    !exit.stopped && matches!(exit.status.code(), Some(1..=3))
}

fn judged(command: &Command, exit: Exit) -> Ran {
    if exit.status.success() || is_ordinary_failure(&exit) {
        return Ran { exit, fault: None };
    }
    let what = exit.describe();
    unanswered(command, exit, &what)
}

/// Whether the log has a place such as `check.c:3:`, whose form is the same in every language.
fn names_a_line(log: &[u8]) -> bool {
    // gcc reports errors that come from a macro defined by a flag at places such as `<command-line>:`.
    if memchr::memmem::find(log, b">:").is_some() {
        return true;
    }
    let fields: Vec<&[u8]> = log.split(|&byte| byte == b':').collect();
    fields.windows(3).any(|fields| {
        // A digit before the colon suggests a time of day, such as `12:30:00`, and not a file name.
        let follows_a_name = fields[0].last().is_some_and(|byte| !byte.is_ascii_digit());
        follows_a_name && !fields[1].is_empty() && fields[1].iter().all(u8::is_ascii_digit)
    })
}

#[cfg(test)]
mod tests {
    use super::names_a_line;

    #[test]
    fn a_place_is_known_by_its_form() {
        assert!(names_a_line(
            "\x1b[1mcheck.c:1:10:\x1b[m schwerwiegender Fehler".as_bytes()
        ));
        assert!(names_a_line(
            b"{standard input}:12: Error: no such instruction"
        ));
        assert!(names_a_line(b"<Kommandozeile>: y.h fehlt"));
        assert!(!names_a_line(b"cc1: kein Speicher mehr"));
        assert!(!names_a_line(b"12:30:45 wrapper: no licence"));
    }
}
