//! The actions that wait for the remote cache or for a worker.

use std::collections::BinaryHeap;

use super::actions::Rank;

/// Enough to keep the cores busy restoring, with three round trips of tens of milliseconds each.
pub(super) const MAX_LOOKUPS: usize = 96;

#[derive(Default)]
pub(super) struct RemoteQueue {
    lookups: BinaryHeap<Rank>,
    /// The queued commands that a worker may take. They are queued for the local slots too.
    offers: BinaryHeap<Rank>,
    /// How many commands may run on workers at once.
    capacity: usize,
}

impl RemoteQueue {
    pub(super) fn set_capacity(&mut self, jobs: usize) {
        self.capacity = jobs;
    }

    pub(super) fn queue_lookup(&mut self, rank: Rank) {
        self.lookups.push(rank);
    }

    pub(super) fn offer(&mut self, rank: Rank) {
        self.offers.push(rank);
    }

    pub(super) fn next_lookup(&mut self, under_way: usize) -> Option<Rank> {
        if under_way < MAX_LOOKUPS {
            self.lookups.pop()
        } else {
            None
        }
    }

    pub(super) fn next_offer(&mut self, under_way: usize) -> Option<Rank> {
        if under_way < self.capacity {
            self.offers.pop()
        } else {
            None
        }
    }
}
