//! Distinguishes a check whose answer is "no" from a compiler that could not run, without parsing its messages.

use std::ffi::OsString;

use forge_base::Command;
use forge_depscan::{is_rejection, names_a_line};

use super::execute::{Ran, Slot};
use super::{Job, outputs};
use crate::os::process::Exit;

impl Job {
    /// Runs a check. If it fails, control commands show whether the code or flags under test caused the failure.
    pub(super) fn run_check(&self, command: &Command, slot: &mut Slot) -> Result<Ran, String> {
        let ran = self.run(command, slot)?;
        let controls = match &command.controls {
            Some(controls) if is_ordinary_failure(&ran.exit) => controls,
            _ => return Ok(judged(command, ran)),
        };
        let succeeded = |exit: &Exit| exit.status.success() && !exit.stopped;
        if names_a_line(&ran.exit.log)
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
        let ran = self.run(command, slot)?;
        if controls.compile_alone.is_none()
            && is_ordinary_failure(&ran.exit)
            && !names_a_line(&ran.exit.log)
        {
            return Ok(unanswered(
                command,
                ran.exit,
                "failed before it judged the code",
            ));
        }
        Ok(judged(command, ran))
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
        trace: None,
    }
}

fn is_ordinary_failure(exit: &Exit) -> bool {
    !exit.stopped && is_rejection(exit.status)
}

fn judged(command: &Command, ran: Ran) -> Ran {
    if ran.exit.status.success() || is_ordinary_failure(&ran.exit) {
        return ran;
    }
    let what = ran.exit.describe();
    unanswered(command, ran.exit, &what)
}
