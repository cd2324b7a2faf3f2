//! The dirty check. It decides whether an action is up to date when the quick check could not, and if not, why.

use forge_base::{DiscoveredDeps, FilePath, Refresh};
use forge_cache::{Digest, FileId, FileValue, FileView, NoteTable, Record, RecordStatus};

use super::cutoff::CutOff;
use super::input_hash::HashedInputs;
use super::{Job, JobReport};
use crate::key::{self, Parts};
use crate::stored::{Reason, RecordDetails, RecordedDeps};

pub(crate) enum Freshness {
    /// The action is up to date. A new record is included if the old one would no longer pass the quick check.
    Fresh(Option<Box<Record>>),
    Restored(Box<JobReport>),
    /// The action must run. The digest is its cache key.
    Stale(Digest),
}

impl Job {
    /// Sets `reason` unless the action is fresh. If `restore` allows, it takes the result from the cache, or keeps the
    /// outputs that the change cannot reach.
    pub(crate) fn dirty_check(&mut self, restore: bool) -> Freshness {
        let key = HashedInputs::key(&self.node, self.files());
        let compared = match &self.previous {
            Some(record) => self.compare(record, &key),
            None => Err("it has not been built".into()),
        };
        match compared {
            Ok(renewed) => return Freshness::Fresh(renewed),
            Err(reason) => self.reason = reason,
        }
        if let Some(record) = self.adopt_outputs(&key) {
            return Freshness::Fresh(Some(record.into()));
        }
        log::debug!(
            "{} is out of date: {}",
            self.node.action.id(),
            self.reason.text
        );
        if self
            .previous
            .as_ref()
            .is_some_and(|record| record.shape == self.node.record_hash(true))
        {
            self.needs_trace = true;
        }
        if restore && let Some(report) = self.restore_from_cache(&key) {
            return Freshness::Restored(report.into());
        }
        match restore.then(|| self.cut_off()).flatten() {
            Some(CutOff::Kept(report)) => return Freshness::Restored(report),
            Some(CutOff::Pending(edit)) => self.macro_edit = Some(edit),
            None => {}
        }
        Freshness::Stale(key.digest)
    }

    /// Compares the action with its record. If it is up to date, the result is the renewed record, if it needs one.
    fn compare(&self, record: &Record, key: &HashedInputs) -> Result<Option<Box<Record>>, Reason> {
        let (node, files) = (&self.node, self.files());
        // Asking for a value validates its row, which the quick check relies on.
        for id in node.rows(Some(record)) {
            files.value(id);
        }
        if node.is_known_fresh(record, files, self.context.checkout) {
            return Ok(None);
        }
        let details: RecordDetails = self
            .context
            .state
            .details(node.id)
            .ok_or("its record was lost")?;
        if node.action.refresh == Refresh::Always {
            return Err("it runs at every build".into());
        }
        if record.status == RecordStatus::Untracked {
            return Err(format!(
                "it runs at every build, because {}",
                details.caveat.unwrap_or_default()
            )
            .into());
        }
        if let Some(change) = self.command_change(record, &details) {
            return Err(change.into());
        }
        let unfinished = match record.status {
            RecordStatus::Failed => Some("it failed the last time".to_owned()),
            RecordStatus::Disturbed => Some(details.caveat.clone().unwrap_or_default()),
            RecordStatus::Done | RecordStatus::Untracked => None,
        };
        let is_traced = matches!(details.deps, RecordedDeps::Traced(_));
        let deps = HashedInputs::of_deps(&self.recorded_deps(record, details.deps), files);
        let has_other_deps = deps
            .as_ref()
            .is_ok_and(|deps| deps.digest != record.found_digest);
        if key.digest != record.key || has_other_deps {
            // Such a record has no revision to compare with, so every file would seem to have changed.
            if record.status == RecordStatus::Disturbed && record.tick == 0 {
                return Err(unfinished.unwrap_or_default().into());
            }
            let has_other_environment = is_traced && record.shape != node.record_hash(true);
            return Err(self
                .changed_files(record, &details.tools)
                .or_else(|| self.changed_presence(record, is_traced))
                .or(unfinished.map(Into::into))
                .or(has_other_environment
                    .then(|| "PATH or HOME now leads it to other files".into()))
                .unwrap_or("its inputs changed".into()));
        }
        let deps = deps.map_err(|mismatch| Reason {
            text: mismatch.to_string(),
            files: vec![mismatch.row],
        })?;
        if let Some(reason) = unfinished {
            return Err(reason.into());
        }
        if record
            .checkout
            .is_some_and(|named| named != self.context.checkout)
        {
            return Err("it holds the path of the project, which has moved".into());
        }
        self.check_outputs(record)?;
        let revision = key
            .revision_with(&deps, files)
            .ok_or("its inputs are changing")?;
        Ok(Some(Box::new(Record {
            shape: node.record_hash(is_traced),
            tick: revision,
            found: deps.rows().into(),
            ..record.clone()
        })))
    }

