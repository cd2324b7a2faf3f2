//! Holds what one run of forge was told, and derives from it the project, the planner's request and the scheduler's options.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use forge_base::{FilePath, OrLog, Problem, locked};
use forge_cache::Store;
use forge_host::fs::OwnerRestorer;
use forge_plan::{Goal, Request};
use forge_scheduler::{BuildOptions, Session};

use crate::analysis::{Analysis, AnalysisTool};
use crate::failure::Failure;
use crate::flags::{InstallFlags, SharedFlags};
use crate::in_place;
use crate::output::{Console, Reporter};
use crate::project::Project;
use crate::remote::Places;
use crate::settings::CacheSettings;

/// Under a jobserver, the tokens limit the jobs, so this number only bounds the threads.
const JOBSERVER_JOBS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// One run of forge: its flags and its environment.
pub(crate) struct Invocation {
    pub flags: SharedFlags,
    pub console: Console,
    /// Where the user is, after `-C`.
    pub cwd: PathBuf,
    pub interrupted: Arc<AtomicBool>,
    started_in: PathBuf,
    /// The jobserver that forge was started under.
    pub jobserver: Option<jobserver::Client>,
    /// Where and how `forge install` is to install. The plan depends on that.
    pub install: OnceLock<InstallFlags>,
    /// What `forge check` or `forge tidy` is to do in place of the build.
    pub analysis: OnceLock<Analysis>,
    /// Under `sudo`, the owners of the folders that forge writes in, until their ownership is restored.
    owners: Mutex<Vec<OwnerRestorer>>,
}

