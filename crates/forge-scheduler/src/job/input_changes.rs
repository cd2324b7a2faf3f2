//! Detects inputs that were changed, created or deleted while a command ran. Such a result is not stored.

use forge_base::{Disk, FileKind, FilePath, FolderInput};
use forge_cache::{CommandEnd, CommandStart, FileId, FileView, RecordStatus};

use super::Job;
use super::discover::CommandDeps;
use super::input_hash::HashedInputs;

/// The inputs as they are after a command.
pub(super) struct InputsAfter {
    pub key: HashedInputs,
    pub deps: HashedInputs,
    /// An input that may have been different when the command read it.
    pub changed: Option<FilePath>,
    /// Why the result must not be cached, though it counts as up to date.
    pub uncacheable: Option<String>,
}

impl Job {
    /// Looks at every input again.
    pub(super) fn check_inputs(
        &self,
        discovered: &CommandDeps,
        start: CommandStart,
        end: CommandEnd,
    ) -> InputsAfter {
        let files = self.files();
        // The scanned files and the missing files are hashed as they were last seen, and then checked on disk again.
        let deps = HashedInputs::of_deps(&discovered.deps, files);
        let mut rows = deps.as_ref().map(HashedInputs::rows).unwrap_or_default();
        rows.extend(self.node.declared());
        files.restat_all_after(rows.iter().copied(), end);
        let key = HashedInputs::key(&self.node, files);
        let deps = match deps {
            Ok(deps) => deps,
            Err(mismatch) => {
                return InputsAfter {
                    key,
                    deps: HashedInputs::default(),
                    changed: Some(mismatch.path),
                    uncacheable: None,
                };
            }
        };
        let mut changed = self
            .changed_file(discovered, &deps, rows, start)
            .or_else(|| self.changed_since_planning());
        let mut uncacheable = None;
        if let Some(folder) = self.touched_folder(start) {
            // If the folder changes in two runs in a row, the cause is taken to be the command's own temporary file.
            let previous = self.previous.as_ref();
            if previous.is_some_and(|record| record.status == RecordStatus::Disturbed) {
                uncacheable = Some(format!("a file came and went in {folder} while it ran"));
            } else if changed.is_none() {
                changed = Some(folder.clone());
            }
        }
        InputsAfter {
            key,
            deps,
            changed,
            uncacheable,
        }
    }

    /// Returns a file that was changed, created or deleted after `start`. `rows` are those of all the inputs.
    fn changed_file(
        &self,
        discovered: &CommandDeps,
        deps: &HashedInputs,
        mut rows: Vec<FileId>,
        start: CommandStart,
    ) -> Option<FilePath> {
        let files = self.files();
        for &(id, value) in &deps.seen {
            if files.value(id) != value {
                return Some(files.path(id));
            }
        }
        if let Some(trace) = &discovered.trace {
            if trace.changed.is_some() {
                return trace.changed.clone();
            }
            rows.retain(|&id| !trace.settled_rows.contains(id));
        }
        // A folder's stamp changes with any of its entries, so it says nothing about the entry that was looked for.
        rows.retain(|&id| files.view(id) != FileView::Kind || files.value(id).digest().is_some());
        if let Some(trace) = &discovered.trace {
            rows.retain(|&id| trace.altered.is_empty() || !trace.altered.contains(&files.path(id)));
        }
        for &id in rows.iter().chain(&discovered.passed_over) {
            if !files.is_stable_since(id, start) {
                return Some(files.path(id));
            }
        }
        for &id in &discovered.unconfirmed_absent {
            if files.may_have_gone_since(id, start) {
                return Some(files.path(id));
            }
        }
        let mut missing = discovered.missing.iter();
        missing
            .find(|path| files.may_have_existed(path, start))
            .cloned()
    }

    /// Returns a path at which the disk no longer agrees with what the planner saw for this command.
    fn changed_since_planning(&self) -> Option<FilePath> {
        let command = self.node.action.command()?;
        for folder in &command.folders {
            if let Some(member) = self.new_or_lost_member(folder) {
                return Some(member);
            }
        }
        let mut absent = command.absent.iter();
        absent
            .find(|path| self.disk().kind(path) == FileKind::File)
            .cloned()
    }

    /// Returns a folder among the inputs in which a file may have been created and deleted again since `start`.
    fn touched_folder(&self, start: CommandStart) -> Option<&FilePath> {
        let is_touched = |folder| self.files().is_touched_since(folder, start);
        for input in &self.node.action.command()?.folders {
            if input.glob.is_some() {
                continue;
            }
            if is_touched(&input.path) {
                return Some(&input.path);
            }
            for member in &input.members {
                if member.kind == FileKind::Folder && is_touched(&member.path) {
                    return Some(&member.path);
                }
            }
        }
        None
    }

    /// The first difference between a folder as it was planned and as it is now.
    fn new_or_lost_member(&self, planned: &FolderInput) -> Option<FilePath> {
        let Ok(now) = planned.list_again(&Disk::new(&self.context.root)) else {
            return Some(planned.path.clone());
        };
        let (shorter, longer) = if now.members.len() < planned.members.len() {
            (&now, planned)
        } else {
            (planned, &now)
        };
        let mut members = longer.members.iter().enumerate();
        members
            .find(|&(index, member)| shorter.members.get(index) != Some(member))
            .map(|(_, member)| member.path.clone())
    }
}
