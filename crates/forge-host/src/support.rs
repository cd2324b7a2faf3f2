//! Two helpers that `forge-base` offers to the other crates. This crate lies below it.

use std::fmt::Display;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Takes a mutex whether or not a thread panicked while holding it.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Sends an error that is ignored on purpose to the debug log.
pub(crate) trait OrLog<T> {
    /// Gives the value, or logs the error and gives `None`. `attempt` completes "could not …".
    fn or_log(self, attempt: impl Display) -> Option<T>;
}

impl<T, E: Display> OrLog<T> for Result<T, E> {
    fn or_log(self, attempt: impl Display) -> Option<T> {
        self.inspect_err(|error| log::debug!(target: "ignored", "could not {attempt}: {error}"))
            .ok()
    }
}
