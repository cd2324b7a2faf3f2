//! One build. It takes a plan, whole or in stages, runs it, and writes a no-op stamp if everything is up to date.

mod drive;
mod dry_run;
mod message;
mod remote_threads;
mod results;
mod runners;
mod watch;
mod workers;

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use foldhash::HashMap;
use forge_base::{ActionKind, FilePath, Plan, Problem};
use forge_cache::{CacheEntry, Digest, FileSet, NoteTable, Records, Store};

use dry_run::DryRun;
use results::BuildStats;
use runners::Runners;
pub use watch::Watch;
use watch::Watched;
use workers::Workers;

use crate::clean;
use crate::event::{BuildEvent, BuildOutcome};
use crate::graph::{Graph, Node};
use crate::job::JobContext;
use crate::machine::{self, ActionId, ActionState, Machine, NewAction, Settings};
use crate::remote::{Remote, Traffic};
use crate::session::{Planned, Session};
use crate::stored::{NoOpStamp, PlanMetadata, StoredPlan};
use crate::world::RecordingWorld;

/// This is added to the priority of actions that the planner waits for, because the rest of the plan needs them.
const PLANNER_WAITS: u64 = 1 << 40;

#[derive(Clone)]
pub struct BuildOptions {
    pub jobs: NonZeroUsize,
    pub keep_going: bool,
    /// Nothing runs and nothing is written.
    pub dry_run: bool,
    pub store: Option<Arc<Store>>,
    pub remote: Option<Arc<dyn Remote>>,
    /// The jobserver that forge was started under.
    pub jobserver: Option<jobserver::Client>,
    /// Once set, every command is stopped, and the build ends with what has finished.
    pub stop: Arc<AtomicBool>,
    /// Only what the planner waits for is run.
    pub plan_only: bool,
    pub watch: Option<Arc<dyn Watch>>,
}

/// The plan, as far as it is known.
#[derive(Default)]
struct CurrentPlan {
    request: Digest,
    graph: Graph,
    /// Set once the plan is complete.
    metadata: Option<PlanMetadata>,
    /// The actions whose results the planner has asked for.
    waited: HashSet<FilePath>,
}

pub struct Build<'a> {
    context: Arc<JobContext>,
    records: &'a mut Records,
    /// Where the session keeps the plan for the next build.
    planned: &'a mut Option<Planned>,
    options: &'a BuildOptions,
    observer: &'a mut dyn FnMut(BuildEvent<'_>),
    plan: CurrentPlan,
    machine: Machine,
    workers: Workers,
    /// The results that duplicates may copy.
    reusable: HashMap<ActionId, Arc<CacheEntry>>,
    /// Some action has been found stale.
    has_work: bool,
    dry_run: Option<DryRun>,
    watched: Watched,
    stats: BuildStats,
}

