//! One build: takes a plan, whole or in stages, runs it, and seals it if nothing is left to do.

mod afar;
mod backlog;
mod foresee;
mod machine;
mod order;
mod slots;
mod watch;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Instant, UNIX_EPOCH};

use foldhash::{HashMap, HashSet};
use forge_base::{FilePath, Plan, Problem};
use forge_cache::{Digest, FileSet, Records, Shelf, Store};

use afar::{Afar, Errand};
use backlog::Backlog;
use machine::Twins;
use order::{Order, PLANNER_WAITS, Phase};
use slots::Slots;
pub use watch::Watch;

use crate::clean;
use crate::event::{Event, Outcome, Summary};
use crate::graph::Graph;
use crate::job::{Context, Executed, Job, Report, Verdict};
use crate::remote::Remote;
use crate::session::{Planned, Session};
use crate::stored::{Seal, StoredPlan, Synopsis};
use crate::world::Recorder;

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

/// From the threads that work to the one that decides.
enum Message {
    Token(Option<jobserver::Acquired>),
    /// With the slot that it has left.
    Executed(usize, Job, Box<Executed>),
    Examined(Job, Verdict),
    Concluded(Job, Box<Report>),
    /// The cache has been written: after each `Concluded` that has an entry, and after each flush.
    Kept,
    Adopted(Job, Option<Box<Report>>),
    Cancelled(Job),
    /// With no report if the other machine was of no help.
    Returned(Errand, Job, Option<Box<Report>>),
}

/// An action's urgency, then its place in the plan.
type Rank = (u64, Reverse<usize>);

pub struct Build<'a> {
    context: Arc<Context>,
    records: &'a mut Records,
    planned: &'a mut Option<Planned>,
    options: &'a Options,
    observer: &'a mut dyn FnMut(Event<'_>),
    request: Digest,
    graph: Graph,
    /// Set once the plan is complete.
    synopsis: Option<Synopsis>,
    is_partial: bool,
    waited: std::collections::HashSet<FilePath>,

    order: Order,
    to_examine: BinaryHeap<Rank>,
    to_run: BTreeMap<Rank, Job>,
    /// `to_run` has run low, and has not been filled since.
    stocking: bool,
    slots: Slots,
    backlog: Backlog,
    afar: Afar,
    messages: Sender<Message>,
    inbox: Receiver<Message>,
    /// How many messages are still to come, tokens, vacated slots and errands aside.
    under_way: usize,
    examining: usize,
    halted: bool,
    /// The rows that the plan and the wanted actions are known to depend on.
    rows: FileSet,
    /// One of `rows` has changed since the build looked at it.
    outdated: bool,

    /// How many wanted actions have each text.
    texts: HashMap<Digest, u32>,
    twins: HashMap<Digest, Twins>,
    /// The key that each first twin was started under.
    leaders: HashMap<usize, Digest>,
    /// In a dry run, the files that would be made.
    foreseen: FileSet,
    noted_recipes: HashSet<Digest>,
    clock_passed: bool,

    summary: Summary,
    wanted: usize,
    /// Actions that are over and not reported, such as those that took a twin's result.
    shared: usize,
    began: Instant,
    /// `began`, in microseconds since 1970.
    number: u64,
    saved: Instant,
}

