//! The queue of uploads, and the threads that perform them.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use forge_base::locked;

use super::CacheClient;
use super::upload::Offer;
use crate::health::Fault;

const THREADS: usize = 32;
/// How long the end of a build waits for uploads, as a multiple of the timeout.
const UPLOAD_TIMEOUTS: u32 = 6;
/// Uploads end after this many in a row have failed at every try.
const MAX_FAILURES: u32 = 4;
const POLL: Duration = Duration::from_millis(10);

pub(super) struct Queue {
    shared: Arc<CacheClient>,
    state: Mutex<State>,
    idle: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Offer>,
    /// The number of upload threads. A thread ends when the queue is empty.
    threads: usize,
    /// The server refuses uploads, though lookups may still work.
    is_refused: bool,
    failures_in_a_row: u32,
}

impl Queue {
    pub(super) fn new(shared: Arc<CacheClient>) -> Self {
        Self {
            shared,
            state: Mutex::default(),
            idle: Condvar::new(),
        }
    }

    pub(super) fn push(self: &Arc<Self>, offer: Offer) {
        let mut state = locked(&self.state);
        if state.is_refused || self.shared.backend.health().is_closed() {
            return;
        }
        state.waiting.push_back(offer);
        if state.threads < THREADS {
            let queue = self.clone();
            state.threads += usize::from(
                std::thread::Builder::new()
                    .spawn(move || queue.serve())
                    .is_ok(),
            );
        }
    }

    fn serve(&self) {
        let health = self.shared.backend.health();
        let mut state = locked(&self.state);
        while let Some(offer) = state.waiting.pop_front() {
            drop(state);
            let result = self.shared.upload(offer);
            state = locked(&self.state);
            match result {
                Ok(()) => state.failures_in_a_row = 0,
                Err(Fault::Closed) => {}
                Err(Fault::Repeated(what)) if state.failures_in_a_row + 1 < MAX_FAILURES => {
                    state.failures_in_a_row += 1;
                    health.warn(&what, "a result is not stored there");
                }
                Err(Fault::Damage(what)) => health.warn(&what, "a result is not stored there"),
                Err(
                    Fault::Passing(what)
                    | Fault::Busy(what, _)
                    | Fault::Repeated(what)
                    | Fault::Lasting(what),
                ) => {
                    health.warn(&what, "nothing more is stored there");
                    state.is_refused = true;
                    state.waiting.clear();
                }
            }
        }
        state.threads -= 1;
        self.idle.notify_all();
    }

    pub(super) fn finish(&self, stop: &dyn Fn() -> bool) {
        let (health, began) = (self.shared.backend.health(), Instant::now());
        let mut state = locked(&self.state);
        while state.threads > 0 && !state.is_refused && !health.is_closed() && !stop() {
            if began.elapsed() > health.timeout * (UPLOAD_TIMEOUTS - 1) + health.allowance() {
                let left = state.threads + state.waiting.len();
                health.warn(
                    "is slow to take uploads",
                    &format!("{left} results are not stored there"),
                );
                break;
            }
            state = self
                .idle
                .wait_timeout(state, POLL)
                .unwrap_or_else(PoisonError::into_inner)
                .0;
        }
        state.waiting.clear();
    }
}
