//! Brings the build file up to date, and then its targets.

use std::cell::{Cell, RefCell};
use std::process::ExitCode;

use forge_base::{FilePath, ForeignMode, OrLog, Plan, Problem, World};
use forge_cache::Digest;
use forge_ninja::{NinjaFile, NinjaPlanner, NodeId, PlanSettings};
use forge_scheduler::{Build, BuildEvent, BuildOptions, BuildOutcome, RecordingWorld, Session};

use super::args::{Args, DebugMode, WarningFlag};
use super::log_file::{LogEntry, LogFile};
use super::status::StatusPrinter;
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::planning::plan_in_stages;
use crate::project::Project;

/// A build file that is still out of date after it was made this often would never settle.
const MOST_REGENERATIONS: usize = 100;

/// How planning ended.
#[derive(Clone, Copy, PartialEq)]
enum Planned {
    /// The plan is complete, or one of the commands that it waited for has failed.
    Targets,
    /// The build file was made anew, and must be read again.
    NewFile,
    /// The build file could not be made, or in a dry run, would be.
    NoFile,
}

pub(super) fn run(call: &Invocation, args: &Args) -> Result<ExitCode, Failure> {
    forge_host::signals::catch_interrupts(&call.interrupted);
    let path = FilePath::new(&args.file);
    // This comes first so that a call in the wrong folder leaves no state there.
    path.metadata()
        .map_err(|error| Problem::io("load", &path, &error))?;
    let project = Project::of_ninja_file(&call.cwd);
    let settings = PlanSettings {
        is_plain: args.serves_generator(),
        keeps_depfiles: args.debug.contains(&DebugMode::KeepDepfile),
        keeps_response_files: args.debug.contains(&DebugMode::KeepRsp),
        ..PlanSettings::default()
    };
    let mut session = if args.keeps_no_state() {
        call.open_read_only(&project)?
    } else {
        call.open(&project)?
    };
    let mut printer = StatusPrinter::new(&call.console, args)?;
    let is_strict = args.warnings.contains(&WarningFlag::PhonyCycleFails);
    let key = format!("ninja {path:?} {:?} {settings:?} {is_strict}", args.targets);
    if let Some(outcome) = session.no_op_outcome(key.as_bytes()) {
        // The process is about to end, and freeing the state would only take time.
        std::mem::forget(session);
        return Ok(printer.finish(&outcome));
    }
    let mut options = call.options(&project, args.dry_run)?;
    if settings.is_plain {
        (options.store, options.remote) = (None, None);
    }
    let request = NinjaRequest {
        args,
        path,
        key,
        settings,
        options,
    };
    for _ in 0..MOST_REGENERATIONS {
        let (planned, outcome) = request.build(&mut session, &mut printer)?;
        if call.is_interrupted() {
            printer.end_line();
            return Err(Failure::Interrupted);
        }
        match planned {
            Planned::Targets => return Ok(printer.finish(&outcome)),
            Planned::NoFile if args.dry_run => return Ok(ExitCode::SUCCESS),
            Planned::NoFile => {
                return Err(Problem::new(format!(
                    "rebuilding '{}': subcommand failed",
                    request.path
                ))
                .into());
            }
            Planned::NewFile => printer.restart(),
        }
    }
    let cause = format!(
        "'{}' is still out of date after {MOST_REGENERATIONS} tries",
        request.path
    );
    Err(Problem::new(cause)
        .hint("is the system's clock set?")
        .into())
}

struct NinjaRequest<'a> {
    args: &'a Args,
    path: FilePath,
    /// The name of its stored plan and its no-op stamp.
    key: String,
    settings: PlanSettings,
    options: BuildOptions,
}

/// What the planner and the observer of a build tell each other.
#[derive(Default)]
struct Findings {
    /// A command that writes the build file has run.
    has_regenerated: Cell<bool>,
    /// The build file is up to date, so what runs from now on is for the targets.
    is_settled: Cell<bool>,
    /// The log that the build file names, if that file has been read.
    log: RefCell<Option<LogFile>>,
}

