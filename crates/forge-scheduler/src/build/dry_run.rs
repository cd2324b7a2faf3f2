//! Tracks a dry run, which assumes that every output of an action that would run changes.

use forge_cache::{FileSet, FileTable, FileView, Record};

use crate::graph::Node;
use crate::stored::Reason;

#[derive(Default)]
pub(super) struct DryRun {
    /// The files that would be made again.
    remade: FileSet,
}

impl DryRun {
    /// Returns a reason to run the action if it reads a file that another action would rebuild.
    pub(super) fn reason_to_run(
        &self,
        node: &Node,
        record: Option<&Record>,
        files: &FileTable,
    ) -> Option<Reason> {
        let mut inputs = node.declared().chain(record?.found.iter().copied());
        let id = inputs.find(|&id| self.remade.contains(id))?;
        Some(Reason {
            text: format!("{} would be made again", files.path(id)),
            files: vec![id],
        })
    }

    pub(super) fn would_run(&mut self, node: &Node, record: Option<&Record>, files: &FileTable) {
        if let Some(record) = record {
            self.remade.extend(record.outputs.iter().map(|(id, _)| *id));
        }
        for output in &node.action.outputs {
            self.remade.extend(
                [
                    FileView::Content,
                    FileView::Interface,
                    FileView::ContentOrStamp,
                    FileView::Modified,
                ]
                .map(|view| files.id(&output.path, view)),
            );
        }
    }
}
