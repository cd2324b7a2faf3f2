//! Keeps the state from growing with every path that a build has ever seen.

use forge_cache::{Digest, FileSet, NoteTable};

use super::Build;
use crate::job::forget_source;
use crate::stored::{PlanMetadata, StoredPlan};
use crate::world::RecordedFacts;

/// Finding the unused rows reads the whole state, so it waits until this many have been added, and a quarter more.
const MIN_NEW_ROWS: usize = 1000;

impl Build<'_> {
    /// Frees the file table's rows that no record, stored plan or remembered answer needs, if that is due.
    ///
    /// A freed row's id is given to another path, so whatever stores an id must be among those. Only the files that a record's
    /// explanation names are not, and the no-op stamps, which are dropped.
    pub(super) fn free_unused_rows(&mut self, own: &PlanMetadata) {
        let (state, name) = (self.context.state.clone(), Digest::of(b"rows in use"));
        let (files, count) = (&state.files, state.files.rows_in_use());
        let Some(before) = state.note::<usize>(NoteTable::Commands, name) else {
            return state.put_note(NoteTable::Commands, name, &count);
        };
        if count < before + before / 4 + MIN_NEW_ROWS {
            return;
        }
        // Only what has been saved can be listed.
        self.save_state();
        let mut used = FileSet::default();
        for (id, record) in self.records.iter() {
            used.extend([id, record.config]);
            used.extend(record.found.iter().chain(&record.deferred).copied());
            used.extend(record.outputs.iter().map(|&(id, _)| id));
        }
        for (facts, _) in state.notes::<(RecordedFacts, Vec<u8>)>(NoteTable::Answers) {
            used.extend(facts.rows());
        }
        for plan in state.notes::<StoredPlan>(NoteTable::Plans) {
            let (metadata, graph) = plan.into_graph(files);
            used.extend(metadata.facts.rows());
            used.extend(
                graph
                    .nodes()
                    .iter()
                    .flat_map(|node| node.declared().chain([node.id])),
            );
        }
        // The plan of this build is among those, unless the state cannot be saved.
        used.extend(
            self.plan
                .graph
                .nodes()
                .iter()
                .flat_map(|node| node.declared().chain([node.id])),
        );
        used.extend(own.facts.rows());
        let freed = files.free_rows_except(used);
        log::debug!(
            "{} of the state's {count} rows are still used",
            files.rows_in_use()
        );
        for path in &freed {
            forget_source(&state, path);
        }
        state.put_note(NoteTable::Commands, name, &files.rows_in_use());
    }
}
