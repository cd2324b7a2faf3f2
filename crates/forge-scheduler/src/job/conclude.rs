//! Turns an execution into a record, and into a cache entry if nothing moved while it ran.

use std::sync::Arc;

use forge_base::{ActionKind, Command, Problem};
use forge_cache::{Entry, FileId, Item, Made, Mark, Moment, Status, View};

use super::discover::Discovery;
use super::outputs::{self, Stock, io_failure, path_of};
use super::weigh::Weighed;
use super::{Context, Executed, Job, Report};
use crate::event::Ending;
use crate::graph::Node;
use crate::os::process::Exit;

/// A check that fails with one of these has learnt nothing about the platform.
const MISHAPS: [&str; 7] = [
    "No space left on device",
    "Disk quota exceeded",
    "signal terminated program",
    "terminated with signal",
    "unable to execute command",
    "out of memory",
    "Cannot allocate memory",
];

impl Job {
    pub(crate) fn conclude(&self, executed: Executed) -> Report {
        let Executed { start, end, began, duration, slot, result } = executed;
        let (action, files) = (&self.node.action, self.files());
        let exit = result.as_ref().ok().and_then(Option::as_ref);
        let ran = action.command().zip(exit);
        let judged = result.as_ref().map_err(String::clone);
        let judged = judged.and_then(|_| ran.map_or(Ok(()), |(command, exit)| self.judge(command, exit)));
        let discovery = ran
            .map(|(command, exit)| self.discover(command, exit.status.success().then_some(end)))
            .unwrap_or_default();
        // A generator's depfile lies among its outputs, and is not one.
        self.discard_depfiles();
        let stock = judged.and_then(|()| Stock::take(action, files));
        let (key, found, moved) = self.check_inputs(&discovery, start, end);
        let tick = key.tick_with(&found, files);

        let Discovery { evidence, uncacheable, untracked, .. } = discovery;
        let untracked = action.command().and_then(|command| command.recipe.untracked.clone()).or(untracked);
        let is_idle = stock.as_ref().is_ok_and(|stock| self.has_made_nothing(stock));
        let uncacheable = uncacheable.or(is_idle.then(|| "it left nothing in its folder".into()));
        let moved = moved.or_else(|| tick.is_none().then(|| "an input".into()));
        let is_steady = moved.is_none();
        let (ending, status, caveat) = match (&stock, untracked, moved) {
            (Err(_), ..) => (Ending::Failed, Status::Failed, None),
            (_, Some(why), _) => (Ending::Ran, Status::Untracked, Some(why)),
            (_, _, Some(what)) => {
                (Ending::Ran, Status::Disturbed, Some(format!("{what} changed while it ran")))
            }
            _ => (Ending::Ran, Status::Done, uncacheable),
        };
        let mut report = self.report(ending, status, &evidence, began);
        (report.slot, report.duration, report.details.caveat) = (slot, duration, caveat);
        report.warning = is_idle.then(|| {
            Problem::new(format!("`{}` left nothing in `${{out}}`, and forge tracks no file that it wrote elsewhere", action.target))
                .hint("pass it `${out}` as the place to write; or, if it prints its result, set `stdout = \"NAME\"`")
        });
        let record = &mut report.record;
        (record.key, record.found_digest, record.found) = (key.digest, found.digest, found.rows().into());
        record.tick = tick.filter(|_| is_steady).unwrap_or_default();
        record.ms = u32::try_from(duration.as_millis()).unwrap_or(u32::MAX);
        record.peak_kb = exit.map_or(0, |exit| exit.peak_kb);
        let is_quiet = stock.is_ok() && action.command().is_some_and(|command| command.verdict);
        report.log = result.ok().flatten().filter(|_| !is_quiet).map(|exit| exit.log).unwrap_or_default();
        match stock {
            Ok(stock) => self.complete(&mut report, stock, evidence),
            Err(failure) => {
                self.discard_outputs();
                report.failure = Some(failure);
            }
        }
        report
    }

    /// Such a generator has most likely written among the sources, and a cache hit would not do that again.
    fn has_made_nothing(&self, stock: &Stock) -> bool {
        self.is_repeatable() && matches!(stock.made[..], [Made { item: Item::Folder, .. }])
    }

