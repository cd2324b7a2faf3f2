//! Runs a compile on a remote worker, and accepts the result only if a local run would have given the same.
//!
//! The inputs that are sent are a guess: every file that the sources could include. The result is then finished like a
//! local run, and each discovered dependency must be a file that the worker had.

use std::ffi::OsStr;
use std::io::Write;
use std::path::{Component, PathBuf};
use std::time::Instant;

use foldhash::{HashMap, HashSet};
use forge_base::{Absences, ActionKind, Command, DiscoveredDeps, FilePath, OrLog, OutputKind};
use forge_cache::{CommandStart, FileValue, FileView};
use forge_depscan::{IMPLIED_HEADER, is_precompiled, targets_own_processor};

use super::execute::Ran;
use super::{Executed, Job, JobReport, outputs};
use crate::os::process::Exit;
use crate::remote::{RemoteExecutor, RemoteResult, RemoteTask, TaskFile};
use crate::stored::{RecordDetails, RecordedDeps};

/// A compile that a worker has run.
pub(crate) struct RemoteCompile {
    start: CommandStart,
    began: Instant,
    task: RemoteTask,
    returned: RemoteResult,
}

fn places(absences: &Absences) -> impl Iterator<Item = FilePath> {
    absences
        .by_folder()
        .flat_map(|(folder, names)| names.map(|name| folder.join(name)))
}

/// Whether the worker could have a file at `path` that was not sent under that name.
fn is_beyond_inputs(path: &FilePath) -> bool {
    path.is_absolute() || path.components().any(|part| part == Component::ParentDir)
}

/// Returns an input's path on a worker. Symlinks are plain folders there, so `..` can be folded.
fn worker_path(path: &FilePath) -> FilePath {
    let mut place = Vec::new();
    for part in path.components() {
        match (part, place.last()) {
            (Component::ParentDir, Some(Component::Normal(_))) => {
                place.pop();
            }
            _ => place.push(part),
        }
    }
    FilePath::new(PathBuf::from_iter(place))
}

/// The outputs, then the depfiles.
fn results<'a>(job: &'a Job, command: &'a Command) -> impl Iterator<Item = &'a FilePath> {
    let outputs = job.node.action.outputs.iter().map(|output| &output.path);
    outputs.chain(command.depfiles.iter().map(|depfile| &depfile.path))
}

impl Job {
    /// Whether this kind of action can run on a worker. This does not read the disk.
    pub(crate) fn can_run_remotely(&self) -> bool {
        let action = &self.node.action;
        let is_file = |kind| matches!(kind, OutputKind::File | OutputKind::Optional);
        action.kind == ActionKind::Compile
            && self.is_repeatable()
            && !self.is_traced()
            && action
                .outputs
                .iter()
                .all(|output| is_file(output.kind) && !is_precompiled(&output.path))
            && action.command().is_some_and(|command| {
                command.recipe.includes.is_some()
                    && command.recipe.cwd.as_bytes() == b"."
                    && command.stdout.is_none()
                    && !command.is_check()
            })
    }

    /// Runs the compile on a worker. It writes nothing on this machine.
    pub(crate) fn compile_remotely(&self, executor: &dyn RemoteExecutor) -> Option<RemoteCompile> {
        let (start, began) = (self.files().command_start(), Instant::now());
        let Some(task) = self.task(self.node.action.command()?) else {
            log::debug!("{} cannot be compiled on a worker", self.node.action.id());
            return None;
        };
        let returned = executor.execute(&task)?;
        Some(RemoteCompile {
            start,
            began,
            task,
            returned,
        })
    }

