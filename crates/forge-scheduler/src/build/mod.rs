//! One build: takes a plan, whole or in stages, runs it, and seals it if nothing is left to do.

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
use forge_cache::{Digest, Entry, FileSet, Records, Shelf, Store};

use dry_run::DryRun;
use results::Tally;
use runners::Runners;
pub use watch::Watch;
use watch::Watched;
use workers::Workers;

use crate::clean;
use crate::event::{Event, Outcome};
use crate::graph::{Graph, Node};
use crate::job::Context;
use crate::machine::{self, ActionId, ActionState, Machine, NewAction, Settings};
use crate::remote::{Remote, Traffic};
use crate::session::{Planned, Session};
use crate::stored::{Seal, StoredPlan, Synopsis};
use crate::world::Recorder;

/// Added to the priority of what the planner waits for, since the rest of the plan lies behind it.
const PLANNER_WAITS: u64 = 1 << 40;

#[derive(Clone)]
pub struct Options {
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
    synopsis: Option<Synopsis>,
    /// The actions whose results the planner has asked for.
    waited: HashSet<FilePath>,
}

pub struct Build<'a> {
    context: Arc<Context>,
    records: &'a mut Records,
    /// Where the session keeps the plan for the next build.
    planned: &'a mut Option<Planned>,
    options: &'a Options,
    observer: &'a mut dyn FnMut(Event<'_>),
    plan: CurrentPlan,
    machine: Machine,
    workers: Workers,
    /// The results that duplicates may copy.
    reusable: HashMap<ActionId, Arc<Entry>>,
    /// Some action has been found stale.
    has_work: bool,
    dry_run: Option<DryRun>,
    watched: Watched,
    tally: Tally,
}

