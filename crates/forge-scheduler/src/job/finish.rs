//! Finishes an executed action. It builds the record, and a cache entry if no input changed while the command ran.

use std::path::{Component, PathBuf};
use std::sync::Arc;

use forge_base::{ActionKind, Command, FilePath, OrLog, OutputKind, Problem, Tracing, shorten_log};
use forge_cache::{CacheEntry, OutputContent, RecordStatus};

use super::discover::CommandDeps;
use super::execute::Ran;
use super::foreign::without_include_notes;
use super::outputs::{self, OutputSnapshot, io_failure, path_of};
use super::{Executed, Job, JobContext, JobReport};
use crate::event::Ending;
use crate::graph::Node;

/// How far a finished action's result can be trusted.
struct Trust {
    status: RecordStatus,
    /// Why the result is not stored, if it is not.
    caveat: Option<String>,
}

impl Job {
    /// Judges the run and records its result. Returns `None` if the command must run once more.
    pub(crate) fn finish_or_repeat(&mut self, executed: Executed) -> Option<JobReport> {
        if let Some(kept) = executed.kept {
            return Some(*kept);
        }
        self.macro_edit = None;
        let report = self.finish(executed);
        let Some(reason) = report.reason_to_repeat else {
            return Some(report);
        };
        log::debug!("{} runs again, because {reason}", self.node.action.id());
        self.discard_outputs();
        self.needs_trace = true;
        self.repeats += 1;
        None
    }

    pub(crate) fn finish(&self, executed: Executed) -> JobReport {
        let (action, files) = (&self.node.action, self.files());
        let (mut judged, mut discovered, mut exit) = (Ok(()), CommandDeps::default(), None);
        let (mut warnings, mut reason_to_repeat) = (Vec::new(), None);
        match (executed.result, action.command()) {
            (Err(failure), _) => judged = Err(failure),
            (Ok(Some(ran)), Some(command)) => {
                judged = self.judge(command, &ran);
                if action.runs_as_written() {
                    // It may have written anywhere, and other actions may know those files by other paths.
                    files.invalidate_all();
                    if judged.is_ok() {
                        self.remove_response_file();
                    }
                }
                let succeeded = ran.exit.status.success().then_some(executed.end);
                discovered = self.discover(command, succeeded);
                let needs_trace =
                    command.recipe.tracing == Tracing::On || discovered.unsure.is_some();
                match &ran.trace {
                    Some(trace) if needs_trace && self.is_traced() => {
                        self.add_trace(command, trace, &mut discovered);
                        if let (Err(failure), Some(hint)) = (&mut judged, self.failure_hint(trace))
                        {
                            *failure = format!("{failure}; {hint}");
                        }
                    }
                    Some(trace)
                        if self.context.is_auditing && succeeded.is_some() && !needs_trace =>
                    {
                        warnings.extend(self.audit(trace, &discovered.deps))
                    }
                    _ => {}
                }
                if judged.is_ok() && discovered.unsure.is_some() && self.could_be_traced(command) {
                    reason_to_repeat = Some("only a trace can tell what it reads");
                }
                if ran
                    .trace
                    .as_ref()
                    .is_some_and(|trace| trace.was_interrupted)
                    && discovered.trace.is_some()
                {
                    reason_to_repeat = self.after_interruption(&mut discovered);
                }
                exit = Some(ran.exit);
            }
            (Ok(_), _) => {}
        }
        // A generator's depfile lies in its output folder, so it is removed before the outputs are recorded.
        self.discard_depfiles();
        let snapshot = judged.and_then(|()| OutputSnapshot::take(action, files));
        let inputs = self.check_inputs(&discovered, executed.start, executed.end);
        let revision = inputs.key.revision_with(&inputs.deps, files);
        let changed_input = match (&inputs.changed, revision) {
            (Some(path), _) => Some(path.to_string()),
            (None, None) => Some("an input".to_owned()),
            (None, Some(_)) => None,
        };
        let made_nothing = snapshot
            .as_ref()
            .is_ok_and(|snapshot| self.has_made_nothing(snapshot));
        let (ending, trust) = if let Ok(snapshot) = &snapshot {
            if action.runs_as_written() {
                discovered.untracked = self.reason_to_run_always(snapshot).or(discovered.untracked);
            }
            let mut uncacheable = discovered.uncacheable.or(inputs.uncacheable);
            if made_nothing && uncacheable.is_none() {
                uncacheable = Some("it left nothing in its folder".into());
            }
            (
                Ending::Ran,
                self.trust(
                    discovered.unsure.or(discovered.untracked),
                    changed_input.as_deref(),
                    uncacheable,
                ),
            )
        } else {
            (
                Ending::Failed,
                Trust {
                    status: RecordStatus::Failed,
                    caveat: None,
                },
            )
        };
        if let Some(caveat) = &trust.caveat {
            log::debug!("{} is not stored: {caveat}", action.id());
        }

        let mut report = self.report(ending, trust.status, &discovered.deps, executed.began);
        report.slot = executed.slot;
        report.duration = executed.duration;
        report.details.caveat = trust.caveat;
        if made_nothing {
            warnings.push(made_nothing_warning(&action.target));
        }
        if let Some(trace) = discovered.trace {
            report.built_inputs = trace.built;
            report.altered = trace.altered;
            report.record.checkout = trace.names_root.then_some(self.context.checkout);
            warnings.extend(trace.warning);
        }
        report.warnings = warnings;
        report.reason_to_repeat = reason_to_repeat;
        let record = &mut report.record;
        record.key = inputs.key.digest;
        record.found_digest = inputs.deps.digest;
        record.found = inputs.deps.rows().into();
        if changed_input.is_none() {
            record.tick = revision.unwrap_or_default();
        }
        record.ms = u32::try_from(executed.duration.as_millis()).unwrap_or(u32::MAX);
        if let Some(exit) = exit {
            record.peak_kb = exit.peak_kb;
            report.exit_status = Some(exit.shell_status());
            report.details.is_quiet = exit.log.is_empty();
            // The messages of a check that gave an answer are of no use to anybody.
            if snapshot.is_err() || !action.command().is_some_and(Command::is_check) {
                report.log = without_include_notes(exit.log, action.foreign());
            }
        }
        match snapshot {
            Ok(snapshot) => self.complete(&mut report, snapshot, discovered.deps),
            Err(failure) => {
                self.discard_outputs();
                report.failure = Some(failure);
            }
        }
        report
    }

