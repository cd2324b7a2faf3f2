//! Turns a build's events into lines, progress and JSON messages.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use forge_base::{Action, ActionKind, ForeignCommand, Input, OutputKind, Problem};
use forge_scheduler::{BuildEvent, BuildOutcome, BuildSummary, Ending, Finished, Traffic};
use forge_toolchain::diagnostics::lacks_memory;
use serde::Serialize;

use super::console::{CYAN, GREEN, directory_line, status_line};
use super::{Console, PathDisplay, Progress, counted, shell_line, show_time};
use crate::advice::FailedCommand;
use crate::advice::linker::SlowestLink;
use crate::failure::Failure;
use crate::flags::SharedFlags;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Message<'a> {
    Action {
        kind: &'static str,
        target: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        source: Option<String>,
        status: &'static str,
        reason: Cow<'a, str>,
        ms: u128,
        output: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        uncached: Option<&'a str>,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        remote: bool,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        skipped: bool,
    },
    Summary {
        ran: usize,
        cached: usize,
        fresh: usize,
        failed: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        would_run: Option<usize>,
        #[serde(skip_serializing_if = "Option::is_none")]
        remote: Option<Traffic>,
        ms: u128,
    },
}

pub(crate) struct Reporter<'a> {
    flags: &'a SharedFlags,
    interrupted: &'a AtomicBool,
    console: Console,
    progress: Progress,
    dry_run: bool,
    began: Instant,
    /// Failures for which there may be advice.
    pub failed_commands: Vec<FailedCommand>,
    pub slowest_link: SlowestLink,
}

/// How an action is announced while it runs, and when it is done.
struct Verb {
    running: &'static str,
    done: &'static str,
}

fn verb(kind: ActionKind) -> Verb {
    let (running, done) = match kind {
        ActionKind::Compile => ("Compiling", "Compiled"),
        ActionKind::Archive => ("Archiving", "Archived"),
        ActionKind::Link | ActionKind::Symlink => ("Linking", "Linked"),
        ActionKind::Generate => ("Generating", "Generated"),
        ActionKind::Check | ActionKind::CheckSyntax => ("Checking", "Checked"),
        ActionKind::Tidy => ("Analysing", "Analysed"),
        ActionKind::Copy => ("Copying", "Copied"),
        ActionKind::PrecompileHeader | ActionKind::PrecompileModule => {
            ("Precompiling", "Precompiled")
        }
        ActionKind::Scan => ("Scanning", "Scanned"),
        ActionKind::Write => ("Writing", "Wrote"),
    };
    Verb { running, done }
}

/// What an action works on, as in "main.c (app)".
pub(crate) fn subject(action: &Action, paths: &PathDisplay) -> String {
    let output = || paths.path(action.id()).to_string();
    match (action.kind, &action.source) {
        (ActionKind::Generate, Some(input)) => format!("{} ({})", paths.path(input), action.target),
        (ActionKind::Generate, _) if action.outputs[0].kind != OutputKind::Tree => output(),
        (ActionKind::Check | ActionKind::Generate, _) => action.target.to_string(),
        (ActionKind::PrecompileHeader, _) => {
            format!("headers ({})", action.target)
        }
        (_, Some(source)) => {
            let is_batched = |input: &&Input| {
                input.path != *source && input.path.extension() == source.extension()
            };
            let batched = action.inputs.iter().filter(is_batched).count();
            let source = paths.path(source);
            match batched {
                0 => format!("{source} ({})", action.target),
                more => format!("{source} and {more} more ({})", action.target),
            }
        }
        (_, None) => output(),
    }
}

fn command_line(action: &Action, paths: &PathDisplay) -> Option<String> {
    let command = action.command()?;
    let line = match action.foreign() {
        Some(foreign) if action.runs_as_written() => foreign.text.to_string_lossy().into_owned(),
        _ => shell_line(
            command
                .recipe
                .launcher
                .iter()
                .map(AsRef::as_ref)
                .chain(command.argv()),
        ),
    };
    let folder = paths.path(&command.recipe.cwd);
    Some(if folder.as_bytes() == b"." {
        line
    } else {
        format!("(in {folder}) {line}")
    })
}

