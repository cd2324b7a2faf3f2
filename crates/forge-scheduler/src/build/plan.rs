//! How a build gets its plan: from an earlier build, or from the planner, whole or in stages.

use std::collections::HashSet;

use forge_base::{FilePath, Plan, Problem, Scope};
use forge_cache::Digest;

use super::Build;
use crate::clean;
use crate::graph::Graph;
use crate::job::JobContext;
use crate::machine::{ActionState, Event};
use crate::stored::{LoadedPlan, PlanMetadata, StoredPlan};
use crate::world::RecordingWorld;

/// This is added to the priority of actions that the planner waits for, because the rest of the plan needs them.
const PLANNER_WAITS: u64 = 1 << 40;

/// The plan, as far as it is known.
pub(super) struct CurrentPlan {
    pub request: Digest,
    pub graph: Graph,
    /// Set once the plan is complete.
    pub metadata: Option<PlanMetadata>,
    /// The actions whose results the planner has asked for.
    waited: HashSet<FilePath>,
}

impl CurrentPlan {
    pub(super) fn new(request: Digest) -> Self {
        Self {
            request,
            graph: Graph::default(),
            metadata: None,
            waited: HashSet::new(),
        }
    }
}

impl Build<'_> {
    /// Takes the plan that [`Session::load_plan`](crate::Session::load_plan) found, if all that it was made from is
    /// unchanged.
    pub fn reuse_plan(&mut self) -> bool {
        let Some(LoadedPlan {
            request,
            metadata: Some(metadata),
            graph,
        }) = self.planned.take()
        else {
            return false;
        };
        if request != self.plan.request || !metadata.still_holds(&self.context.state.files) {
            return false;
        }
        self.plan.graph = graph;
        if self.prove_fresh(&metadata.waited).is_none() {
            log::debug!(
                "the plan is made again, because a result that the planner used is out of date"
            );
            self.plan.graph = Graph::default();
            return false;
        }
        log::debug!("the stored plan is used");
        self.cover(metadata.facts.rows().collect());
        self.plan.metadata = Some(metadata);
        true
    }

    /// Returns a `World` that records what the planner reads.
    pub fn recorder(&self) -> RecordingWorld {
        let mut world = RecordingWorld::new(
            self.context.state.clone(),
            self.context.root.clone(),
            self.context.build_dir.clone(),
            self.options.stop.clone(),
        );
        world.cache.clone_from(&self.context.cache);
        world
    }

    /// The actions that the planner has waited for.
    pub fn waited(&self) -> &HashSet<FilePath> {
        &self.plan.waited
    }

    /// Runs a partial plan until the actions that the planner waits for are done, and returns whether they succeeded.
    /// Other commands may still be running when it returns.
    pub fn advance_plan(&mut self, plan: Plan) -> Result<bool, Problem> {
        self.machine.handle(Event::PlanIsPartial(true));
        self.plan
            .graph
            .extend(plan.actions, &self.context.state.files);
        self.order_by_discovered_deps();
        self.remove_dropped_modules();
        let JobContext { guard, state, .. } = &*self.context;
        if !self.options.dry_run {
            clean::remove_outputs_in_the_way(guard, &self.plan.graph, self.records, &state.files)?;
        }
        self.make_folders(&plan.scopes)?;
        let waits = self.plan.graph.producers(&plan.waits);
        if waits.len() < plan.waits.len()
            || plan.waits.iter().all(|id| self.plan.waited.contains(id))
        {
            return Err(Problem::new(
                "the plan waits for something that it does not make; this is a fault in forge",
            ));
        }
        log::debug!("the planner waits for {} actions", waits.len());
        self.want(&waits, PLANNER_WAITS)?;
        if !self.options.plan_only {
            self.want(&self.plan.graph.producers(&plan.goals), 0)?;
        }
        self.plan.waited.extend(plan.waits);
        if !self.run_until(&waits) {
            return Ok(false);
        }
        // A dry run makes nothing, so the planner can only go on with results that were there before.
        Ok(!self.options.dry_run
            || waits
                .iter()
                .all(|&id| self.machine.state(id) == ActionState::Fresh))
    }

    /// Makes the build depend on every file that the planner read, even if planning failed.
    pub fn depend_on(&mut self, recorder: &RecordingWorld) {
        self.cover(recorder.facts().rows().collect());
    }

    /// Takes the complete plan, made through `recorder`.
    pub fn set_plan(&mut self, plan: Plan, recorder: &RecordingWorld) {
        self.machine.handle(Event::PlanIsPartial(false));
        let state = &self.context.state;
        self.plan.graph.extend(plan.actions, &state.files);
        let metadata = PlanMetadata {
            facts: recorder.facts(),
            goals: plan.goals,
            waited: self.plan.waited.iter().cloned().collect(),
            scopes: plan.scopes,
            products: plan.products,
            warnings: plan.warnings,
        };
        StoredPlan::put(state, self.plan.request, &metadata, &self.plan.graph);
        self.plan.metadata = Some(metadata);
    }

    /// Makes the folder of each configuration.
    pub(super) fn make_folders(&self, scopes: &[Scope]) -> Result<(), Problem> {
        if !self.options.dry_run {
            for scope in scopes {
                clean::make_config_folder(&scope.config, &self.plan.graph)?;
            }
        }
        Ok(())
    }
}
