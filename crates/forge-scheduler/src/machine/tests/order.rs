//! What runs, and in which order.

use super::fake::{Fake, Task};
use crate::machine::{ActionState, Event};

const DIAMOND: [&[usize]; 4] = [&[], &[0], &[0], &[1, 2]];

#[test]
fn an_empty_plan_has_nothing_to_wait_for() {
    assert_eq!(Fake::new(2, &[]).build(), []);
}

#[test]
fn each_action_runs_once_after_those_that_it_needs() {
    assert_eq!(Fake::new(1, &DIAMOND).build(), [0, 1, 2, 3]);
}

#[test]
fn a_second_build_checks_nothing() {
    let mut fake = Fake::new(2, &DIAMOND);
    fake.build();
    fake.start();
    assert!(fake.tasks.is_empty() && !fake.machine.is_busy());
    assert!((0..4).all(|index| fake.state(index) == ActionState::Fresh));
}

#[test]
fn an_edit_reruns_only_what_it_reaches() {
    let mut fake = Fake::new(2, &DIAMOND);
    fake.build();
    fake.edit(2);
    assert_eq!(fake.build(), [2, 3]);
}

#[test]
fn a_cached_result_takes_no_slot() {
    let mut fake = Fake::new(2, &DIAMOND);
    fake.build();
    fake.disk.outputs.clear();
    assert_eq!(fake.build(), []);
    assert_eq!(fake.state(3), ActionState::Rebuilt);
}

#[test]
fn what_is_not_wanted_is_left_alone() {
    let mut fake = Fake::new(2, &DIAMOND);
    fake.want(&[1], 0);
    fake.advance();
    fake.run_to_end();
    assert_eq!(fake.log.started, [0, 1]);
    assert_eq!(fake.state(2), ActionState::Unwanted);
}

#[test]
fn the_longest_path_starts_first() {
    let mut fake = Fake::new(1, &[&[], &[], &[1]]);
    fake.specs[0].ms = 50;
    fake.specs[2].ms = 100;
    assert_eq!(fake.build()[0], 1);
}

#[test]
fn work_with_no_process_needs_no_slot() {
    let mut fake = Fake::independent(1, 2);
    fake.specs[1].runs_command = false;
    fake.start();
    fake.fill_slots();
    assert_eq!(
        (fake.running(), fake.state(1)),
        (vec![0], ActionState::Rebuilt)
    );
}

#[test]
fn a_late_action_runs_only_when_its_user_must() {
    let mut fake = Fake::independent(1, 2);
    fake.specs[1].late = vec![0];
    fake.build();
    assert_eq!(fake.build(), []);
    fake.edit(1);
    assert_eq!(fake.build(), [0, 1]);
}

#[test]
fn a_partial_plan_keeps_running_while_it_grows() {
    let mut fake = Fake::new(2, &[&[], &[], &[0, 1]]);
    fake.send(Event::PlanIsPartial(true));
    fake.want(&[0, 1], 0);
    fake.advance();
    fake.run_except(|task| task == Task::Process(1));
    assert!(fake.state(0).is_done());
    fake.want(&[2], 0);
    fake.send(Event::PlanIsPartial(false));
    assert_eq!(
        (fake.running(), fake.state(2)),
        (vec![1], ActionState::Waiting)
    );
    fake.run_to_end();
    assert_eq!(fake.log.started, [0, 1, 2]);
}

#[test]
fn what_the_planner_waits_for_goes_before_longer_work() {
    let mut fake = Fake::independent(1, 2);
    fake.specs[0].ms = 60_000;
    fake.want(&[1], 1 << 40);
    fake.want(&[0], 0);
    fake.advance();
    fake.run_to_end();
    assert_eq!(fake.log.started, [1, 0]);
}
