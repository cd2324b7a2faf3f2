//! Writes to stdout and stderr. Callers always include colour codes, which are stripped here if they are not wanted.

#![allow(
    clippy::disallowed_methods,
    reason = "this module is where the lint sends all printing"
)]

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anstream::{AutoStream, ColorChoice};
use forge_base::{OrLog, Problem, locked};
use indicatif::ProgressBar;
use serde_json::json;

use super::paths::PathDisplay;
use crate::failure::Failure;
use crate::flags::{MessageFormat, SharedFlags};

pub(super) const GREEN: &str = "\x1b[1;32m";
pub(super) const CYAN: &str = "\x1b[1;36m";
const RED: &str = "\x1b[1;31m";
const PLAIN: &str = "\x1b[0m";

/// The one way to the user's terminal. Its clones share the progress bar.
#[derive(Clone)]
pub(crate) struct Console {
    pub(super) colour: bool,
    /// stderr is a terminal that can redraw lines.
    pub is_live: bool,
    pub quiet: bool,
    pub json: bool,
    /// The progress bar on show, which other output must go above.
    pub(super) bar: Arc<Mutex<Option<ProgressBar>>>,
    root: Arc<Mutex<Root>>,
    paths: Arc<Mutex<PathDisplay>>,
}

/// Paths in messages start at the project's root. If the user is elsewhere, an editor must be told so.
#[derive(Default)]
enum Root {
    #[default]
    Here,
    Unannounced(PathBuf),
    Announced(PathBuf),
}

/// The line by which make tells editors where paths start. `verb` is "Entering" or "Leaving".
pub(super) fn directory_line(verb: &str, folder: &Path) -> String {
    format!("forge: {verb} directory '{}'\n", folder.display())
}

/// `verb` right-aligned in the margin, then `text`.
pub(super) fn status_line(colour: &str, verb: &str, text: &str) -> String {
    format!("{colour}{verb:>12}{PLAIN} {text}\n")
}

fn can_redraw() -> bool {
    std::env::var_os("TERM").is_some_and(|term| term != "dumb")
}

/// `text` without its escape sequences. Unlike anstream's filter, this keeps bytes that are not UTF-8.
fn without_escapes(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    while let Some(start) = text.windows(2).position(|pair| pair == b"\x1b[") {
        plain.extend(&text[..start]);
        let rest = &text[start + 2..];
        let end = rest.iter().position(u8::is_ascii_alphabetic);
        text = end.map_or(&[], |end| &rest[end + 1..]);
    }
    plain.extend(text);
    plain
}

impl Console {
    pub(crate) fn new(flags: &SharedFlags) -> Self {
        let colour = match flags.color {
            clap::ColorChoice::Auto => AutoStream::choice(&io::stderr()) != ColorChoice::Never,
            choice => choice == clap::ColorChoice::Always,
        };
        let is_live = io::stderr().is_terminal() && can_redraw();
        let json = flags.message_format == MessageFormat::Json;
        Self {
            colour,
            is_live,
            quiet: flags.quiet,
            json,
            bar: Arc::default(),
            root: Arc::default(),
            paths: Arc::default(),
        }
    }

    pub(crate) fn set_paths(&self, paths: PathDisplay) {
        *locked(&self.paths) = paths;
    }

    pub(crate) fn paths(&self) -> PathDisplay {
        locked(&self.paths).clone()
    }

    /// The width of the terminal, if stdout is one that can redraw a line.
    pub(crate) fn stdout_width(&self) -> Option<usize> {
        let (_, columns) = console::Term::stdout()
            .size_checked()
            .filter(|_| can_redraw())?;
        Some(columns.into())
    }

    /// Writes to stdout in one piece, with colours only for a terminal. A failure is ignored, as Ninja ignores it.
    pub(crate) fn write_out(&self, text: &[u8]) {
        let text = match AutoStream::choice(&io::stdout()) {
            ColorChoice::Never if self.stdout_width().is_none() => {
                Cow::Owned(without_escapes(text))
            }
            _ => Cow::Borrowed(text),
        };
        _ = io::stdout()
            .write_all(&text)
            .and_then(|()| io::stdout().flush());
    }

