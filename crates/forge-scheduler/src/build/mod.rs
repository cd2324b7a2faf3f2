//! One build. It takes a plan, whole or in stages, runs it, and writes a no-op stamp if everything is up to date.

mod drive;
mod dry_run;
mod foreign;
mod message;
mod missing_edges;
mod plan;
mod remote_threads;
mod results;
mod runners;
mod upkeep;
mod wanted;
mod watch;
mod workers;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use foldhash::HashMap;
use forge_base::Problem;
use forge_cache::{CacheEntry, NoteTable, Records, Store};

use dry_run::DryRun;
use plan::CurrentPlan;
use results::BuildStats;
use runners::Runners;
pub use watch::Watch;
use watch::Watched;
use workers::Workers;

use crate::clean;
use crate::event::{BuildEvent, BuildOutcome};
use crate::job::JobContext;
use crate::machine::{ActionId, Machine, Settings};
use crate::remote::{Remote, Traffic};
use crate::seams::Seams;
use crate::session::Session;
use crate::stored::{LoadedPlan, PlanMetadata, latest_request_note};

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

/// Limits that only some callers set.
#[derive(Clone, Copy, Default)]
pub struct BuildLimits {
    /// Under `keep_going`, nothing more starts after this many failures.
    pub failures: Option<NonZeroUsize>,
    /// While the machine's load average is above this, one command runs at a time.
    pub load: Option<f64>,
}

pub struct Build<'a> {
    context: Arc<JobContext>,
    records: &'a mut Records,
    /// Where the session keeps the plan for the next build.
    planned: &'a mut Option<LoadedPlan>,
    options: &'a BuildOptions,
    limits: BuildLimits,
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
    available_memory_kb: fn() -> u64,
}

impl<'a> Build<'a> {
    /// `request` encodes all of the planner's arguments. A stored plan is reused only for the same request.
    pub fn new(
        session: &'a mut Session,
        request: &[u8],
        options: &'a BuildOptions,
        observer: &'a mut dyn FnMut(BuildEvent<'_>),
    ) -> Self {
        let seams = Seams::real(session.lock.as_ref(), options.store.clone());
        Self::with_seams(session, request, options, observer, seams)
    }

    /// Does what [`Build::new`] does, but runs commands and caches results through `seams`.
    pub(crate) fn with_seams(
        session: &'a mut Session,
        request: &[u8],
        options: &'a BuildOptions,
        observer: &'a mut dyn FnMut(BuildEvent<'_>),
        seams: Seams,
    ) -> Self {
        let scratch = session
            .build_dir
            .join(forge_cache::STATE_FOLDER)
            .to_path_buf();
        let jobs = options.jobs.get();
        let remote = options.remote.as_ref().map(|remote| remote.services());
        let settings = Settings {
            jobs,
            checks: 4 * rayon::current_num_threads(),
            keep_going: options.keep_going,
            has_remote: remote.is_some(),
        };
        Self {
            context: JobContext::new(session, seams.cache, remote),
            plan: CurrentPlan::new(session.name_of(request)),
            records: session
                .records
                .get_or_insert_with(|| session.state.records()),
            planned: &mut session.planned,
            options,
            limits: BuildLimits::default(),
            observer,
            machine: Machine::new(settings),
            workers: Workers::new(|messages| {
                Runners::new(
                    jobs,
                    options.jobserver.clone(),
                    seams.new_runner,
                    scratch,
                    messages,
                )
            }),
            reusable: HashMap::default(),
            has_work: false,
            dry_run: options.dry_run.then(DryRun::default),
            watched: Watched::default(),
            stats: BuildStats::new(),
            available_memory_kb: seams.available_memory_kb,
        }
    }

    pub fn set_limits(&mut self, limits: BuildLimits) {
        self.limits = limits;
    }

    /// Runs the complete plan. Without one, it only waits for the commands that have started.
    pub fn finish(mut self) -> Result<BuildOutcome, Problem> {
        let metadata = self.plan.metadata.take();
        let result = match &metadata {
            Some(metadata) if !self.options.plan_only => self.run(metadata),
            planned => Ok(planned.is_some()),
        };
        if self.options.dry_run {
            self.run_until(&self.plan.graph.ids().collect::<Vec<_>>());
        }
        self.drain();
        let is_built = result == Ok(true) && !self.options.dry_run && !self.options.plan_only;
        if is_built && let Some(metadata) = &metadata {
            // Watch mode holds rows of its own between builds.
            if self.options.watch.is_none() {
                self.free_unused_rows(metadata);
            }
            self.write_no_op_stamp(metadata);
        }
        if self.options.watch.is_some() {
            self.check_watched_inputs(metadata.as_ref());
        }
        let summary = self.stats.summary;
        if summary.ran + summary.cached + summary.failed > 0 && metadata.is_some() {
            let state = &self.context.state;
            state.put_note(
                NoteTable::Commands,
                latest_request_note(),
                &self.plan.request,
            );
        }
        self.save_state();
        self.finish_cache();
        let traffic = self.finish_remote();
        let (products, warnings) = match &metadata {
            Some(metadata) => (metadata.products.clone(), metadata.warnings.clone()),
            None => Default::default(),
        };
        *self.planned = Some(LoadedPlan {
            request: self.plan.request,
            metadata,
            graph: self.plan.graph,
        });
        Ok(BuildOutcome {
            summary,
            complete: result? && summary.failed == 0,
            products,
            warnings,
            files: self.watched.rows,
            outdated: self.watched.is_outdated,
            traffic,
        })
    }

    fn finish_cache(&mut self) {
        let Some(cache) = &self.context.cache else {
            return;
        };
        cache.flush();
        if let Some(warning) = cache.warning() {
            (self.observer)(BuildEvent::Warning(warning));
        }
    }

    /// Waits for the uploads, which read the outputs and so need the build folder's lock.
    fn finish_remote(&mut self) -> Option<Traffic> {
        let remote = self.context.remote.as_ref()?;
        let traffic = remote.finish(&|| self.options.stop.load(Relaxed));
        self.pass_on_remote_warnings();
        (traffic.requests > 0).then_some(traffic)
    }

    fn run(&mut self, metadata: &PlanMetadata) -> Result<bool, Problem> {
        if !self.options.dry_run && !metadata.scopes.is_empty() {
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
        let goals = self.plan.graph.producers(metadata.needed_outputs());
        self.order_by_discovered_deps();
        self.remove_dropped_modules();
        self.start_edited_compiles(&goals)?;
        self.want(&goals, 0)?;
        Ok(self.run_until(&goals))
    }
}
