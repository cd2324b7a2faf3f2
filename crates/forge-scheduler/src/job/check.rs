//! Tells a check's "no" from a compiler that could not run, without reading the compiler's words.

use forge_base::Command;

use super::execute::{Ran, Slot};
use super::{Job, outputs};
use crate::os::process::Exit;

impl Job {
    /// Runs a check. If it fails, a control run shows whether the compiler works at all just now.
    pub(super) fn run_check(&self, command: &Command, slot: &mut Slot) -> Result<Ran, String> {
        let exit = self.run(command, slot)?;
        if !is_ordinary_failure(&exit) || command.control.is_empty() {
            return Ok(judged(command, exit));
        }
        let control = self.run_with(command, command.control.iter().map(AsRef::as_ref).collect(), slot)?;
        outputs::clear(&self.context.guard, &self.node.action)?;
        if control.stopped || !control.status.success() {
            let fault = format!("{} fails even on an empty program, so there is no answer", name(command));
            return Ok(Ran { exit: control, fault: Some(fault) });
        }
        if names_a_line(&exit.log) {
            return Ok(judged(command, exit));
        }

        // A complaint about a flag or a symbol names no line, and neither does one about a lack of
        // memory that has passed since. Only the first kind comes again.
        let exit = self.run(command, slot)?;
        let asks_only_about_code = command.recipe.libraries.is_none()
            && command.recipe.args.iter().all(|flag| command.control.contains(flag));
        if asks_only_about_code && is_ordinary_failure(&exit) && !names_a_line(&exit.log) {
            let fault = format!("{} failed before it judged the code, so there is no answer", name(command));
            return Ok(Ran { exit, fault: Some(fault) });
        }
        Ok(judged(command, exit))
    }
}

fn name(command: &Command) -> impl std::fmt::Display {
    command.recipe.program.file_name().unwrap_or_default().display()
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
    let fault = format!("{} {}, so there is no answer", name(command), exit.describe());
    Ran { exit, fault: Some(fault) }
}

/// Whether the log has a place such as `check.c:3:`, which is the same in every language.
fn names_a_line(log: &[u8]) -> bool {
    let fields: Vec<&[u8]> = log.split(|&byte| byte == b':').collect();
    fields.windows(3).any(|fields| {
        // The hours of a time of day are no file's name.
        let follows_a_name = fields[0].last().is_some_and(|byte| !byte.is_ascii_digit());
        follows_a_name && !fields[1].is_empty() && fields[1].iter().all(u8::is_ascii_digit)
    })
}

#[cfg(test)]
mod tests {
    use super::names_a_line;

    #[test]
    fn a_place_is_known_by_its_form() {
        assert!(names_a_line("\x1b[1mcheck.c:1:10:\x1b[m schwerwiegender Fehler".as_bytes()));
        assert!(names_a_line(b"{standard input}:12: Error: no such instruction"));
        assert!(!names_a_line(b"cc1: kein Speicher mehr"));
        assert!(!names_a_line(b"12:30:45 wrapper: no licence"));
    }
}
