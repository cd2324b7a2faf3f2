//! Tracks one server's faults during a build. It decides what to retry and how long to wait, and warns at most once.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use forge_base::{Problem, locked};
use forge_net::{Limits, Secrets};

use crate::address::Address;
use crate::budget::Budget;

const TRIES: u32 = 4;
/// The pause before the first retry. It doubles for each further one.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// Timeouts allow for a connection as slow as this.
const BYTES_PER_SECOND: u64 = 1 << 20;
const TIMED_OUT: &str = "did not answer in time";

pub(crate) type Result<T> = std::result::Result<T, RemoteError>;

/// Why a request failed. Each text is worded to follow the server's name in a sentence.
#[derive(Clone, Debug)]
pub(crate) enum RemoteError {
    /// Another try may succeed.
    Transient(String),
    /// Another try may succeed, after the pause that the server has asked for.
    Busy(String, Duration),
    /// Every try failed with a transient error. The cause may be the server, or this one request.
    Repeated(String),
    /// The server is of no more use.
    Permanent(String),
    /// Some stored data is wrong or missing, or the server refuses one file. Other requests may still succeed.
    Damage(String),
    /// The build is over, or has given up on the server already.
    Closed,
}

impl RemoteError {
    pub(crate) fn timed_out() -> Self {
        Self::Permanent(TIMED_OUT.into())
    }

    pub(crate) fn wrong_bytes() -> Self {
        Self::Damage("returned damaged data".into())
    }

    pub(crate) fn evicted() -> Self {
        Self::Damage("no longer has a file that one of its results needs".into())
    }
}

/// One server's limits, traffic and faults during a build.
pub(crate) struct Health {
    pub timeout: Duration,
    pub budget: Budget,
    pub requests: AtomicU64,
    pub sent: AtomicU64,
    pub received: AtomicU64,
    name: String,
    secrets: Secrets,
    is_closed: Arc<AtomicBool>,
    has_warned: AtomicBool,
    warning: Mutex<Option<Problem>>,
}

impl Health {
    pub(crate) fn new(address: &Address, timeout: Duration) -> Self {
        Self {
            timeout,
            budget: Budget::default(),
            requests: AtomicU64::new(0),
            sent: AtomicU64::new(0),
            received: AtomicU64::new(0),
            name: address.name(),
            secrets: address.secrets(),
            is_closed: Arc::default(),
            has_warned: AtomicBool::new(false),
            warning: Mutex::default(),
        }
    }

    pub(crate) fn close(&self) {
        self.is_closed.store(true, Relaxed);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }

    /// How long a request may take: the timeout, plus time for the bytes that are in transit.
    pub(crate) fn allowance(&self) -> Duration {
        self.timeout + Duration::from_millis(self.budget.in_transit() * 1000 / BYTES_PER_SECOND)
    }

    /// The bounds of a connection, which also ends when the build does.
    pub(crate) fn limits(&self, idle: Duration, deadline: Option<Instant>) -> Limits {
        let is_closed = self.is_closed.clone();
        Limits {
            idle,
            deadline,
            stop: Arc::new(move || is_closed.load(Relaxed)),
        }
    }

    /// Makes a request, and retries it after a transient error. `request` is given the time that it may take.
    /// `call` names the request in the debug log.
    pub(crate) fn attempt<T>(
        &self,
        call: impl Display,
        mut request: impl FnMut(Duration) -> Result<T>,
    ) -> Result<T> {
        let (mut tries, mut paused, mut has_timed_out) = (0, Duration::ZERO, false);
        loop {
            if self.is_closed() {
                return Err(RemoteError::Closed);
            }
            self.requests.fetch_add(1, Relaxed);
            tries += 1;
            let began = Instant::now();
            let result = request(self.allowance());
            log::debug!(
                "{call} on {}, try {tries}, {} ms: {}",
                self.name,
                began.elapsed().as_millis(),
                self.describe(&result)
            );
            match result {
                // A request that timed out gets only one more try, because each costs the whole timeout.
                Err(RemoteError::Permanent(why))
                    if why == TIMED_OUT && !has_timed_out && tries < TRIES =>
                {
                    has_timed_out = true
                }
                Err(RemoteError::Transient(why)) if tries == TRIES => {
                    return Err(RemoteError::Repeated(why));
                }
                Err(RemoteError::Transient(_)) => {
                    std::thread::sleep(
                        (FIRST_PAUSE * (1 << (tries - 1))).mul_f64(0.5 + fastrand::f64()),
                    );
                }
                Err(RemoteError::Busy(why, pause)) => {
                    paused = paused.saturating_add(pause);
                    if tries == TRIES || paused > self.timeout {
                        return Err(RemoteError::Permanent(why));
                    }
                    self.pause(pause.max(FIRST_PAUSE));
                }
                result => return result,
            }
        }
    }

    /// How a request ended, without any secret that the server may have repeated.
    fn describe<T>(&self, result: &Result<T>) -> String {
        match result {
            Ok(_) => "ok".to_owned(),
            Err(RemoteError::Closed) => "abandoned".to_owned(),
            Err(
                RemoteError::Transient(what)
                | RemoteError::Busy(what, _)
                | RemoteError::Repeated(what)
                | RemoteError::Permanent(what)
                | RemoteError::Damage(what),
            ) => self.printable(what),
        }
    }

    /// Makes a text that a server may have written safe to print.
    fn printable(&self, text: &str) -> String {
        let redacted = self.secrets.redact(text);
        redacted
            .chars()
            .map(|c| if c.is_control() { ' ' } else { c })
            .take(300)
            .collect()
    }

    /// Sleeps for `length`, or until the build ends.
    fn pause(&self, length: Duration) {
        let began = Instant::now();
        while began.elapsed() < length && !self.is_closed() {
            std::thread::sleep(FIRST_PAUSE);
        }
    }

    /// Warns of a fault, and stops using the server unless the fault concerns only some of its data.
    pub(crate) fn report(&self, fault: &RemoteError) {
        match fault {
            RemoteError::Closed => {}
            RemoteError::Damage(what) => self.warn(what, "what it cannot give is built here"),
            RemoteError::Transient(what)
            | RemoteError::Busy(what, _)
            | RemoteError::Repeated(what)
            | RemoteError::Permanent(what) => {
                self.warn(what, "the build goes on without it");
                self.close();
            }
        }
    }

    /// Records a warning for the user. Only the first is kept, and the debug log has them all.
    pub(crate) fn warn(&self, what: &str, consequence: &str) {
        log::debug!("{} {}; {consequence}", self.name, self.printable(what));
        let mut warning = locked(&self.warning);
        if !self.is_closed() && !self.has_warned.swap(true, Relaxed) {
            let what = self.printable(what);
            *warning = Some(Problem::new(format!(
                "the remote {} {what}; {consequence}",
                self.name
            )));
        }
    }

    pub(crate) fn take_warning(&self) -> Option<Problem> {
        locked(&self.warning).take()
    }
}
