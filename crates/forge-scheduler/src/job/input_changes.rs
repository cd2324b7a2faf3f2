//! Detects inputs that were changed, created or deleted while a command ran. Such a result is not stored.

use forge_base::{Disk, FileKind, FilePath, FolderInput};
use forge_cache::{CommandEnd, CommandStart, FileId, FileView, RecordStatus};

use super::Job;
use super::discover::CommandDeps;
use super::input_hash::HashedInputs;

/// The inputs as they are after a command.
pub(super) struct InputsAfter {
    pub key: HashedInputs,
    pub found: HashedInputs,
    /// An input that may have been different when the command read it.
    pub moved: Option<String>,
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
        let found = HashedInputs::found(&discovered.evidence, files);
        let mut rows: Vec<FileId> = found
            .iter()
            .flat_map(HashedInputs::rows)
            .chain(self.node.declared())
            .collect();
        files.restat_all_after(rows.iter().copied(), end);
        let key = HashedInputs::key(&self.node, files);
        let found = match found {
            Ok(found) => found,
            Err(mismatch) => {
                let moved = Some(mismatch.path.to_string());
                return InputsAfter {
                    key,
                    found: HashedInputs::default(),
                    moved,
                    uncacheable: None,
                };
            }
        };
        let differs = found
            .seen
            .iter()
            .find(|&&(id, value)| files.value(id) != value)
            .map(|&(id, _)| id);
        // A folder's stamp changes with any of its entries, so it says nothing about the entry that was looked for.
        rows.retain(|&id| files.view(id) != FileView::Kind || files.value(id).digest().is_some());
        let unsteady = || {
            rows.iter()
                .chain(&discovered.passed_over)
                .copied()
                .find(|&id| !files.is_stable_since(id, start))
        };
        let deleted = || {
            discovered
                .vacant
                .iter()
                .copied()
                .find(|&id| files.may_have_gone_since(id, start))
        };
        let mut moved = differs
            .or_else(unsteady)
            .or_else(deleted)
            .map(|id| files.path(id));
        moved = moved.or_else(|| {
            discovered
                .missing
                .iter()
                .find(|path| start.may_have_seen(path))
                .cloned()
        });

        let folders = self
            .node
            .action
            .command()
            .map_or(&[][..], |command| &command.folders);
        moved = moved.or_else(|| {
            folders
                .iter()
                .find_map(|folder| self.new_or_lost_member(folder))
        });
        let absent = self
            .node
            .action
            .command()
            .map_or(&[][..], |command| &command.absent);
        moved = moved.or_else(|| absent.iter().find(|path| path.is_file()).cloned());
        let mut uncacheable = None;
        if let Some(folder) = folders
            .iter()
            .find_map(|folder| touched_folder(folder, start))
        {
            // If the folder changes in two runs in a row, the cause is taken to be the command's own temporary file.
            if self
                .previous
                .as_ref()
                .is_some_and(|record| record.status == RecordStatus::Disturbed)
            {
                uncacheable = Some(format!("a file came and went in {folder} while it ran"));
            } else {
                moved.get_or_insert_with(|| folder.clone());
            }
        }
        InputsAfter {
            key,
            found,
            moved: moved.map(|path| path.to_string()),
            uncacheable,
        }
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

/// Returns a folder within `input` in which a file may have been created and deleted again since `start`.
fn touched_folder(input: &FolderInput, start: CommandStart) -> Option<&FilePath> {
    if input.glob.is_some() {
        return None;
    }
    let below = input
        .members
        .iter()
        .filter(|member| member.kind == FileKind::Folder)
        .map(|member| &member.path);
    std::iter::once(&input.path)
        .chain(below)
        .find(|folder| start.precedes_change_to(folder))
}