impl NinjaRequest<'_> {
    fn build(
        &self,
        session: &mut Session,
        printer: &mut StatusPrinter<'_>,
    ) -> Result<(Planned, BuildOutcome), Failure> {
        let findings = Findings::default();
        let mut is_counting = false;
        let mut observer = |event: BuildEvent<'_>| {
            if findings.is_settled.get() && !std::mem::replace(&mut is_counting, true) {
                printer.restart();
            }
            if let BuildEvent::Finished(finished) = &event
                && finished
                    .action
                    .foreign()
                    .is_some_and(|it| it.mode == ForeignMode::Regenerates)
            {
                findings.has_regenerated.set(true);
            }
            printer.observe(event);
        };
        session.load_plan(self.key.as_bytes());
        let mut build = Build::new(session, self.key.as_bytes(), &self.options, &mut observer);
        build.set_limits(self.args.limits());
        let planned = if build.reuse_plan() {
            Ok(Planned::Targets)
        } else {
            let world = build.recorder();
            self.plan(&mut build, &world, &findings)
        };
        let outcome = build.finish();
        printer.end_line();
        if !self.args.keeps_no_state() {
            self.write_log(session, findings.log.take(), printer.take_log_entries());
        }
        Ok((planned?, outcome.map_err(Failure::Fault)?))
    }

    /// A stored plan does not tell where the log is, so the session keeps that.
    fn write_log(&self, session: &Session, named: Option<LogFile>, entries: Vec<LogEntry>) {
        let name = format!("the log of {}", self.path);
        if let Some(log) = &named {
            session.store_value(&name, log);
            session.save().or_log("note where Ninja's log is");
        }
        if let Some(log) = named.or_else(|| session.load_value(&name)) {
            log.add(entries).or_log("write Ninja's log");
        }
    }

    fn plan(
        &self,
        build: &mut Build<'_>,
        world: &RecordingWorld,
        findings: &Findings,
    ) -> Result<Planned, Failure> {
        let texts = RefCell::new(Vec::new());
        let read = |path: &FilePath| {
            let text = world.read(path)?;
            texts.borrow_mut().push((path.clone(), Digest::of(&text)));
            Ok(text)
        };
        let file = NinjaFile::parse(&self.path, &read)?;
        if self.args.warnings.contains(&WarningFlag::PhonyCycleFails) {
            file.refuse_phony_cycles()?;
        }
        findings.log.replace(Some(LogFile::of(&file)));
        let mut planner = NinjaPlanner::new(world, file, self.settings.clone());
        if let Some(goal) = planner.regeneration_goal() {
            if !make_now(build, &mut planner, goal)? {
                return Ok(Planned::NoFile);
            }
            let has_changed = |(path, digest): &(FilePath, Digest)| {
                !std::fs::read(path).is_ok_and(|text| Digest::of(&text) == *digest)
            };
            if findings.has_regenerated.get() && texts.borrow().iter().any(has_changed) {
                return Ok(Planned::NewFile);
            }
        }
        findings.is_settled.set(true);
        let words: Vec<&[u8]> = self
            .args
            .targets
            .iter()
            .map(|word| word.as_encoded_bytes())
            .collect();
        let goals = planner.file().targets(&words)?;
        if let Some(plan) = plan_goals(build, &mut planner, &goals)? {
            build.set_plan(plan, world);
        }
        Ok(Planned::Targets)
    }
}

/// Returns the last stage of the plan for `goals`, or `None` if an earlier stage failed.
fn plan_goals(
    build: &mut Build<'_>,
    planner: &mut NinjaPlanner<'_>,
    goals: &[NodeId],
) -> Result<Option<Plan>, Failure> {
    plan_in_stages(build, |build| Ok(planner.plan(goals, build.waited())?))
}

/// Brings `goal` up to date before anything else is planned, and returns whether it is.
fn make_now(
    build: &mut Build<'_>,
    planner: &mut NinjaPlanner<'_>,
    goal: NodeId,
) -> Result<bool, Failure> {
    let Some(mut plan) = plan_goals(build, planner, &[goal])? else {
        return Ok(false);
    };
    plan.waits = plan
        .goals
        .iter()
        .filter(|goal| !build.waited().contains(*goal))
        .cloned()
        .collect();
    if plan.waits.is_empty() {
        return Ok(true);
    }
    build.advance_plan(plan).map_err(Failure::Fault)
}
