//! What is kept of each test's last run, and the fingerprint that tells whether it would run the same way now.

use std::collections::BTreeMap;
use std::ffi::OsString;

use forge_base::{Product, Tracing};
use forge_cache::{Digest, FileSet};
use forge_scheduler::{Session, TestInputs};
use forge_toolchain::diagnostics::sanitizers;

/// The name under which the session keeps the history.
const HISTORY: &str = "tests";

#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct StoredRun {
    /// The test's fingerprint, if it passed.
    pub passed_as: Option<Digest>,
    pub ms: u64,
}

/// A test has a separate history for each configuration, which is identified by the test's first file.
type HistoryKey = (String, Option<OsString>);

fn key_of(test: &Product) -> HistoryKey {
    (
        test.name.clone(),
        test.files.first().map(|file| file.as_os_str().to_owned()),
    )
}

pub(crate) struct History(BTreeMap<HistoryKey, StoredRun>);

impl History {
    pub(crate) fn load(session: &Session) -> Self {
        Self(session.load_value(HISTORY).unwrap_or_default())
    }

    pub(crate) fn last_run(&self, test: &Product) -> StoredRun {
        self.0.get(&key_of(test)).copied().unwrap_or_default()
    }

    pub(crate) fn set_last_run(&mut self, test: &Product, run: StoredRun) {
        self.0.insert(key_of(test), run);
    }

    pub(crate) fn store(&self, session: &Session) {
        session.store_value(HISTORY, &self.0);
    }
}

/// Each test's inputs are kept by themselves, because a run of one test should not rewrite those of all.
fn inputs_name(test: &Product) -> String {
    format!("inputs of {:?}", key_of(test))
}

/// What the test read when it was last traced.
pub(crate) fn load_inputs(session: &Session, test: &Product) -> Option<TestInputs> {
    session.load_value(&inputs_name(test))
}

pub(crate) fn store_inputs(session: &Session, test: &Product, inputs: &TestInputs) {
    session.store_value(&inputs_name(test), inputs);
}

pub(crate) struct Fingerprinted<'a> {
    pub test: &'a Product,
    /// The digest of the test's settings and declared files.
    pub digest: Digest,
    /// Whether the files that its last trace showed are as they were then. It is true for a test that is not traced.
    pub has_same_inputs: bool,
    /// The rows of all those files.
    pub rows: FileSet,
}

impl<'a> Fingerprinted<'a> {
    /// `more` are the arguments that the user passes to each test.
    pub(crate) fn of(test: &'a Product, more: &[OsString], session: &Session) -> Self {
        let inherited = sanitizers::VARIABLES.map(std::env::var_os);
        let is_traced = test.tracing == Tracing::On;
        let settings = (
            &test.argv,
            &test.cwd,
            &test.env,
            test.should_fail,
            test.timeout_ms,
            more,
            inherited,
            is_traced,
        );
        let mut rows = FileSet::default();
        let digest =
            session.fingerprint(format!("{settings:?}").as_bytes(), &test.files, &mut rows);
        let has_same_inputs = !is_traced
            || load_inputs(session, test)
                .is_some_and(|inputs| inputs.are_unchanged(session.state(), &mut rows));
        Self {
            test,
            digest,
            has_same_inputs,
            rows,
        }
    }
}
