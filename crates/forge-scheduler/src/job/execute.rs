//! Does an action's work: runs its command, or writes, copies or links by itself.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use forge_base::{ActionKind, Command, FileKind, FilePath, OrLog, Tracing, Work};
use forge_cache::{CommandEnd, CommandStart, FileValue, FileView};

use forge_depscan::{response_file_argument, response_file_text};
use forge_trace::Trace;

use super::outputs::{self, io_failure};
use super::{Job, JobReport};
use crate::machine::SlotId;
use crate::os;
use crate::os::process::Exit;
use crate::seams::CommandRunner;

/// Past this many bytes, arguments go through a response file. Linux allows more, but a compiler driver adds its own
/// arguments when it passes them on.
const LONG_COMMAND: usize = 100_000;

/// One of the `-j` places in which a command runs.
pub(crate) struct Slot {
    pub id: SlotId,
    pub runner: Box<dyn CommandRunner>,
    pub cancel: Arc<AtomicBool>,
    pub jobserver: Option<jobserver::Client>,
    /// A file of its own, for long command lines.
    pub response_file: PathBuf,
}

pub(crate) struct Executed {
    pub(super) start: CommandStart,
    pub(super) end: CommandEnd,
    pub(super) began: Instant,
    pub(super) duration: Duration,
    pub(super) slot: Option<SlotId>,
    /// How the command ended, if there is one; or why the work could not be done.
    pub(super) result: Result<Option<Ran>, String>,
    /// The compile was not run, because it does not use the macros that have changed.
    pub(super) kept: Option<Box<JobReport>>,
}

/// How a command ended.
pub(super) struct Ran {
    pub exit: Exit,
    /// Why it has not done its job, whatever its exit status says.
    pub fault: Option<String>,
    pub trace: Option<Trace>,
}

impl Executed {
    pub(crate) fn has_failed(&self) -> bool {
        self.kept.is_none() && !matches!(&self.result, Ok(Some(ran)) if ran.exit.status.success())
    }

    pub(crate) fn was_stopped(&self) -> bool {
        matches!(&self.result, Ok(Some(ran)) if ran.exit.stopped)
    }

    /// How long the command took, if it succeeded and printed nothing.
    pub(crate) fn quiet_duration(&self) -> Option<Duration> {
        let Ok(Some(Ran { exit, .. })) = &self.result else {
            return None;
        };
        let is_quiet = exit.status.success() && !exit.stopped && exit.log.is_empty();
        is_quiet.then_some(self.duration)
    }
}

impl Job {
    /// `slot` is needed for a command, and for nothing else.
    pub(crate) fn execute(&self, mut slot: Option<&mut Slot>) -> Executed {
        let kept = slot
            .as_mut()
            .and_then(|slot| self.keep_if_macros_are_unused(slot));
        let (start, began) = (self.files().command_start(), Instant::now());
        let slot_id = slot.as_ref().map(|slot| slot.id);
        let result = if kept.is_some() {
            Ok(None)
        } else {
            self.work(slot)
        };
        Executed {
            start,
            end: self.files().command_end(),
            began,
            duration: began.elapsed(),
            slot: slot_id,
            result,
            kept: kept.map(Box::new),
        }
    }

    fn work(&self, slot: Option<&mut Slot>) -> Result<Option<Ran>, String> {
        let (action, files, guard) = (&self.node.action, self.files(), &self.context.guard);
        if let (true, Some(command), Some(foreign)) =
            (action.runs_as_written(), action.command(), action.foreign())
        {
            self.prepare_as_written(foreign)?;
            return self
                .run(command, slot.ok_or("it was given no job slot")?)
                .map(Some);
        }
        outputs::clear(guard, action)?;
        let is_missing =
            |id| files.value(id) == FileValue::Absent && files.restat(id) == FileValue::Absent;
        if let Some(&id) = self.node.inputs[..action.inputs.len()]
            .iter()
            .find(|&&id| action.foreign().is_none() && is_missing(id))
        {
            return Err(format!("its input {} does not exist", files.path(id)));
        }
        match &action.work {
            Work::Run(command) => {
                let slot = slot.ok_or("it was given no job slot")?;
                if command.is_check() {
                    return self.run_check(command, slot).map(Some);
                }
                let cwd = &command.recipe.cwd;
                if self.is_own_output(cwd) {
                    guard.make_folder(cwd).map_err(io_failure("create", cwd))?;
                }
                let mut ran = self.run(command, slot)?;
                if action.kind == ActionKind::Generate
                    && ran.exit.status.success()
                    && cwd.as_bytes() != b"."
                {
                    ran.fault = self.rebase_line_marks(cwd).err();
                }
                if action.kind == ActionKind::Tidy
                    && forge_depscan::has_unread_settings(&ran.exit.log)
                {
                    ran.fault = Some("clang-tidy cannot read its settings".into());
                }
                // The outputs of a failed command are discarded, and these findings are why it failed.
                if action.kind == ActionKind::Tidy && !ran.exit.status.success() {
                    let findings = self.disk().read(action.id()).unwrap_or_default();
                    ran.exit.log.splice(0..0, findings);
                }
                return Ok(Some(ran));
            }
            Work::Write { path, contents } => {
                let written = guard
                    .create_new(path, 0o666)
                    .and_then(|mut file| file.write_all(contents));
                written.map_err(io_failure("write", path))?;
            }
            Work::Copy(pairs) => {
                for (from, to) in pairs {
                    self.copy(from, to)
                        .map_err(io_failure(&format!("copy {from} to"), to))?;
                }
                os::process::await_spawns();
            }
            Work::Symlink(target) => guard
                .symlink(target, action.id())
                .map_err(io_failure("create", action.id()))?,
        }
        Ok(None)
    }

