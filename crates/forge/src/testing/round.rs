//! Runs a set of tests once. A test becomes one process, or several if its cases are spread over the cores.

use forge_base::{Problem, Product};
use rayon::prelude::*;

use super::case_log::CaseLog;
use super::cases::ChosenTest;
use super::framework::Framework;
use super::history::{History, StoredRun};
use super::pool::{self, Outdated, TestProcess, runs_in_listed_order};
use super::run_settings::RunSettings;
use super::show::show;
use super::{TestResult, TestStatus};
use crate::invocation::Invocation;
use crate::project::Project;

/// Each process of a test that is spread gets at least about this much of its work.
const MIN_SHARD_MS: u64 = 500;

/// Linux takes 128 KB for one argument, and escapes may double the length of a name.
const MAX_NAMES_BYTES: usize = 60_000;

pub(crate) struct Round<'a> {
    call: &'a Invocation,
    project: &'a Project,
    settings: &'a RunSettings,
    tests: &'a [&'a ChosenTest],
    /// For each test, the number of processes that share its cases.
    shard_counts: Vec<usize>,
}

impl<'a> Round<'a> {
    /// This runs the programs whose cases must be known beforehand, to have them list those.
    pub(crate) fn plan(
        call: &'a Invocation,
        project: &'a Project,
        settings: &'a RunSettings,
        tests: &'a [&'a ChosenTest],
        history: &History,
    ) -> Self {
        let mut round = Self {
            call,
            project,
            settings,
            tests,
            shard_counts: Vec::new(),
        };
        let jobs = if runs_in_listed_order(call, project) {
            1
        } else {
            call.jobs().get() as u64
        };
        let total_ms: u64 = tests.iter().map(|it| history.last_run(&it.test).ms).sum();
        let count = |it: &&ChosenTest| {
            let StoredRun { passed_as, ms } = history.last_run(&it.test);
            // Only a test that would end after all the others is worth spreading.
            let is_slow = passed_as.is_some() && ms * jobs > total_ms;
            let may_spread = is_slow && !history.needs_one_process(&it.test);
            let wanted = if may_spread {
                jobs.min(ms / MIN_SHARD_MS)
            } else {
                1
            };
            round.shard_count(it, wanted as usize)
        };
        round.shard_counts = tests.par_iter().map(count).collect();
        round
    }

    fn shard_count(&self, it: &ChosenTest, wanted: usize) -> usize {
        let Some(framework) = it.framework(self.project) else {
            return 1;
        };
        let is_spread = wanted > 1
            && it.only_cases.is_none()
            && self.settings.args.is_empty()
            && self.settings.repeat.get() == 1
            && !self.is_tied_to_others(&it.test);
        if framework == Framework::GoogleTest && !is_spread && it.only_cases.is_none() {
            return 1;
        }
        let cases = self.cases_to_run(it);
        let for_length =
            cases.iter().map(|name| name.len() + 3).sum::<usize>() / MAX_NAMES_BYTES + 1;
        if is_spread {
            wanted.min(cases.len()).max(for_length)
        } else if it.only_cases.is_some() {
            for_length
        } else {
            1
        }
    }

    fn cases_to_run(&self, it: &'a ChosenTest) -> &'a [String] {
        match &it.only_cases {
            Some(cases) => cases,
            None => it
                .cases(self.project, &self.call.interrupted)
                .unwrap_or_default(),
        }
    }

    /// Whether the test has a place in an order of tests, or must not have company.
    fn is_tied_to_others(&self, test: &Product) -> bool {
        let has_own_ties = test.rules.as_ref().is_some_and(|rules| {
            !(rules.after.is_empty() && rules.locks.is_empty() && rules.cleanups.is_empty())
        });
        let mut rules = self.tests.iter().filter_map(|it| it.test.rules.as_ref());
        test.serial || has_own_ties || rules.any(|rules| rules.after.contains(&test.name))
    }

    fn is_fixture(&self, test: &Product) -> bool {
        let mut rules = self.tests.iter().filter_map(|it| it.test.rules.as_ref());
        rules.any(|rules| rules.setups.contains(&test.name) || rules.cleanups.contains(&test.name))
    }

    /// The framework whose report of cases forge reads from this test, with the names that it may hold.
    fn report_of(&self, it: &'a ChosenTest) -> Option<(Framework, &'a [String])> {
        match it.framework(self.project)? {
            Framework::GoogleTest => Some((Framework::GoogleTest, &[])),
            // The user's arguments may ask for another kind of report.
            _ if !self.settings.args.is_empty() => None,
            framework => Some((framework, it.cases(self.project, &self.call.interrupted)?)),
        }
    }

    /// The process that runs shard number `shard` of `count`.
    fn process(&self, it: &'a ChosenTest, shard: usize, count: usize) -> TestProcess {
        let (mut test, settings) = (it.test.clone(), self.settings);
        test.argv.splice(0..0, settings.under.iter().cloned());
        if let Some((framework, _)) = self.report_of(it) {
            test.argv
                .extend(framework.report_arguments().iter().map(Into::into));
        }
        if let Some(framework) = it.framework(self.project)
            && (count > 1 || it.only_cases.is_some())
        {
            let cases = self.cases_to_run(it).iter().skip(shard).step_by(count);
            let cases: Vec<&str> = cases.map(String::as_str).collect();
            test.argv.extend(
                framework
                    .select_arguments(&cases)
                    .into_iter()
                    .map(Into::into),
            );
        }
        test.argv.extend(settings.args.iter().cloned());
        if let Some(timeout) = settings.timeout {
            test.timeout_ms = Some(timeout.as_millis() as u64);
        }
        let mut runs = settings.repeat.get();
        if runs > 1 && self.is_fixture(&it.test) {
            runs = 1;
        }
        TestProcess { test, runs }
    }

    /// Runs the tests and shows each result. The results are in the order of the tests.
    pub(crate) fn run(&self, outdated: Outdated<'_>) -> Vec<TestResult> {
        let all: Vec<(usize, usize)> = self.shard_counts.iter().copied().enumerate().collect();
        let mut results = self.run_some(&all, outdated);
        let again: Vec<(usize, usize)> = (0..results.len())
            .filter(|&index| self.must_run_whole(index, &results[index]))
            .map(|index| (index, 1))
            .collect();
        if again.is_empty() {
            return results;
        }
        for (&(index, _), mut whole) in again.iter().zip(self.run_some(&again, outdated)) {
            whole.needs_one_process = whole.status == TestStatus::Passed;
            if whole.needs_one_process && results[index].status.is_failure() {
                self.call.console.warning(
                    &Problem::new(format!(
                        "{} passes as one process, but did not when its cases were spread over several",
                        whole.name
                    ))
                    .hint("its cases may share a file or rely on their order, or it may be flaky")
                    .hint("forge will not spread it again in this build folder"),
                );
            }
            results[index] = whole;
        }
        results
    }

    /// Cases may rely on each other, so only a run in one process can fail a test. That run also makes up for a case that
    /// no shard has reported.
    fn must_run_whole(&self, index: usize, result: &TestResult) -> bool {
        let it = self.tests[index];
        if result.shards < 2 || it.only_cases.is_some() || result.status == TestStatus::Stopped {
            return false;
        }
        let is_reported = |name: &String| result.cases.has(name);
        result.status != TestStatus::Passed || !self.cases_to_run(it).iter().all(is_reported)
    }

    /// Runs the tests of `wanted`, which holds the index of each with its number of shards.
    fn run_some(&self, wanted: &[(usize, usize)], outdated: Outdated<'_>) -> Vec<TestResult> {
        let (mut processes, mut owners, mut results) = (Vec::new(), Vec::new(), Vec::new());
        for (owner, &(index, count)) in wanted.iter().enumerate() {
            let it = self.tests[index];
            for shard in 0..count {
                processes.push(self.process(it, shard, count));
                owners.push(owner);
            }
            results.push(TestResult::not_run(&it.test, TestStatus::Stopped));
        }
        let mut outdated_processes = || {
            let tests = outdated();
            let is_outdated = |&process: &usize| tests.contains(&wanted[owners[process]].0);
            (0..owners.len()).filter(is_outdated).collect()
        };
        let mut on_end = |process: usize, mut ended: TestResult| {
            let owner = owners[process];
            let (index, count) = wanted[owner];
            self.read_cases(self.tests[index], &mut ended);
            let result = &mut results[owner];
            result.add_shard(ended);
            if result.shards == count {
                self.require_chosen_cases(self.tests[index], result);
            }
            if result.shards == count && !self.must_run_whole(index, result) {
                show(self.call, self.project, &processes[process].test, result);
            }
        };
        pool::run_all(
            self.call,
            self.project,
            &processes,
            &mut outdated_processes,
            &mut on_end,
        );
        for (result, &(_, count)) in results.iter_mut().zip(wanted) {
            if result.shards < count {
                result.status = TestStatus::Stopped;
            }
        }
        results
    }

    /// Catch2 and doctest take a name as a pattern, and pass if that fits no case.
    fn require_chosen_cases(&self, it: &'a ChosenTest, result: &mut TestResult) {
        let has_patterns = self
            .report_of(it)
            .is_some_and(|(framework, _)| framework != Framework::GoogleTest);
        let mut chosen = it.only_cases.iter().flatten();
        if has_patterns
            && result.status == TestStatus::Passed
            && let Some(missing) = chosen.find(|name| !result.cases.has(name))
        {
            result.status = TestStatus::Failed;
            result.cause = format!("did not run its case `{missing}`");
        }
    }

    fn read_cases(&self, it: &'a ChosenTest, result: &mut TestResult) {
        let Some((framework, listed)) = self.report_of(it) else {
            return;
        };
        if !matches!(result.status, TestStatus::Passed) && !result.status.is_failure() {
            return;
        }
        result.cases = CaseLog::read(framework, &result.log, listed);
        if result.status != TestStatus::Passed {
            return;
        }
        // The program has passed, so these cases were allowed to fail.
        for case in &mut result.cases.cases {
            if case.status == TestStatus::Failed {
                case.status = TestStatus::Passed;
            }
        }
    }
}
