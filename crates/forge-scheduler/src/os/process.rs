//! Runs commands in the host's process groups, and bounds the output that is kept of each.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::Command;

pub use forge_host::process::Exit;
use forge_host::process::ProcessGroup;
pub(crate) use forge_host::process::await_spawns;
use forge_trace::{Trace, Tracer};

/// The middle of a longer output is dropped, so that a command that never stops printing cannot use up the memory.
const MAX_LOG: usize = 64 << 20;

/// A process group in which one command at a time runs.
#[derive(Default)]
pub struct Group(ProcessGroup);

impl Group {
    /// A group that keeps `lock` open for as long as anything in it may be running.
    pub(crate) fn holding(lock: Option<File>) -> Self {
        Self(ProcessGroup::holding(lock))
    }

    /// Runs `command` to its end, or until `stop` returns true. Its standard output goes to `stdout` if given.
    pub fn run(
        &mut self,
        command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
    ) -> io::Result<Exit> {
        self.0.run(command, stdout, stop, limit_log)
    }

    /// Does what [`Group::run`] does, and traces the command. `root` is the real path of the project's root.
    pub fn run_traced(
        &mut self,
        command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
        root: &Path,
    ) -> io::Result<(Exit, Trace)> {
        let mut tracer = None;
        let mut start = |command| {
            let (child, started) = Tracer::spawn(command, root)?;
            tracer = Some(started);
            Ok(child)
        };
        let exit = self
            .0
            .run_through(&mut start, command, stdout, stop, limit_log);
        let trace = tracer.map(Tracer::finish).unwrap_or_default();
        Ok((exit?, trace))
    }

    /// Kills whatever the commands left running in the background.
    pub fn sweep(&mut self) {
        self.0.kill_remaining();
    }
}

/// Runs `command` with forge's own input, output and terminal. Signals reach it as they reach forge.
pub(crate) fn run_on_console(mut command: Command, stop: &dyn Fn() -> bool) -> io::Result<Exit> {
    let status = forge_host::signals::run_relaying_signals(&mut command)?;
    Ok(Exit {
        status,
        log: Vec::new(),
        stopped: !status.success() && stop(),
        peak_kb: 0,
    })
}

fn limit_log(log: &mut Vec<u8>) {
    if log.len() > MAX_LOG {
        *log = forge_base::shorten_log(log, MAX_LOG / 2).into_owned();
    }
}
