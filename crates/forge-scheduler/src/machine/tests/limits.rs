//! Slots, memory, jobserver tokens, and how far checks and batches run ahead.

use super::fake::{Fake, Task};
use crate::machine::{ActionId, ActionState, Event, QUICK, batch};

#[test]
fn every_slot_is_used_and_no_more() {
    let mut fake = Fake::independent(3, 10);
    fake.start();
    fake.fill_slots();
    assert_eq!(fake.running().len(), 3);
    fake.run_to_end();
    assert_eq!((fake.log.most_running, fake.log.started.len()), (3, 10));
}

#[test]
fn a_slot_is_free_before_its_command_is_finished() {
    let mut fake = Fake::independent(1, 2);
    fake.start();
    fake.fill_slots();
    fake.complete(Task::Process(0));
    assert_eq!(
        (fake.state(0), fake.running()),
        (ActionState::Finishing, vec![1])
    );
}

#[test]
fn a_pool_holds_back_only_its_own_members() {
    let mut fake = Fake::independent(3, 4);
    fake.begin();
    for index in 0..3 {
        fake.machine
            .assign_pool(ActionId(index), forge_base::Pool::console());
    }
    fake.want(&[0, 1, 2, 3], 0);
    fake.advance();
    fake.fill_slots();
    assert_eq!(fake.running(), [0, 3]);
    fake.run_to_end();
    assert_eq!((fake.log.most_running, fake.log.started.len()), (2, 4));
}

#[test]
fn an_overloaded_machine_runs_one_command_at_a_time() {
    let mut fake = Fake::independent(3, 3);
    fake.start();
    fake.send(Event::Overloaded(true));
    fake.run_to_end();
    assert_eq!((fake.log.most_running, fake.log.started.len()), (1, 3));
}

fn under_memory_pressure(needs_kb: &[u64]) -> Fake {
    let mut fake = Fake::independent(4, needs_kb.len());
    for (spec, &kb) in fake.specs.iter_mut().zip(needs_kb) {
        spec.memory_kb = kb;
    }
    fake.start();
    fake.send(Event::MemoryAvailable { kb: 100 });
    fake.fill_slots();
    fake
}

#[test]
fn a_command_waits_until_its_memory_is_free() {
    let mut fake = under_memory_pressure(&[60, 60]);
    assert_eq!(fake.running(), [0]);
    fake.complete(Task::Process(0));
    assert_eq!(fake.running(), [1]);
}

#[test]
fn a_small_command_passes_one_that_does_not_fit() {
    assert_eq!(under_memory_pressure(&[60, 60, 30]).running(), [0, 2]);
}

#[test]
fn a_command_larger_than_the_memory_runs_alone() {
    let mut fake = under_memory_pressure(&[500, 500]);
    fake.run_to_end();
    assert_eq!((fake.log.most_running, fake.log.started.len()), (1, 2));
}

#[test]
fn with_no_token_one_command_runs_at_a_time() {
    let mut fake = Fake::independent(4, 3);
    fake.free_tokens = Some(0);
    assert_eq!(fake.build().len(), 3);
    assert_eq!(fake.log.most_running, 1);
}

#[test]
fn a_token_is_kept_for_the_next_command_and_given_back_at_the_end() {
    let mut fake = Fake::independent(4, 3);
    fake.free_tokens = Some(1);
    fake.start();
    fake.fill_slots();
    fake.complete(Task::Process(0));
    assert_eq!((fake.running().len(), fake.held_tokens), (2, 1));
    fake.run_to_end();
    assert_eq!(fake.free_tokens, Some(1));
}

#[test]
fn without_a_jobserver_the_slots_decide() {
    let mut fake = Fake::independent(3, 5);
    fake.free_tokens = None;
    fake.start();
    fake.fill_slots();
    assert_eq!(fake.running().len(), 3);
}

#[test]
fn checks_stay_only_a_little_ahead_of_the_slots() {
    let mut fake = Fake::independent(2, 500);
    fake.start();
    assert_eq!(fake.tasks.len(), fake.settings.checks);
    fake.fill_slots();
    let queued = (0..500)
        .filter(|&index| fake.state(index) == ActionState::Queued)
        .count();
    assert!((batch::SIZE..2 * batch::SIZE).contains(&queued), "{queued}");
}

fn quick_compiles(count: usize) -> Fake {
    let mut fake = Fake::independent(2, count);
    for spec in &mut fake.specs {
        spec.is_quick = true;
    }
    fake.start();
    fake.fill_slots();
    fake
}

#[test]
fn quick_compiles_are_finished_in_batches() {
    let mut fake = quick_compiles(100);
    fake.run_to_end();
    assert_eq!(fake.log.batches[0], batch::SIZE);
    assert_eq!(fake.log.batches.iter().sum::<usize>(), 100);
}

#[test]
fn a_batch_does_not_wait_for_long() {
    let mut fake = quick_compiles(100);
    fake.complete(Task::Process(0));
    assert_eq!(fake.state(0), ActionState::QueuedForFinish);
    fake.now += 2 * QUICK;
    fake.advance();
    assert_eq!(fake.state(0), ActionState::Finishing);
}

#[test]
fn a_batch_does_not_wait_while_a_slot_has_no_work() {
    let mut fake = quick_compiles(2);
    fake.complete(Task::Process(0));
    assert_eq!(fake.state(0), ActionState::Finishing);
}
