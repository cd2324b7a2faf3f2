//! Finishes an executed action. It builds the record, and a cache entry if no input changed while the command ran.

use std::path::{Component, PathBuf};
use std::sync::Arc;

use forge_base::{ActionKind, Command, FilePath, OutputKind, Problem, shorten_log};
use forge_cache::{CacheEntry, OutputContent, RecordStatus};

use super::discover::CommandDeps;
use super::execute::Ran;
use super::input_changes::InputsAfter;
use super::outputs::{self, OutputSnapshot, io_failure, path_of};
use super::{Executed, Job, JobContext, JobReport};
use crate::event::Ending;
use crate::graph::Node;

impl Job {
    pub(crate) fn finish(&self, executed: Executed) -> JobReport {
        let Executed {
            start,
            end,
            began,
            duration,
            slot,
            result,
        } = executed;
        let (action, files) = (&self.node.action, self.files());
        let ran = action
            .command()
            .zip(result.as_ref().ok().and_then(Option::as_ref));
        let judged = result.as_ref().map_err(String::clone);
        let judged =
            judged.and_then(|_| ran.map_or(Ok(()), |(command, ran)| self.judge(command, ran)));
        let discovered = ran
            .map(|(command, ran)| self.discover(command, ran.exit.status.success().then_some(end)))
            .unwrap_or_default();
        // A generator's depfile lies in its output folder, so it is removed before the outputs are recorded.
        self.discard_depfiles();
        let snapshot = judged.and_then(|()| OutputSnapshot::take(action, files));
        let InputsAfter {
            key,
            found,
            moved,
            uncacheable: unsteady,
        } = self.check_inputs(&discovered, start, end);
        let tick = key.revision_with(&found, files);

        let CommandDeps {
            evidence,
            uncacheable,
            untracked,
            ..
        } = discovered;
        let untracked = action
            .command()
            .and_then(|command| command.recipe.untracked.clone())
            .or(untracked);
        let is_idle = snapshot
            .as_ref()
            .is_ok_and(|snapshot| self.has_made_nothing(snapshot));
        let uncacheable = uncacheable
            .or(unsteady)
            .or(is_idle.then(|| "it left nothing in its folder".into()));
        let moved = moved.or_else(|| tick.is_none().then(|| "an input".into()));
        let is_steady = moved.is_none();
        let (ending, status, caveat) = match (&snapshot, untracked, moved) {
            (Err(_), ..) => (Ending::Failed, RecordStatus::Failed, None),
            (_, Some(why), _) => (Ending::Ran, RecordStatus::Untracked, Some(why)),
            (_, _, Some(what)) => (
                Ending::Ran,
                RecordStatus::Disturbed,
                Some(format!("{what} changed while it ran")),
            ),
            _ => (Ending::Ran, RecordStatus::Done, uncacheable),
        };
        let mut report = self.report(ending, status, &evidence, began);
        (report.slot, report.duration, report.details.caveat) = (slot, duration, caveat);
        report.warning = is_idle.then(|| {
            Problem::new(format!("`{}` left nothing in `${{out}}`, and forge tracks no file that it wrote elsewhere", action.target))
                .hint("pass it `${out}` as the place to write; or, if it prints its result, set `stdout = \"NAME\"`")
        });
        let record = &mut report.record;
        (record.key, record.found_digest, record.found) =
            (key.digest, found.digest, found.rows().into());
        record.tick = tick.filter(|_| is_steady).unwrap_or_default();
        record.ms = u32::try_from(duration.as_millis()).unwrap_or(u32::MAX);
        record.peak_kb = ran.map_or(0, |(_, ran)| ran.exit.peak_kb);
        let is_quiet = snapshot.is_ok() && action.command().is_some_and(|command| command.verdict);
        report.log = result
            .ok()
            .flatten()
            .filter(|_| !is_quiet)
            .map(|ran| ran.exit.log)
            .unwrap_or_default();
        match snapshot {
            Ok(snapshot) => self.complete(&mut report, snapshot, evidence),
            Err(failure) => {
                self.discard_outputs();
                report.failure = Some(failure);
            }
        }
        report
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
    fn judge(&self, command: &Command, Ran { exit, fault }: &Ran) -> Result<(), String> {
        if let Some(fault) = fault {
            return Err(fault.clone());
        }
        if command.verdict {
            let (path, answer) = (
                self.node.action.id(),
                if exit.status.success() { "1" } else { "0" },
            );
            return self
                .context
                .guard
                .write(path, answer)
                .map_err(io_failure("write", path));
        }
        if !exit.status.success() {
            let name = command
                .recipe
                .program
                .file_name()
                .unwrap_or_default()
                .display();
            return Err(format!("{name} {}", exit.describe()));
        }
        command
            .required
            .iter()
            .find(|path| !path.exists())
            .map_or(Ok(()), |path| Err(format!("it did not make {path}")))
    }

    /// Returns the absolute paths that differ between checkouts. Besides the root, a generator may learn the real paths
    /// of its working folder, its outputs, and its inputs outside the root.
    fn checkout_paths(&self) -> Vec<PathBuf> {
        let (action, root) = (&self.node.action, &self.context.root);
        let mut paths = vec![root.clone()];
        let Some(command) = action
            .command()
            .filter(|_| action.kind == ActionKind::Generate)
        else {
            return paths;
        };
        let mut folders = vec![command.recipe.cwd.clone(), action.config.clone()];
        for input in action
            .inputs
            .iter()
            .filter(|input| input.path.starts_with(".."))
        {
            let upward = input
                .path
                .components()
                .take_while(|part| *part == Component::ParentDir)
                .count();
            folders.push(FilePath::new(
                input
                    .path
                    .components()
                    .take(upward + 1)
                    .collect::<PathBuf>(),
            ));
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
        evidence: forge_base::DiscoveredDeps,
    ) {
        let (action, record) = (&self.node.action, &mut report.record);
        // An archive holds only its members, and they were searched when they were made.
        let names_root = action.command().is_some()
            && action.kind != ActionKind::Archive
            && self
                .checkout_paths()
                .iter()
                .any(|path| snapshot.mentions(action, path.as_os_str().as_encoded_bytes()));
        record.checkout = names_root.then_some(self.context.checkout);
        record.outputs = snapshot.rows;
        if record.status == RecordStatus::Done && self.is_repeatable() {
            let entry = CacheEntry {
                key: record.key,
                evidence,
                found_digest: record.found_digest,
                checkout: record.checkout,
                outputs: snapshot.made,
                log: shorten_log(&report.log, CacheEntry::MAX_LOG_BYTES).into_owned(),
                ms: record.ms,
                peak_kb: record.peak_kb,
            };
            record.entry = report.details.caveat.is_none().then(|| entry.id());
            report.entry = Some(Arc::new(entry));
        }
    }

    /// Removes the outputs, so that a partial one is never taken for a complete one. A file that cannot be removed has
    /// no record, and is cleared before the next attempt.
    pub(crate) fn discard_outputs(&self) {
        let action = &self.node.action;
        for output in &action.outputs {
            _ = outputs::remove(&self.context.guard, &output.path, output.kind);
            self.files().invalidate_path(&output.path);
        }
        self.discard_depfiles();
    }

    fn discard_depfiles(&self) {
        let depfiles = self
            .node
            .action
            .command()
            .into_iter()
            .flat_map(|command| &command.depfiles);
        for depfile in depfiles {
            _ = outputs::remove(&self.context.guard, &depfile.path, OutputKind::File);
        }
    }
}

impl JobContext {
    pub(crate) fn keep(&self, node: &Node, entry: &CacheEntry) {
        self.offer(node, entry);
        self.store_locally(node, entry);
    }

    pub(super) fn store_locally(&self, node: &Node, entry: &CacheEntry) {
        if let Some(store) = &self.store {
            store.insert(entry.clone(), |made| {
                path_of(&node.action, made)
                    .unwrap_or_default()
                    .to_path_buf()
            });
        }
    }
}