    /// Whether the command did its job. For a check, that is to give an answer.
    fn judge(&self, command: &Command, exit: &Exit) -> Result<(), String> {
        let is_mishap =
            || MISHAPS.iter().any(|text| memchr::memmem::find(&exit.log, text.as_bytes()).is_some());
        if command.verdict && (exit.status.success() || exit.status.code().is_some() && !is_mishap()) {
            let path = self.node.action.id();
            return std::fs::write(path, if exit.status.success() { "1" } else { "0" })
                .map_err(io_failure("write", path));
        }
        if !exit.status.success() {
            let name = command.recipe.program.file_name().unwrap_or_default().display();
            return Err(format!("{name} {}", exit.describe()));
        }
        command
            .required
            .iter()
            .find(|path| !path.exists())
            .map_or(Ok(()), |path| Err(format!("it did not make {path}")))
    }

    /// Looks at every input again, and names one that the command may have seen otherwise.
    fn check_inputs(
        &self,
        discovery: &Discovery,
        start: Moment,
        end: Mark,
    ) -> (Weighed, Weighed, Option<String>) {
        let files = self.files();
        // What was scanned, and where nothing was found, is as last seen. It must still be so.
        let found = Weighed::found(&discovery.evidence, files);
        let mut rows: Vec<FileId> =
            found.iter().flat_map(Weighed::rows).chain(self.node.declared()).collect();
        files.look_at_all_after(rows.iter().copied(), end);
        let key = Weighed::key(&self.node, files);
        let found = match found {
            Ok(found) => found,
            Err(unmet) => return (key, Weighed::default(), Some(unmet.path.to_string())),
        };
        let differs = found.seen.iter().find(|&&(id, value)| files.value(id) != value).map(|&(id, _)| id);
        // A folder's stamp moves with every entry, and says nothing of the one that was looked for.
        rows.retain(|&id| files.view(id) != View::Kind || files.value(id).digest().is_some());
        let unsteady =
            || rows.iter().chain(&discovery.passed_over).copied().find(|&id| !files.steady_since(id, start));
        let deleted = || discovery.vacant.iter().copied().find(|&id| files.may_have_gone_since(id, start));
        let moved = differs.or_else(unsteady).or_else(deleted).map(|id| files.path(id).to_string());
        (key, found, moved)
    }

    fn complete(&self, report: &mut Report, stock: Stock, evidence: forge_base::Evidence) {
        let (action, record) = (&self.node.action, &mut report.record);
        // An archive holds only its members, and they were searched when they were made.
        let names_root = action.command().is_some()
            && action.kind != ActionKind::Archive
            && stock.mentions(action, self.context.root.as_os_str().as_encoded_bytes());
        record.checkout = names_root.then_some(self.context.checkout);
        record.outputs = stock.rows;
        if record.status == Status::Done && self.is_repeatable() {
            let entry = Entry {
                key: record.key,
                evidence,
                found_digest: record.found_digest,
                checkout: record.checkout,
                outputs: stock.made,
                log: report.log.clone(),
                ms: record.ms,
                peak_kb: record.peak_kb,
            };
            record.entry = report.details.caveat.is_none().then(|| entry.id());
            report.entry = Some(Arc::new(entry));
        }
    }

    /// Half an output must not be taken for a whole one. What cannot be removed has no record, and
    /// is cleared before the next attempt.
    pub(crate) fn discard_outputs(&self) {
        let action = &self.node.action;
        for output in &action.outputs {
            _ = outputs::remove(&output.path, output.kind == forge_base::OutputKind::Tree);
            self.files().doubt_path(&output.path);
        }
        self.discard_depfiles();
    }

    fn discard_depfiles(&self) {
        let depfiles = self.node.action.command().into_iter().flat_map(|command| &command.depfiles);
        depfiles.for_each(|depfile| _ = std::fs::remove_file(&depfile.path));
    }
}

impl Context {
    pub(crate) fn keep(&self, node: &Node, entry: &Entry) {
        self.offer(node, entry);
        self.keep_here(node, entry);
    }

    pub(super) fn keep_here(&self, node: &Node, entry: &Entry) {
        if let Some(store) = &self.store {
            store.insert(entry.clone(), |made| path_of(&node.action, made).unwrap_or_default().to_path_buf());
        }
    }
}
