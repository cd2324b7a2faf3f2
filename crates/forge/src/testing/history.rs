//! What is kept of each test's last run, and the fingerprint that tells whether it would run the same way now.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::{Component, PathBuf};

use forge_base::{FilePath, Product, Tracing};
use forge_cache::{Digest, FileSet};
use forge_scheduler::{BuildOutcome, Session, TestInputs};
use forge_toolchain::diagnostics::sanitizers;
use forge_trace::Trace;

use super::Limit;
use super::cases::ChosenTest;
use super::run_settings::RunSettings;

/// The name under which the session keeps the history.
const HISTORY: &str = "tests";

/// The name under which it keeps the limit of each test that has one.
const LIMITS: &str = "limits of tests";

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

pub(crate) struct History {
    runs: BTreeMap<HistoryKey, StoredRun>,
    limits: BTreeMap<String, Limit>,
}

impl History {
    pub(crate) fn load(session: &Session) -> Self {
        Self {
            runs: session.load_value(HISTORY).unwrap_or_default(),
            limits: session.load_value(LIMITS).unwrap_or_default(),
        }
    }

    pub(crate) fn last_run(&self, test: &Product) -> StoredRun {
        self.runs.get(&key_of(test)).copied().unwrap_or_default()
    }

    pub(crate) fn limit(&self, test: &Product) -> Option<Limit> {
        self.limits.get(&test.name).copied()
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

fn store_inputs(session: &Session, test: &Product, inputs: &TestInputs) {
    session.store_value(&inputs_name(test), inputs);
}

pub(crate) struct Fingerprinted<'a> {
    pub chosen: &'a ChosenTest,
    /// The digest of the test's settings and declared files.
    pub digest: Digest,
    /// Whether the files that its last trace showed are as they were then. It is true for a test that is not traced.
    pub has_same_inputs: bool,
    /// The digest of those files as they are now.
    pub inputs_digest: Option<Digest>,
    /// The rows of all those files.
    pub rows: FileSet,
}

impl<'a> Fingerprinted<'a> {
    pub(crate) fn of(chosen: &'a ChosenTest, flags: &RunSettings, session: &Session) -> Self {
        let test = &chosen.test;
        let inherited = sanitizers::VARIABLES.map(std::env::var_os);
        let is_traced = test.tracing == Tracing::On;
        let settings = (
            &test.argv,
            &test.cwd,
            &test.env,
            &test.rules,
            test.should_fail,
            test.timeout_ms,
            flags,
            &chosen.only_cases,
            inherited,
            is_traced,
        );
        let mut rows = FileSet::default();
        let digest =
            session.fingerprint(format!("{settings:?}").as_bytes(), &test.files, &mut rows);
        let inputs = if is_traced {
            load_inputs(session, test)
        } else {
            None
        };
        let inputs_digest = inputs
            .as_ref()
            .map(|inputs| inputs.digest_now(session.state(), &mut rows));
        let has_same_inputs =
            !is_traced || inputs.is_some_and(|inputs| inputs.digest_when_run() == inputs_digest);
        Self {
            chosen,
            digest,
            has_same_inputs,
            inputs_digest,
            rows,
        }
    }
}

/// Under watch mode: how each test last ran, by its name.
#[derive(Default)]
pub(crate) struct EarlierRuns(BTreeMap<String, EarlierRun>);

struct EarlierRun {
    fingerprint: Digest,
    passed: bool,
    /// The digest of its traced inputs at the end of the latest round. What tests write is then no reason for another
    /// round, so two tests that read each other's files do not keep each other running.
    inputs_digest: Option<Digest>,
}

impl EarlierRuns {
    /// Whether the test passed, if it has run and nothing that it depends on has changed since.
    pub(crate) fn result(&self, now: &Fingerprinted<'_>) -> Option<bool> {
        let run = self.0.get(&now.chosen.test.name)?;
        (run.fingerprint == now.digest && run.inputs_digest == now.inputs_digest)
            .then_some(run.passed)
    }
}

/// A test that has run to its end.
pub(crate) struct EndedTest<'a> {
    pub test: &'a Product,
    pub fingerprint: Digest,
    pub passed: bool,
    pub ms: u64,
    pub limit: Option<Limit>,
    pub trace: Option<&'a Trace>,
}

/// Keeps the results of one round of tests. The rows of their traced inputs are added to the files of `outcome`, which
/// becomes outdated if the user has changed one of those meanwhile.
pub(crate) fn record_round(
    session: &Session,
    ended: &[EndedTest<'_>],
    outcome: &mut BuildOutcome,
    earlier: &mut EarlierRuns,
) {
    let (mut history, state) = (History::load(session), session.state());
    let mut traced = Vec::new();
    for &EndedTest {
        test,
        fingerprint,
        passed,
        ms,
        limit,
        trace,
    } in ended
    {
        if let Some(limit) = limit {
            history.limits.insert(test.name.clone(), limit);
            session.store_value(LIMITS, &history.limits);
        }
        history.runs.insert(
            key_of(test),
            StoredRun {
                passed_as: passed.then_some(fingerprint),
                ms,
            },
        );
        earlier.0.insert(
            test.name.clone(),
            EarlierRun {
                fingerprint,
                passed,
                inputs_digest: None,
            },
        );
        if let Some(trace) = trace {
            let inputs = session.test_inputs(test, trace, load_inputs(session, test).as_ref());
            store_inputs(session, test, &inputs);
            traced.push((test, inputs));
        }
    }
    session.store_value(HISTORY, &history.runs);

    let written: BTreeSet<&FilePath> = traced
        .iter()
        .flat_map(|(_, inputs)| inputs.written())
        .collect();
    for path in &written {
        session.look_again_at(path);
    }
    for (test, inputs) in &traced {
        let digest = inputs.digest_now(state, &mut outcome.files);
        if inputs
            .changed_during_run()
            .iter()
            .any(|path| !written.contains(path))
        {
            outcome.outdated = true;
        } else if let Some(run) = earlier.0.get_mut(&test.name) {
            run.inputs_digest = Some(digest);
        }
    }
    if written.is_empty() {
        return;
    }
    let written: Vec<PathBuf> = written.iter().map(|path| path.to_path_buf()).collect();
    for test in &outcome.products {
        if ended.iter().all(|it| it.test.name != test.name)
            && let Some(run) = earlier.0.get_mut(&test.name)
            && let Some(inputs) = load_inputs(session, test)
            && inputs.include_any(state, &written, &|path| {
                path.components()
                    .filter(|part| *part != Component::CurDir)
                    .collect()
            })
        {
            run.inputs_digest = Some(inputs.digest_now(state, &mut FileSet::default()));
        }
    }
}
