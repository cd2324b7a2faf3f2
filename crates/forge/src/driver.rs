//! Takes a goal from the command line through the planner and the scheduler.

use std::collections::HashMap;
use std::time::Instant;

use forge_base::FilePath;
use forge_inplace::Activity;
use forge_plan::{Goal, Request};
use forge_scheduler::{Build, BuildEvent, BuildOptions, BuildOutcome, Session};

use crate::advice::{FailedCommand, advise};
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::Reporter;
use crate::planning::{self, AnyPlanner, Inspect};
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
        if outcome.summary.fresh > 0
            && !self.console.quiet
            && let Some(tip) = reporter.slowest_link.take_tip(
                project.in_place.is_some(),
                &session,
                began.elapsed(),
            )
        {
            self.console.notice("Tip", &tip);
        }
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
            let no_op =
                session.no_op_outcome(&self.request_key(&self.request(&project, goal), &project));
            Ok((project, session, no_op))
        };
        let guess = Project::guess(&self.cwd, self.build_dir().as_deref());
        let Some(guess) = guess.filter(|_| self.flags.build_system.is_none()) else {
            return open(if dry_run {
                self.existing_project()?
            } else {
                self.project()?
            });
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
        let project = self.existing_project()?;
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
        // The advice is about lines of a forge.toml.
        if !failed_commands.is_empty() && !self.is_interrupted() && project.in_place.is_none() {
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
        let mut give = |planner: AnyPlanner<'_, '_>| {
            if let AnyPlanner::Manifest(planner) = planner {
                for advice in advise(failed_commands, &planner.overview(&failed)?) {
                    self.console.advice(&advice);
                }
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
        let key = self.request_key(&request, project);
        if inspect.is_none() {
            session.load_plan(&key);
        }
        let activity = project.in_place.as_ref().filter(|_| !options.dry_run);
        let activity = activity.and_then(|_| Activity::begin(&project.root));
        let mut has_run_as_written = false;
        let mut observer = |event: BuildEvent<'_>| {
            has_run_as_written |=
                matches!(&event, BuildEvent::Started { action, .. } if action.runs_as_written());
            observer(event);
        };
        let mut build = Build::new(session, &key, options, &mut observer);
        let mut planning = Ok(());
        if inspect.is_some() || !build.reuse_plan() {
            let world = build.recorder();
            planning = planning::plan(
                &mut build,
                &world,
                project,
                &request,
                self.analysis.get(),
                inspect,
            );
            build.depend_on(&world);
        }
        let outcome = build.finish();
        if has_run_as_written && let Some(activity) = activity {
            activity.end_clearly();
        }
        Ok(BuildAttempt {
            outcome: outcome.map_err(Failure::Fault)?,
            planning,
        })
    }

    /// Has [`Session::query`] show the plan of `goal`, which has just been built.
    pub(crate) fn load_plan(&self, built: &mut Built, goal: &Goal) {
        let request = self.request(&built.project, goal);
        built
            .session
            .load_plan(&self.request_key(&request, &built.project));
    }

    /// The key under which the plan and the no-op stamp of `request` are stored.
    fn request_key(&self, request: &Request, project: &Project) -> Vec<u8> {
        let mut key = serde_json::to_vec(request).unwrap_or_default();
        if let Some(in_place) = &project.in_place {
            key.extend(format!("{in_place:?}").bytes());
        }
        if let Some(analysis) = self.analysis.get() {
            key.extend(format!("{analysis:?}").bytes());
        }
        key
    }
}
