//! What the planner hands to the scheduler and to the commands.

use std::ffi::OsString;

use serde::{Deserialize, Serialize};

use crate::{Action, FilePath};

/// A plan can depend on what an action makes: a check's answer, or the files of a generator. The
/// planner then returns a partial plan with `waits`, and is asked again once those actions are done.
/// An action in a partial plan is final: a later plan of the same build repeats it unchanged, or leaves it out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// Every action that could be planned, asked for or not. No two share an output.
    pub actions: Vec<Action>,
    /// Ids of the actions that were asked for. Only these and what they need are run.
    pub goals: Vec<FilePath>,
    /// Ids of the actions whose results the planner needs and has not been given.
    pub waits: Vec<FilePath>,
    /// One for each configuration that has actions, the main one first.
    pub scopes: Vec<Scope>,
    /// What `forge run` or `forge test` is to start afterwards.
    pub products: Vec<Product>,
    /// Rendered, ready to print.
    pub warnings: Vec<String>,
}

/// A configuration to clean up. Outputs of earlier builds are removed unless they are in the plan or in `keep`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    pub config: FilePath,
    /// Targets and checks that still exist, but whose actions are not all in this plan.
    /// `name:` stands for all those of a dependency.
    pub keep: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProductKind {
    Program,
    Task,
    Test,
}

/// Something to start after the build. Paths in `argv` and `env` are absolute.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Product {
    pub name: String,
    pub kind: ProductKind,
    /// The toolchain's runner, if any, then the program and its arguments.
    pub argv: Vec<OsString>,
    /// `None` for a program, which runs where the user is.
    pub cwd: Option<FilePath>,
    pub env: Vec<(String, OsString)>,
    /// The program, the libraries that it loads, and its data: what `forge test --changed` compares.
    pub files: Vec<FilePath>,
    pub timeout_ms: Option<u64>,
    pub labels: Vec<String>,
    pub should_fail: bool,
    pub serial: bool,
    /// The platform that it is built for, if that is not the host and no runner is set.
    pub foreign: Option<String>,
    pub tracing: crate::Tracing,
    /// For a test of another build system.
    pub rules: Option<Box<crate::TestRules>>,
}

impl Product {
    /// Also chooses the tests that set up and clean up for those that are chosen. `is_chosen` has an entry for each test.
    pub fn add_fixtures(tests: &[Self], is_chosen: &mut [bool]) {
        let mut pending: Vec<usize> = (0..tests.len()).filter(|&index| is_chosen[index]).collect();
        while let Some(index) = pending.pop() {
            let Some(rules) = &tests[index].rules else {
                continue;
            };
            for name in rules.setups.iter().chain(&rules.cleanups) {
                for (other, test) in tests.iter().enumerate() {
                    if !is_chosen[other] && test.name == *name {
                        is_chosen[other] = true;
                        pending.push(other);
                    }
                }
            }
        }
    }
}
