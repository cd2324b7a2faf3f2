//! Finds the cases inside a test's program.

use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use forge_base::{OrLog, Product};
use forge_scheduler::Group;

use super::framework::Framework;
use super::{make_working_folder, with_stdout_apart};
use crate::launch::command_for;
use crate::project::Project;

/// How long a program may take to list its cases.
const LIST_TIMEOUT: Duration = Duration::from_secs(60);

/// GoogleTest's variables that change neither which cases run nor which files are written.
const HARMLESS_VARIABLES: [&str; 3] = ["GTEST_BRIEF", "GTEST_COLOR", "GTEST_PRINT_TIME"];

/// A test that the command line has chosen, as a whole or by some of its cases.
pub(crate) struct ChosenTest {
    pub test: Product,
    /// The cases to run, unless that is all of them.
    pub only_cases: Option<Vec<String>>,
    framework: OnceLock<Option<Framework>>,
    listed: OnceLock<Option<Vec<String>>>,
}

/// The name by which filters, messages and `--list` know a case.
pub(crate) fn full_name(test: &str, case: &str) -> String {
    format!("{test}::{case}")
}

impl ChosenTest {
    pub(crate) fn whole(test: Product) -> Self {
        Self {
            test,
            only_cases: None,
            framework: OnceLock::new(),
            listed: OnceLock::new(),
        }
    }

    /// The framework of its program, unless the test has settings that more arguments could disturb.
    pub(super) fn framework(&self, project: &Project) -> Option<Framework> {
        *self
            .framework
            .get_or_init(|| find_framework(&self.test, project))
    }

    /// All the cases that its program has. The first call runs the program to learn them.
    pub(crate) fn cases(&self, project: &Project, interrupted: &AtomicBool) -> Option<&[String]> {
        let list = || list_cases(&self.test, self.framework(project)?, project, interrupted);
        self.listed.get_or_init(list).as_deref()
    }
}

fn find_framework(test: &Product, project: &Project) -> Option<Framework> {
    let is_judged_by_output = test.rules.as_ref().is_some_and(|rules| {
        let patterns = [
            &rules.pass_patterns,
            &rules.fail_patterns,
            &rules.skip_patterns,
        ];
        rules.speaks_tap || rules.is_disabled || patterns.iter().any(|list| !list.is_empty())
    });
    if test.should_fail || is_judged_by_output {
        return None;
    }
    let (program, own_arguments) = test.argv[program_index(test, project)?..].split_first()?;
    let framework = Framework::of(program.as_ref()).or_log("read a test's program")??;
    let is_steered = own_arguments
        .iter()
        .any(|word| framework.may_be_steered_by(word));
    let has_variable = framework == Framework::GoogleTest && has_google_test_variable(test);
    (!is_steered && !has_variable).then_some(framework)
}

/// Where the test's own program is among its words. Only its toolchain's runner may come before it.
fn program_index(test: &Product, project: &Project) -> Option<usize> {
    let last = test.argv.len().checked_sub(1)?;
    let is_own_program = Path::new(&test.argv[last]).file_stem() == Some(test.name.as_ref());
    let index = if is_own_program && project.in_place.is_none() {
        last
    } else {
        0
    };
    project
        .has_built(test, test.argv[index].as_ref())
        .then_some(index)
}

fn has_google_test_variable(test: &Product) -> bool {
    let inherited = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    let mut names = inherited.chain(test.env.iter().map(|(name, _)| name.clone()));
    names.any(|name| name.starts_with("GTEST_") && !HARMLESS_VARIABLES.contains(&name.as_str()))
}

fn list_cases(
    test: &Product,
    framework: Framework,
    project: &Project,
    interrupted: &AtomicBool,
) -> Option<Vec<String>> {
    let arguments: Vec<_> = framework.list_arguments().iter().map(Into::into).collect();
    make_working_folder(test, project);
    let command = command_for(test, &arguments, project, &project.root);
    let (mut group, began) = (Group::default(), Instant::now());
    let limit = test.timeout_ms.map_or(LIST_TIMEOUT, Duration::from_millis);
    let should_stop = || interrupted.load(Relaxed) || began.elapsed() > limit;
    let ended = with_stdout_apart(project, |file| group.run(command, Some(file), &should_stop));
    group.sweep();
    let (exit, stdout) = ended.or_log("list a test's cases")?;
    framework.read_list(&String::from_utf8_lossy(&stdout), exit.status.code()?)
}
