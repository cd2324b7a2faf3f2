//! Bounds the bytes that are in transit, and so in memory, at one time.

use std::sync::{Condvar, Mutex, PoisonError};

use forge_base::locked;

/// A transfer that is larger than this limit runs with no other beside it.
const LIMIT: u64 = 32 << 20;

#[derive(Default)]
pub(crate) struct Budget {
    taken: Mutex<u64>,
    freed: Condvar,
}

pub(crate) struct Share<'a>(&'a Budget, u64);

impl Budget {
    /// Waits for room. A thread must hold one share at most.
    pub(crate) fn take(&self, bytes: u64) -> Share<'_> {
        let is_full = |taken: &mut u64| *taken > 0 && taken.saturating_add(bytes) > LIMIT;
        *self
            .freed
            .wait_while(locked(&self.taken), is_full)
            .unwrap_or_else(PoisonError::into_inner) += bytes;
        Share(self, bytes)
    }

    pub(crate) fn in_transit(&self) -> u64 {
        *locked(&self.taken)
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        *locked(&self.0.taken) -= self.1;
        self.0.freed.notify_all();
    }
}
