//! Released names of items that have since been renamed.

use std::path::PathBuf;

use forge_base::{FilePath, Problem};

use crate::{BuildOutcome, BuildQuery, Session};

#[doc(hidden)]
#[deprecated(note = "use `BuildOptions`")]
pub type Options = crate::BuildOptions;

#[doc(hidden)]
#[deprecated(note = "use `BuildOutcome`")]
pub type Outcome = crate::BuildOutcome;

#[doc(hidden)]
#[deprecated(note = "use `BuildSummary`")]
pub type Summary = crate::BuildSummary;

#[doc(hidden)]
#[deprecated(note = "use `RemoteHit`")]
pub type Hit = crate::RemoteHit;

#[doc(hidden)]
#[deprecated(note = "use `RemoteTask`")]
pub type Task = crate::RemoteTask;

#[doc(hidden)]
#[deprecated(note = "use `RemoteResult`")]
pub type Returned = crate::RemoteResult;

#[doc(hidden)]
#[deprecated(note = "use `RemoteServices`")]
pub use crate::RemoteServices as Services;

#[doc(hidden)]
#[deprecated(note = "use `RecordingWorld`")]
pub type Recorder = crate::RecordingWorld;

#[doc(hidden)]
#[deprecated(note = "use `BuildQuery`")]
pub type Survey<'a> = crate::BuildQuery<'a>;

#[doc(hidden)]
#[deprecated(note = "use `BuildEvent`")]
pub type Event<'a> = crate::BuildEvent<'a>;

#[doc(hidden)]
#[deprecated(note = "use `forge_host::process::serve_as_watchdog`")]
pub fn serve_as_keeper() {
    forge_host::process::serve_as_watchdog();
}

impl Session {
    #[doc(hidden)]
    #[deprecated(note = "use `open_read_only`")]
    pub fn peek(root: PathBuf, build_dir: FilePath) -> Result<Self, Problem> {
        Self::open_read_only(root, build_dir)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `no_op_outcome`")]
    pub fn sealed(&self, request: &[u8]) -> Option<BuildOutcome> {
        self.no_op_outcome(request)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `load_plan`")]
    pub fn recall(&mut self, request: &[u8]) {
        self.load_plan(request)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `query`")]
    pub fn survey(&mut self) -> Option<BuildQuery<'_>> {
        self.query()
    }

    #[doc(hidden)]
    #[deprecated(note = "use `load_value`")]
    pub fn kept<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        self.load_value(name)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `store_value`")]
    pub fn keep(&self, name: &str, value: &impl serde::Serialize) {
        self.store_value(name, value)
    }
}

impl BuildQuery<'_> {
    #[doc(hidden)]
    #[deprecated(note = "use `producer`")]
    pub fn maker(&self, path: &FilePath) -> Option<usize> {
        self.producer(path)
    }
}
