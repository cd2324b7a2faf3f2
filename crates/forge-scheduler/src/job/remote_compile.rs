//! Runs a compile on a remote worker, and accepts the result only if a local run would have given the same.
//!
//! The inputs that are sent are a guess: every file that the sources could include. The result is then finished like a
//! local run, and each discovered dependency must be a file that the worker had.

use std::ffi::OsStr;
use std::io::Write;
use std::path::{Component, PathBuf};
use std::time::Instant;

use foldhash::{HashMap, HashSet};
use forge_base::{Absences, ActionKind, Command, DiscoveredDeps, FilePath, OutputKind};
use forge_cache::{CommandStart, FileValue, FileView};

use super::execute::Ran;
use super::{Executed, Job, JobReport, outputs};
use crate::os::process::Exit;
use crate::remote::{RemoteExecutor, RemoteResult, RemoteTask, TaskFile};
use crate::stored::RecordDetails;

/// gcc includes this header implicitly.
const IMPLIED_HEADER: &str = "stdc-predef.h";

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
            (Component::ParentDir, Some(Component::Normal(_))) => _ = place.pop(),
            _ => place.push(part),
        }
    }
    FilePath::new(PathBuf::from_iter(place))
}

/// Whether `path` is a precompiled header or module. Those hold the paths and times of their source files.
fn is_precompiled(path: &FilePath) -> bool {
    path.extension()
        .is_some_and(|extension| ["gch", "pch", "pcm", "gcm"].iter().any(|e| extension == *e))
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
            && action
                .outputs
                .iter()
                .all(|output| is_file(output.kind) && !is_precompiled(&output.path))
            && action.command().is_some_and(|command| {
                command.recipe.includes.is_some()
                    && command.recipe.cwd.as_bytes() == b"."
                    && command.stdout.is_none()
                    && !command.verdict
            })
    }

    /// Runs the compile on a worker. It writes nothing on this machine.
    pub(crate) fn compile_remotely(&self, executor: &dyn RemoteExecutor) -> Option<RemoteCompile> {
        let (start, began) = (self.files().command_start(), Instant::now());
        let task = self.task(self.node.action.command()?)?;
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
        let guess = self.discover(command, None);
        if guess.uncacheable.is_some() || guess.untracked.is_some() {
            return None;
        }
        let DiscoveredDeps {
            read,
            present,
            absent,
            ..
        } = guess.evidence;
        let mut paths: Vec<FilePath> = read.into_iter().chain(present).collect();
        paths.extend(
            self.node
                .action
                .inputs
                .iter()
                .map(|input| &input.path)
                .chain(&recipe.files)
                .cloned(),
        );
        paths.extend(places(&absent).filter(is_beyond_inputs));
        let search = recipe.includes.as_ref()?;
        let searched = || search.quoted.iter().chain(&search.angled);
        paths.extend(searched().map(|folder| folder.join(IMPLIED_HEADER)));
        // Only an earlier run shows which file was included through a macro that the scanner cannot expand.
        if let Some(record) = &self.previous {
            let read = record
                .found
                .iter()
                .filter(|&&id| files.view(id) == FileView::Content);
            paths.extend(read.map(|&id| files.path(id)));
            if let Some(RecordDetails {
                present, absent, ..
            }) = self.context.state.details(self.node.id)
            {
                paths.extend(
                    present
                        .into_iter()
                        .chain(places(&absent).filter(is_beyond_inputs)),
                );
            }
        }
        paths.sort_unstable();
        paths.dedup();

        let here = FilePath::default();
        for path in paths {
            if !files.find(&here, &path).0 {
                // A flag may name a folder, whose content cannot be listed for a worker.
                (!recipe.files.contains(&path) || !path.exists()).then_some(())?;
                task.vacant.extend(is_beyond_inputs(&path).then_some(path));
            } else if is_precompiled(&path) || path.starts_with(&self.context.root) {
                return None;
            } else {
                let list = if path.is_absolute() {
                    &mut task.system
                } else {
                    &mut task.inputs
                };
                list.push(self.task_file(&path)?);
            }
        }
        let is_launcher =
            |path: &&FilePath| recipe.launcher.iter().any(|word| word == path.as_os_str());
        for path in
            std::iter::once(&recipe.program).chain(recipe.tools.iter().filter(|p| !is_launcher(p)))
        {
            let list = if path.is_absolute() {
                &mut task.tools
            } else {
                &mut task.inputs
            };
            list.push(self.task_file(path)?);
        }
        let is_there =
            |path: &&FilePath| files.value(files.id(path, FileView::Kind)) == FileValue::Folder;
        task.folders.extend(
            searched()
                .filter(|path| path.is_relative())
                .filter(is_there)
                .cloned(),
        );
        self.has_one_name_each(&task.inputs).then_some(task)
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
                command
                    .unkeyed
                    .iter()
                    .any(|word| word == path.as_os_str())
                    .then_some(())?;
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
        (!task.words.iter().any(|word| word.ends_with("=native"))).then_some(task)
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
        let RemoteCompile {
            start,
            began,
            task,
            returned,
        } = run;
        let RemoteResult {
            outputs,
            log,
            unlike,
        } = returned;
        let report = self.place(outputs).and_then(|()| {
            let peak_kb = self.previous.as_ref().map_or(0, |record| record.peak_kb);
            let exit = Exit {
                status: Default::default(),
                log,
                stopped: false,
                peak_kb,
            };
            let result = Ok(Some(Ran { exit, fault: None }));
            let (end, duration) = (self.files().command_end(), began.elapsed());
            let report = self.finish(Executed {
                start,
                end,
                began,
                duration,
                slot: None,
                result,
            });
            let entry = report.record.entry.and(report.entry.clone());
            let unverified_path = match &entry {
                Some(entry) => self.unverified_path(&task, &unlike, &entry.evidence),
                // The compile read a file that does not exist here, most likely at a path that was expected to be
                // empty.
                None => task
                    .vacant
                    .iter()
                    .find(|path| unlike.contains(*path))
                    .cloned(),
            };
            unverified_path
                .iter()
                .filter(|path| unlike.contains(*path))
                .for_each(|path| executor.refuse(path));
            let entry = entry.filter(|_| unverified_path.is_none())?;
            self.context.keep(&self.node, &entry);
            Some(report)
        });
        if report.is_none() {
            self.discard_outputs();
        }
        report
    }

    fn place(&self, contents: Vec<Option<Vec<u8>>>) -> Option<()> {
        let guard = &self.context.guard;
        outputs::clear(guard, &self.node.action).ok()?;
        for (path, bytes) in results(self, self.node.action.command()?).zip(contents) {
            if let Some(bytes) = bytes {
                guard.create_new(path, 0o666).ok()?.write_all(&bytes).ok()?;
            }
        }
        Some(())
    }

    /// Returns a path that the result depends on and that may have been different on the worker.
    fn unverified_path(
        &self,
        task: &RemoteTask,
        unlike: &HashSet<FilePath>,
        evidence: &DiscoveredDeps,
    ) -> Option<FilePath> {
        let had = task.inputs.iter().chain(&task.system).chain(&task.tools);
        let had: HashMap<&FilePath, _> = had.map(|file| (&file.path, file.digest)).collect();
        let is_same = |path: &FilePath| {
            let now = self.task_file(path).map(|file| file.digest);
            !unlike.contains(path) && now == had.get(path).copied()
        };
        let recipe = &self.node.action.command()?.recipe;
        let declared = self
            .node
            .action
            .inputs
            .iter()
            .map(|input| &input.path)
            .chain(&recipe.files);
        let tools = std::iter::once(&recipe.program)
            .chain(&recipe.tools)
            .filter(|path| had.contains_key(path));
        let mut needed = evidence
            .read
            .iter()
            .chain(&evidence.present)
            .chain(declared)
            .chain(tools);
        let vacant: HashSet<&FilePath> = task.vacant.iter().collect();
        let taken: HashSet<FilePath> = task
            .inputs
            .iter()
            .map(|input| worker_path(&input.path))
            .collect();
        let is_unsure = |path: &FilePath| match is_beyond_inputs(path) {
            true => !vacant.contains(path) || unlike.contains(path),
            false => taken.contains(path),
        };
        let differing = needed.find(|path| !is_same(path)).cloned();
        differing.or_else(|| places(&evidence.absent).find(is_unsure))
    }
}
