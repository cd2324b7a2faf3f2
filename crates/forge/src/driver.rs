//! Takes a goal from the command line through the planner and the scheduler.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use forge_base::{FilePath, Plan, Problem, locked};
use forge_cache::Store;
use forge_host::fs::OwnerRestorer;
use forge_plan::{Goal, Planner, Request};
use forge_scheduler::{Build, BuildEvent, BuildOptions, BuildOutcome, RecordingWorld, Session};

use crate::advice::advise;
use crate::cli::Global;
use crate::failure::Failure;
use crate::output::{Console, Reporter};
use crate::project::Project;
use crate::remote::Places;
use crate::settings::CacheSettings;

/// Under a jobserver, the tokens limit the jobs, so this number only bounds the threads.
const JOBSERVER_JOBS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// One run of forge: its flags and its environment.
pub(crate) struct Invocation {
    pub flags: Global,
    pub console: Console,
    /// Where the user is, after `-C`.
    pub cwd: PathBuf,
    pub interrupted: Arc<AtomicBool>,
    started_in: PathBuf,
    /// The jobserver that forge was started under.
    pub jobserver: Option<jobserver::Client>,
    /// Under `sudo`: the other user's folders that forge writes in, until they are given back.
    borrowed: Mutex<Vec<OwnerRestorer>>,
}

/// A finished build. The build folder stays locked for as long as `session` lives.
pub(crate) struct Built {
    pub project: Project,
    pub session: Session,
    pub outcome: BuildOutcome,
}

/// The result of a dry run. `due` maps the id of each action that would run to the reason.
pub(crate) struct DryRun {
    pub project: Project,
    pub session: Session,
    pub due: HashMap<FilePath, String>,
}