impl Invocation {
    pub(crate) fn new(
        flags: SharedFlags,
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
            install: OnceLock::new(),
            analysis: OnceLock::new(),
            owners: Mutex::default(),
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
    pub(crate) fn note_owners(&self, project: &Project) {
        let mut owners = locked(&self.owners);
        if owners.is_empty() {
            let cache = self
                .cache_settings(Some(project))
                .map_err(|problem| problem.cause)
                .or_log("find the cache")
                .and_then(|settings| settings.folder);
            let own = [
                project.top_build_dir(),
                project.sources().join("forge.lock"),
            ];
            for path in own.iter().chain(&cache) {
                if let Some(owner) = OwnerRestorer::new(path) {
                    owners.push(owner);
                }
            }
        }
    }

    /// Gives what root has made since [`Invocation::note_owners`] to the owners.
    pub(crate) fn restore_owners(&self) {
        for folder in locked(&self.owners).drain(..) {
            folder.restore();
        }
    }

    pub(crate) fn enter(&self, project: &Project) -> Result<(), Problem> {
        self.start_paths_at(&project.root);
        self.console.set_paths(project.paths());
        project.enter()
    }

    fn start_paths_at(&self, folder: &Path) {
        let is_elsewhere = folder != self.started_in;
        self.console.set_root(is_elsewhere.then_some(folder));
    }

    pub(crate) fn build_dir(&self) -> Option<PathBuf> {
        self.flags
            .build_dir
            .as_ref()
            .map(|folder| self.cwd.join(folder))
    }

    /// Finds the project, and changes nothing.
    pub(crate) fn locate(&self) -> Result<Project, Problem> {
        let project = match in_place::locate(&self.cwd, &self.flags, self.install.get())? {
            Some(project) => Project::in_place(project),
            // Until the root is known, a manifest is named from where the search began.
            None => Project::locate(&self.cwd, self.build_dir().as_deref())
                .inspect_err(|_| self.start_paths_at(&self.cwd))?,
        };
        log::debug!(
            "the project is in {}, and builds in {}",
            project.root.display(),
            project.build_dir
        );
        Ok(project)
    }

    /// Finds the project and moves into its root, which for a CMake or Meson project must be made first.
    pub(crate) fn project(&self) -> Result<Project, Problem> {
        let project = self.locate()?;
        if let Some(in_place) = &project.in_place {
            if std::env::var_os("SUDO_UID").is_some() {
                self.note_owners(&project);
            }
            in_place::make_folder(in_place)?;
            project.hide_from_git();
        }
        self.enter(&project)?;
        Ok(project)
    }

    /// Does what [`Invocation::project`] does, for a command that must write nothing.
    pub(crate) fn existing_project(&self) -> Result<Project, Problem> {
        let project = self.locate()?;
        if !project.root.exists() {
            let folder = FilePath::from_root(project.sources(), &project.root);
            return Err(Problem::new(format!("nothing has been built in {folder}"))
                .hint("run `forge build` first"));
        }
        self.enter(&project)?;
        Ok(project)
    }

    pub(crate) fn cache_settings(
        &self,
        project: Option<&Project>,
    ) -> Result<CacheSettings, Problem> {
        CacheSettings::find(&self.started_in, project.map(Project::sources))
    }

    /// Opens the build folder without its lock, and writes nothing there.
    pub(crate) fn open_read_only(&self, project: &Project) -> Result<Session, Failure> {
        let Project {
            root, build_dir, ..
        } = project.clone();
        Session::open_read_only(root, build_dir).map_err(Failure::Fault)
    }

    /// Opens the build folder, and waits for its lock.
    pub(crate) fn open(&self, project: &Project) -> Result<Session, Failure> {
        let Project {
            root, build_dir, ..
        } = project.clone();
        if std::env::var_os("SUDO_UID").is_some() {
            self.note_owners(project);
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
                    &format!(
                        "for another build in {} to finish",
                        project.paths().path(&project.build_dir)
                    ),
                );
            }
            !self.is_interrupted()
        }
    }

    pub(crate) fn request(&self, project: &Project, goal: &Goal) -> Request {
        let flags = &self.flags;
        Request {
            profile: flags.profile_name(),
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
            install: self
                .install
                .get()
                .map(|it| it.layout.clone())
                .unwrap_or_default(),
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
        let SharedFlags {
            offline, locked, ..
        } = self.flags;
        Ok(Request {
            policy: forge_plan::FetchPolicy {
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
        let is_off = self.flags.no_cache
            || std::env::var_os(forge_scheduler::NO_CACHE).is_some_and(|value| value == "1");
        let wants_cache = !is_off && !dry_run;
        if wants_cache && settings.folder.is_none() {
            self.console.warning(&CacheSettings::no_folder());
        }
        let places = Places {
            flags: &self.cwd,
            variables: &self.started_in,
            root: project.sources(),
        };
        let store = match settings.folder {
            Some(folder) if wants_cache => Some(Arc::new(Store::new(&folder, settings.size))),
            _ => None,
        };
        // A dry run uses no server, and still reports a mistake in the settings.
        let servers = self.flags.remote.servers(&places, wants_cache)?;
        Ok(BuildOptions {
            jobs: self.job_limit(),
            // Findings in one source are no reason not to look at the others.
            keep_going: self.flags.keep_going
                || self
                    .analysis
                    .get()
                    .is_some_and(|it| matches!(it.tool, AnalysisTool::Tidy(_))),
            dry_run,
            store,
            remote: if dry_run { None } else { servers },
            jobserver: self.jobserver.clone(),
            stop: self.interrupted.clone(),
            plan_only: false,
            watch: None,
        })
    }

    /// A reporter for a build that started at `began`.
    pub(crate) fn reporter(&self, dry_run: bool, began: Instant) -> Reporter<'_> {
        Reporter::new(
            &self.console,
            &self.flags,
            &self.interrupted,
            dry_run,
            began,
        )
    }

    /// A reporter that shows only what goes wrong, for commands whose stdout is their data.
    pub(crate) fn silent_reporter(&self) -> Reporter<'_> {
        let mut console = self.console.clone();
        console.quiet = true;
        console.json = false;
        Reporter::new(
            &console,
            &self.flags,
            &self.interrupted,
            false,
            Instant::now(),
        )
    }
}
