//! The dirty check. It decides whether an action is up to date when the quick check could not, and if not, why.

use forge_base::{DiscoveredDeps, FilePath, Refresh};
use forge_cache::{Digest, FileId, FileValue, FileView, NoteTable, Record, RecordStatus};

use super::input_hash::HashedInputs;
use super::{Job, JobReport};
use crate::key::{self, Parts};
use crate::stored::{Reason, RecordDetails};

pub(crate) enum Freshness {
    /// The action is up to date. A new record is included if the old one would no longer pass the quick check.
    Fresh(Option<Box<Record>>),
    Restored(Box<JobReport>),
    /// The action must run. The digest is its cache key.
    Stale(Digest),
}

impl Job {
    /// Sets `reason` unless the action is fresh. Takes the result from the cache if `restore` allows.
    pub(crate) fn dirty_check(&mut self, restore: bool) -> Freshness {
        let key = HashedInputs::key(&self.node, self.files());
        match self
            .previous
            .as_deref()
            .map_or(Err("it has not been built".into()), |record| {
                self.compare(record, &key)
            }) {
            Ok(renewed) => return Freshness::Fresh(renewed),
            Err(reason) => self.reason = reason,
        }
        let restored = restore.then(|| self.restore_from_cache(&key)).flatten();
        restored.map_or(Freshness::Stale(key.digest), |report| {
            Freshness::Restored(report.into())
        })
    }

    fn compare(&self, record: &Record, key: &HashedInputs) -> Result<Option<Box<Record>>, Reason> {
        let (node, files) = (&self.node, self.files());
        node.rows(Some(record)).for_each(|id| _ = files.value(id));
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
        let read = |view| {
            let mut paths: Vec<FilePath> = record
                .found
                .iter()
                .filter(|&&id| files.view(id) == view)
                .map(|&id| files.path(id))
                .collect();
            paths.sort_unstable();
            paths
        };
        let RecordDetails {
            present,
            absent,
            tools,
            ..
        } = details;
        let evidence = DiscoveredDeps {
            read: read(FileView::Content),
            linked: read(FileView::Interface),
            present,
            absent,
            deferred: Vec::new(),
        };
        let found = HashedInputs::found(&evidence, files);
        if key.digest != record.key
            || found
                .as_ref()
                .is_ok_and(|found| found.digest != record.found_digest)
        {
            return Err(self
                .changed_files(record, &tools)
                .or(unfinished.map(Into::into))
                .unwrap_or("its inputs changed".into()));
        }
        let found = found.map_err(|mismatch| Reason {
            text: format!(
                "{} {}",
                mismatch.path,
                if mismatch.exists {
                    "appeared"
                } else {
                    "is gone"
                }
            ),
            files: vec![mismatch.row],
        })?;
        unfinished.map_or(Ok(()), Err)?;
        if record
            .checkout
            .is_some_and(|named| named != self.context.checkout)
        {
            return Err("it holds the path of the project, which has moved".into());
        }
        self.check_outputs(record)?;
        let tick = key
            .revision_with(&found, files)
            .ok_or("its inputs are changing")?;
        Ok(Some(Box::new(Record {
            shape: node.shape,
            tick,
            found: found.rows().into(),
            ..record.clone()
        })))
    }

    fn command_change(&self, record: &Record, details: &RecordDetails) -> Option<String> {
        if record.shape == self.node.shape {
            return None;
        }
        let recipe = self
            .node
            .action
            .command()
            .filter(|_| details.recipe != self.node.shared.text);
        let in_recipe = recipe.map(|command| {
            let old: Option<Parts> = self.context.state.note(NoteTable::Recipes, details.recipe);
            old.and_then(|old| {
                key::difference(&old, &key::to_stored(key::of_recipe(&command.recipe)))
            })
            .unwrap_or_else(|| "its command changed".into())
        });
        in_recipe.or_else(|| {
            key::difference(
                &details.parts,
                &key::to_stored(key::of_action(&self.node.action)),
            )
        })
    }

    fn changed_files(&self, record: &Record, old_tools: &[FileId]) -> Option<Reason> {
        let (node, files) = (&self.node, self.files());
        let changed = |id: &FileId| files.changed_since(*id, record.tick);
        let tools = node.shared.files[..node.shared.tools].iter().copied();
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
        let is_gone = rows.iter().all(|&id| files.value(id) == FileValue::Absent);
        let name = |&id: &FileId| match files.view(id) {
            FileView::Interface => format!("the interface of {}", files.path(id)),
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
        (!rows.is_empty()).then_some(Reason { text, files: rows })
    }

    fn check_outputs(&self, record: &Record) -> Result<(), String> {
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
        match self
            .node
            .action
            .outputs
            .iter()
            .find(|output| !recorded(&output.path))
        {
            Some(output) => Err(format!("{} is a new output", output.path)),
            None => Ok(()),
        }
    }
}
