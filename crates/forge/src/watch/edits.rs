//! Detects edits while the tests run, and works out which tests they have made out of date.

use std::collections::HashMap;

use forge_base::Product;
use forge_cache::{FileId, FileSet, FileView};
use forge_scheduler::Session;

use super::listener::Listener;

/// A test that rewrites its own data would be cancelled for ever, so it is cancelled only this often in a row.
const MOST_CANCELLATIONS: u32 = 3;

/// For each test, how often in a row it has been cancelled because its data changed.
pub(super) type Cancellations = HashMap<String, u32>;

/// Looks for edits during one run of the tests.
pub(crate) struct Edits<'a> {
    listener: &'a Listener,
    cancellations: &'a mut Cancellations,
    /// The rows that can change without a build, once they are first asked for.
    sources: Option<FileSet>,
    /// A change was consumed here, so the watcher will not see it again.
    pub(super) any: bool,
}

impl<'a> Edits<'a> {
    pub(super) fn new(listener: &'a Listener, cancellations: &'a mut Cancellations) -> Self {
        Self {
            listener,
            cancellations,
            sources: None,
            any: false,
        }
    }

    /// The indices of those of `tests` that a change to `files` has reached since the last call.
    /// Each test comes with the rows of its fingerprint.
    pub(crate) fn outdated(
        &mut self,
        session: &mut Session,
        files: &FileSet,
        tests: &[(&Product, &FileSet)],
    ) -> Vec<usize> {
        // If another build has replaced the state, the rows mean something else now.
        if !std::sync::Arc::ptr_eq(session.state(), &self.listener.state) {
            return Vec::new();
        }
        let changed: Vec<FileId> = self.listener.take_changes(files, &mut self.sources);
        if changed.is_empty() {
            return Vec::new();
        }
        self.any = true;
        let (table, query) = (&self.listener.state.files, session.query());
        let mut outdated = Vec::new();
        for (index, (test, own_rows)) in tests.iter().enumerate() {
            let behind = query
                .as_ref()
                .map(|query| query.rows_behind(&test.files))
                .unwrap_or_default();
            let is_data =
                |&id: &FileId| own_rows.contains(id) && table.view(id) == FileView::Content;
            if changed.iter().any(|&id| behind.contains(id)) {
                self.cancellations.remove(&test.name);
                outdated.push(index);
            } else if changed.iter().any(is_data) {
                let count = self.cancellations.entry(test.name.clone()).or_default();
                *count += 1;
                if *count <= MOST_CANCELLATIONS {
                    outdated.push(index);
                }
            }
        }
        outdated
    }

    /// Takes note that a test has run to its end.
    pub(crate) fn finished(&mut self, test: &Product) {
        self.cancellations.remove(&test.name);
    }
}