/// A callback that reads the planner once its plan is complete.
pub(crate) type Inspect<'a> = &'a mut dyn FnMut(&Planner<'_>) -> Result<(), Problem>;

impl Invocation {
    pub(crate) fn new(
        flags: Global,
        console: Console,
        jobserver: Option<jobserver::Client>,
    ) -> Result<Self, Failure> {
        let started_in = std::env::current_dir()
            .map_err(|error| Problem::io("find", "the working folder", &error))?;
        let cwd = match &flags.directory {
            Some(folder) => std::env::set_current_dir(folder)
                .and_then(|()| std::env::current_dir())
                .map_err(|error| Problem::io("enter", folder, &error))?,
            None => started_in.clone(),
        };
        Ok(Self {
            flags,
            console,
            cwd,
            interrupted: Arc::default(),
            started_in,
            jobserver,
            borrowed: Mutex::default(),
        })
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupted.load(Relaxed)
    }

    pub(crate) fn jobs(&self) -> NonZeroUsize {
        self.flags
            .jobs
            .or_else(|| std::thread::available_parallelism().ok())
            .unwrap_or(NonZeroUsize::MIN)
    }

    /// How many commands may run at once, if a jobserver has tokens for them.
    pub(crate) fn job_limit(&self) -> NonZeroUsize {
        if self.jobserver.is_some() && self.flags.jobs.is_none() {
            JOBSERVER_JOBS
        } else {
            self.jobs()
        }
    }

    /// If forge runs as root, notes who owns the build folder, the cache and the lock file.
    pub(crate) fn borrow_folders(&self, project: &Project) {
        let mut borrowed = locked(&self.borrowed);
        if borrowed.is_empty() {
            let cache = self
                .cache_settings(Some(project))
                .ok()
                .and_then(|settings| settings.folder);
            let own = [
                project.root.join(&project.build_dir),
                project.root.join("forge.lock"),
            ];
            borrowed.extend(
                own.iter()
                    .chain(&cache)
                    .filter_map(|path| OwnerRestorer::new(path)),
            );
        }
    }

    /// Gives what root has made since [`Invocation::borrow_folders`] to the owners.
    pub(crate) fn restore_owners(&self) {
        for folder in locked(&self.borrowed).drain(..) {
            folder.restore();
        }
    }

    fn enter(&self, project: &Project) -> Result<(), Problem> {
        self.start_paths_at(&project.root);
        project.enter()
    }

    fn start_paths_at(&self, folder: &Path) {
        self.console
            .set_root(Some(folder).filter(|folder| *folder != self.started_in));
    }

    fn build_dir(&self) -> Option<PathBuf> {
        self.flags
            .build_dir
            .as_ref()
            .map(|folder| self.cwd.join(folder))
    }

    /// Finds the project and moves into its root.
    pub(crate) fn project(&self) -> Result<Project, Problem> {
        // Until the root is known, a manifest is named from where the search began.
        let project = Project::locate(&self.cwd, self.build_dir().as_deref())
            .inspect_err(|_| self.start_paths_at(&self.cwd))?;
        self.enter(&project).map(|()| project)
    }

    pub(crate) fn cache_settings(
        &self,
        project: Option<&Project>,
    ) -> Result<CacheSettings, Problem> {
        CacheSettings::find(
            &self.started_in,
            project.map(|project| project.root.as_path()),
        )
    }

    /// Takes the build folder's lock, or with `peek` leaves it alone.
    pub(crate) fn open(&self, project: &Project, peek: bool) -> Result<Session, Failure> {
        let Project { root, build_dir } = project.clone();
        if peek {
            return Session::open_read_only(root, build_dir).map_err(Failure::Fault);
        }
        if std::env::var_os("SUDO_UID").is_some() {
            self.borrow_folders(project);
        }
        Session::open(root, build_dir, &mut self.keep_waiting(project))
            .map_err(Failure::Fault)?
            .ok_or(Failure::Interrupted)
    }

    pub(crate) fn resume(&self, project: &Project, session: &mut Session) -> Result<(), Failure> {
        let resumed = session
            .resume(&mut self.keep_waiting(project))
            .map_err(Failure::Fault)?;
        if resumed {
            Ok(())
        } else {
            Err(Failure::Interrupted)
        }
    }

    /// Returns a callback that keeps waiting for another build until Ctrl-C, and tells the user once.
    fn keep_waiting(&self, project: &Project) -> impl FnMut() -> bool {
        let mut polls = 0;
        move || {
            polls += 1;
            if polls == 2 {
                self.console.notice(
                    "Waiting",
                    &format!("for another build in {} to finish", project.build_dir),
                );
            }
            !self.is_interrupted()
        }
    }

    pub(crate) fn request(&self, project: &Project, goal: &Goal) -> Request {
        let flags = &self.flags;
        Request {
            profile: flags
                .profile
                .clone()
                .or_else(|| flags.release.then(|| "release".into())),
            toolchain: flags.toolchain.clone(),
            preset: flags.preset.clone(),
            options: flags.options.clone(),
            build_dir: project.build_dir.clone(),
            cwd: if matches!(goal, Goal::Named(_)) {
                project.relative(&self.cwd)
            } else {
                FilePath::default()
            },
            goal: goal.clone(),
            ..Request::default()
        }
    }

    /// Returns the request together with the fetch policy and status callback, which are needed only to really plan.
    pub(crate) fn planning(
        &self,
        project: &Project,
        goal: &Goal,
        dry_run: bool,
    ) -> Result<Request, Problem> {
        let (cache, console) = (
            self.cache_settings(Some(project))?.folder,
            self.console.clone(),
        );
        let Global {
            offline, locked, ..
        } = self.flags;
        Ok(Request {
            policy: forge_plan::Policy {
                cache,
                offline,
                locked,
                dry_run,
                ..Default::default()
            },
            voice: forge_base::StatusCallback::new(move |verb, text| console.status(verb, text)),
            ..self.request(project, goal)
        })
    }

    pub(crate) fn options(
        &self,
        project: &Project,
        dry_run: bool,
    ) -> Result<BuildOptions, Problem> {
        let settings = self.cache_settings(Some(project))?;
        let wants_cache = !self.flags.no_cache && !dry_run;
        if wants_cache && settings.folder.is_none() {
            self.console.warning(&CacheSettings::no_folder());
        }
        let places = Places {
            flags: &self.cwd,
            variables: &self.started_in,
            root: &project.root,
        };
        Ok(BuildOptions {
            jobs: self.job_limit(),
            keep_going: self.flags.keep_going,
            dry_run,
            store: settings
                .folder
                .filter(|_| wants_cache)
                .map(|folder| Arc::new(Store::new(&folder, settings.size))),
            remote: self
                .flags
                .remote
                .servers(&places, wants_cache)?
                .filter(|_| !dry_run),
            jobserver: self.jobserver.clone(),
            stop: self.interrupted.clone(),
            plan_only: false,
            watch: None,
        })
    }

    /// Brings `goal` up to date, and fails unless all of it is.
    pub(crate) fn build(&self, goal: &Goal, dry_run: bool) -> Result<Built, Failure> {
        let began = Instant::now();
        forge_host::signals::catch_interrupts(&self.interrupted);
        let mut guessed = None;
        if let Some(project) = Project::guess(&self.cwd, self.build_dir().as_deref()) {
            self.enter(&project)?;
            guessed = Some((self.open(&project, dry_run)?, project));
        }
        let no_op_outcome = |session: &Session, project: &Project| {
            session.no_op_outcome(&name_of(&self.request(project, goal)))
        };
        let mut outcome = guessed
            .as_ref()
            .and_then(|(session, project)| no_op_outcome(session, project));
        let project = match (&outcome, &guessed) {
            (Some(_), Some((_, project))) => project.clone(),
            _ => self.project()?,
        };
        let mut session = match guessed.filter(|(_, guess)| *guess == project) {
            Some((session, _)) => session,
            None => self
                .open(&project, dry_run)
                .inspect(|session| outcome = no_op_outcome(session, &project))?,
        };
        let mut reporter = Reporter::new(self, dry_run, began);
        let outcome = match outcome {
            Some(outcome) => outcome,
            None => {
                let options = self.options(&project, dry_run)?;
                let (outcome, planned) =
                    self.run(&project, &mut session, goal, &options, &mut reporter, None)?;
                planned.map(|()| outcome)?
            }
        };
        reporter.finish(&outcome)?;
        Ok(Built {
            project,
            session,
            outcome,
        })
    }

    /// Plans `goal`, running only what planning waits for, and shows the planner to `inspect`.
    pub(crate) fn plan(&self, goal: &Goal, inspect: Option<Inspect<'_>>) -> Result<Built, Failure> {
        forge_host::signals::catch_interrupts(&self.interrupted);
        let project = self.project()?;
        let options = BuildOptions {
            plan_only: true,
            ..self.options(&project, false)?
        };
        let (mut session, mut reporter) = (self.open(&project, false)?, Reporter::silent(self));
        let (outcome, planned) = self.run(
            &project,
            &mut session,
            goal,
            &options,
            &mut reporter,
            inspect,
        )?;
        planned?;
        if outcome.complete {
            Ok(Built {
                project,
                session,
                outcome,
            })
        } else {
            Err(Failure::Shown)
        }
    }

    /// A dry run that prints nothing.
    pub(crate) fn dry_run(&self, goal: &Goal) -> Result<DryRun, Failure> {
        let project = self.project()?;
        let (mut session, options) = (self.open(&project, true)?, self.options(&project, true)?);
        let mut due = HashMap::new();
        let mut observer = |event: BuildEvent<'_>| {
            if let BuildEvent::Finished(finished) = event {
                due.insert(finished.action.id().clone(), finished.reason.to_owned());
            }
        };
        self.drive(&project, &mut session, goal, &options, &mut observer, None)?
            .1?;
        Ok(DryRun {
            project,
            session,
            due,
        })
    }

    /// Runs one build. If planning fails, the outcome still covers the actions that had started by then.
    pub(crate) fn run(
        &self,
        project: &Project,
        session: &mut Session,
        goal: &Goal,
        options: &BuildOptions,
        reporter: &mut Reporter<'_>,
        inspect: Option<Inspect<'_>>,
    ) -> Result<(BuildOutcome, Result<(), Failure>), Failure> {
        let result = self.drive(
            project,
            session,
            goal,
            options,
            &mut |event| reporter.observe(event),
            inspect,
        );
        reporter.clear();
        let failed_commands = std::mem::take(&mut reporter.failed_commands);
        if !failed_commands.is_empty() && !self.is_interrupted() {
            let failed: Vec<&str> = failed_commands
                .iter()
                .map(|failed_command| &*failed_command.target)
                .collect();
            let mut give = |planner: &Planner<'_>| {
                advise(&failed_commands, &planner.overview(&failed)?)
                    .iter()
                    .for_each(|advice| self.console.advice(advice));
                Ok(())
            };
            // The failure has been shown already, so an error while working out advice is ignored.
            let options = BuildOptions {
                plan_only: true,
                watch: None,
                ..options.clone()
            };
            // An empty goal keeps the planner from resolving any dependency that the build did not.
            let nothing = Goal::Named(Vec::new());
            _ = self.drive(
                project,
                session,
                &nothing,
                &options,
                &mut |_| {},
                Some(&mut give),
            );
        }
        result
    }

    fn drive(
        &self,
        project: &Project,
        session: &mut Session,
        goal: &Goal,
        options: &BuildOptions,
        observer: &mut dyn FnMut(BuildEvent<'_>),
        inspect: Option<Inspect<'_>>,
    ) -> Result<(BuildOutcome, Result<(), Failure>), Failure> {
        let request = self.planning(project, goal, options.dry_run)?;
        let name = name_of(&request);
        if inspect.is_none() {
            session.load_plan(&name);
        }
        let mut build = Build::new(session, &name, options, observer);
        let mut planned = Ok(());
        if inspect.is_some() || !build.reuse_plan() {
            let world = build.recorder();
            planned = plan(&mut build, &world, project, &request, options, inspect);
            build.depend_on(&world);
        }
        Ok((build.finish().map_err(Failure::Fault)?, planned))
    }
}

