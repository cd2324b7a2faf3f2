//! Takes a mutex whether or not a thread panicked with it. A release build aborts at a panic, so only
//! a test meets one, and there the first panic is the one to show.

use std::sync::{Mutex, MutexGuard, PoisonError};

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