    /// Picks the gravest of the reasons for which a successful run's result cannot be reused.
    fn trust(
        &self,
        untracked: Option<String>,
        changed_input: Option<&str>,
        uncacheable: Option<String>,
    ) -> Trust {
        if untracked.is_some() {
            Trust {
                status: RecordStatus::Untracked,
                caveat: untracked,
            }
        } else if let Some(input) = changed_input {
            Trust {
                status: RecordStatus::Disturbed,
                caveat: Some(format!("{input} changed while it ran")),
            }
        } else {
            Trust {
                status: RecordStatus::Done,
                caveat: uncacheable,
            }
        }
    }

    /// Whether a generator left its output folder empty. It has then most likely written among the sources, and a cache
    /// hit would not repeat that.
    fn has_made_nothing(&self, snapshot: &OutputSnapshot) -> bool {
        self.is_repeatable()
            && snapshot
                .items()
                .map(|made| &made.item)
                .eq([&OutputContent::Folder])
    }

    /// Checks that the command did its job. A configure check has done so if it gave an answer, whether yes or no.
    fn judge(&self, command: &Command, Ran { exit, fault, .. }: &Ran) -> Result<(), String> {
        if let Some(fault) = fault {
            return Err(fault.clone());
        }
        if command.is_check() {
            let path = self.node.action.id();
            let answer = if exit.status.success() { "1" } else { "0" };
            return self
                .context
                .guard
                .write(path, answer)
                .map_err(io_failure("write", path));
        }
        if !exit.status.success() {
            let program = command.recipe.program.file_name().unwrap_or_default();
            let name = if self.node.action.runs_as_written() {
                "its command".into()
            } else {
                program.to_string_lossy()
            };
            return Err(format!("{name} {}", exit.describe()));
        }
        for path in &command.required {
            if !self.disk().exists(path) {
                return Err(format!("it did not make {path}"));
            }
        }
        Ok(())
    }

