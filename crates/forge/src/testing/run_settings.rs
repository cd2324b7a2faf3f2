//! The flags that change how each test is started.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::time::Duration;

#[derive(Debug)]
pub(crate) struct RunSettings {
    /// The words that go before the test's own.
    pub under: Vec<OsString>,
    /// The words that go after them.
    pub args: Vec<OsString>,
    pub repeat: NonZeroUsize,
    pub timeout: Option<Duration>,
}

impl RunSettings {
    /// Whether a test takes as long as it would with no flags.
    pub(crate) fn is_plain(&self) -> bool {
        self.under.is_empty() && self.args.is_empty() && self.repeat.get() == 1
    }
}
