//! A dry run: says what would run, taking every output of such an action to come out different.

use std::time::Duration;

use forge_cache::{FileId, View};

use super::Build;
use super::order::Phase;
use crate::event::{Ending, Event, Finished};
use crate::stored::Reason;

impl Build<'_> {
    /// Ends the action if it reads what another would make, and says whether it did.
    pub(super) fn foresee(&mut self, index: usize) -> bool {
        let (node, files) = (&self.graph.nodes[index], &self.context.state.files);
        let found = self.records.get(node.id).map(|record| record.found.iter().copied());
        let cause =
            found.and_then(|found| node.declared().chain(found).find(|&id| self.foreseen.contains(id)));
        if let Some(id) = cause {
            let text = format!("{} would be made again", files.path(id));
            self.end_foreseen(index, Reason { text, files: vec![id] });
        }
        cause.is_some()
    }

    pub(super) fn end_foreseen(&mut self, index: usize, reason: Reason) {
        let (node, files) = (&self.graph.nodes[index], &self.context.state.files);
        let recorded = self.records.get(node.id).into_iter().flat_map(|record| &record.outputs);
        self.foreseen.extend(recorded.map(|(id, _)| *id));
        for output in &node.action.outputs {
            let rows: [FileId; 2] = [View::Content, View::Interface].map(|view| files.id(&output.path, view));
            self.foreseen.extend(rows);
        }
        if node.is_own_write() {
            return self.order.end(index, Phase::Rebuilt);
        }
        (self.observer)(Event::Finished(Finished {
            action: &node.action,
            ending: Ending::WouldRun,
            reason: &reason.text,
            log: &[],
            failure: None,
            caveat: None,
            is_remote: false,
            duration: Duration::ZERO,
        }));
        self.summary.would_run += 1;
        self.order.end(index, Phase::Rebuilt);
    }
}
