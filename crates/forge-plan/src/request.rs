//! What the user asked for. Equal requests in an unchanged world give equal plans.

use forge_base::{FilePath, StatusCallback};
use forge_packages::FetchPolicy;
use serde::Serialize;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Request {
    pub profile: Option<String>,
    pub toolchain: Option<String>,
    pub preset: Option<String>,
    /// Each `-D`, as (name, value). A dependency's option is named `dep:option`.
    pub options: Vec<(String, String)>,
    pub build_dir: FilePath,
    /// Where the user is, relative to the root. Sources named in the goal start here.
    pub cwd: FilePath,
    pub goal: Goal,
    pub install: InstallLayout,
    /// How sources may be fetched. A plan that is still valid needs no fetching, so this is not part of the plan's key.
    #[serde(skip)]
    pub policy: FetchPolicy,
    #[serde(skip)]
    pub voice: StatusCallback,
}

/// How [`Goal::Install`] lays out its tree.
#[derive(Clone, Debug, Default, Serialize)]
pub struct InstallLayout {
    /// The folder for libraries, from the prefix, if it is not `lib`. It has no `.` or `..`.
    pub libdir: Option<String>,
    pub strip: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub enum Goal {
    #[default]
    Default,
    /// The default targets and the tests.
    All,
    /// Targets, aliases, `dep:target`, or source files.
    Named(Vec<String>),
    /// A program, test or task. `None` is the project's only program. It is the plan's last product:
    /// any before it are tasks that it depends on, to be run first and in that order.
    Run(Option<String>),
    /// The tests whose name holds one of `filters` and that have one of `labels`. An empty list allows all.
    /// With `exact`, a filter is a whole name.
    Tests {
        filters: Vec<String>,
        labels: Vec<String>,
        exact: bool,
    },
    /// Every target of the top project, with its tests as the products. It is planned, not built.
    // A request is the key of a stored plan, so the variant is serialised under its released name.
    #[serde(rename = "Survey")]
    Query,
    /// All that `forge install` takes. The one product has the tree to copy: its `files`, below its `cwd`.
    Install,
    /// Only what planning itself waits for.
    Nothing,
}
