//! Takes a goal from the command line through the planner and the scheduler.

use std::collections::HashMap;
use std::time::Instant;

use forge_base::{FilePath, Plan, Problem};
use forge_plan::{Goal, Planner, Request};
use forge_scheduler::{Build, BuildEvent, BuildOptions, BuildOutcome, RecordingWorld, Session};

use crate::advice::{FailedCommand, advise};
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::Reporter;
use crate::project::Project;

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

/// What one build did. If planning failed, `outcome` still covers the actions that had started by then.
pub(crate) struct BuildAttempt {
    pub outcome: BuildOutcome,
    pub planning: Result<(), Failure>,
}

impl BuildAttempt {
    /// The outcome, unless planning failed.
    fn into_outcome(self) -> Result<BuildOutcome, Failure> {
        self.planning.map(|()| self.outcome)
    }
}

/// A callback that reads the planner once its plan is complete.
pub(crate) type Inspect<'a> = &'a mut dyn FnMut(&Planner<'_>) -> Result<(), Problem>;

impl Invocation {
    /// Brings `goal` up to date, and fails unless all of it is.
    pub(crate) fn build(&self, goal: &Goal, dry_run: bool) -> Result<Built, Failure> {
        let began = Instant::now();
        forge_host::signals::catch_interrupts(&self.interrupted);
        let (project, mut session, no_op) = self.open_for_build(goal, dry_run)?;
        let mut reporter = self.reporter(dry_run, began);
        let outcome = match no_op {
            Some(outcome) => outcome,
            None => {
                let options = self.options(&project, dry_run)?;
                self.run(&project, &mut session, goal, &options, &mut reporter, None)?
                    .into_outcome()?
            }
        };
        reporter.finish(&outcome)?;
        Ok(Built {
            project,
            session,
            outcome,
        })
    }

    /// Finds the project and opens its build folder. If the no-op stamp shows that `goal` is up to date, this also gives
    /// the outcome, and in the usual layout it has then read no manifest.
    fn open_for_build(
        &self,
        goal: &Goal,
        dry_run: bool,
    ) -> Result<(Project, Session, Option<BuildOutcome>), Failure> {
        let open = |project: Project| -> Result<_, Failure> {
            let session = if dry_run {
                self.open_read_only(&project)?
            } else {
                self.open(&project)?
            };
            let no_op = session.no_op_outcome(&request_key(&self.request(&project, goal)));
            Ok((project, session, no_op))
        };
        let Some(guess) = Project::guess(&self.cwd, self.build_dir().as_deref()) else {
            return open(self.project()?);
        };
        self.enter(&guess)?;
        let (guess, session, no_op) = open(guess)?;
        if no_op.is_none() {
            let project = self.project()?;
            if project != guess {
                // The lock of the guessed build folder is released before another one is waited for.
                drop(session);
                return open(project);
            }
        }
        Ok((guess, session, no_op))
    }

    /// Plans `goal`, running only what planning waits for, and shows the planner to `inspect`.
    pub(crate) fn plan(&self, goal: &Goal, inspect: Option<Inspect<'_>>) -> Result<Built, Failure> {
        forge_host::signals::catch_interrupts(&self.interrupted);
        let project = self.project()?;
        let options = BuildOptions {
            plan_only: true,
            ..self.options(&project, false)?
        };
        let mut session = self.open(&project)?;
        let mut reporter = self.silent_reporter();
        let outcome = self
            .run(
                &project,
                &mut session,
                goal,
                &options,
                &mut reporter,
                inspect,
            )?
            .into_outcome()?;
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
        let (mut session, options) = (
            self.open_read_only(&project)?,
            self.options(&project, true)?,
        );
        let mut due = HashMap::new();
        let mut observer = |event: BuildEvent<'_>| {
            if let BuildEvent::Finished(finished) = event {
                due.insert(finished.action.id().clone(), finished.reason.to_owned());
            }
        };
        self.drive(&project, &mut session, goal, &options, &mut observer, None)?
            .planning?;
        Ok(DryRun {
            project,
            session,
            due,
        })
    }

    /// Runs one build, and then gives advice for the commands that failed.
    pub(crate) fn run(
        &self,
        project: &Project,
        session: &mut Session,
        goal: &Goal,
        options: &BuildOptions,
        reporter: &mut Reporter<'_>,
        inspect: Option<Inspect<'_>>,
    ) -> Result<BuildAttempt, Failure> {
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
            self.give_advice(project, session, options, &failed_commands);
        }
        result
    }

    /// Plans again to get an overview of the targets, and prints the advice that follows from it.
    fn give_advice(
        &self,
        project: &Project,
        session: &mut Session,
        options: &BuildOptions,
        failed_commands: &[FailedCommand],
    ) {
        let failed: Vec<&str> = failed_commands
            .iter()
            .map(|command| &*command.target)
            .collect();
        let mut give = |planner: &Planner<'_>| {
            for advice in advise(failed_commands, &planner.overview(&failed)?) {
                self.console.advice(&advice);
            }
            Ok(())
        };
        let options = BuildOptions {
            plan_only: true,
            watch: None,
            ..options.clone()
        };
        // An empty goal keeps the planner from resolving any dependency that the build did not.
        let nothing = Goal::Named(Vec::new());
        let attempt = self.drive(
            project,
            session,
            &nothing,
            &options,
            &mut |_| {},
            Some(&mut give),
        );
        // The build's own failure has been shown already, and a second one would only hide it.
        if let Err(Failure::Mistake(problem) | Failure::Fault(problem)) =
            attempt.and_then(BuildAttempt::into_outcome)
        {
            log::debug!(target: "ignored", "could not work out advice: {}", problem.cause);
        }
    }

    /// Runs one build, with the stored plan if that still holds. `observer` gets the build's events.
    fn drive(
        &self,
        project: &Project,
        session: &mut Session,
        goal: &Goal,
        options: &BuildOptions,
        observer: &mut dyn FnMut(BuildEvent<'_>),
        inspect: Option<Inspect<'_>>,
    ) -> Result<BuildAttempt, Failure> {
        let request = self.planning(project, goal, options.dry_run)?;
        let key = request_key(&request);
        if inspect.is_none() {
            session.load_plan(&key);
        }
        let mut build = Build::new(session, &key, options, observer);
        let mut planning = Ok(());
        if inspect.is_some() || !build.reuse_plan() {
            let world = build.recorder();
            planning = plan(&mut build, &world, project, &request, options, inspect);
            build.depend_on(&world);
        }
        Ok(BuildAttempt {
            outcome: build.finish().map_err(Failure::Fault)?,
            planning,
        })
    }
}

/// The key under which the plan and the no-op stamp of `request` are stored.
fn request_key(request: &Request) -> Vec<u8> {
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
    let write_compile_commands = |plan: &Plan, world: &RecordingWorld| {
        let path = project.compile_commands();
        project.hide_from_git();
        let written = world.maintain(&path, &forge_plan::compile_commands(plan, &project.root));
        written.map_err(|error| Failure::Fault(Problem::io("write", &path, &error)))
    };
    let mut plan = planner.plan(build.waited())?;
    while !plan.waits.is_empty() {
        // Partial compile commands are written now, so that an editor has some even if a generator fails.
        if !options.dry_run && !project.compile_commands().exists() {
            write_compile_commands(&plan, &build.recorder())?;
        }
        if !build.advance_plan(plan).map_err(Failure::Fault)? {
            return Ok(());
        }
        plan = planner.plan(build.waited())?;
    }
    match inspect {
        Some(inspect) => inspect(&planner)?,
        None if options.dry_run => {}
        None => write_compile_commands(&plan, world)?,
    }
    build.set_plan(plan, world);
    Ok(())
}
