//! A small project on the fakes: `a.c` includes `a.h`, `b.c` includes `b.h`, and `app` is linked from both.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use forge_base::{
    Action, ActionKind, Command, Depfile, DepfileKind, FilePath, IncludeSearch, Plan, Recipe,
    Scope, Work,
};
use forge_cache::{BuildLock, BuildState, Clock};

use super::disk::FakeDisk;
use super::fakes::{INCLUDE_FOLDERS, MemoryCache, Tools};
use crate::seams::{ResultCache, Seams};
use crate::session::DIGEST_FUNCTIONS;
use crate::{Build, BuildEvent, BuildOptions, Ending, Session};

pub(super) const REQUEST: &[u8] = b"build";

pub(super) struct Project {
    _folder: tempfile::TempDir,
    pub tools: Arc<Tools>,
    pub cache: Option<Arc<MemoryCache>>,
    pub options: BuildOptions,
    pub sources: Vec<&'static str>,
}

/// What one build did. Actions are named by their output's file name, and each list is sorted.
#[derive(Debug, Default)]
pub(super) struct Report {
    pub is_complete: bool,
    pub ran: Vec<String>,
    pub cached: Vec<String>,
    pub failed: Vec<String>,
    pub would_run: Vec<String>,
    pub reasons: HashMap<String, String>,
    pub warnings: usize,
}

impl Report {
    fn observe(&mut self, event: BuildEvent<'_>) {
        match event {
            BuildEvent::Finished(finished) => {
                let name = finished.action.id().file_name().unwrap().to_str().unwrap();
                self.reasons.insert(name.into(), finished.reason.into());
                let list = match finished.ending {
                    Ending::Ran => &mut self.ran,
                    Ending::Cached | Ending::Kept => &mut self.cached,
                    Ending::Failed => &mut self.failed,
                    Ending::WouldRun => &mut self.would_run,
                };
                list.push(name.into());
                list.sort();
            }
            BuildEvent::Warning(_) => self.warnings += 1,
            _ => {}
        }
    }
}

