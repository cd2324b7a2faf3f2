//! Failures, interrupts, and edits during a build.

use super::fake::{Fake, Task};
use super::sharing::duplicates;
use crate::machine::ActionState;

#[test]
fn after_a_failure_nothing_starts_and_what_runs_is_kept() {
    let mut fake = Fake::new(2, &[&[], &[], &[1]]);
    fake.specs[0].fails = true;
    fake.start();
    fake.run_except(|task| task == Task::Process(1));
    fake.run_to_end();
    assert_eq!(
        [0, 1].map(|index| fake.state(index)),
        [ActionState::Failed, ActionState::Rebuilt]
    );
    assert!(!fake.log.started.contains(&2) && fake.log.cancelled.is_empty());
}

#[test]
fn with_keep_going_only_the_users_of_a_failure_are_left() {
    let mut fake = Fake::new(1, &[&[], &[0], &[], &[2]]);
    fake.settings.keep_going = true;
    fake.specs[0].fails = true;
    assert_eq!(fake.build(), [0, 2, 3]);
    assert_eq!(fake.state(1), ActionState::Waiting);
}

#[test]
fn an_edit_during_a_compile_stops_its_reader_and_no_other() {
    let mut fake = Fake::independent(2, 3);
    fake.start();
    fake.fill_slots();
    fake.edit(0);
    fake.halt(&[0]);
    fake.run_to_end();
    assert_eq!(
        [0, 1].map(|index| fake.state(index)),
        [ActionState::Cancelled, ActionState::Rebuilt]
    );
    assert_eq!(fake.build(), [0, 2]);
}

#[test]
fn a_result_that_an_edit_disturbed_is_not_given_to_a_duplicate() {
    let mut fake = duplicates();
    fake.start();
    fake.fill_slots();
    fake.edit(0);
    fake.run_to_end();
    assert_eq!(fake.log.started, [0, 1]);
    assert!(!fake.is_up_to_date(0) && fake.is_up_to_date(1));
}

/// A plan in which some action passes through each state that lasts.
fn plan_with_every_state() -> Fake {
    let mut before = vec![&[][..]; 130];
    before[129] = &[2];
    let mut fake = Fake::new(2, &before);
    fake.specs[1].source = 0;
    for spec in &mut fake.specs {
        spec.is_quick = true;
    }
    fake.remote.cache = Some([].into());
    fake.remote.workers = 1;
    fake
}

/// Interrupts as soon as some action is in `state`. The build must end, and the next must complete it.
#[track_caller]
fn interrupt_in(state: ActionState) {
    let mut fake = plan_with_every_state();
    let all = 0..fake.specs.len();
    fake.start();
    if state == ActionState::QueuedForLookup {
        fake.run_except(|task| matches!(task, Task::LookUp(_)));
    }
    while !all.clone().any(|index| fake.state(index) == state) {
        fake.complete(fake.possible_tasks()[0]);
    }
    let running = fake.running();
    fake.interrupt();
    fake.run_to_end();
    assert_eq!(fake.log.cancelled, running);
    assert!(fake.running().is_empty() && fake.held_tokens == 0);
    fake.build();
    assert!(all.into_iter().all(|index| fake.is_up_to_date(index)));
}

#[test]
fn an_interrupt_before_and_during_a_check() {
    for state in [
        ActionState::Waiting,
        ActionState::QueuedForCheck,
        ActionState::Checking,
    ] {
        interrupt_in(state);
    }
}

#[test]
fn an_interrupt_among_duplicates() {
    interrupt_in(ActionState::WaitingForDuplicate);
    interrupt_in(ActionState::Reusing);
}

#[test]
fn an_interrupt_while_other_machines_are_asked() {
    for state in [
        ActionState::QueuedForLookup,
        ActionState::LookingUp,
        ActionState::RunningRemotely,
    ] {
        interrupt_in(state);
    }
}

#[test]
fn an_interrupt_before_during_and_after_a_command() {
    for state in [
        ActionState::Queued,
        ActionState::Running,
        ActionState::QueuedForFinish,
        ActionState::Finishing,
    ] {
        interrupt_in(state);
    }
}

#[test]
fn an_interrupt_keeps_a_compile_that_waited_for_its_batch() {
    let mut fake = Fake::independent(1, 10);
    fake.specs[0].is_quick = true;
    fake.start();
    fake.fill_slots();
    fake.complete(Task::Process(0));
    assert_eq!(fake.state(0), ActionState::QueuedForFinish);
    fake.interrupt();
    fake.run_to_end();
    assert!(fake.is_up_to_date(0));
}

#[test]
fn a_halted_build_does_not_wait_for_other_machines() {
    let mut fake = Fake::independent(1, 1);
    fake.remote.cache = Some([].into());
    fake.start();
    fake.complete(Task::Check(0));
    assert!(fake.machine.is_busy());
    fake.interrupt();
    assert!(!fake.machine.is_busy());
}
