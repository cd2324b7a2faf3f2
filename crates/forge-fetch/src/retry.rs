//! Sets the time limit of a fetch, and decides when it is tried again.

use std::io;
use std::time::{Duration, Instant};

use forge_base::{Problem, StatusCallback};

pub(crate) const POLL: Duration = Duration::from_millis(20);
const TIMEOUT_VARIABLE: &str = "FORGE_FETCH_TIMEOUT";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_TRIES: u32 = 5;
/// Stalls get fewer tries, because each has already cost the whole timeout.
const MAX_STALLS: u32 = 2;
/// The pause before the first retry. It doubles with each further try.
const FIRST_PAUSE: Duration = Duration::from_millis(250);

/// Why one try of a fetch failed.
pub(crate) enum FetchError {
    /// Another try may succeed. The duration is the pause that the server asked for, if any.
    Transient(Problem, Option<Duration>),
    /// No data arrived for the whole timeout.
    Stalled,
    Interrupted,
    Permanent(Problem),
}

impl From<Problem> for FetchError {
    fn from(problem: Problem) -> Self {
        Self::Permanent(problem)
    }
}

impl From<io::Error> for FetchError {
    /// Converts a disk error, which a retry would not fix.
    fn from(error: io::Error) -> Self {
        Self::Permanent(Problem::new(error.to_string()))
    }
}

/// The timeout, interrupt check and status callback of one fetch.
pub(crate) struct Transfer<'a> {
    pub name: &'a str,
    /// How long a transfer may make no progress.
    pub timeout: Duration,
    pub is_interrupted: &'a dyn Fn() -> bool,
    pub status: &'a StatusCallback,
}

/// Reads the timeout from the environment. It affects no result, so the plan does not depend on its variable.
pub(crate) fn timeout() -> Result<Duration, Problem> {
    let Some(text) = std::env::var_os(TIMEOUT_VARIABLE).filter(|text| !text.is_empty()) else {
        return Ok(DEFAULT_TIMEOUT);
    };
    match text.to_string_lossy().parse() {
        Ok(seconds) if (0.01..=86400.0).contains(&seconds) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err(Problem::new(format!(
            "{TIMEOUT_VARIABLE} must be a number of seconds, from 0.01 to 86400"
        ))),
    }
}

impl Transfer<'_> {
    /// Runs `attempt` until it succeeds or is not worth another try. It then fails with `Permanent` or `Interrupted`.
    pub(crate) fn retry<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, FetchError>,
    ) -> Result<T, FetchError> {
        let (mut tries, mut stalls) = (0, 0);
        loop {
            tries += 1;
            let (problem, asked) = match attempt() {
                Err(_) if (self.is_interrupted)() => return Err(FetchError::Interrupted),
                Err(FetchError::Transient(problem, asked)) => (problem, asked),
                Err(FetchError::Stalled) => {
                    stalls += 1;
                    (self.stalled(), None)
                }
                result => return result,
            };
            if tries == MAX_TRIES || stalls == MAX_STALLS {
                return Err(problem.hint(format!("it was tried {tries} times")).into());
            }
            self.status.say("Retrying", self.name);
            let pause =
                (FIRST_PAUSE * (1 << (tries - 1))).max(asked.unwrap_or_default().min(self.timeout));
            // The error is not logged, because its secrets are redacted only when it is reported.
            log::debug!(
                "try {tries} to fetch `{}` failed; the next is in {pause:?}",
                self.name
            );
            let began = Instant::now();
            while began.elapsed() < pause {
                if (self.is_interrupted)() {
                    return Err(FetchError::Interrupted);
                }
                std::thread::sleep(POLL);
            }
        }
    }

    fn stalled(&self) -> Problem {
        Problem::new(format!(
            "nothing arrived for {} s",
            self.timeout.as_secs_f64()
        ))
        .hint(format!("{TIMEOUT_VARIABLE} sets that limit"))
    }

    /// Converts a fault to the problem that is reported.
    pub(crate) fn problem(&self, fault: FetchError) -> Problem {
        match fault {
            FetchError::Transient(problem, _) | FetchError::Permanent(problem) => problem,
            FetchError::Stalled => self.stalled(),
            FetchError::Interrupted => Problem::new("interrupted"),
        }
    }
}
