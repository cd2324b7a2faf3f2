//! How a test of CTest or Meson is judged and ordered, beyond what forge's own tests have.

use serde::{Deserialize, Serialize};

use crate::FilePath;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TestRules {
    /// It is skipped without being run.
    pub is_disabled: bool,
    /// It fails without being run if one of these is missing.
    pub required_files: Vec<FilePath>,
    /// Variables that it must not inherit.
    pub unset_env: Vec<String>,
    /// Regular expressions in the syntax of the `regex` crate. If there are any, one must match its output, and its exit
    /// status does not count.
    pub pass_patterns: Vec<String>,
    /// It fails if one of these matches its output.
    pub fail_patterns: Vec<String>,
    /// It counts as skipped if one of these matches its output.
    pub skip_patterns: Vec<String>,
    /// The exit status with which it succeeds.
    pub success_status: i32,
    /// It counts as skipped if it exits with this status.
    pub skip_status: Option<i32>,
    /// This exit status is a failure even for a test that should fail.
    pub error_status: Option<i32>,
    /// Death by a signal is a failure even for a test that should fail.
    pub must_exit: bool,
    /// It prints its results in the Test Anything Protocol.
    pub speaks_tap: bool,
    /// The names of the tests that end before it starts, if they run at all.
    pub after: Vec<String>,
    /// Those of `after` that must pass. They run whenever it does.
    pub setups: Vec<String>,
    /// The names of the tests that run after it whenever it does.
    pub cleanups: Vec<String>,
    /// It prepares for other tests, so the processes that it starts may live until all tests have ended.
    pub is_setup: bool,
    /// No two tests with the same lock run at once.
    pub locks: Vec<String>,
}