fn name_of(request: &Request) -> Vec<u8> {
    serde_json::to_vec(request).unwrap_or_default()
}

/// Plans in stages: it runs the actions that the planner waits for, then asks the planner again.
fn plan(
    build: &mut Build<'_>,
    world: &RecordingWorld,
    project: &Project,
    request: &Request,
    options: &BuildOptions,
    inspect: Option<Inspect<'_>>,
) -> Result<(), Failure> {
    let mut planner = Planner::new(world, request)?;
    let describe = |plan: &Plan, world: &RecordingWorld| {
        let path = project.compile_commands();
        project.hide_from_git();
        let written = world.maintain(&path, &forge_plan::compile_commands(plan, &project.root));
        written.map_err(|error| Failure::Fault(Problem::io("write", &path, &error)))
    };
    let mut plan = planner.plan(build.waited())?;
    while !plan.waits.is_empty() {
        // Partial compile commands are written now, so that an editor has some even if a generator fails.
        if !options.dry_run && !project.compile_commands().exists() {
            describe(&plan, &build.recorder())?;
        }
        if !build.advance_plan(plan).map_err(Failure::Fault)? {
            return Ok(());
        }
        plan = planner.plan(build.waited())?;
    }
    match inspect {
        Some(inspect) => inspect(&planner)?,
        None if options.dry_run => {}
        None => describe(&plan, world)?,
    }
    build.set_plan(plan, world);
    Ok(())
}
