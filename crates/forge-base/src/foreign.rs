//! What another build system's file says of a command, beyond what forge's own commands have.

use std::ffi::OsString;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{FilePath, Problem};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ForeignCommand {
    /// The command as it is written, for a shell.
    pub text: OsString,
    /// What to show in place of `text`, if it is not empty.
    pub description: String,
    pub mode: ForeignMode,
    pub pool: Option<Pool>,
    /// A file that is written before the command, with its content. It is removed if the command succeeds.
    pub response_file: Option<(FilePath, Vec<u8>)>,
    /// Its response file stays even if it succeeds.
    pub keeps_response_file: bool,
    /// Its depfile stays on disk after it is read.
    pub keeps_depfile: bool,
    /// The lines of its output that start with this name a header, and are not shown.
    pub include_prefix: Option<Vec<u8>>,
    /// The inputs that need not exist, though no action makes them.
    pub optional_inputs: Vec<FilePath>,
    /// The inputs that count as changed whenever they are written.
    pub timed_inputs: Vec<FilePath>,
    /// The full paths that its unkeyed arguments may bring into an output. The result is then for this checkout alone.
    pub named_folders: Vec<FilePath>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ForeignMode {
    /// A shell runs its text on the real files. Its outputs are never removed, and need not exist afterwards. While an
    /// input or an output is missing, it runs at every build.
    #[default]
    AsWritten,
    /// It runs as written, and writes the build's own description. Somebody else may have done that already, so without a
    /// record of forge's, the files' times tell whether it is up to date.
    Regenerates,
    /// It is a compile, an archive or a link, and forge runs it as one of its own.
    Recognised,
}

impl ForeignCommand {
    pub fn uses_console(&self) -> bool {
        self.pool
            .as_ref()
            .is_some_and(|pool| *pool.name == *Pool::CONSOLE)
    }
}

/// A limit on how many of some commands run at once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pool {
    pub name: Arc<str>,
    /// At least 1.
    pub depth: u32,
}

impl Pool {
    /// The name of the pool whose commands have forge's own input, output and terminal.
    pub const CONSOLE: &'static str = "console";

    pub fn console() -> Self {
        Self {
            name: Self::CONSOLE.into(),
            depth: 1,
        }
    }
}

/// The error for a source that does not exist. `user` is an output that needs it.
pub fn missing_source(source: &FilePath, user: Option<&FilePath>) -> Problem {
    let needed = user.map(|user| format!(", needed by '{user}',"));
    Problem::new(format!(
        "'{source}'{} missing and no known rule to make it",
        needed.unwrap_or_default()
    ))
}