    fn task(&self, command: &Command) -> Option<RemoteTask> {
        let mut task = self.portable_command(command)?;
        let (recipe, files) = (&command.recipe, self.files());
        let here = FilePath::default();
        for path in self.possible_inputs(command)? {
            let (exists, ..) = files.find(&here, &path);
            if !exists {
                // A flag may name a folder, whose content cannot be listed for a worker.
                if recipe.files.contains(&path) && self.disk().exists(&path) {
                    return None;
                }
                if is_beyond_inputs(&path) {
                    task.vacant.push(path);
                }
            } else if is_precompiled(&path) || path.starts_with(&self.context.root) {
                return None;
            } else if path.is_absolute() {
                task.system.push(self.task_file(&path)?);
            } else {
                task.inputs.push(self.task_file(&path)?);
            }
        }
        let is_launcher =
            |path: &FilePath| recipe.launcher.iter().any(|word| word == path.as_os_str());
        let tools = recipe.tools.iter().filter(|path| !is_launcher(path));
        for path in std::iter::once(&recipe.program).chain(tools) {
            if path.is_absolute() {
                task.tools.push(self.task_file(path)?);
            } else {
                task.inputs.push(self.task_file(path)?);
            }
        }
        let search = recipe.includes.as_ref()?;
        for folder in search.quoted.iter().chain(&search.angled) {
            if folder.is_relative()
                && files.value(files.id(folder, FileView::Kind)) == FileValue::Folder
            {
                task.folders.push(folder.clone());
            }
        }
        self.has_one_name_each(&task.inputs).then_some(task)
    }

    /// Returns, sorted, every path that the compile may read or look for, or `None` if that is not known.
    fn possible_inputs(&self, command: &Command) -> Option<Vec<FilePath>> {
        let (recipe, files) = (&command.recipe, self.files());
        let guess = self.discover(command, None);
        if guess.uncacheable.is_some() || guess.unsure.is_some() {
            return None;
        }
        let mut paths = guess.deps.read;
        paths.extend(guess.deps.present);
        paths.extend(self.node.action.input_paths().chain(&recipe.files).cloned());
        paths.extend(places(&guess.deps.absent).filter(is_beyond_inputs));
        let search = recipe.includes.as_ref()?;
        for folder in search.quoted.iter().chain(&search.angled) {
            paths.push(folder.join(IMPLIED_HEADER));
        }
        // Only an earlier run shows which file was included through a macro that the scanner cannot expand.
        if let Some(record) = &self.previous {
            let read = record
                .found
                .iter()
                .filter(|&&id| files.view(id) == FileView::Content);
            paths.extend(read.map(|&id| files.path(id)));
            if let Some(details) = self.context.state.details::<RecordDetails>(self.node.id)
                && let RecordedDeps::Scanned { present, absent } = details.deps
            {
                paths.extend(present);
                paths.extend(places(&absent).filter(is_beyond_inputs));
            }
        }
        paths.sort_unstable();
        paths.dedup();
        Some(paths)
    }

    /// Returns a task with the command line and outputs, or `None` if they would mean something else on a worker.
    fn portable_command(&self, command: &Command) -> Option<RemoteTask> {
        let text = |word: &OsStr| word.to_str().map(str::to_owned);
        let mut task = RemoteTask::default();
        // With a build folder outside the project, the worker writes under other names.
        let mut renamed = HashMap::default();
        for (number, path) in results(self, command).enumerate() {
            let mut name = path.clone();
            if path.is_absolute() {
                if !command.unkeyed.iter().any(|word| word == path.as_os_str()) {
                    return None;
                }
                name = FilePath::new(format!(".forge-output-{number}"));
                renamed.insert(path.as_os_str(), name.clone());
            }
            task.outputs.push(name);
        }
        for word in command.argv() {
            task.words.push(text(
                renamed.get(word).map_or(word, |name| name.as_os_str()),
            )?);
        }
        if command.recipe.program.is_relative() {
            task.words[0].insert_str(0, "./");
        }
        for (name, value) in &command.recipe.env {
            if let Some(value) = value {
                task.env.push((name.clone(), text(value)?));
            }
        }
        if task.words.iter().any(|word| targets_own_processor(word)) {
            return None;
        }
        Some(task)
    }

    fn task_file(&self, path: &FilePath) -> Option<TaskFile> {
        match self.files().value(self.files().id(path, FileView::Content)) {
            FileValue::Data { digest, executable } => Some(TaskFile {
                path: path.clone(),
                digest,
                executable,
            }),
            _ => None,
        }
    }

