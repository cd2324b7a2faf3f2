//! Random plans, with events in random orders. The fake asserts at each step that no action begins
//! before its inputs are done, that none ends twice, and that slots and tokens are never exceeded.

#![allow(clippy::disallowed_macros, reason = "a failure shows its seed")]

use std::time::Duration;

use fastrand::Rng;

use super::fake::Fake;
use crate::machine::{ActionState, Event};

fn random_plan(rng: &mut Rng) -> Fake {
    let count = rng.usize(1..40);
    let mut fake = Fake::independent(rng.usize(1..5), count);
    fake.settings.keep_going = rng.bool();
    fake.settings.checks = rng.usize(1..9);
    fake.free_tokens = [None, Some(0), Some(1), Some(9)][rng.usize(..4)];
    fake.remote.cache = rng.bool().then(Default::default);
    fake.remote.workers = rng.usize(..3);
    let may_fail = rng.u8(..4) == 0;
    for index in 1..count {
        let spec = &mut fake.specs[index];
        spec.before = (0..rng.usize(..3)).map(|_| rng.usize(..index)).collect();
        spec.ms = rng.u64(1..100);
        spec.memory_kb = rng.u64(..80);
        spec.is_quick = rng.bool();
        spec.runs_command = rng.u8(..8) > 0;
        spec.fails = may_fail && rng.u8(..8) == 0;
        match rng.u8(..12) {
            0 => spec.late = vec![rng.usize(..index)],
            1 | 2 => fake.specs[index] = fake.specs[rng.usize(..index)].clone(),
            _ => {}
        }
    }
    fake
}

/// Runs one build, whose plan comes in two stages. Says whether it was interrupted.
fn random_build(fake: &mut Fake, rng: &mut Rng) -> bool {
    let all: Vec<usize> = (0..fake.specs.len()).collect();
    let (second_stage, interrupt) = (rng.usize(..30), rng.usize(..600));
    fake.remote.is_down = false;
    fake.begin();
    fake.send(Event::MemoryAvailable { kb: 100 });
    fake.send(Event::PlanIsPartial(true));
    fake.want(&all[..rng.usize(..all.len())], 1 << 40);
    for step in 0.. {
        assert!(step < 10_000, "the build does not end");
        fake.now += Duration::from_millis(rng.u64(..40));
        if step == second_stage {
            fake.want(&all, 0);
            fake.send(Event::PlanIsPartial(false));
        }
        if step == interrupt {
            fake.interrupt();
        }
        if rng.u8(..100) == 0 {
            fake.remote.is_down = true;
            fake.send(Event::RemoteCapacity(0));
        }
        fake.advance();
        if fake.machine.is_busy() {
            let task = rng
                .choice(fake.possible_tasks())
                .expect("the machine waits for something that will not happen");
            fake.complete(task);
        } else if step >= second_stage {
            return step >= interrupt;
        }
    }
    unreachable!()
}

#[test]
fn every_order_of_events_keeps_the_invariants() {
    for seed in 0..300 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let mut fake = random_plan(rng);
        let count = fake.specs.len();
        for _ in 0..3 {
            let is_interrupted = random_build(&mut fake, rng);
            assert!(fake.running().is_empty() && fake.held_tokens == 0);
            let has_failed = (0..count).any(|index| fake.state(index) == ActionState::Failed);
            if !is_interrupted && !has_failed {
                assert!(
                    (0..count)
                        .all(|index| fake.state(index).is_done() && fake.is_up_to_date(index))
                );
            } else if !is_interrupted && fake.settings.keep_going {
                let is_settled =
                    |state: ActionState| state.has_ended() || state == ActionState::Waiting;
                assert!((0..count).all(|index| is_settled(fake.state(index))));
            }
            fake.edit(rng.usize(..count));
        }
    }
}
