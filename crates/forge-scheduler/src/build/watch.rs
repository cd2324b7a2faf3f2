//! The build's part in watch mode. It tells the watcher which files it reads, and halts when one of them changes.

use forge_base::Problem;
use forge_cache::{FileId, FileSet, Record, RecordStatus};

use super::Build;
use crate::graph::Node;
use crate::machine::{ActionId, Event};
use crate::stored::PlanMetadata;

/// A source of notifications about changed files.
pub trait Watch: Send + Sync {
    /// Starts watching these files, unless they are watched already.
    fn cover(&self, rows: &FileSet);
    /// The rows that may have changed since the last call.
    fn take_suspects(&self) -> FileSet;
}

/// What a build under a [`Watch`] depends on.
#[derive(Default)]
pub(super) struct Watched {
    /// The rows that the plan and the wanted actions are known to depend on.
    pub rows: FileSet,
    /// One of them has changed since the build looked at it.
    pub is_outdated: bool,
}

impl Build<'_> {
    pub(super) fn cover(&mut self, rows: FileSet) {
        if let Some(watch) = &self.options.watch {
            watch.cover(&rows);
            self.watched.rows.add_all(&rows);
        }
    }

    /// Starts the compiles that an edit has made stale, without first checking the thousands of unwatched outputs. If
    /// more are stale than can run at once, it starts none, because the usual order is better.
    pub(super) fn start_edited_compiles(&mut self, goals: &[ActionId]) -> Result<(), Problem> {
        if self.options.watch.is_none() {
            return Ok(());
        }
        let jobs = self.options.jobs.get();
        let needed = self
            .plan
            .graph
            .closure(goals, |_| false)
            .unwrap_or_default();
        let mut stale = self.compiles_with_changes(&needed, jobs + 1, |node, _| &node.inputs);
        if stale.is_empty() {
            stale = self.compiles_with_changes(&needed, jobs + 1, |_, record| &record.found);
        }
        if (1..=jobs).contains(&stale.len()) {
            self.want(&stale, 0)?;
            self.run_until_started();
        }
        Ok(())
    }

    /// Returns up to `limit` compiles among `ids` for which one of `rows` may have changed since their last run.
    fn compiles_with_changes(
        &self,
        ids: &[ActionId],
        limit: usize,
        rows: for<'r> fn(&'r Node, &'r Record) -> &'r [FileId],
    ) -> Vec<ActionId> {
        let files = &self.context.state.files;
        let has_changes = |&id: &ActionId| {
            let node = self.plan.graph.node(id);
            match self.records.get(node.id) {
                Some(record) if node.action.source.is_some() => {
                    !files.known_unchanged(&[rows(node, record)], record.tick, &[])
                }
                _ => false,
            }
        };
        ids.iter()
            .copied()
            .filter(has_changes)
            .take(limit)
            .collect()
    }

    /// Halts the build if a file that it depends on has changed. The commands that read a changed file are stopped. The
    /// others run to their end, so that the next build finds them done.
    pub(super) fn halt_on_changes(&mut self) {
        let Some(watch) = &self.options.watch else {
            return;
        };
        let suspects = watch.take_suspects();
        if suspects.is_empty() {
            return;
        }
        let changed = self.context.state.files.refresh(&suspects).into_iter();
        let changed: FileSet = changed
            .filter(|&id| self.watched.rows.contains(id))
            .collect();
        if changed.is_empty() {
            return;
        }
        log::debug!("the build halts, because a file that it depends on has changed");
        self.watched.is_outdated = true;
        let reads_a_change = |&id: &ActionId| {
            let node = self.plan.graph.node(id);
            node.rows(self.records.get(node.id).map(AsRef::as_ref))
                .any(|row| changed.contains(row))
        };
        let cancel = self.machine.running().filter(reads_a_change).collect();
        self.machine.handle(Event::Halt { cancel });
    }

    /// Watches the discovered dependencies of the actions that ended, and checks whether any input has changed since.
    pub(super) fn check_watched_inputs(&mut self, metadata: Option<&PlanMetadata>) {
        let ids = self.plan.graph.ids();
        let ended: Vec<ActionId> = ids
            .filter(|&id| self.machine.state(id).has_ended())
            .collect();
        self.cover(self.validate(&ended));
        let files = &self.context.state.files;
        files.validate(&self.watched.rows);
        let has_changed_inputs = |&id: &ActionId| {
            let node = self.plan.graph.node(id);
            self.records.get(node.id).is_some_and(|record| {
                let inputs: [&[_]; 3] = [&node.inputs, &node.recipe_data.files, &record.found];
                record.status == RecordStatus::Disturbed
                    || !files.known_unchanged(&inputs, record.tick, &[])
            })
        };
        self.watched.is_outdated |= ended.iter().any(has_changed_inputs)
            || metadata.is_some_and(|metadata| !metadata.facts.hold(files));
    }
}
