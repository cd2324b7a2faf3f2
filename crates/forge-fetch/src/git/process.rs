//! Runs `git`, and kills it on Ctrl-C or when it has stalled.
//!
//! git shares forge's process group so that it can ask for a password, and it leaves its helpers running when it
//! dies. So it is always killed together with its descendants.

use std::io::{ErrorKind, Read, Seek, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use forge_base::Problem;
use forge_host::process::{is_interactive, kill_with_descendants};

use crate::retry::{FetchError, POLL, Transfer};

/// What git, curl and ssh print, in English, for a transient error.
const TRANSIENT_MESSAGES: [&str; 24] = [
    "could not resolve",
    "couldn't connect",
    "failed to connect",
    "unable to connect",
    "connection refused",
    "connection reset",
    "connection closed",
    "timed out",
    "temporary failure",
    "network is unreachable",
    "no route to host",
    "empty reply from server",
    "early eof",
    "unexpected disconnect",
    "hung up unexpectedly",
    "rpc failed",
    "transfer closed",
    "recv failure",
    "operation too slow",
    "non-properly terminated",
    "connect tunnel failed, response 5",
    "returned error: 408",
    "returned error: 429",
    "returned error: 5",
];
/// The timeout is this many times longer at a terminal, where git or ssh may be silent because someone is typing a
/// password.
const TERMINAL_FACTOR: u32 = 4;

/// The stdout of `command`. With `downloads`, it is ended once it has neither printed anything nor written
/// to that folder for the timeout.
pub(super) fn run(
    command: &mut Command,
    verb: &str,
    input: &[u8],
    downloads: Option<&Path>,
    transfer: &Transfer<'_>,
) -> Result<Vec<u8>, FetchError> {
    // Files are used instead of pipes because they never fill up, and a helper that inherits them cannot block the
    // reader.
    let (mut stdin, mut stdout, mut stderr) = (
        tempfile::tempfile()?,
        tempfile::tempfile()?,
        tempfile::tempfile()?,
    );
    stdin.write_all(input)?;
    stdin.rewind()?;
    command
        .stdin(stdin)
        .stdout(stdout.try_clone()?)
        .stderr(stderr.try_clone()?);
    let mut child = command.spawn().map_err(|error| match error.kind() {
        ErrorKind::NotFound => Problem::new("`git` is not on PATH")
            .hint("install it, for example with `apt install git`"),
        _ => Problem::io("run", "git", &error),
    })?;
    let has_terminal = is_interactive();
    let timeout = transfer.timeout * if has_terminal { TERMINAL_FACTOR } else { 1 };
    let (began, mut progress) = (Instant::now(), 0);
    let (mut looked, mut moved) = (began, began);
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        if let Some(folder) = downloads
            && looked.elapsed() > timeout / 16
        {
            looked = Instant::now();
            let printed: u64 = [&stdout, &stderr]
                .iter()
                .flat_map(|file| file.metadata())
                .map(|it| it.len())
                .sum();
            let now = printed + size(folder);
            if std::mem::replace(&mut progress, now) != now {
                moved = looked;
            } else if moved.elapsed() > timeout {
                kill_with_descendants(&mut child, POLL);
                return Err(FetchError::Stalled);
            }
        }
        if (transfer.is_interrupted)() {
            kill_with_descendants(&mut child, POLL);
            return Err(FetchError::Interrupted);
        }
        // Most commands take a few milliseconds.
        std::thread::sleep((began.elapsed() / 4).clamp(Duration::from_millis(1), POLL));
    };
    // The arguments are not logged, because they hold the whole address.
    log::debug!("`git {verb}` for `{}` ended with {status}", transfer.name);
    let file = if status.success() {
        &mut stdout
    } else {
        &mut stderr
    };
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    if status.success() {
        return Ok(bytes);
    }
    let message = without_progress(&String::from_utf8_lossy(&bytes));
    let is_transient = downloads.is_some()
        && TRANSIENT_MESSAGES
            .iter()
            .any(|sign| message.to_lowercase().contains(sign));
    let problem = Problem::new(format!("`git {verb}` failed")).hint(message);
    Err(if is_transient {
        FetchError::Transient(problem, None)
    } else {
        FetchError::Permanent(problem)
    })
}

fn without_progress(text: &str) -> String {
    let is_message =
        |line: &&str| !line.is_empty() && !line.contains("% (") && !line.ends_with(", done.");
    text.split(['\r', '\n'])
        .map(str::trim_end)
        .filter(is_message)
        .collect::<Vec<_>>()
        .join("\n")
}

fn size(folder: &Path) -> u64 {
    let mut total = 0;
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        total += entry.metadata().map_or(0, |meta| {
            if meta.is_dir() {
                size(&entry.path())
            } else {
                meta.len()
            }
        });
    }
    total
}
