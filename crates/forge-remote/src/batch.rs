//! Joins the requests of many threads into few, with no delay and no thread of its own.
//!
//! A caller that finds a lane free takes all that is waiting, its own part included, and does the
//! work for everyone. What arrives meanwhile makes up the next batch.

use std::sync::{Condvar, Mutex, PoisonError};

use foldhash::HashMap;
use forge_base::locked;

use crate::health::{RemoteError, Result};

pub(crate) struct Batcher<In, Out> {
    state: Mutex<State<In, Out>>,
    changed: Condvar,
}

struct State<In, Out> {
    free_lanes: usize,
    tickets: u64,
    waiting: Vec<(u64, Vec<In>)>,
    done: HashMap<u64, Result<Vec<Out>>>,
}

impl<In, Out> Batcher<In, Out> {
    /// At most `lanes` batches are under way at once.
    pub(crate) fn new(lanes: usize) -> Self {
        let state = State {
            free_lanes: lanes,
            tickets: 0,
            waiting: Vec::new(),
            done: HashMap::default(),
        };
        Self {
            state: Mutex::new(state),
            changed: Condvar::new(),
        }
    }

    /// `work` gives one answer for each item, in order. Every caller must pass the same work.
    pub(crate) fn run(
        &self,
        items: Vec<In>,
        work: impl Fn(Vec<In>) -> Result<Vec<Out>>,
    ) -> Result<Vec<Out>> {
        if items.is_empty() {
            return Ok(Vec::new());
        }
        let mut state = locked(&self.state);
        state.tickets += 1;
        let ticket = state.tickets;
        state.waiting.push((ticket, items));
        loop {
            if let Some(result) = state.done.remove(&ticket) {
                return result;
            }
            if state.free_lanes == 0 || state.waiting.first().is_none_or(|first| first.0 > ticket) {
                state = self
                    .changed
                    .wait(state)
                    .unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            state.free_lanes -= 1;
            let batch = std::mem::take(&mut state.waiting);
            drop(state);
            let shares: Vec<_> = batch
                .iter()
                .map(|(ticket, items)| (*ticket, items.len()))
                .collect();
            let mut answers =
                work(batch.into_iter().flat_map(|(_, items)| items).collect()).map(Vec::into_iter);
            state = locked(&self.state);
            for (ticket, count) in shares {
                let share = answers
                    .as_mut()
                    .map(|answers| answers.take(count).collect());
                state
                    .done
                    .insert(ticket, share.map_err(|fault| RemoteError::clone(fault)));
            }
            state.free_lanes += 1;
            self.changed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_caller_gets_its_own_answers() {
        let batcher = &Batcher::new(2);
        let double = |items: Vec<u32>| {
            std::thread::yield_now();
            Ok(items.iter().map(|item| item * 2).collect())
        };
        std::thread::scope(|scope| {
            for n in 0..64 {
                scope.spawn(move || {
                    assert_eq!(
                        batcher.run(vec![n, 100], double).ok(),
                        Some(vec![n * 2, 200])
                    )
                });
            }
        });
    }
}
