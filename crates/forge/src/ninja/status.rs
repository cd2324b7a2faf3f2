//! Prints a build's progress and its commands' output on stdout, in the form that editors parse from Ninja.

use std::process::ExitCode;
use std::time::Instant;

use forge_base::{Action, ForeignCommand, Problem};
use forge_scheduler::{BuildEvent, BuildOutcome, BuildSummary, Ending, Finished};

use super::args::{Args, DebugMode};
use super::log_file::LogEntry;
use super::status_format::{Counts, StatusFormat};
use crate::output::Console;

pub(super) struct StatusPrinter<'a> {
    console: &'a Console,
    args: &'a Args,
    format: StatusFormat,
    /// The terminal's width, if each status line replaces the one before.
    width: Option<usize>,
    began: Instant,
    counts: Counts,
    /// The cursor is at the end of a status line.
    is_line_open: bool,
    /// While a command has the console, the output of the others waits here.
    held: Option<Vec<u8>>,
    /// The exit status of the latest command that failed.
    failure_status: Option<u8>,
    log_entries: Vec<LogEntry>,
}

fn uses_console(action: &Action) -> bool {
    action.foreign().is_some_and(ForeignCommand::uses_console)
}

impl<'a> StatusPrinter<'a> {
    pub(super) fn new(console: &'a Console, args: &'a Args) -> Result<Self, Problem> {
        Ok(Self {
            console,
            args,
            format: StatusFormat::from_environment()?,
            width: console
                .stdout_width()
                .filter(|_| !args.verbose && !args.dry_run),
            began: Instant::now(),
            counts: Counts::default(),
            is_line_open: false,
            held: None,
            failure_status: None,
            log_entries: Vec::new(),
        })
    }

    /// Counts from nothing again, as Ninja does once the build file is up to date.
    pub(super) fn restart(&mut self) {
        self.counts = Counts::default();
    }

    pub(super) fn take_log_entries(&mut self) -> Vec<LogEntry> {
        std::mem::take(&mut self.log_entries)
    }

    pub(super) fn observe(&mut self, event: BuildEvent<'_>) {
        match event {
            BuildEvent::Progress { done, total } => {
                self.counts.total = self.counts.finished + total.saturating_sub(done)
            }
            BuildEvent::Started { action, .. } => {
                self.counts.running += 1;
                if uses_console(action) {
                    self.show_status(action);
                    self.end_line();
                    self.held = Some(Vec::new());
                } else if self.width.is_some() && self.held.is_none() {
                    self.show_status(action);
                }
            }
            BuildEvent::Vacated { .. } => {
                self.counts.running = self.counts.running.saturating_sub(1)
            }
            BuildEvent::Finished(finished) => self.show_end(&finished),
            BuildEvent::Warning(problem) => {
                self.end_line();
                self.console
                    .write(super::message("warning", problem).as_bytes());
            }
        }
    }

    fn show_end(&mut self, finished: &Finished<'_>) {
        let action = finished.action;
        self.counts.finished += 1;
        if self.args.debug.contains(&DebugMode::Explain) {
            self.end_line();
            self.console
                .write(format!("ninja explain: {}: {}\n", action.id(), finished.reason).as_bytes());
        }
        if uses_console(action) && self.held.is_some() {
            self.release_console();
        } else {
            self.show_status(action);
        }
        if let Some(failure) = finished.failure {
            self.show_failure(finished, failure);
        } else if finished.ending != Ending::WouldRun {
            let end = self.began.elapsed();
            for output in &action.outputs {
                self.log_entries.push(LogEntry {
                    output: output.path.clone(),
                    start: end.saturating_sub(finished.duration),
                    end,
                });
            }
        }
        if !finished.log.is_empty() {
            self.end_line();
            self.print(finished.log);
            self.is_line_open = !anstream::adapter::strip_bytes(finished.log)
                .last()
                .is_none_or(|end| end.ends_with(b"\n"));
            self.end_line();
        }
    }

    fn show_failure(&mut self, finished: &Finished<'_>, failure: &str) {
        let exit_status = finished
            .exit_status
            .and_then(|status| u8::try_from(status).ok())
            .filter(|&status| status != 0);
        let status = exit_status.unwrap_or(1);
        self.failure_status = Some(status);
        let mut text = format!("\x1b[31mFAILED: [code={status}] \x1b[0m");
        for output in &finished.action.outputs {
            text += &format!("{} ", output.path);
        }
        text += &format!(
            "\n{}\n",
            finished
                .action
                .foreign()
                .map(|it| it.text.to_string_lossy())
                .unwrap_or_default()
        );
        // The exit status and the command's own output tell of an ordinary failure, but not of forge's part in one.
        if exit_status.is_none() || failure.contains("FORGE_TRACE") {
            text += &format!("ninja: {failure}\n");
        }
        self.end_line();
        self.print(text.as_bytes());
    }

    fn show_status(&mut self, action: &Action) {
        let Some(foreign) = action.foreign().filter(|_| !self.args.quiet) else {
            return;
        };
        let mut line = self.format.text(self.counts, self.began.elapsed());
        if self.args.verbose || foreign.description.is_empty() {
            line += &foreign.text.to_string_lossy();
        } else {
            line += &foreign.description;
        }
        match self.width.filter(|_| self.held.is_none()) {
            Some(width) => {
                self.print(format!("\r{}\x1b[K", elided(&line, width)).as_bytes());
                self.is_line_open = true;
            }
            None => self.print(format!("{line}\n").as_bytes()),
        }
    }

    fn print(&mut self, text: &[u8]) {
        match &mut self.held {
            Some(held) => held.extend(text),
            None => self.console.write_out(text),
        }
    }

    fn release_console(&mut self) {
        if let Some(held) = self.held.take() {
            self.print(&held);
        }
    }

    pub(super) fn end_line(&mut self) {
        if std::mem::take(&mut self.is_line_open) {
            self.print(b"\n");
        }
    }

    /// Says how the build ended, and returns Ninja's exit status for that.
    pub(super) fn finish(mut self, outcome: &BuildOutcome) -> ExitCode {
        self.release_console();
        self.end_line();
        let BuildSummary {
            ran,
            cached,
            fresh,
            failed,
            ..
        } = outcome.summary;
        if self.args.debug.contains(&DebugMode::Stats) {
            self.print(
                format!("ninja: {ran} ran, {cached} from the cache, {fresh} up to date\n")
                    .as_bytes(),
            );
        }
        if let Some(status) = self.failure_status {
            let cause = match self.args.limits().failures.map(usize::from) {
                Some(1) => "subcommand failed",
                Some(most) if failed >= most => "subcommands failed",
                _ => "cannot make progress due to previous errors",
            };
            self.print(format!("ninja: build stopped: {cause}.\n").as_bytes());
            return ExitCode::from(status);
        }
        if !outcome.complete && !self.args.dry_run {
            self.print(b"ninja: build stopped: not every target could be built.\n");
            return ExitCode::FAILURE;
        }
        if self.counts.finished == 0 && !self.args.quiet {
            self.print(b"ninja: no work to do.\n");
        }
        ExitCode::SUCCESS
    }
}

/// `line` with its middle left out, if it is wider than the terminal.
fn elided(line: &str, width: usize) -> String {
    let plain = anstream::adapter::strip_str(line).to_string();
    let length = plain.chars().count();
    if length <= width {
        return line.into();
    }
    let half = width.saturating_sub(3) / 2;
    let (start, end): (String, String) = (
        plain.chars().take(half).collect(),
        plain.chars().skip(length - half).collect(),
    );
    format!("{start}...{end}")
}