    /// Returns the absolute paths that differ between checkouts. Besides the root, a generator may learn the real paths
    /// of its working folder, its outputs, and its inputs outside the root.
    fn checkout_paths(&self) -> Vec<PathBuf> {
        let (action, root) = (&self.node.action, &self.context.root);
        let mut paths = vec![root.clone()];
        let command = match action.command() {
            Some(command) if action.kind == ActionKind::Generate => command,
            _ => return paths,
        };
        let mut folders = vec![command.recipe.cwd.clone(), action.config.clone()];
        for input in action.input_paths().filter(|path| path.starts_with("..")) {
            let upward = input
                .components()
                .take_while(|part| *part == Component::ParentDir)
                .count();
            let top: PathBuf = input.components().take(upward + 1).collect();
            folders.push(FilePath::new(top));
        }
        folders.dedup();
        for real in folders
            .iter()
            .filter_map(|folder| folder.canonicalize().ok())
        {
            if !paths.iter().any(|known| real.starts_with(known)) {
                paths.push(real);
            }
        }
        paths
    }

    fn complete(
        &self,
        report: &mut JobReport,
        snapshot: OutputSnapshot,
        deps: forge_base::DiscoveredDeps,
    ) {
        let (action, record) = (&self.node.action, &mut report.record);
        // An archive holds only its members, and they were searched when they were made.
        let names_root = || {
            action.command().is_some()
                && action.kind != ActionKind::Archive
                && self
                    .checkout_paths()
                    .iter()
                    .any(|path| snapshot.mentions(action, path.as_os_str().as_encoded_bytes()))
        };
        if action.runs_as_written() || self.may_hold_full_path(&snapshot, &deps) || names_root() {
            record.checkout = Some(self.context.checkout);
        }
        self.remember_sources(record);
        self.add_entry(report, snapshot, deps);
    }

    /// Puts the outputs into the record, and gives the report a cache entry if the result may be reused.
    pub(super) fn add_entry(
        &self,
        report: &mut JobReport,
        snapshot: OutputSnapshot,
        deps: forge_base::DiscoveredDeps,
    ) {
        let record = &mut report.record;
        record.outputs = snapshot.rows;
        if record.status == RecordStatus::Done && self.is_repeatable() {
            let entry = CacheEntry {
                key: record.key,
                evidence: deps,
                found_digest: record.found_digest,
                checkout: record.checkout.map(|_| self.entry_binding()),
                outputs: snapshot.made,
                log: shorten_log(&report.log, CacheEntry::MAX_LOG_BYTES).into_owned(),
                ms: record.ms,
                peak_kb: record.peak_kb,
            };
            if report.details.caveat.is_none() {
                record.entry = Some(entry.id());
            }
            report.entry = Some(Arc::new(entry));
        }
    }

    /// Removes the outputs, so that a partial one is never taken for a complete one. A file that cannot be removed has
    /// no record, and is cleared before the next attempt.
    pub(crate) fn discard_outputs(&self) {
        let action = &self.node.action;
        for output in &action.outputs {
            // The outputs of a command that runs as written may be the user's files.
            if !action.runs_as_written() {
                outputs::remove(&self.context.guard, &output.path, output.kind)
                    .or_log("discard an output");
            }
            self.files().invalidate_path(&output.path);
        }
        self.discard_depfiles();
    }

    fn discard_depfiles(&self) {
        let action = &self.node.action;
        if action.runs_as_written() && action.foreign().is_some_and(|it| it.keeps_depfile) {
            return;
        }
        for depfile in self.node.action.depfiles() {
            outputs::remove(&self.context.guard, &depfile.path, OutputKind::File)
                .or_log("discard a depfile");
        }
    }
}

fn made_nothing_warning(target: &str) -> Problem {
    Problem::new(format!(
        "`{target}` left nothing in `${{out}}`, and forge tracks no file that it wrote elsewhere"
    ))
    .hint("pass it `${out}` as the place to write; or, if it prints its result, set `stdout = \"NAME\"`")
}

impl JobContext {
    /// Stores a result in the local cache, and offers it to the remote one.
    pub(crate) fn store(&self, node: &Node, entry: &CacheEntry) {
        self.offer(node, entry);
        self.store_locally(node, entry);
    }

    pub(super) fn store_locally(&self, node: &Node, entry: &CacheEntry) {
        if let Some(cache) = &self.cache {
            cache.insert(entry.clone(), &|made| {
                path_of(&node.action, made)
                    .unwrap_or_default()
                    .to_path_buf()
            });
        }
    }
}