impl Project {
    pub(super) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let tools = Tools {
            root: folder.path().canonicalize().unwrap(),
            disk: Arc::default(),
            started: Default::default(),
            hooks: Default::default(),
        };
        let options = BuildOptions {
            jobs: NonZeroUsize::MIN,
            keep_going: false,
            dry_run: false,
            store: None,
            remote: None,
            jobserver: None,
            stop: Arc::default(),
            plan_only: false,
            watch: None,
        };
        let project = Self {
            _folder: folder,
            tools: Arc::new(tools),
            cache: None,
            options,
            sources: vec!["a", "b"],
        };
        project.write("cc", "a compiler");
        project.write("ld", "a linker");
        project.write("first/unused.h", "");
        project.write("second/a.h", "A");
        project.write("second/b.h", "B");
        project.write("src/a.c", "#include <a.h>\na");
        project.write("src/b.c", "#include <b.h>\nb");
        project
    }

    pub(super) fn with_cache() -> Self {
        Self {
            cache: Some(Arc::default()),
            ..Self::new()
        }
    }

    /// Builds once, and checks that everything ran.
    pub(super) fn built(self) -> Self {
        assert_eq!(self.build().ran, ["a.o", "app", "b.o"]);
        self
    }

    pub(super) fn path(&self, name: &str) -> FilePath {
        FilePath::new(self.tools.root.join(name))
    }

    pub(super) fn output(&self, name: &str) -> FilePath {
        self.path("build/debug").join(name)
    }

    pub(super) fn write(&self, name: &str, text: &str) {
        self.tools.disk.write(&self.path(name), text);
    }

    pub(super) fn app(&self) -> String {
        std::fs::read_to_string(self.output("app")).unwrap()
    }

    pub(super) fn remove_build_folder(&self) {
        std::fs::remove_dir_all(self.path("build")).unwrap();
    }

    /// Has `change` happen once, after the command for `output` has read its inputs and before it ends.
    pub(super) fn during(&self, output: &str, name: &str, change: fn(&FakeDisk, &std::path::Path)) {
        let (disk, path) = (self.tools.disk.clone(), self.path(name));
        let hook = move |_: &dyn Fn() -> bool| change(&disk, &path);
        self.tools
            .hooks
            .lock()
            .unwrap()
            .insert(output.into(), Box::new(hook));
    }

    fn action(&self, kind: ActionKind, command: Command, output: FilePath) -> Action {
        Action::new(
            kind,
            "app".into(),
            self.path("build/debug"),
            Work::Run(command),
            output,
        )
    }

    pub(super) fn compile(&self, stem: &str) -> Action {
        let source = self.path(&format!("src/{stem}.c"));
        let (object, depfile) = (
            self.output(&format!("{stem}.o")),
            self.output(&format!("{stem}.d")),
        );
        let search = IncludeSearch {
            angled: INCLUDE_FOLDERS.map(|folder| self.path(folder)).into(),
            ..IncludeSearch::default()
        };
        let command = Command {
            recipe: Arc::new(Recipe {
                program: self.path("cc"),
                includes: Some(search),
                ..Recipe::default()
            }),
            args: vec![source.as_os_str().into()],
            unkeyed: vec![object.as_os_str().into(), depfile.as_os_str().into()],
            depfiles: vec![Depfile {
                path: depfile,
                kind: DepfileKind::Gcc,
            }],
            ..Command::default()
        };
        Action {
            inputs: vec![source.clone().into()],
            source: Some(source),
            ..self.action(ActionKind::Compile, command, object)
        }
    }

    pub(super) fn plan(&self) -> Plan {
        let mut actions: Vec<Action> = self.sources.iter().map(|stem| self.compile(stem)).collect();
        let objects: Vec<FilePath> = actions.iter().map(|action| action.id().clone()).collect();
        let app = self.output("app");
        let command = Command {
            recipe: Arc::new(Recipe {
                program: self.path("ld"),
                ..Recipe::default()
            }),
            args: [&app]
                .into_iter()
                .chain(&objects)
                .map(|path| path.as_os_str().into())
                .collect(),
            ..Command::default()
        };
        actions.push(Action {
            inputs: objects.into_iter().map(Into::into).collect(),
            ..self.action(ActionKind::Link, command, app.clone())
        });
        Plan {
            actions,
            goals: vec![app],
            scopes: vec![Scope {
                config: self.path("build/debug"),
                keep: Vec::new(),
            }],
            ..Plan::default()
        }
    }

    /// Opens the build folder afresh, as a new process would.
    pub(super) fn session(&self) -> Session {
        let (build_dir, disk) = (self.path("build"), self.tools.disk.clone());
        let lock = BuildLock::acquire(&build_dir, &mut || true)
            .unwrap()
            .unwrap();
        let clock = Clock::new(move || disk.now());
        let state =
            BuildState::open_on(self.tools.disk.clone(), clock, &lock, DIGEST_FUNCTIONS).unwrap();
        Session::new(state, Some(lock), self.tools.root.clone(), build_dir)
    }

    pub(super) fn build(&self) -> Report {
        self.build_with(|build| build.set_plan(self.plan(), &build.recorder()))
    }

    /// Runs a build in which `planner` gives the plan.
    pub(super) fn build_with(&self, planner: impl FnOnce(&mut Build<'_>)) -> Report {
        let tools = self.tools.clone();
        let seams = Seams {
            new_runner: Box::new(move || Box::new(tools.clone())),
            cache: self
                .cache
                .clone()
                .map(|cache| cache as Arc<dyn ResultCache>),
            available_memory_kb: || u64::MAX,
        };
        let (mut session, mut report) = (self.session(), Report::default());
        session.load_plan(REQUEST);
        let mut observer = |event: BuildEvent<'_>| report.observe(event);
        let mut build =
            Build::with_seams(&mut session, REQUEST, &self.options, &mut observer, seams);
        planner(&mut build);
        report.is_complete = build.finish().unwrap().complete;
        report
    }
}