    /// Says where paths start from now on. `None` stands for where the user is.
    pub(crate) fn set_root(&self, root: Option<&Path>) {
        if matches!(&*locked(&self.root), Root::Announced(known) if Some(&**known) == root) {
            return;
        }
        self.leave_root();
        *locked(&self.root) = root.map_or(Root::Here, |root| Root::Unannounced(root.to_owned()));
    }

    /// Tells an editor where paths start. Call it before printing a text that may name a file and a line.
    pub(crate) fn enter_root(&self) {
        let mut known = locked(&self.root);
        if let Root::Unannounced(root) = &*known {
            self.write(directory_line("Entering", root).as_bytes());
            *known = Root::Announced(root.clone());
        }
    }

    /// Closes what [`Console::enter_root`] announced. Call it when forge has nothing more to print.
    pub(crate) fn leave_root(&self) {
        if let Root::Announced(root) = std::mem::take(&mut *locked(&self.root)) {
            self.write(directory_line("Leaving", &root).as_bytes());
        }
    }

    fn problem(&self, problem: &Problem, rendered: &str) {
        if problem.place.is_some() {
            self.enter_root();
        }
        self.write(format!("{rendered}\n").as_bytes());
    }

    fn above_bar(&self, write: impl FnOnce()) {
        match &*locked(&self.bar) {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    /// Writes to stderr in one piece. A failure is ignored, because there is nowhere to report it.
    pub(crate) fn write(&self, text: &[u8]) {
        let text = if self.colour {
            Cow::Borrowed(text)
        } else {
            Cow::Owned(anstream::adapter::strip_bytes(text).into_vec())
        };
        self.above_bar(|| _ = io::stderr().write_all(&text));
    }

    /// A line of progress, which `-q` hides.
    pub(crate) fn status(&self, verb: &str, text: &str) {
        if !self.quiet {
            self.write(status_line(GREEN, verb, text).as_bytes());
        }
    }

    pub(crate) fn notice(&self, verb: &str, text: &str) {
        self.write(status_line(CYAN, verb, text).as_bytes());
    }

    pub(crate) fn alert(&self, verb: &str, text: &str) {
        self.write(status_line(RED, verb, text).as_bytes());
    }

    pub(crate) fn warning(&self, problem: &Problem) {
        self.problem(problem, &problem.as_warning());
    }

    pub(crate) fn advice(&self, problem: &Problem) {
        self.problem(problem, &problem.as_note());
        self.problem_message("advice", problem);
    }

    pub(crate) fn error(&self, problem: &Problem) {
        self.problem(problem, &problem.as_error());
        self.problem_message("error", problem);
    }

    /// Says why a command failed, unless that has been shown already.
    pub(crate) fn failure(&self, failure: &Failure) {
        match failure {
            Failure::Mistake(problem) | Failure::Fault(problem) => self.error(problem),
            Failure::Interrupted => self.alert("Interrupted", "by a signal; finished work is kept"),
            Failure::Shown => {}
        }
    }

    fn problem_message(&self, kind: &str, problem: &Problem) {
        let (file, line) = problem
            .place
            .as_ref()
            .map(|place| (place.source.path.to_string(), place.line()))
            .unzip();
        self.message(|| json!({"type": kind, "message": problem.cause, "file": file, "line": line, "hints": problem.hints}));
    }

    /// A line on stdout, under `--message-format json`. A build goes on if no one reads it.
    pub(crate) fn message<T: serde::Serialize>(&self, message: impl FnOnce() -> T) {
        if self.json {
            let line = serde_json::to_string(&message()).unwrap_or_default() + "\n";
            let mut written = Ok(());
            self.above_bar(|| written = io::stdout().write_all(line.as_bytes()));
            // The log is written above the bar too, so this must wait until the bar is released.
            written.or_log("write a JSON message");
        }
    }

    /// Writes a command's result to stdout. A closed pipe is not an error.
    pub(crate) fn data(&self, text: &str) -> Result<(), Failure> {
        match io::stdout()
            .write_all(text.as_bytes())
            .and_then(|()| io::stdout().flush())
        {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::Fault(
                Problem::io("write to", "standard output", &error),
            )),
            _ => Ok(()),
        }
    }
}
