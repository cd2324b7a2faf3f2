//! Sends errors that are ignored on purpose to the debug log, which `FORGE_LOG` turns on.

use std::fmt::Display;
use std::panic::Location;

/// Takes the place of `.ok()` and `_ =` wherever forge goes on after a failure.
pub trait OrLog<T> {
    /// Gives the value, or logs the error and gives `None`. `attempt` completes "could not …". Pass
    /// `format_args!` to name a file: nothing is formatted while the log is off.
    fn or_log(self, attempt: impl Display) -> Option<T>;
}

impl<T, E: Display> OrLog<T> for Result<T, E> {
    #[track_caller]
    fn or_log(self, attempt: impl Display) -> Option<T> {
        match self {
            Ok(value) => Some(value),
            Err(error) => {
                let place = Location::caller();
                log::debug!(target: "ignored", "could not {attempt}: {error} ({place})");
                None
            }
        }
    }
}