impl<'a> Reporter<'a> {
    pub(crate) fn new(
        console: &Console,
        flags: &'a SharedFlags,
        interrupted: &'a AtomicBool,
        dry_run: bool,
        began: Instant,
    ) -> Self {
        Self {
            flags,
            interrupted,
            console: console.clone(),
            progress: Progress::new(console, "Building"),
            dry_run,
            began,
            failed_commands: Vec::new(),
            slowest_link: SlowestLink::default(),
        }
    }

    pub(crate) fn observe(&mut self, event: BuildEvent<'_>) {
        match event {
            // Such a command writes to the terminal itself, and the bar would be drawn over its lines.
            BuildEvent::Started { action, .. }
                if action.foreign().is_some_and(ForeignCommand::uses_console) =>
            {
                self.progress.hide();
            }
            BuildEvent::Started { action, slot } => {
                self.progress.start(slot, verb(action.kind).running, || {
                    subject(action, &self.console.paths())
                })
            }
            BuildEvent::Vacated { slot } => self.progress.end(slot),
            BuildEvent::Progress { done, total } if !self.dry_run => self.progress.set(done, total),
            BuildEvent::Progress { .. } => {}
            BuildEvent::Warning(problem) => self.console.warning(problem),
            BuildEvent::Finished(finished) => {
                if finished
                    .action
                    .foreign()
                    .is_some_and(ForeignCommand::uses_console)
                {
                    self.progress.unhide();
                }
                self.show(&finished);
                self.slowest_link.observe(&finished);
                if finished.failure.is_some()
                    && let Some(failed) = FailedCommand::of(finished.action, finished.log)
                {
                    self.failed_commands.push(failed);
                }
                self.console
                    .message(|| message(&finished, &self.console.paths()));
            }
        }
    }

    /// Prints an action's lines in a single write.
    fn show(&self, finished: &Finished<'_>) {
        let (action, flags, paths) = (finished.action, self.flags, &self.console.paths());
        let is_listed = flags.explain
            || flags.verbose
            || !self.console.quiet && (self.dry_run || !self.progress.is_drawn());
        let mut text = Vec::new();
        if is_listed || !finished.log.is_empty() && !self.console.quiet {
            let line = match finished.ending {
                Ending::Ran if finished.is_remote => status_line(
                    GREEN,
                    verb(action.kind).done,
                    &format!("{} remotely", subject(action, paths)),
                ),
                Ending::Ran => status_line(GREEN, verb(action.kind).done, &subject(action, paths)),
                Ending::Cached => status_line(GREEN, "Restored", &subject(action, paths)),
                Ending::Kept => status_line(GREEN, "Skipped", &subject(action, paths)),
                Ending::Failed => {
                    status_line(GREEN, verb(action.kind).running, &subject(action, paths))
                }
                Ending::WouldRun => status_line(
                    CYAN,
                    &format!("Would {}", action.kind.name()),
                    &subject(action, paths),
                ),
            };
            text.extend(line.bytes());
        }
        if flags.explain {
            text.extend(status_line(CYAN, "because", &paths.reason(finished.reason)).bytes());
            if let Some(why) = finished.caveat {
                text.extend(status_line(CYAN, "not cached:", why).bytes());
            }
        }
        if flags.verbose
            && !matches!(finished.ending, Ending::Cached | Ending::Kept)
            && let Some(line) = command_line(action, paths)
        {
            text.extend(format!("{line}\n").bytes());
        }
        // A generator names files from the folder that it runs in.
        let mut elsewhere = None;
        if !finished.log.is_empty() {
            self.console.enter_root();
            if let Some(command) = action.command()
                && command.recipe.cwd.as_bytes() != b"."
            {
                elsewhere = command.recipe.cwd.canonicalize().ok();
            }
        }
        if let Some(folder) = &elsewhere {
            text.extend(directory_line("Entering", folder).bytes());
        }
        if action.runs_as_written() {
            text.extend(finished.log);
        } else if action.kind == ActionKind::Tidy {
            text.extend(paths.findings(finished.log));
        } else {
            text.extend(&*paths.diagnostics(finished.log));
        }
        if !anstream::adapter::strip_bytes(finished.log)
            .last()
            .is_none_or(|rest| rest.ends_with(b"\n"))
        {
            text.push(b'\n');
        }
        if let Some(folder) = &elsewhere {
            text.extend(directory_line("Leaving", folder).bytes());
        }
        if let Some(failure) = finished.failure {
            let mut problem =
                Problem::new(format!("could not {}: {failure}", task_line(action, paths)));
            if lacks_memory(finished.log, failure) {
                problem = problem.hint(
                    "the machine has probably run out of memory: run fewer jobs at once, as with `-j1`",
                );
            }
            text.extend(format!("{}\n", problem.as_error()).bytes());
        }
        if !text.is_empty() {
            self.console.write(&text);
        }
    }

