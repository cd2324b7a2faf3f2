//! Queues uploads, and performs them on threads of their own so that no job waits for one.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use forge_base::{OrLog, locked};

use super::CacheClient;
use super::upload::Upload;
use crate::health::RemoteError;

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
    waiting: VecDeque<Upload>,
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

    pub(super) fn push(self: &Arc<Self>, upload: Upload) {
        let mut state = locked(&self.state);
        if state.is_refused || self.shared.backend.health().is_closed() {
            return;
        }
        state.waiting.push_back(upload);
        if state.threads < THREADS {
            let queue = self.clone();
            let started = std::thread::Builder::new().spawn(move || queue.serve());
            if started.or_log("start a thread for uploads").is_some() {
                state.threads += 1;
            }
        }
    }

    fn serve(&self) {
        let health = self.shared.backend.health();
        let mut state = locked(&self.state);
        while let Some(upload) = state.waiting.pop_front() {
            drop(state);
            let result = self.shared.upload(upload);
            state = locked(&self.state);
            match result {
                Ok(()) => state.failures_in_a_row = 0,
                Err(RemoteError::Closed) => {}
                Err(RemoteError::Repeated(what)) if state.failures_in_a_row + 1 < MAX_FAILURES => {
                    state.failures_in_a_row += 1;
                    health.warn(&what, "a result is not stored there");
                }
                Err(RemoteError::Damage(what)) => {
                    health.warn(&what, "a result is not stored there")
                }
                Err(
                    RemoteError::Transient(what)
                    | RemoteError::Busy(what, _)
                    | RemoteError::Repeated(what)
                    | RemoteError::Permanent(what),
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
