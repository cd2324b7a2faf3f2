//! Handles the end of an action: notifies the caller, stores the record, and informs the state machine.

use std::time::{Duration, Instant, UNIX_EPOCH};

use foldhash::HashSet;
use forge_cache::{Digest, NoteTable, RunTiming};

use super::{Build, missing_edges};
use crate::event::{BuildEvent, BuildSummary, Ending, Finished};
use crate::job::{Job, JobReport};
use crate::key;
use crate::machine::{self, ActionId, ActionResult};
use crate::stored::Reason;

/// How much finished work a `kill -9` may lose.
const SAVE_EVERY: Duration = Duration::from_secs(1);

/// The counts and times of one build.
pub(super) struct BuildStats {
    pub summary: BuildSummary,
    pub wanted: usize,
    /// Actions that have ended and are in no count of the summary, such as those that reused a result.
    unreported: usize,
    pub began: Instant,
    /// `began` in microseconds since 1970, by which records tell one build from another.
    build_number: u64,
    last_saved: Instant,
    /// The recipes whose text this build has stored, for later explanations.
    stored_recipes: HashSet<Digest>,
}

impl BuildStats {
    pub(super) fn new() -> Self {
        Self {
            summary: BuildSummary::default(),
            wanted: 0,
            unreported: 0,
            began: Instant::now(),
            build_number: UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64,
            last_saved: Instant::now(),
            stored_recipes: HashSet::default(),
        }
    }
}

impl Build<'_> {
    pub(super) fn end_fresh(&mut self, id: ActionId) {
        self.stats.summary.fresh += 1;
        self.machine
            .handle(machine::Event::Ended(id, ActionResult::Fresh));
    }

    pub(super) fn end_rebuilt(&mut self, job: &Job, report: JobReport) {
        let ending = report.details.ending;
        if job.node.is_own_write() && ending != Ending::Failed {
            return self.end_unreported(job, report);
        }
        (self.observer)(BuildEvent::Finished(Finished {
            action: &job.node.action,
            ending,
            reason: &report.details.reason.text,
            log: &report.log,
            failure: report.failure.as_deref(),
            caveat: report.details.caveat.as_deref(),
            duration: report.duration,
            is_remote: report.is_remote,
            exit_status: report.exit_status,
        }));
        self.accept_altered_outputs(job.id, &report.altered);
        let missing_edges = missing_edges::warnings(&self.plan.graph, job.id, &report.built_inputs);
        for warning in report.warnings.iter().chain(&missing_edges) {
            (self.observer)(BuildEvent::Warning(warning));
        }
        match ending {
            Ending::Cached | Ending::Kept => self.stats.summary.cached += 1,
            Ending::Failed => self.stats.summary.failed += 1,
            Ending::Ran | Ending::WouldRun => self.stats.summary.ran += 1,
        }
        if self
            .limits
            .failures
            .is_some_and(|most| self.stats.summary.failed >= most.get())
        {
            self.machine
                .handle(machine::Event::Halt { cancel: Vec::new() });
        }
        self.record_and_end(job, report);
    }

    /// Ends an action without reporting it to the user.
    pub(super) fn end_unreported(&mut self, job: &Job, report: JobReport) {
        self.stats.unreported += 1;
        self.record_and_end(job, report);
    }

    pub(super) fn end_would_run(&mut self, id: ActionId, reason: &Reason) {
        let node = self.plan.graph.node(id);
        if let Some(dry_run) = &mut self.dry_run {
            dry_run.would_run(
                node,
                self.records.get(node.id).map(AsRef::as_ref),
                &self.context.state.files,
            );
        }
        if !node.is_own_write() {
            (self.observer)(BuildEvent::Finished(Finished {
                action: &node.action,
                ending: Ending::WouldRun,
                reason: &reason.text,
                log: &[],
                failure: None,
                caveat: None,
                is_remote: false,
                exit_status: None,
                duration: Duration::ZERO,
            }));
            self.stats.summary.would_run += 1;
        }
        self.machine.handle(machine::Event::Ended(
            id,
            ActionResult::Rebuilt { is_reusable: false },
        ));
    }

    fn record_and_end(&mut self, job: &Job, mut report: JobReport) {
        let (node, ending) = (&job.node, report.details.ending);
        report.record.run = RunTiming {
            build: self.stats.build_number,
            start_us: report
                .began
                .saturating_duration_since(self.stats.began)
                .as_micros() as u64,
            took_us: report.duration.as_micros() as u64,
            slot: report.slot.map(|slot| slot.0 as u16),
            cached: matches!(ending, Ending::Cached | Ending::Kept),
        };
        if let Some(command) = node.action.command()
            && self.stats.stored_recipes.insert(node.recipe_data.hash)
        {
            let parts = key::to_stored(key::of_recipe(&command.recipe));
            self.context
                .state
                .put_note(NoteTable::Recipes, node.recipe_data.hash, &parts);
        }
        self.records.insert(node.id, report.record);
        self.records.set_details(node.id, &report.details);

        let mut is_reusable = false;
        if let Some(entry) = report.entry
            && self.machine.has_duplicates(job.id)
        {
            self.reusable.insert(job.id, entry);
            is_reusable = true;
        }
        let result = if ending == Ending::Failed {
            ActionResult::Failed
        } else {
            ActionResult::Rebuilt { is_reusable }
        };
        self.machine.handle(machine::Event::Ended(job.id, result));
    }

    pub(super) fn report_progress(&mut self) {
        let BuildStats {
            summary,
            wanted,
            unreported,
            ..
        } = self.stats;
        let done = summary.ran + summary.cached + summary.failed + unreported;
        (self.observer)(BuildEvent::Progress {
            done,
            total: wanted.saturating_sub(summary.fresh),
        });
    }

    pub(super) fn save_periodically(&mut self) {
        if self.stats.last_saved.elapsed() > SAVE_EVERY {
            self.save_state();
            if let Some(cache) = &self.context.cache {
                self.workers.flush(cache.clone());
            }
        }
    }

    pub(super) fn save_state(&mut self) {
        if let Err(problem) = self.context.state.save(self.records) {
            (self.observer)(BuildEvent::Warning(&problem));
        }
        self.stats.last_saved = Instant::now();
    }
}
