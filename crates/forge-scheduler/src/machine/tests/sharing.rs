//! Results that come from a duplicate, the remote cache or a worker.

use super::fake::{Fake, Task};
use crate::machine::remote_queue::MAX_LOOKUPS;
use crate::machine::{ActionId, ActionState, Event};

pub(super) fn duplicates() -> Fake {
    let mut fake = Fake::independent(2, 2);
    fake.specs[1].source = 0;
    fake
}

#[test]
fn duplicates_share_one_run() {
    let mut fake = duplicates();
    assert_eq!(fake.build(), [0]);
    assert!(fake.is_up_to_date(1));
}

#[test]
fn a_duplicate_runs_itself_if_the_first_one_fails() {
    let mut fake = duplicates();
    fake.settings.keep_going = true;
    fake.specs[0].fails = true;
    assert_eq!(fake.build(), [0, 1]);
}

#[test]
fn a_duplicate_runs_itself_if_the_copy_fails() {
    let mut fake = duplicates();
    fake.start();
    fake.run_except(|task| task == Task::Reuse(1));
    fake.tasks.clear();
    fake.send(Event::Missed(ActionId(1)));
    assert_eq!(fake.running(), [1]);
}

#[test]
fn a_duplicate_from_a_later_stage_of_the_plan_waits_for_the_first() {
    let mut fake = duplicates();
    fake.send(Event::PlanIsPartial(true));
    for index in 0..2 {
        fake.want(&[index], 0);
        fake.advance();
        fake.fill_slots();
    }
    assert_eq!(fake.state(1), ActionState::WaitingForDuplicate);
}

#[test]
fn only_a_miss_in_the_remote_cache_runs_here() {
    let mut fake = Fake::independent(2, 2);
    fake.remote.cache = Some([fake.key(0)].into());
    assert_eq!(fake.build(), [1]);
}

#[test]
fn lookups_are_bounded() {
    let mut fake = Fake::independent(2, 200);
    fake.remote.cache = Some([].into());
    fake.start();
    fake.run_except(|task| matches!(task, Task::LookUp(_)));
    assert_eq!(fake.tasks.len(), MAX_LOOKUPS);
}

#[test]
fn workers_are_served_first_and_the_slots_take_the_rest() {
    let mut fake = Fake::independent(1, 4);
    fake.remote.workers = 2;
    fake.start();
    fake.run_except(|task| matches!(task, Task::RemoteRun(_) | Task::Process(_)));
    assert_eq!(
        fake.tasks,
        [Task::RemoteRun(0), Task::RemoteRun(1), Task::Process(2)]
    );
}

#[test]
fn after_the_remote_is_lost_everything_runs_here() {
    let mut fake = Fake::independent(1, 6);
    fake.remote.cache = Some([].into());
    fake.remote.workers = 2;
    fake.start();
    fake.run_except(|task| matches!(task, Task::RemoteRun(_) | Task::Process(_)));
    fake.remote.is_down = true;
    fake.send(Event::RemoteCapacity(0));
    fake.run_to_end();
    assert_eq!(fake.log.started.len(), 6);
}

#[test]
fn a_command_that_failed_on_a_worker_is_not_sent_again() {
    let mut fake = Fake::independent(1, 1);
    fake.remote.workers = 1;
    fake.specs[0].fails = true;
    assert_eq!(fake.build(), [0]);
    assert_eq!(fake.state(0), ActionState::Failed);
}