    pub(crate) fn clear(&mut self) {
        self.progress.clear();
    }

    /// Under watch mode even a build that could not be planned ends with a summary.
    pub(crate) fn fail_unplanned(&self) {
        let ms = self.began.elapsed().as_millis();
        self.console.message(|| Message::Summary {
            ran: 0,
            cached: 0,
            fresh: 0,
            failed: 1,
            would_run: None,
            remote: None,
            ms,
        });
    }

    /// Prints the summary, and fails unless the build is complete.
    pub(crate) fn finish(&mut self, outcome: &BuildOutcome) -> Result<(), Failure> {
        let BuildSummary {
            ran,
            cached,
            fresh,
            failed,
            would_run,
        } = outcome.summary;
        let time = self.began.elapsed();
        for warning in &outcome.warnings {
            self.console.enter_root();
            self.console.write(format!("{warning}\n").as_bytes());
        }
        let (would, ms) = (self.dry_run.then_some(would_run), time.as_millis());
        let remote = outcome.traffic;
        self.console.message(|| Message::Summary {
            ran,
            cached,
            fresh,
            failed,
            would_run: would,
            remote,
            ms,
        });
        let counts = [
            (failed, "failed"),
            (would_run, "would run"),
            (ran, "ran"),
            (cached, "from the cache"),
            (fresh, "up to date"),
        ];
        let counts = counts
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("{count} {what}"));
        let mut counts = counts.collect::<Vec<_>>().join(", ");
        if counts.is_empty() {
            counts = "there is nothing to build".to_owned();
        }
        let text = format!("in {}: {counts}", show_time(time));
        if self.interrupted.load(Relaxed) {
            return Err(Failure::Interrupted);
        }
        if outcome.outdated {
            self.console
                .status("Restarting", "because a file changed during the build");
        } else if self.dry_run && !outcome.complete {
            let actions = counted(would_run, "action", "actions");
            self.console.status(
                "Finished",
                &format!("{actions} would run, and their results decide the rest"),
            );
        } else if outcome.complete {
            self.console.status("Finished", &text);
        } else {
            self.console.alert("Failed", &text);
            return Err(Failure::Shown);
        }
        Ok(())
    }
}

/// What an action does, as in "compile main.c (app)".
pub(crate) fn task_line(action: &Action, paths: &PathDisplay) -> String {
    let verb = match action.kind {
        ActionKind::Symlink => "link",
        ActionKind::CheckSyntax => "check",
        kind => kind.name(),
    };
    format!("{verb} {}", subject(action, paths))
}

fn message<'a>(finished: &Finished<'a>, paths: &PathDisplay) -> Message<'a> {
    let action = finished.action;
    Message::Action {
        kind: action.kind.name(),
        target: &action.target,
        source: action
            .source
            .as_ref()
            .map(|source| paths.path(source).to_string()),
        status: match finished.ending {
            Ending::Ran => "ran",
            Ending::Cached | Ending::Kept => "cached",
            Ending::Failed => "failed",
            Ending::WouldRun => "would-run",
        },
        reason: paths.reason(finished.reason),
        ms: finished.duration.as_millis(),
        output: paths.path(action.id()).to_string(),
        uncached: finished.caveat,
        remote: finished.is_remote,
        skipped: finished.ending == Ending::Kept,
    }
}
