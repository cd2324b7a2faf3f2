//! Tells the state machine which actions are wanted, and proves at the end that they are all up to date.

use forge_base::{ActionKind, FilePath, Problem};
use forge_cache::{FileSet, NoteTable};
use forge_depscan::estimate_compile_ms;

use super::Build;
use crate::graph::{Cycle, Node};
use crate::machine::{ActionId, ActionState, NewAction};
use crate::stored::{NoOpStamp, PlanMetadata};
use crate::traced::PATH_VARIABLES;

/// Shows that some actions are up to date, for as long as none of `rows` changes.
pub(super) struct FreshnessProof {
    action_count: usize,
    rows: FileSet,
    /// Some action was traced, so the proof also needs the same `PATH` and `HOME`.
    has_traced_actions: bool,
}

impl Build<'_> {
    /// Wants `roots` and all that they need.
    pub(super) fn want(&mut self, roots: &[ActionId], priority: u64) -> Result<(), Problem> {
        let graph = &self.plan.graph;
        let is_wanted = |id| self.machine.state(id) != ActionState::Unwanted;
        let new = graph.closure(roots, is_wanted).map_err(|Cycle(id)| {
            let action = &graph.node(id).action;
            Problem::new(format!(
                "`{}` is on a cycle: {} is needed to make itself",
                action.target,
                action.id()
            ))
        })?;
        let mut rows = self.validate(&new);
        if self.options.watch.is_some() {
            for &id in &new {
                rows.extend(graph.node(id).declared());
            }
            self.cover(rows);
        }
        self.check_sources(&new)?;
        let graph = &self.plan.graph;
        for &id in &new {
            if let Some(pool) = graph
                .node(id)
                .action
                .foreign()
                .and_then(|it| it.pool.clone())
            {
                self.machine.assign_pool(id, pool);
            }
        }
        let describe = |&id: &ActionId| NewAction {
            id,
            before: graph.before(id).collect(),
            estimated_ms: self.estimate_ms(graph.node(id)),
            command_hash: graph.node(id).command_hash,
        };
        let described: Vec<NewAction> = new.iter().map(describe).collect();
        self.machine.want(&described, priority);
        self.stats.wanted += new.len();
        Ok(())
    }

    /// Estimates how long an action takes. Only the relative order of the estimates matters.
    fn estimate_ms(&self, node: &Node) -> u64 {
        if let Some(record) = self.records.get(node.id) {
            return u64::from(record.ms) + 1;
        }
        let (action, disk) = (&node.action, self.context.state.files.disk());
        if let Some(source) = &action.source
            && action.kind == ActionKind::Compile
        {
            return estimate_compile_ms(source, disk.stat(source).map_or(0, |stat| stat.size));
        }
        // Such a command is often a compile that forge does not recognise, and its first input is then the source.
        if action.runs_as_written()
            && let Some(first) = action.input_paths().next()
            && let Ok(stat) = disk.stat(first)
        {
            return estimate_compile_ms(first, stat.size);
        }
        20 + node.inputs.len() as u64 / 4
    }

    /// Refreshes the file table rows that decide whether these actions are up to date, and returns those rows.
    pub(super) fn validate(&self, ids: &[ActionId]) -> FileSet {
        let mut rows = FileSet::default();
        for &id in ids {
            let node = self.plan.graph.node(id);
            if let Some(record) = self.records.get(node.id) {
                rows.extend(node.rows(Some(record)));
            }
        }
        self.context.state.files.validate(&rows);
        rows
    }

    /// Returns a proof if the producers of `outputs` and their dependencies are all up to date.
    pub(super) fn prove_fresh<'p>(
        &self,
        outputs: impl IntoIterator<Item = &'p FilePath>,
    ) -> Option<FreshnessProof> {
        let (graph, files) = (&self.plan.graph, &self.context.state.files);
        let needed = graph.closure(&graph.producers(outputs), |_| false).ok()?;
        let rows = self.validate(&needed);
        files.record_stamps(&rows);
        let mut has_traced_actions = false;
        for &id in &needed {
            let node = graph.node(id);
            let record = self.records.get(node.id);
            if !record
                .is_some_and(|record| node.is_known_fresh(record, files, self.context.checkout))
            {
                log::debug!("{} is not known to be up to date", node.action.id());
                return None;
            }
            has_traced_actions |= record.is_some_and(|record| record.shape != node.hash_with_paths);
        }
        Some(FreshnessProof {
            action_count: needed.len(),
            has_traced_actions,
            rows,
        })
    }

    /// Writes the no-op stamp, unless something has changed during the build or must run in every build.
    pub(super) fn write_no_op_stamp(&mut self, metadata: &PlanMetadata) {
        let state = &self.context.state;
        let Some(mut proof) = self.prove_fresh(metadata.needed_outputs()) else {
            return;
        };
        state.files.record_stamps(&metadata.facts.rows().collect());
        if !metadata.facts.hold(&state.files) {
            return;
        }
        proof.rows.extend(metadata.facts.rows());
        let mut environment = metadata.facts.environment.clone();
        if proof.has_traced_actions {
            for name in PATH_VARIABLES {
                environment.record_variable(name);
            }
        }
        let stamp = NoOpStamp {
            environment,
            files: proof.rows,
            actions: proof.action_count,
            products: metadata.products.clone(),
            warnings: metadata.warnings.clone(),
        };
        state.put_note(NoteTable::NoOpStamps, self.plan.request, &stamp);
    }
}
