//! Does an action's work: runs its command, or writes, copies or links by itself.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use forge_base::{Command, Work};
use forge_cache::{Mark, Moment, Value};

use super::Job;
use super::outputs::{self, io_failure, make_folder_of};
use super::restore::copy_new;
use crate::os;
use crate::os::process::{Exit, Group};

/// Past this many bytes, arguments go through a response file. Linux allows more in all, but a
/// driver passes them on with its own.
const LONG_COMMAND: usize = 100_000;

/// One of the `-j` places in which a command runs.
pub(crate) struct Slot {
    pub number: usize,
    pub group: Group,
    pub cancel: Arc<AtomicBool>,
    pub jobserver: Option<jobserver::Client>,
    /// A file of its own, for long command lines.
    pub response_file: PathBuf,
}

pub(crate) struct Executed {
    pub(super) start: Moment,
    pub(super) end: Mark,
    pub(super) began: Instant,
    pub(super) duration: Duration,
    pub(super) slot: Option<usize>,
    /// How the command ended, if there is one; or why the work could not be done.
    pub(super) result: Result<Option<Exit>, String>,
}

impl Executed {
    pub(crate) fn was_stopped(&self) -> bool {
        matches!(&self.result, Ok(Some(exit)) if exit.stopped)
    }

    /// How long the command took, if it succeeded and printed nothing.
    pub(crate) fn quiet_duration(&self) -> Option<Duration> {
        let is_quiet = |exit: &Exit| exit.status.success() && !exit.stopped && exit.log.is_empty();
        matches!(&self.result, Ok(Some(exit)) if is_quiet(exit)).then_some(self.duration)
    }
}

impl Job {
    /// `slot` is needed for a command, and for nothing else.
    pub(crate) fn execute(&self, slot: Option<&mut Slot>) -> Executed {
        let (start, began) = (self.files().moment(), Instant::now());
        let number = slot.as_ref().map(|slot| slot.number);
        let result = self.work(slot);
        Executed { start, end: self.files().mark(), began, duration: began.elapsed(), slot: number, result }
    }

    fn work(&self, slot: Option<&mut Slot>) -> Result<Option<Exit>, String> {
        let (action, files) = (&self.node.action, self.files());
        outputs::clear(action)?;
        let is_missing = |id| files.value(id) == Value::Absent && files.look(id) == Value::Absent;
        if let Some(&id) = self.node.inputs.iter().find(|&&id| is_missing(id)) {
            return Err(format!("its input {} does not exist", files.path(id)));
        }
        match &action.work {
            Work::Run(command) => {
                return self.run(command, slot.ok_or("it was given no job slot")?).map(Some);
            }
            Work::Write { path, contents } => {
                make_folder_of(path)?;
                fs::write(path, contents).map_err(io_failure("write", path))?;
            }
            Work::Copy(pairs) => {
                for (from, to) in pairs {
                    let source = files.look(files.id(from, forge_cache::View::Content));
                    make_folder_of(to)?;
                    let executable = matches!(source, Value::Data { executable: true, .. });
                    copy_new(from, to, executable).map_err(io_failure(&format!("copy {from} to"), to))?;
                }
                os::process::await_spawns();
            }
            Work::Symlink(target) => {
                os::symlink(target, action.id()).map_err(io_failure("create", action.id()))?
            }
        }
        Ok(None)
    }

    fn run(&self, command: &Command, slot: &mut Slot) -> Result<Exit, String> {
        let recipe = &command.recipe;
        for depfile in &command.depfiles {
            make_folder_of(&depfile.path)?;
        }
        let create = |path: &Path| {
            make_folder_of(path).and_then(|()| File::create(path).map_err(io_failure("create", path)))
        };
        let stdout = command.stdout.as_deref().map(create).transpose()?;

        let mut process = self.process(command, true);
        let is_long =
            recipe.response_files && command.argv().map(|word| word.len() + 9).sum::<usize>() > LONG_COMMAND;
        if is_long {
            let text = response_text(command.argv().skip(1));
            fs::write(&slot.response_file, text).map_err(io_failure("write", &slot.response_file))?;
            process.arg(os::os_string([b"@", slot.response_file.as_os_str().as_encoded_bytes()].concat()));
        } else {
            process.args(command.argv().skip(1));
        }
        if let Some(jobserver) = slot.jobserver.as_ref().filter(|_| recipe.jobserver) {
            jobserver.configure_make(&mut process);
        }
        let exit = slot.group.run(process, stdout, &|| slot.cancel.load(Relaxed));
        if is_long {
            _ = fs::remove_file(&slot.response_file);
        }
        exit.map_err(io_failure("run", &recipe.program))
    }

    /// The command's program, folder and environment, without its arguments.
    pub(super) fn process(&self, command: &Command, with_launcher: bool) -> process::Command {
        let recipe = &command.recipe;
        let in_root = recipe.cwd.as_bytes() == b".";
        let program = if in_root { Path::new(".") } else { &self.context.root }.join(&recipe.program);
        let launcher = recipe.launcher.iter().map(AsRef::as_ref).filter(|_| with_launcher);
        let mut words = launcher.chain([program.as_os_str()]);
        let mut process = process::Command::new(words.next().unwrap_or_default());
        process.args(words);
        if !in_root {
            process.current_dir(&recipe.cwd);
        }
        for (name, value) in &recipe.env {
            match value {
                Some(value) => process.env(name, value),
                None => process.env_remove(name),
            };
        }
        process
    }
}

/// The quoting that gcc, clang and binutils all read.
fn response_text<'a>(words: impl Iterator<Item = &'a OsStr>) -> Vec<u8> {
    let mut text = Vec::new();
    for word in words {
        text.push(b'"');
        for &byte in word.as_encoded_bytes() {
            text.extend(matches!(byte, b'"' | b'\\').then_some(b'\\').into_iter().chain([byte]));
        }
        text.extend(b"\"\n");
    }
    text
}