    pub(super) fn recorded_deps(&self, record: &Record, deps: RecordedDeps) -> DiscoveredDeps {
        match deps {
            RecordedDeps::Traced(deps) => deps,
            RecordedDeps::Scanned { present, absent } => DiscoveredDeps {
                read: self.recorded_paths(record, FileView::Content),
                linked: self.recorded_paths(record, FileView::Interface),
                present,
                absent,
                deferred: Vec::new(),
            },
        }
    }

    /// The sorted paths of those of the record's discovered dependencies that are tracked in `view`.
    fn recorded_paths(&self, record: &Record, view: FileView) -> Vec<FilePath> {
        let files = self.files();
        let rows = record.found.iter().filter(|&&id| files.view(id) == view);
        let mut paths: Vec<FilePath> = rows.map(|&id| files.path(id)).collect();
        paths.sort_unstable();
        paths
    }

    fn command_change(&self, record: &Record, details: &RecordDetails) -> Option<String> {
        let node = &self.node;
        if record.shape == node.hash_with_paths {
            return None;
        }
        if let Some(command) = node.action.command()
            && details.recipe != node.recipe_data.hash
        {
            let old: Option<Parts> = self.context.state.note(NoteTable::Recipes, details.recipe);
            let new = key::to_stored(key::of_recipe(&command.recipe));
            let difference = old.and_then(|old| key::difference(&old, &new));
            return Some(difference.unwrap_or_else(|| "its command changed".into()));
        }
        key::difference(
            &details.parts,
            &key::to_stored(key::of_action(&node.action)),
        )
    }

    fn changed_files(&self, record: &Record, old_tools: &[FileId]) -> Option<Reason> {
        let (node, files) = (&self.node, self.files());
        let changed = |id: &FileId| files.changed_since(*id, record.tick);
        let tools = node.recipe_data.tools().iter().copied();
        let mut rows: Vec<FileId> = tools
            .filter(|id| changed(id) || !old_tools.contains(id))
            .collect();
        let lead = if rows.is_empty() { "" } else { "the tool " };
        if rows.is_empty() {
            let read = record
                .found
                .iter()
                .copied()
                .filter(|&id| files.view(id) != FileView::Kind);
            rows = node.declared().chain(read).filter(changed).collect();
        }
        if rows.is_empty() {
            return None;
        }
        // A file that is both declared and traced, or that a trace names in two ways, is named once.
        let mut named = foldhash::HashSet::default();
        rows.retain(|&id| named.insert(files.identity(id).ok_or_else(|| files.path(id))));
        let is_gone = rows.iter().all(|&id| files.value(id) == FileValue::Absent);
        let name = |&id: &FileId| match files.view(id) {
            FileView::Interface => format!("the interface of {}", files.path(id)),
            FileView::TracedListing => format!("the list of files in {}", files.path(id)),
            _ => files.path(id).to_string(),
        };
        let verb = match (is_gone, rows.len()) {
            (false, _) => "changed",
            (true, 1) => "is gone",
            (true, _) => "are gone",
        };
        let text = format!(
            "{lead}{} {verb}",
            key::some_of(&rows.iter().map(name).collect::<Vec<_>>())
        );
        rows.truncate(16);
        Some(Reason { text, files: rows })
    }

    /// Names a file that a traced command only looked for, if one has come or gone.
    fn changed_presence(&self, record: &Record, is_traced: bool) -> Option<Reason> {
        let files = self.files();
        let &id = record
            .found
            .iter()
            .find(|&&id| is_traced && files.changed_since(id, record.tick))?;
        let change = if files.value(id) == FileValue::Absent {
            "is gone"
        } else {
            "appeared"
        };
        Some(Reason {
            text: format!("{} {change}", files.path(id)),
            files: vec![id],
        })
    }

    pub(super) fn check_outputs(&self, record: &Record) -> Result<(), String> {
        let files = self.files();
        for &(id, made) in &record.outputs {
            match files.value(id) {
                now if now == made => {}
                FileValue::Absent => return Err(format!("{} is missing", files.path(id))),
                _ => return Err(format!("{} is not what forge made", files.path(id))),
            }
        }
        let recorded = |path: &FilePath| {
            record
                .outputs
                .iter()
                .any(|&(id, _)| files.path(id) == *path)
        };
        for output in &self.node.action.outputs {
            if !recorded(&output.path) {
                return Err(format!("{} is a new output", output.path));
            }
        }
        Ok(())
    }
}