    /// Whether no file is among `inputs` under two paths. Links are sent as copies, and `#pragma once` treats a copy
    /// differently from a second name for the same file.
    fn has_one_name_each(&self, inputs: &[TaskFile]) -> bool {
        let (files, mut places) = (self.files(), HashMap::default());
        inputs.iter().all(|input| {
            let place = worker_path(&input.path);
            let identity = files.identity(files.id(&input.path, FileView::Content));
            *places.entry(identity).or_insert_with(|| place.clone()) == place
        })
    }

    /// Puts a worker's result in place and keeps it, if it can be trusted.
    pub(crate) fn accept_remote_compile(
        &self,
        executor: &dyn RemoteExecutor,
        run: RemoteCompile,
    ) -> Option<JobReport> {
        let report = self.finish_remote_compile(executor, run);
        if report.is_none() {
            log::debug!(
                "a worker's result for {} was not accepted",
                self.node.action.id()
            );
            self.discard_outputs();
        }
        report
    }

    fn finish_remote_compile(
        &self,
        executor: &dyn RemoteExecutor,
        run: RemoteCompile,
    ) -> Option<JobReport> {
        let RemoteResult {
            outputs,
            log,
            unlike: differing,
        } = run.returned;
        self.place(outputs)?;
        let exit = Exit {
            status: Default::default(),
            log,
            stopped: false,
            peak_kb: self.previous.as_ref().map_or(0, |record| record.peak_kb),
        };
        let report = self.finish(Executed {
            kept: None,
            start: run.start,
            end: self.files().command_end(),
            began: run.began,
            duration: run.began.elapsed(),
            slot: None,
            result: Ok(Some(Ran {
                exit,
                fault: None,
                trace: None,
            })),
        });
        let entry = report.storable_entry();
        let unverified = match &entry {
            Some(entry) => self.unverified_path(&run.task, &differing, &entry.evidence),
            // The compile read a file that does not exist here, most likely at a path that was expected to be empty.
            None => run
                .task
                .vacant
                .iter()
                .find(|path| differing.contains(*path))
                .cloned(),
        };
        if let Some(path) = unverified {
            log::debug!("the worker may have had another {path}");
            if differing.contains(&path) {
                executor.refuse(&path);
            }
            return None;
        }
        self.context.store(&self.node, &*entry?);
        Some(report)
    }

    fn place(&self, contents: Vec<Option<Vec<u8>>>) -> Option<()> {
        let guard = &self.context.guard;
        outputs::clear(guard, &self.node.action).or_log("make room for a worker's result")?;
        for (path, bytes) in results(self, self.node.action.command()?).zip(contents) {
            if let Some(bytes) = bytes {
                let written = guard
                    .create_new(path, 0o666)
                    .and_then(|mut file| file.write_all(&bytes));
                written.or_log(format_args!("write {path}"))?;
            }
        }
        Some(())
    }

    /// Returns a path that the result depends on and that may have been different on the worker.
    fn unverified_path(
        &self,
        task: &RemoteTask,
        differing: &HashSet<FilePath>,
        deps: &DiscoveredDeps,
    ) -> Option<FilePath> {
        let had = task.inputs.iter().chain(&task.system).chain(&task.tools);
        let had: HashMap<&FilePath, _> = had.map(|file| (&file.path, file.digest)).collect();
        let is_same = |path: &FilePath| {
            let now = self.task_file(path).map(|file| file.digest);
            !differing.contains(path) && now == had.get(path).copied()
        };
        let recipe = &self.node.action.command()?.recipe;
        let declared = self.node.action.input_paths().chain(&recipe.files);
        let tools = std::iter::once(&recipe.program)
            .chain(&recipe.tools)
            .filter(|path| had.contains_key(path));
        let mut needed = deps
            .read
            .iter()
            .chain(&deps.present)
            .chain(declared)
            .chain(tools);
        let vacant: HashSet<&FilePath> = task.vacant.iter().collect();
        let taken: HashSet<FilePath> = task
            .inputs
            .iter()
            .map(|input| worker_path(&input.path))
            .collect();
        let is_unsure = |path: &FilePath| {
            if is_beyond_inputs(path) {
                !vacant.contains(path) || differing.contains(path)
            } else {
                taken.contains(path)
            }
        };
        let other_file = needed.find(|path| !is_same(path)).cloned();
        other_file.or_else(|| places(&deps.absent).find(is_unsure))
    }
}
