//! What a whole build does for the commands that another build system wrote.

use foldhash::HashMap;
use forge_base::{FilePath, OrLog, Problem, missing_source};
use forge_cache::{FileId, FileValue, FileView, Record};

use super::Build;
use crate::machine::ActionId;

/// The files of Fortran and C++ modules, whose names come from the sources and not from the build file.
const MODULE_EXTENSIONS: [&str; 4] = ["mod", "smod", "gcm", "pcm"];

impl Build<'_> {
    /// Fails if one of these actions has an input that neither exists nor is made, as Ninja does before it runs anything.
    pub(super) fn check_sources(&self, ids: &[ActionId]) -> Result<(), Problem> {
        let (graph, files) = (&self.plan.graph, &self.context.state.files);
        for node in ids.iter().map(|&id| graph.node(id)) {
            let Some(foreign) = node.action.foreign() else {
                continue;
            };
            // The rows of an action with a record have just been validated. Asking for any other would read its file.
            let has_record = self.records.get(node.id).is_some();
            for (path, &row) in node.action.input_paths().zip(&node.inputs) {
                if graph.producer(path).is_some() || foreign.optional_inputs.contains(path) {
                    continue;
                }
                let is_missing = if has_record {
                    files.value(row) == FileValue::Absent
                } else {
                    !files.disk().exists(path)
                };
                if is_missing {
                    return Err(missing_source(path, Some(node.action.id())));
                }
            }
        }
        Ok(())
    }

    /// Has each action wait for the commands whose outputs it read in its last run, as Ninja does with depfiles. Many
    /// projects declare no other edge to a generated header.
    pub(super) fn order_by_discovered_deps(&mut self) {
        let (graph, files) = (&self.plan.graph, &self.context.state.files);
        let mut producers: HashMap<FileId, ActionId> = HashMap::default();
        for id in graph
            .ids()
            .filter(|&id| graph.node(id).action.runs_as_written())
        {
            for output in &graph.node(id).action.outputs {
                producers.insert(files.id(&output.path, FileView::Content), id);
            }
        }
        if producers.is_empty() {
            return;
        }
        let mut users: std::collections::BTreeMap<ActionId, Vec<ActionId>> = Default::default();
        for id in graph.ids().filter(|&id| {
            graph.node(id).action.source.is_some() || !graph.node(id).action.depfiles().is_empty()
        }) {
            let Some(record) = self.records.get(graph.node(id).id) else {
                continue;
            };
            for producer in record.found.iter().filter_map(|row| producers.get(row)) {
                users.entry(*producer).or_default().push(id);
            }
        }
        for (producer, users) in users {
            self.plan.graph.order_before(producer, &users);
        }
    }

    /// Removes the module files that an action made in its last run and no longer makes. A compiler would still find them.
    pub(super) fn remove_dropped_modules(&self) {
        let (graph, files) = (&self.plan.graph, &self.context.state.files);
        for node in graph
            .nodes()
            .iter()
            .filter(|node| node.action.runs_as_written())
        {
            for &(row, _) in self
                .records
                .get(node.id)
                .iter()
                .flat_map(|record| &record.outputs)
            {
                let path = files.path(row);
                let is_module = path
                    .extension()
                    .is_some_and(|end| MODULE_EXTENSIONS.iter().any(|known| end == *known));
                if is_module && graph.producer(&path).is_none() && !self.options.dry_run {
                    self.context
                        .guard
                        .remove(&path)
                        .or_log("remove a module that is no longer made");
                    files.invalidate_path(&path);
                }
            }
        }
    }

    /// Accepts the changes that a command has made to other actions' outputs, as a later `strip` does. Otherwise the two
    /// commands would undo each other's work in every build.
    pub(super) fn accept_altered_outputs(&mut self, by: ActionId, paths: &[FilePath]) {
        let (graph, files) = (&self.plan.graph, &self.context.state.files);
        for path in paths {
            let Some(producer) = graph
                .producer(path)
                .filter(|&id| id != by && self.machine.state(id).is_done())
            else {
                continue;
            };
            let (node, row) = (graph.node(producer), files.id(path, FileView::Content));
            let Some(mut record) = self
                .records
                .get(node.id)
                .map(|record| Record::clone(record))
            else {
                continue;
            };
            let now = files.restat(row);
            if let Some((_, made)) = record.outputs.iter_mut().find(|(id, _)| *id == row)
                && now != FileValue::Absent
            {
                *made = now;
                self.records.insert(node.id, record);
            }
        }
    }
}
