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
use super::{Limit, TestResult, TestStatus};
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
    /// One for each test.
    modes: Vec<Mode>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// One process, with no arguments of forge's.
    Plain,
    /// This many processes share the cases, and report them.
    Shards(usize),
}

impl Mode {
    fn process_count(self) -> usize {
        match self {
            Self::Plain => 1,
            Self::Shards(count) => count,
        }
    }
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
            modes: Vec::new(),
        };
        let jobs = if runs_in_listed_order(call, project) {
            1
        } else {
            call.jobs().get() as u64
        };
        let total_ms: u64 = tests.iter().map(|it| history.last_run(&it.test).ms).sum();
        let mode = |it: &&ChosenTest| {
            let limit = history.limit(&it.test);
            if limit == Some(Limit::NoArguments) && it.only_cases.is_none() {
                return Mode::Plain;
            }
            let StoredRun { passed_as, ms } = history.last_run(&it.test);
            // Only a test that would end after all the others is worth spreading.
            let is_slow = passed_as.is_some() && ms * jobs > total_ms;
            let may_spread = is_slow && limit.is_none();
            let wanted = if may_spread {
                jobs.min(ms / MIN_SHARD_MS)
            } else {
                1
            };
            Mode::Shards(round.shard_count(it, wanted as usize))
        };
        round.modes = tests.par_iter().map(mode).collect();
        round
    }

    fn shard_count(&self, it: &ChosenTest, wanted: usize) -> usize {
        let is_spread = wanted > 1
            && it.only_cases.is_none()
            && self.settings.args.is_empty()
            && self.settings.repeat.get() == 1
            && !self.is_tied_to_others(&it.test);
        if it.framework(self.project).is_none() || !is_spread && it.only_cases.is_none() {
            return 1;
        }
        let cases = self.cases_to_run(it);
        let for_length =
            cases.iter().map(|name| name.len() + 3).sum::<usize>() / MAX_NAMES_BYTES + 1;
        if is_spread {
            wanted.min(cases.len()).max(for_length)
        } else {
            for_length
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

    /// The framework whose report of cases forge reads from this test.
    fn report_of(&self, it: &ChosenTest, mode: Mode) -> Option<Framework> {
        let framework = it.framework(self.project)?;
        // The user's arguments may ask for another kind of report.
        let may_ask = mode != Mode::Plain && self.settings.args.is_empty();
        (may_ask || framework.report_arguments().is_empty()).then_some(framework)
    }

    /// The process that runs shard number `shard`.
    fn process(&self, it: &'a ChosenTest, shard: usize, mode: Mode) -> TestProcess {
        let count = mode.process_count();
        let (mut test, settings) = (it.test.clone(), self.settings);
        test.argv.splice(0..0, settings.under.iter().cloned());
        if let Some(framework) = self.report_of(it, mode) {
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
        let all: Vec<(usize, Mode)> = self.modes.iter().copied().enumerate().collect();
        let mut results = self.run_some(&all, outdated);
        let again: Vec<(usize, Mode)> = all
            .iter()
            .filter_map(|&(index, mode)| {
                Some((index, self.second_mode(index, mode, &results[index])?))
            })
            .collect();
        if again.is_empty() {
            return results;
        }
        for (&(index, mode), mut second) in again.iter().zip(self.run_some(&again, outdated)) {
            if second.status == TestStatus::Passed && mode == Mode::Plain {
                second.limit = Some(Limit::NoArguments);
            } else if second.status == TestStatus::Passed {
                second.limit = Some(Limit::OneProcess);
                if results[index].status.is_failure() {
                    self.call.console.warning(&spreading_warning(&second.name));
                }
            }
            results[index] = second;
        }
        results
    }

    /// How the test must run once more, if forge's own doing may have decided `result`.
    fn second_mode(&self, index: usize, mode: Mode, result: &TestResult) -> Option<Mode> {
        let it = self.tests[index];
        if mode != self.modes[index]
            || it.only_cases.is_some()
            || result.status == TestStatus::Stopped
        {
            return None;
        }
        if mode.process_count() > 1 {
            // Cases may rely on each other, so only a run in one process can fail the test. That run also makes up for a case
            // that no shard has reported.
            let is_complete = self
                .cases_to_run(it)
                .iter()
                .all(|name| result.cases.has(name));
            return (result.status != TestStatus::Passed || !is_complete)
                .then_some(Mode::Shards(1));
        }
        // A program with a `main` of its own may have refused the arguments, or taken them for something else.
        let had_arguments = self
            .report_of(it, mode)
            .is_some_and(|it| !it.report_arguments().is_empty());
        let is_in_doubt = result.status == TestStatus::Failed && result.cases.cases.is_empty();
        (had_arguments && is_in_doubt).then_some(Mode::Plain)
    }

    /// Runs the tests of `wanted`, which holds the index of each with its mode.
    fn run_some(&self, wanted: &[(usize, Mode)], outdated: Outdated<'_>) -> Vec<TestResult> {
        let (mut processes, mut owners, mut results) = (Vec::new(), Vec::new(), Vec::new());
        for (owner, &(index, mode)) in wanted.iter().enumerate() {
            let it = self.tests[index];
            for shard in 0..mode.process_count() {
                processes.push(self.process(it, shard, mode));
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
            let ((index, mode), result) = (wanted[owner], &mut results[owner]);
            self.read_cases(self.tests[index], mode, &mut ended);
            result.add_shard(ended);
            if result.shards < mode.process_count() {
                return;
            }
            self.require_chosen_cases(self.tests[index], mode, result);
            if self.second_mode(index, mode, result).is_none() {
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
        for (result, &(_, mode)) in results.iter_mut().zip(wanted) {
            if result.shards < mode.process_count() {
                result.status = TestStatus::Stopped;
            }
        }
        results
    }

    /// Catch2 and doctest take a name as a pattern, and pass if that fits no case.
    fn require_chosen_cases(&self, it: &ChosenTest, mode: Mode, result: &mut TestResult) {
        let has_patterns = self
            .report_of(it, mode)
            .is_some_and(|framework| framework != Framework::GoogleTest);
        let mut chosen = it.only_cases.iter().flatten();
        if has_patterns
            && result.status == TestStatus::Passed
            && let Some(missing) = chosen.find(|name| !result.cases.has(name))
        {
            result.status = TestStatus::Failed;
            result.cause = format!("did not run its case `{missing}`");
        }
    }

    fn read_cases(&self, it: &ChosenTest, mode: Mode, result: &mut TestResult) {
        let Some(framework) = self.report_of(it, mode) else {
            return;
        };
        // Only a program that has reported something is asked for its list. Any other would run its tests instead.
        let listed = || {
            it.cases(self.project, &self.call.interrupted)
                .unwrap_or_default()
        };
        let mut log = CaseLog::read(framework, &result.log, &listed);
        match result.status {
            TestStatus::Failed | TestStatus::TimedOut => {}
            TestStatus::Skipped if it.test.rules.is_none() && log.has_reported_failure => {
                result.status = TestStatus::Failed;
                result.cause += ", after a case had failed";
            }
            TestStatus::Passed => {
                // The program has passed, so these cases were allowed to fail.
                for case in log
                    .cases
                    .iter_mut()
                    .filter(|case| case.status == TestStatus::Failed)
                {
                    case.status = TestStatus::Passed;
                }
                if log.cases.is_empty() && self.settings.args.is_empty() {
                    result.limit = Some(Limit::OneProcess);
                }
            }
            TestStatus::Skipped | TestStatus::Unchanged | TestStatus::Stopped => return,
        }
        result.cases = log;
    }
}

fn spreading_warning(test: &str) -> Problem {
    Problem::new(format!(
        "{test} passes as one process, but did not when its cases were spread over several"
    ))
    .hint("its cases may share a file or rely on their order, or it may be flaky")
    .hint("forge will not spread it again in this build folder")
}