impl<'a> Build<'a> {
    /// `request` stands for all that the planner is told. A plan is used again only for the same one.
    pub fn new(
        session: &'a mut Session,
        request: &[u8],
        options: &'a Options,
        observer: &'a mut dyn FnMut(Event<'_>),
    ) -> Self {
        let (messages, inbox) = mpsc::channel();
        let lock = session.lock.as_ref().and_then(|lock| lock.share().ok());
        Self {
            slots: Slots::new(
                options,
                lock,
                session.build_dir.join(forge_cache::STATE_FOLDER).to_path_buf(),
                messages.clone(),
            ),
            context: Context::new(
                session,
                options.store.clone(),
                options.remote.as_ref().map(|remote| remote.services()),
            ),
            backlog: Backlog::default(),
            afar: Afar::default(),
            request: session.name_of(request),
            records: session.records.get_or_insert_with(|| session.state.records()),
            planned: &mut session.planned,
            options,
            observer,
            graph: Graph::default(),
            synopsis: None,
            is_partial: false,
            waited: Default::default(),
            order: Order::default(),
            to_examine: BinaryHeap::new(),
            to_run: BTreeMap::new(),
            stocking: true,
            messages,
            inbox,
            under_way: 0,
            examining: 0,
            halted: false,
            rows: FileSet::default(),
            outdated: false,
            texts: HashMap::default(),
            twins: HashMap::default(),
            leaders: HashMap::default(),
            foreseen: FileSet::default(),
            noted_recipes: HashSet::default(),
            clock_passed: false,
            summary: Summary::default(),
            wanted: 0,
            shared: 0,
            began: Instant::now(),
            number: UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64,
            saved: Instant::now(),
        }
    }

    /// Takes the plan that [`Session::recall`] found, if all that it was made from is unchanged.
    pub fn reuse_plan(&mut self) -> bool {
        let kept = self.planned.take().filter(|planned| planned.request == self.request);
        let Some(Planned { synopsis: Some(synopsis), graph, .. }) = kept else { return false };
        if !synopsis.facts.hold(&self.context.state.files) {
            return false;
        }
        self.graph = graph;
        if self.fresh_rows(&synopsis.waited).is_some() {
            self.cover(synopsis.facts.rows().collect());
            self.synopsis = Some(synopsis);
        } else {
            self.graph = Graph::default();
        }
        self.synopsis.is_some()
    }

    /// A world for the planner to look at.
    pub fn recorder(&self) -> Recorder {
        Recorder::new(self.context.state.clone(), self.context.root.clone(), self.options.stop.clone())
    }

    /// The actions that the planner has waited for.
    pub fn waited(&self) -> &std::collections::HashSet<FilePath> {
        &self.waited
    }

    /// Works on a partial plan until what it waits for is done, and says whether that came about.
    /// Other commands may still be running then.
    pub fn advance_plan(&mut self, plan: Plan) -> Result<bool, Problem> {
        self.is_partial = true;
        self.graph.extend(plan.actions, &self.context.state.files);
        if !self.options.dry_run {
            let Context { guard, state, .. } = &*self.context;
            clean::remove_links_in_the_way(guard, &self.graph, self.records, &state.files)?;
        }
        self.make_folders(&plan.scopes)?;
        let waits = self.indices(&plan.waits);
        if waits.len() < plan.waits.len() || plan.waits.iter().all(|id| self.waited.contains(id)) {
            return Err(Problem::new(
                "the plan waits for something that it does not make; this is a fault in forge",
            ));
        }
        self.want(&waits, PLANNER_WAITS)?;
        self.want(&self.indices(plan.goals.iter().filter(|_| !self.options.plan_only)), 0)?;
        self.waited.extend(plan.waits);
        let is_real =
            |build: &Self| waits.iter().all(|&index| build.order.steps[index].phase == Phase::Fresh);
        Ok(self.run_until(&waits) && (!self.options.dry_run || is_real(self)))
    }

    /// Has the build depend on all that the planner looked at, whether it made a plan or not.
    pub fn depend_on(&mut self, recorder: &Recorder) {
        self.cover(recorder.facts().rows().collect());
    }

    /// Takes the complete plan, made through `recorder`.
    pub fn set_plan(&mut self, plan: Plan, recorder: &Recorder) {
        self.is_partial = false;
        let Plan { actions, goals, scopes, products, warnings, .. } = plan;
        self.graph.extend(actions, &self.context.state.files);
        let waited = self.waited.iter().cloned().collect();
        let synopsis = Synopsis { facts: recorder.facts(), goals, waited, scopes, products, warnings };
        StoredPlan::put(&self.context.state, self.request, &synopsis, &self.graph);
        self.synopsis = Some(synopsis);
    }

    /// Runs the complete plan. Without one, it only waits for the commands that have started.
    pub fn finish(mut self) -> Result<Outcome, Problem> {
        let synopsis = self.synopsis.take();
        let result = match &synopsis {
            Some(synopsis) if !self.options.plan_only => self.run(synopsis),
            planned => Ok(planned.is_some()),
        };
        if self.options.dry_run {
            self.run_until(&(0..self.order.steps.len()).collect::<Vec<_>>());
        }
        self.drain();
        let is_built = result == Ok(true) && !self.options.dry_run && !self.options.plan_only;
        if let Some(synopsis) = synopsis.as_ref().filter(|_| is_built) {
            self.seal(synopsis);
        }
        if self.options.watch.is_some() {
            self.review(synopsis.as_ref());
        }
        if self.summary.ran + self.summary.cached + self.summary.failed > 0 && synopsis.is_some() {
            self.context.state.put_note(Shelf::Commands, crate::survey::latest(), &self.request);
        }
        self.save_state();
        self.options.store.iter().for_each(|store| store.flush());
        if let Some(warning) = self.options.store.as_ref().and_then(|store| store.warning()) {
            (self.observer)(Event::Warning(warning));
        }
        let traffic = self.finish_afar();
        let (products, warnings) = synopsis
            .as_ref()
            .map(|synopsis| (synopsis.products.clone(), synopsis.warnings.clone()))
            .unwrap_or_default();
        *self.planned = Some(Planned { request: self.request, synopsis, graph: self.graph });
        Ok(Outcome {
            summary: self.summary,
            complete: result? && self.summary.failed == 0,
            products,
            warnings,
            files: self.rows,
            outdated: self.outdated,
            traffic,
        })
    }

    fn run(&mut self, synopsis: &Synopsis) -> Result<bool, Problem> {
        if !self.options.dry_run {
            let Context { guard, state, .. } = &*self.context;
            clean::remove_leftovers(guard, &self.graph, &synopsis.scopes, self.records, &state.files)?;
        }
        self.make_folders(&synopsis.scopes)?;
        let goals = self.indices(synopsis.goals.iter().chain(&synopsis.waited));
        self.head_start(&goals)?;
        self.want(&goals, 0)?;
        Ok(self.run_until(&goals))
    }

    fn make_folders(&self, scopes: &[forge_base::Scope]) -> Result<(), Problem> {
        let wanted = scopes.iter().filter(|_| !self.options.dry_run);
        wanted.into_iter().try_for_each(|scope| clean::make_config_folder(&scope.config, &self.graph))
    }

    fn indices<'p>(&self, ids: impl IntoIterator<Item = &'p FilePath>) -> Vec<usize> {
        ids.into_iter().filter_map(|id| self.graph.maker(id)).collect()
    }

    fn want(&mut self, roots: &[usize], urgency: u64) -> Result<(), Problem> {
        let new = self.order.want(&self.graph, self.records, roots, urgency).map_err(|index| {
            let action = &self.graph.nodes[index].action;
            Problem::new(format!(
                "`{}` is on a cycle: {} is needed to make itself",
                action.target,
                action.id()
            ))
        })?;
        self.wanted += new.len();
        new.iter().for_each(|&index| *self.texts.entry(self.graph.nodes[index].text).or_default() += 1);
        let mut rows = self.sweep(&new);
        if self.options.watch.is_some() {
            rows.extend(new.iter().flat_map(|&index| self.graph.nodes[index].declared()));
            self.cover(rows);
        }
        Ok(())
    }

    /// Looks at all that decides whether these actions are up to date, and returns those rows.
    fn sweep(&self, indices: &[usize]) -> FileSet {
        let mut rows = FileSet::default();
        for node in indices.iter().map(|&index| &self.graph.nodes[index]) {
            if let Some(record) = self.records.get(node.id) {
                rows.extend(node.rows(Some(record)));
            }
        }
        self.context.state.files.sweep(&rows);
        rows
    }

    /// If `ids` and all that they need are up to date: how many those are, and the rows that show it.
    fn fresh_rows<'p>(&self, ids: impl IntoIterator<Item = &'p FilePath>) -> Option<(usize, FileSet)> {
        let needed = self.graph.closure(&self.indices(ids), |_| false).ok()?;
        let (rows, files) = (self.sweep(&needed), &self.context.state.files);
        files.settle(&rows);
        let is_fresh = |&index: &usize| {
            let node = &self.graph.nodes[index];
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
            state.put_note(Shelf::Seals, self.request, &seal);
        }
    }
}