impl<'a> Build<'a> {
    /// `request` encodes all of the planner's arguments. A stored plan is reused only for the same request.
    pub fn new(
        session: &'a mut Session,
        request: &[u8],
        options: &'a BuildOptions,
        observer: &'a mut dyn FnMut(BuildEvent<'_>),
    ) -> Self {
        let lock = session.lock.as_ref().and_then(|lock| lock.share().ok());
        let scratch = session
            .build_dir
            .join(forge_cache::STATE_FOLDER)
            .to_path_buf();
        let (jobs, remote) = (
            options.jobs.get(),
            options.remote.as_ref().map(|remote| remote.services()),
        );
        let settings = Settings {
            jobs,
            checks: 4 * rayon::current_num_threads(),
            keep_going: options.keep_going,
            has_remote: remote.is_some(),
        };
        Self {
            context: JobContext::new(session, options.store.clone(), remote),
            plan: CurrentPlan {
                request: session.name_of(request),
                ..CurrentPlan::default()
            },
            records: session
                .records
                .get_or_insert_with(|| session.state.records()),
            planned: &mut session.planned,
            options,
            observer,
            machine: Machine::new(settings),
            workers: Workers::new(|messages| {
                Runners::new(jobs, options.jobserver.clone(), lock, scratch, messages)
            }),
            reusable: HashMap::default(),
            has_work: false,
            dry_run: options.dry_run.then(DryRun::default),
            watched: Watched::default(),
            stats: BuildStats::new(),
        }
    }

    /// Takes the plan that [`Session::load_plan`] found, if all that it was made from is unchanged.
    pub fn reuse_plan(&mut self) -> bool {
        let kept = self
            .planned
            .take()
            .filter(|planned| planned.request == self.plan.request);
        let Some(Planned {
            metadata: Some(metadata),
            graph,
            ..
        }) = kept
        else {
            return false;
        };
        if !metadata.facts.hold(&self.context.state.files) {
            return false;
        }
        self.plan.graph = graph;
        if self.fresh_rows(&metadata.waited).is_some() {
            self.cover(metadata.facts.rows().collect());
            self.plan.metadata = Some(metadata);
        } else {
            self.plan.graph = Graph::default();
        }
        self.plan.metadata.is_some()
    }

    /// Returns a `World` that records what the planner reads.
    pub fn recorder(&self) -> RecordingWorld {
        RecordingWorld::new(
            self.context.state.clone(),
            self.context.root.clone(),
            self.options.stop.clone(),
        )
    }

    /// The actions that the planner has waited for.
    pub fn waited(&self) -> &HashSet<FilePath> {
        &self.plan.waited
    }

    /// Runs a partial plan until the actions that the planner waits for are done, and returns whether they succeeded.
    /// Other commands may still be running when it returns.
    pub fn advance_plan(&mut self, plan: Plan) -> Result<bool, Problem> {
        self.machine.handle(machine::Event::PlanIsPartial(true));
        self.plan
            .graph
            .extend(plan.actions, &self.context.state.files);
        if !self.options.dry_run {
            let JobContext { guard, state, .. } = &*self.context;
            clean::remove_links_in_the_way(guard, &self.plan.graph, self.records, &state.files)?;
        }
        self.make_folders(&plan.scopes)?;
        let waits = self.indices(&plan.waits);
        if waits.len() < plan.waits.len()
            || plan.waits.iter().all(|id| self.plan.waited.contains(id))
        {
            return Err(Problem::new(
                "the plan waits for something that it does not make; this is a fault in forge",
            ));
        }
        self.want(&waits, PLANNER_WAITS)?;
        self.want(
            &self.indices(plan.goals.iter().filter(|_| !self.options.plan_only)),
            0,
        )?;
        self.plan.waited.extend(plan.waits);
        let is_real = |build: &Self| {
            waits
                .iter()
                .all(|&index| build.machine.state(ActionId(index)) == ActionState::Fresh)
        };
        Ok(self.run_until(&waits) && (!self.options.dry_run || is_real(self)))
    }

    /// Makes the build depend on every file that the planner read, even if planning failed.
    pub fn depend_on(&mut self, recorder: &RecordingWorld) {
        self.cover(recorder.facts().rows().collect());
    }

    /// Takes the complete plan, made through `recorder`.
    pub fn set_plan(&mut self, plan: Plan, recorder: &RecordingWorld) {
        self.machine.handle(machine::Event::PlanIsPartial(false));
        let Plan {
            actions,
            goals,
            scopes,
            products,
            warnings,
            ..
        } = plan;
        self.plan.graph.extend(actions, &self.context.state.files);
        let waited = self.plan.waited.iter().cloned().collect();
        let metadata = PlanMetadata {
            facts: recorder.facts(),
            goals,
            waited,
            scopes,
            products,
            warnings,
        };
        StoredPlan::put(
            &self.context.state,
            self.plan.request,
            &metadata,
            &self.plan.graph,
        );
        self.plan.metadata = Some(metadata);
    }

    /// Runs the complete plan. Without one, it only waits for the commands that have started.
    pub fn finish(mut self) -> Result<BuildOutcome, Problem> {
        let metadata = self.plan.metadata.take();
        let result = match &metadata {
            Some(metadata) if !self.options.plan_only => self.run(metadata),
            planned => Ok(planned.is_some()),
        };
        if self.options.dry_run {
            self.run_until(&(0..self.plan.graph.nodes.len()).collect::<Vec<_>>());
        }
        self.drain();
        let is_built = result == Ok(true) && !self.options.dry_run && !self.options.plan_only;
        if let Some(metadata) = metadata.as_ref().filter(|_| is_built) {
            self.write_no_op_stamp(metadata);
        }
        if self.options.watch.is_some() {
            self.check_watched_inputs(metadata.as_ref());
        }
        if self.stats.summary.ran + self.stats.summary.cached + self.stats.summary.failed > 0
            && metadata.is_some()
        {
            self.context.state.put_note(
                NoteTable::Commands,
                crate::query::latest(),
                &self.plan.request,
            );
        }
        self.save_state();
        if let Some(store) = &self.options.store {
            store.flush();
        }
        if let Some(warning) = self
            .options
            .store
            .as_ref()
            .and_then(|store| store.warning())
        {
            (self.observer)(BuildEvent::Warning(warning));
        }
        let traffic = self.finish_remote();
        let (products, warnings) = metadata
            .as_ref()
            .map(|metadata| (metadata.products.clone(), metadata.warnings.clone()))
            .unwrap_or_default();
        *self.planned = Some(Planned {
            request: self.plan.request,
            metadata,
            graph: self.plan.graph,
        });
        Ok(BuildOutcome {
            summary: self.stats.summary,
            complete: result? && self.stats.summary.failed == 0,
            products,
            warnings,
            files: self.watched.rows,
            outdated: self.watched.is_outdated,
            traffic,
        })
    }

    /// Waits for the uploads, which read the outputs and so need the build folder's lock.
    fn finish_remote(&mut self) -> Option<Traffic> {
        let traffic = self
            .context
            .remote
            .as_ref()?
            .finish(&|| self.options.stop.load(Relaxed));
        self.pass_on_remote_warnings();
        Some(traffic).filter(|traffic| traffic.requests > 0)
    }

    fn run(&mut self, metadata: &PlanMetadata) -> Result<bool, Problem> {
        if !self.options.dry_run {
            let JobContext { guard, state, .. } = &*self.context;
            clean::remove_leftovers(
                guard,
                &self.plan.graph,
                &metadata.scopes,
                self.records,
                &state.files,
            )?;
        }
        self.make_folders(&metadata.scopes)?;
        let goals = self.indices(metadata.goals.iter().chain(&metadata.waited));
        self.start_edited_compiles(&goals)?;
        self.want(&goals, 0)?;
        Ok(self.run_until(&goals))
    }

    fn make_folders(&self, scopes: &[forge_base::Scope]) -> Result<(), Problem> {
        let wanted = scopes.iter().filter(|_| !self.options.dry_run);
        wanted
            .into_iter()
            .try_for_each(|scope| clean::make_config_folder(&scope.config, &self.plan.graph))
    }

    fn indices<'p>(&self, ids: impl IntoIterator<Item = &'p FilePath>) -> Vec<usize> {
        ids.into_iter()
            .filter_map(|id| self.plan.graph.producer(id))
            .collect()
    }

    /// Wants `roots` and all that they need.
    fn want(&mut self, roots: &[usize], priority: u64) -> Result<(), Problem> {
        let is_wanted = |index| self.machine.state(ActionId(index)) != ActionState::Unwanted;
        let new = self.plan.graph.closure(roots, is_wanted).map_err(|index| {
            let action = &self.plan.graph.nodes[index].action;
            Problem::new(format!(
                "`{}` is on a cycle: {} is needed to make itself",
                action.target,
                action.id()
            ))
        })?;
        let describe = |&index: &usize| {
            let node = &self.plan.graph.nodes[index];
            NewAction {
                id: ActionId(index),
                before: self.plan.graph.before[index]
                    .iter()
                    .copied()
                    .map(ActionId)
                    .collect(),
                estimated_ms: self
                    .records
                    .get(node.id)
                    .map_or_else(|| guess_ms(node), |record| u64::from(record.ms) + 1),
                command_hash: node.text,
            }
        };
        self.machine
            .want(&new.iter().map(describe).collect::<Vec<_>>(), priority);
        self.stats.wanted += new.len();
        let mut rows = self.validate(&new);
        if self.options.watch.is_some() {
            rows.extend(
                new.iter()
                    .flat_map(|&index| self.plan.graph.nodes[index].declared()),
            );
            self.cover(rows);
        }
        Ok(())
    }

    /// Refreshes the file table rows that decide whether these actions are up to date, and returns those rows.
    fn validate(&self, indices: &[usize]) -> FileSet {
        let mut rows = FileSet::default();
        for node in indices.iter().map(|&index| &self.plan.graph.nodes[index]) {
            if let Some(record) = self.records.get(node.id) {
                rows.extend(node.rows(Some(record)));
            }
        }
        self.context.state.files.validate(&rows);
        rows
    }

    /// If `ids` and their dependencies are all up to date, returns their number and the file table rows that prove it.
    fn fresh_rows<'p>(
        &self,
        ids: impl IntoIterator<Item = &'p FilePath>,
    ) -> Option<(usize, FileSet)> {
        let needed = self
            .plan
            .graph
            .closure(&self.indices(ids), |_| false)
            .ok()?;
        let (rows, files) = (self.validate(&needed), &self.context.state.files);
        files.record_stamps(&rows);
        let is_fresh = |&index: &usize| {
            let node = &self.plan.graph.nodes[index];
            self.records
                .get(node.id)
                .is_some_and(|record| node.is_known_fresh(record, files, self.context.checkout))
        };
        needed.iter().all(is_fresh).then_some((needed.len(), rows))
    }

    fn write_no_op_stamp(&mut self, metadata: &PlanMetadata) {
        let state = &self.context.state;
        let Some((actions, mut files)) =
            self.fresh_rows(metadata.goals.iter().chain(&metadata.waited))
        else {
            return;
        };
        state.files.record_stamps(&metadata.facts.rows().collect());
        if metadata.facts.hold(&state.files) {
            files.extend(metadata.facts.rows());
            let PlanMetadata {
                products,
                warnings,
                facts,
                ..
            } = metadata.clone();
            let stamp = NoOpStamp {
                environment: facts.environment,
                files,
                actions,
                products,
                warnings,
            };
            state.put_note(NoteTable::NoOpStamps, self.plan.request, &stamp);
        }
    }
}

/// Estimates the duration of an action that has never run. Only the relative order of the estimates matters.
fn guess_ms(node: &Node) -> u64 {
    let source = node
        .action
        .source
        .as_ref()
        .filter(|_| node.action.kind == ActionKind::Compile);
    let Some(source) = source else {
        return 20 + node.inputs.len() as u64 / 4;
    };
    let is_light = source
        .extension()
        .is_some_and(|extension| ["c", "s", "S"].iter().any(|light| extension == *light));
    let size = source.metadata().map_or(0, |meta| meta.len());
    if is_light {
        20 + size / 200
    } else {
        300 + size / 40
    }
}