impl<'a> Build<'a> {
    /// `request` stands for all that the planner is told. A plan is used again only for the same one.
    pub fn new(
        session: &'a mut Session,
        request: &[u8],
        options: &'a Options,
        observer: &'a mut dyn FnMut(Event<'_>),
    ) -> Self {
        let lock = session.lock.as_ref().and_then(|lock| lock.share().ok());
        let scratch = session.build_dir.join(forge_cache::STATE_FOLDER).to_path_buf();
        let (jobs, remote) = (options.jobs.get(), options.remote.as_ref().map(|remote| remote.services()));
        let settings = Settings {
            jobs,
            checks: 4 * rayon::current_num_threads(),
            keep_going: options.keep_going,
            has_remote: remote.is_some(),
        };
        Self {
            context: Context::new(session, options.store.clone(), remote),
            plan: CurrentPlan { request: session.name_of(request), ..CurrentPlan::default() },
            records: session.records.get_or_insert_with(|| session.state.records()),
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
            tally: Tally::new(),
        }
    }

    /// Takes the plan that [`Session::recall`] found, if all that it was made from is unchanged.
    pub fn reuse_plan(&mut self) -> bool {
        let kept = self.planned.take().filter(|planned| planned.request == self.plan.request);
        let Some(Planned { synopsis: Some(synopsis), graph, .. }) = kept else { return false };
        if !synopsis.facts.hold(&self.context.state.files) {
            return false;
        }
        self.plan.graph = graph;
        if self.fresh_rows(&synopsis.waited).is_some() {
            self.cover(synopsis.facts.rows().collect());
            self.plan.synopsis = Some(synopsis);
        } else {
            self.plan.graph = Graph::default();
        }
        self.plan.synopsis.is_some()
    }

    /// A world for the planner to look at.
    pub fn recorder(&self) -> Recorder {
        Recorder::new(self.context.state.clone(), self.context.root.clone(), self.options.stop.clone())
    }

    /// The actions that the planner has waited for.
    pub fn waited(&self) -> &HashSet<FilePath> {
        &self.plan.waited
    }

    /// Works on a partial plan until what it waits for is done, and says whether that came about.
    /// Other commands may still be running then.
    pub fn advance_plan(&mut self, plan: Plan) -> Result<bool, Problem> {
        self.machine.handle(machine::Event::PlanIsPartial(true));
        self.plan.graph.extend(plan.actions, &self.context.state.files);
        if !self.options.dry_run {
            let Context { guard, state, .. } = &*self.context;
            clean::remove_links_in_the_way(guard, &self.plan.graph, self.records, &state.files)?;
        }
        self.make_folders(&plan.scopes)?;
        let waits = self.indices(&plan.waits);
        if waits.len() < plan.waits.len() || plan.waits.iter().all(|id| self.plan.waited.contains(id)) {
            return Err(Problem::new(
                "the plan waits for something that it does not make; this is a fault in forge",
            ));
        }
        self.want(&waits, PLANNER_WAITS)?;
        self.want(&self.indices(plan.goals.iter().filter(|_| !self.options.plan_only)), 0)?;
        self.plan.waited.extend(plan.waits);
        let is_real = |build: &Self| {
            waits.iter().all(|&index| build.machine.state(ActionId(index)) == ActionState::Fresh)
        };
        Ok(self.run_until(&waits) && (!self.options.dry_run || is_real(self)))
    }

    /// Has the build depend on all that the planner looked at, whether it made a plan or not.
    pub fn depend_on(&mut self, recorder: &Recorder) {
        self.cover(recorder.facts().rows().collect());
    }

    /// Takes the complete plan, made through `recorder`.
    pub fn set_plan(&mut self, plan: Plan, recorder: &Recorder) {
        self.machine.handle(machine::Event::PlanIsPartial(false));
        let Plan { actions, goals, scopes, products, warnings, .. } = plan;
        self.plan.graph.extend(actions, &self.context.state.files);
        let waited = self.plan.waited.iter().cloned().collect();
        let synopsis = Synopsis { facts: recorder.facts(), goals, waited, scopes, products, warnings };
        StoredPlan::put(&self.context.state, self.plan.request, &synopsis, &self.plan.graph);
        self.plan.synopsis = Some(synopsis);
    }

    /// Runs the complete plan. Without one, it only waits for the commands that have started.
    pub fn finish(mut self) -> Result<Outcome, Problem> {
        let synopsis = self.plan.synopsis.take();
        let result = match &synopsis {
            Some(synopsis) if !self.options.plan_only => self.run(synopsis),
            planned => Ok(planned.is_some()),
        };
        if self.options.dry_run {
            self.run_until(&(0..self.plan.graph.nodes.len()).collect::<Vec<_>>());
        }
        self.drain();
        let is_built = result == Ok(true) && !self.options.dry_run && !self.options.plan_only;
        if let Some(synopsis) = synopsis.as_ref().filter(|_| is_built) {
            self.seal(synopsis);
        }
        if self.options.watch.is_some() {
            self.review(synopsis.as_ref());
        }
        if self.tally.summary.ran + self.tally.summary.cached + self.tally.summary.failed > 0
            && synopsis.is_some()
        {
            self.context.state.put_note(Shelf::Commands, crate::survey::latest(), &self.plan.request);
        }
        self.save_state();
        if let Some(store) = &self.options.store {
            store.flush();
        }
        if let Some(warning) = self.options.store.as_ref().and_then(|store| store.warning()) {
            (self.observer)(Event::Warning(warning));
        }
        let traffic = self.finish_remote();
        let (products, warnings) = synopsis
            .as_ref()
            .map(|synopsis| (synopsis.products.clone(), synopsis.warnings.clone()))
            .unwrap_or_default();
        *self.planned = Some(Planned { request: self.plan.request, synopsis, graph: self.plan.graph });
        Ok(Outcome {
            summary: self.tally.summary,
            complete: result? && self.tally.summary.failed == 0,
            products,
            warnings,
            files: self.watched.rows,
            outdated: self.watched.is_outdated,
            traffic,
        })
    }

    /// Waits for the uploads, which read the outputs and so need the build folder's lock.
    fn finish_remote(&mut self) -> Option<Traffic> {
        let traffic = self.context.remote.as_ref()?.finish(&|| self.options.stop.load(Relaxed));
        self.pass_on_remote_warnings();
        Some(traffic).filter(|traffic| traffic.requests > 0)
    }

    fn run(&mut self, synopsis: &Synopsis) -> Result<bool, Problem> {
        if !self.options.dry_run {
            let Context { guard, state, .. } = &*self.context;
            clean::remove_leftovers(guard, &self.plan.graph, &synopsis.scopes, self.records, &state.files)?;
        }
        self.make_folders(&synopsis.scopes)?;
        let goals = self.indices(synopsis.goals.iter().chain(&synopsis.waited));
        self.head_start(&goals)?;
        self.want(&goals, 0)?;
        Ok(self.run_until(&goals))
    }

    fn make_folders(&self, scopes: &[forge_base::Scope]) -> Result<(), Problem> {
        let wanted = scopes.iter().filter(|_| !self.options.dry_run);
        wanted.into_iter().try_for_each(|scope| clean::make_config_folder(&scope.config, &self.plan.graph))
    }

    fn indices<'p>(&self, ids: impl IntoIterator<Item = &'p FilePath>) -> Vec<usize> {
        ids.into_iter().filter_map(|id| self.plan.graph.maker(id)).collect()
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
                before: self.plan.graph.before[index].iter().copied().map(ActionId).collect(),
                estimated_ms: self
                    .records
                    .get(node.id)
                    .map_or_else(|| guess_ms(node), |record| u64::from(record.ms) + 1),
                command_hash: node.text,
            }
        };
        self.machine.want(&new.iter().map(describe).collect::<Vec<_>>(), priority);
        self.tally.wanted += new.len();
        let mut rows = self.sweep(&new);
        if self.options.watch.is_some() {
            rows.extend(new.iter().flat_map(|&index| self.plan.graph.nodes[index].declared()));
            self.cover(rows);
        }
        Ok(())
    }

    /// Looks at all that decides whether these actions are up to date, and returns those rows.
    fn sweep(&self, indices: &[usize]) -> FileSet {
        let mut rows = FileSet::default();
        for node in indices.iter().map(|&index| &self.plan.graph.nodes[index]) {
            if let Some(record) = self.records.get(node.id) {
                rows.extend(node.rows(Some(record)));
            }
        }
        self.context.state.files.sweep(&rows);
        rows
    }

    /// If `ids` and all that they need are up to date: how many those are, and the rows that show it.
    fn fresh_rows<'p>(&self, ids: impl IntoIterator<Item = &'p FilePath>) -> Option<(usize, FileSet)> {
        let needed = self.plan.graph.closure(&self.indices(ids), |_| false).ok()?;
        let (rows, files) = (self.sweep(&needed), &self.context.state.files);
        files.settle(&rows);
        let is_fresh = |&index: &usize| {
            let node = &self.plan.graph.nodes[index];
            self.records
                .get(node.id)
                .is_some_and(|record| node.is_known_fresh(record, files, self.context.checkout))
        };
        needed.iter().all(is_fresh).then_some((needed.len(), rows))
    }

    fn seal(&mut self, synopsis: &Synopsis) {
        let state = &self.context.state;
        let Some((actions, mut files)) = self.fresh_rows(synopsis.goals.iter().chain(&synopsis.waited))
        else {
            return;
        };
        state.files.settle(&synopsis.facts.rows().collect());
        if synopsis.facts.hold(&state.files) {
            files.extend(synopsis.facts.rows());
            let Synopsis { products, warnings, facts, .. } = synopsis.clone();
            let seal = Seal { surroundings: facts.surroundings, files, actions, products, warnings };
            state.put_note(Shelf::Seals, self.plan.request, &seal);
        }
    }
}

/// The time of an action that has never run. Only the order of the guesses matters.
fn guess_ms(node: &Node) -> u64 {
    let source = node.action.source.as_ref().filter(|_| node.action.kind == ActionKind::Compile);
    let Some(source) = source else { return 20 + node.inputs.len() as u64 / 4 };
    let is_light =
        source.extension().is_some_and(|extension| ["c", "s", "S"].iter().any(|light| extension == *light));
    let size = source.metadata().map_or(0, |meta| meta.len());
    if is_light { 20 + size / 200 } else { 300 + size / 40 }
}