    /// Copies one file, folder or symlink. A group or others who cannot read the original get no access to the copy.
    fn copy(&self, from: &FilePath, to: &FilePath) -> io::Result<()> {
        let (files, disk, guard) = (self.files(), self.disk(), &self.context.guard);
        let id = files.id(from, FileView::Content);
        let FileValue::Data { executable, .. } = files.restat(id) else {
            return match (disk.read_link(from), disk.kind(from)) {
                (Ok(target), kind) if kind != FileKind::File => guard.symlink(&target, to),
                (_, FileKind::Folder) => guard.make_folder(to),
                _ => {
                    // Where the file cannot be opened, that error says more.
                    disk.open(from)?;
                    Err(io::Error::other("it is not a regular file"))
                }
            };
        };
        let original = files.permissions(id);
        let mut mode = if executable { 0o777 } else { 0o666 };
        for (read_bit, all_bits) in [(0o040, 0o070), (0o004, 0o007)] {
            if original & read_bit == 0 {
                mode &= !all_bits;
            }
        }
        io::copy(&mut disk.open(from)?, &mut guard.create_new(to, mode)?)?;
        Ok(())
    }

    pub(super) fn run(&self, command: &Command, slot: &mut Slot) -> Result<Ran, String> {
        let is_audited = self.context.is_auditing
            && command.recipe.tracing == Tracing::NotNeeded
            && self.context.can_trace();
        self.start(
            command,
            command.argv().skip(1).collect(),
            self.is_traced() || is_audited,
            slot,
        )
    }

    /// Runs the command's program with `args`, and with no trace.
    pub(super) fn run_with(
        &self,
        command: &Command,
        args: Vec<&OsStr>,
        slot: &mut Slot,
    ) -> Result<Exit, String> {
        Ok(self.start(command, args, false, slot)?.exit)
    }

    fn start(
        &self,
        command: &Command,
        args: Vec<&OsStr>,
        with_trace: bool,
        slot: &mut Slot,
    ) -> Result<Ran, String> {
        let (recipe, guard) = (&command.recipe, &self.context.guard);
        for depfile in &command.depfiles {
            self.make_depfile_folder(&depfile.path)?;
        }
        let create = |path: &Path| {
            guard
                .replace(path, 0o666, |file| file.try_clone())
                .map_err(io_failure("create", path))
        };
        let stdout = command.stdout.as_deref().map(create).transpose()?;

        let mut process = self.process(command, true);
        let is_long = recipe.response_files
            && args.iter().map(|word| word.len() + 9).sum::<usize>() > LONG_COMMAND;
        if is_long {
            let text = response_file_text(&args);
            guard
                .write(&slot.response_file, text)
                .map_err(io_failure("write", &slot.response_file))?;
            process.arg(response_file_argument(&slot.response_file));
        } else {
            process.args(args);
        }
        if recipe.jobserver
            && let Some(jobserver) = &slot.jobserver
        {
            jobserver.configure_make(&mut process);
        }
        let stop = || slot.cancel.load(Relaxed);
        let ended = if command.foreign.as_ref().is_some_and(|it| it.uses_console()) {
            os::process::run_on_console(process, &stop).map(|exit| (exit, None))
        } else if with_trace {
            let ended = slot
                .runner
                .run_traced(process, stdout, &stop, &self.context.root);
            ended.map(|(exit, trace)| (exit, Some(trace)))
        } else {
            slot.runner
                .run(process, stdout, &stop)
                .map(|exit| (exit, None))
        };
        if is_long {
            guard
                .remove(&slot.response_file)
                .or_log("remove a response file");
        }
        let (exit, trace) = ended.map_err(io_failure("run", &recipe.program))?;
        Ok(Ran {
            exit,
            fault: None,
            trace,
        })
    }

    /// The command's program, folder and environment, without its arguments.
    pub(super) fn process(&self, command: &Command, with_launcher: bool) -> process::Command {
        let recipe = &command.recipe;
        let in_root = recipe.cwd.as_bytes() == b".";
        let base = if in_root {
            Path::new(".")
        } else {
            &self.context.root
        };
        let program = base.join(&recipe.program);
        let mut process = match recipe.launcher.split_first() {
            Some((launcher, args)) if with_launcher => {
                let mut process = process::Command::new(launcher);
                process.args(args).arg(program);
                process
            }
            _ => process::Command::new(program),
        };
        if !in_root {
            process.current_dir(&recipe.cwd);
        }
        let action = &self.node.action;
        if action.kind == ActionKind::Generate {
            // The inherited PWD may lead here through a symlink. If an output held that path, forge would not notice
            // that the output is specific to this checkout.
            let folder = self.context.root.join(&recipe.cwd);
            process
                .env("PWD", folder.canonicalize().unwrap_or(folder))
                .env_remove("OLDPWD");
            if self.context.cache.is_none() {
                process.env(crate::NO_CACHE, "1");
            }
        }
        for (name, value) in &recipe.env {
            match value {
                Some(value) => process.env(name, value),
                None => process.env_remove(name),
            };
        }
        if action.runs_as_written() {
            crate::nesting::announce_build(&mut process, &self.context.root);
        } else if action.kind == ActionKind::Generate {
            let built = action
                .input_paths()
                .filter(|path| self.context.guard.contains(path));
            forge_base::prefer_built_libraries(&mut process, &self.context.root, built);
        }
        process
    }
}
