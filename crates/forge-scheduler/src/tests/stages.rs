//! Plans that come in stages, and plans that are stored.

use forge_base::{Plan, World};

use super::project::Project;

/// A partial plan that waits for `a.o`.
fn first_stage(project: &Project) -> Plan {
    Plan {
        actions: vec![project.compile("a")],
        goals: Vec::new(),
        waits: vec![project.output("a.o")],
        ..project.plan()
    }
}

fn can_reuse_plan(project: &Project) -> bool {
    let mut is_reused = false;
    project.build_with(|build| is_reused = build.reuse_plan());
    is_reused
}

fn build_in_stages(project: &Project) -> Vec<String> {
    let report = project.build_with(|build| {
        assert_eq!(build.advance_plan(first_stage(project)), Ok(true));
        assert!(project.output("a.o").exists());
        build.set_plan(project.plan(), &build.recorder());
    });
    report.ran
}

#[test]
fn an_action_of_a_partial_plan_runs_once() {
    assert_eq!(build_in_stages(&Project::new()), ["a.o", "app", "b.o"]);
}

#[test]
fn the_planner_is_told_when_what_it_waits_for_fails() {
    let project = Project::new();
    project.write("second/a.h", "#error");
    let report = project
        .build_with(|build| assert_eq!(build.advance_plan(first_stage(&project)), Ok(false)));
    assert!(!report.is_complete);
}

#[test]
fn a_stored_plan_is_used_until_a_file_that_the_planner_read_changes() {
    let project = Project::new();
    project.write("manifest", "one");
    project.build_with(|build| {
        let world = build.recorder();
        world.read(&project.path("manifest")).unwrap();
        build.set_plan(project.plan(), &world);
    });
    project.write("second/a.h", "X");
    assert!(can_reuse_plan(&project));
    assert_eq!(project.app(), "XaBb");
    project.write("manifest", "two");
    assert!(!can_reuse_plan(&project));
}

#[test]
fn a_stored_plan_is_not_used_once_a_result_that_it_waited_for_is_stale() {
    let project = Project::new();
    build_in_stages(&project);
    assert!(can_reuse_plan(&project));
    project.write("second/a.h", "X");
    assert!(!can_reuse_plan(&project));
}
