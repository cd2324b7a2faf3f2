//! Runs the project's planner in stages: the actions that it waits for are run, and then it is asked again.

use forge_base::{Plan, Problem};
use forge_inplace::{InPlacePlanner, InPlaceProject};
use forge_plan::{GraphFormat, Planner, Request};
use forge_scheduler::{Build, RecordingWorld};

use crate::analysis::Analysis;
use crate::failure::Failure;
use crate::project::Project;

/// A planner whose plan is complete.
#[derive(Clone, Copy)]
pub(crate) enum AnyPlanner<'p, 'w> {
    Manifest(&'p Planner<'w>),
    InPlace(&'p InPlacePlanner<'w>),
}

/// A callback that reads the planner once its plan is complete.
pub(crate) type Inspect<'a> = &'a mut dyn FnMut(AnyPlanner<'_, '_>) -> Result<(), Problem>;

impl AnyPlanner<'_, '_> {
    pub(crate) fn graph(self, format: GraphFormat, roots: &[String]) -> Result<String, Problem> {
        match self {
            Self::Manifest(planner) => planner.graph(format, roots),
            Self::InPlace(planner) => planner.graph(format, roots),
        }
    }

    pub(crate) fn describe(self, target: Option<&str>, as_json: bool) -> Result<String, Problem> {
        match self {
            Self::Manifest(planner) => planner.describe(target, as_json),
            Self::InPlace(planner) => planner.describe(target, as_json),
        }
    }
}

/// Gives `build` its complete plan, unless an action that the planner waits for fails.
pub(crate) fn plan(
    build: &mut Build<'_>,
    world: &RecordingWorld,
    project: &Project,
    request: &Request,
    analysis: Option<&Analysis>,
    inspect: Option<Inspect<'_>>,
) -> Result<(), Failure> {
    let adjust = |mut plan: Plan| {
        // An early stage starts on its goals, and those of an analysis are not known yet.
        if analysis.is_some() && !plan.waits.is_empty() {
            plan.goals.clear();
        }
        plan
    };
    let plan = match &project.in_place {
        Some(in_place) => plan_in_place(build, world, in_place, request, &adjust, inspect)?,
        None => plan_manifest(build, world, project, request, &adjust, inspect)?,
    };
    if let Some(mut plan) = plan {
        if let Some(analysis) = analysis {
            analysis.apply(&mut plan, project, world)?;
        }
        build.set_plan(plan, world);
    }
    Ok(())
}

/// Asks for `next_stage` until the plan waits for nothing. Returns that plan, or `None` if an earlier stage failed.
pub(crate) fn plan_in_stages(
    build: &mut Build<'_>,
    mut next_stage: impl FnMut(&mut Build<'_>) -> Result<Plan, Failure>,
) -> Result<Option<Plan>, Failure> {
    loop {
        let plan = next_stage(build)?;
        if plan.waits.is_empty() {
            return Ok(Some(plan));
        }
        if !build.advance_plan(plan).map_err(Failure::Fault)? {
            return Ok(None);
        }
    }
}

fn plan_manifest(
    build: &mut Build<'_>,
    world: &RecordingWorld,
    project: &Project,
    request: &Request,
    adjust: &dyn Fn(Plan) -> Plan,
    inspect: Option<Inspect<'_>>,
) -> Result<Option<Plan>, Failure> {
    let is_dry_run = request.policy.dry_run;
    let mut planner = Planner::new(world, request)?;
    let write_compile_commands = |plan: &Plan, world: &RecordingWorld| {
        let path = project.compile_commands();
        project.hide_from_git();
        let written = world.maintain(&path, &forge_plan::compile_commands(plan, &project.root));
        written.map_err(|error| Failure::Fault(Problem::io("write", &path, &error)))
    };
    let next_stage = |build: &mut Build<'_>| {
        let plan = planner.plan(build.waited())?;
        // Partial compile commands are written now, so that an editor has some even if a generator fails.
        if !plan.waits.is_empty() && !is_dry_run && !project.compile_commands().exists() {
            write_compile_commands(&plan, &build.recorder())?;
        }
        Ok(adjust(plan))
    };
    let Some(plan) = plan_in_stages(build, next_stage)? else {
        return Ok(None);
    };
    match inspect {
        Some(inspect) => inspect(AnyPlanner::Manifest(&planner))?,
        None if is_dry_run => {}
        None => write_compile_commands(&plan, world)?,
    }
    Ok(Some(plan))
}

fn plan_in_place(
    build: &mut Build<'_>,
    world: &RecordingWorld,
    project: &InPlaceProject,
    request: &Request,
    adjust: &dyn Fn(Plan) -> Plan,
    inspect: Option<Inspect<'_>>,
) -> Result<Option<Plan>, Failure> {
    let Some(mut planner) = InPlacePlanner::new(world, project, request)? else {
        request.voice.say("Would configure", &project.description());
        return Ok(None);
    };
    let Some(plan) = plan_in_stages(build, |build| Ok(adjust(planner.plan(build.waited())?)))?
    else {
        return Ok(None);
    };
    if let Some(inspect) = inspect {
        inspect(AnyPlanner::InPlace(&planner))?;
    }
    Ok(Some(plan))
}
