//! `forge check` and `forge tidy`: read the project's own sources, and make no objects.

use std::collections::HashSet;
use std::ffi::OsString;

use forge_base::Problem;
use forge_plan::Goal;
use forge_scheduler::BuildOutcome;

use crate::analysis::{Analysis, AnalysisTool};
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::counted;

#[derive(clap::Args, Clone)]
pub(crate) struct CheckArgs {
    /// Targets, source files or folders [default: the default targets and the tests]
    #[arg(value_name = "TARGET")]
    targets: Vec<String>,
}

#[derive(clap::Args, Clone)]
#[command(after_help = "Examples:
  forge tidy
  forge tidy src/main.cpp -- --checks='modernize-*'")]
pub(crate) struct TidyArgs {
    #[command(flatten)]
    sources: CheckArgs,
    /// Passed to clang-tidy
    #[arg(last = true, value_name = "ARGS")]
    args: Vec<OsString>,
}

impl CheckArgs {
    /// Has each build of `call` check the sources, and returns its goal.
    pub(crate) fn prepare(&self, call: &Invocation) -> Goal {
        self.prepare_with(call, AnalysisTool::Compiler)
    }

    fn prepare_with(&self, call: &Invocation, tool: AnalysisTool) -> Goal {
        let paths = self
            .targets
            .iter()
            .map(|name| call.cwd.join(name).canonicalize().ok());
        let (goal, paths) = match paths.collect() {
            Some(paths) => (Goal::All, paths),
            None => (Goal::Named(self.targets.clone()), Vec::new()),
        };
        call.analysis.get_or_init(|| Analysis { tool, paths });
        goal
    }
}

impl TidyArgs {
    /// Has each build of `call` run clang-tidy, and returns its goal.
    pub(crate) fn prepare(&self, call: &Invocation) -> Result<Goal, Problem> {
        for word in &self.args {
            let name = word.to_string_lossy();
            let name = name.trim_start_matches('-');
            if name.starts_with("fix") || name.starts_with("export-fixes") {
                return Err(Problem::new(format!(
                    "`forge tidy` cannot pass on `{}`, because its runs are parallel and cached",
                    word.display()
                ))
                .hint("`run-clang-tidy -p build -fix` applies fixes"));
            }
        }
        Ok(self
            .sources
            .prepare_with(call, AnalysisTool::Tidy(self.args.clone())))
    }
}

pub(crate) fn run(call: &Invocation, goal: &Goal) -> Result<(), Failure> {
    show_findings(call, &call.build(goal, false)?.outcome)
}

/// Prints what clang-tidy has found, in sources that were up to date too. A finding in a header is printed once.
pub(crate) fn show_findings(call: &Invocation, outcome: &BuildOutcome) -> Result<(), Failure> {
    let Some(results) = outcome.products.first() else {
        return Ok(());
    };
    let (mut seen, mut text) = (HashSet::new(), Vec::new());
    for path in &results.files {
        let log = std::fs::read(path)
            .map_err(|error| Failure::Fault(Problem::io("read", path, &error)))?;
        for finding in split_findings(&call.console.paths().findings(&log)) {
            if seen.insert(finding.to_vec()) {
                text.extend(finding);
            }
        }
    }
    if !text.is_empty() {
        call.console.enter_root();
        call.console.write(&text);
    }
    let (findings, sources) = (
        counted(seen.len(), "finding", "findings"),
        counted(results.files.len(), "source", "sources"),
    );
    call.console
        .status("Analysed", &format!("{sources}, with {findings}"));
    Ok(())
}

/// Each finding is a warning with the lines and notes that follow it.
fn split_findings(log: &[u8]) -> Vec<&[u8]> {
    let (mut findings, mut start, mut end) = (Vec::new(), 0, 0);
    for line in log.split_inclusive(|&byte| byte == b'\n') {
        let plain = anstream::adapter::strip_bytes(line).into_vec();
        if end > start && memchr::memmem::find(&plain, b": warning: ").is_some() {
            findings.push(&log[start..end]);
            start = end;
        }
        end += line.len();
    }
    if end > start {
        findings.push(&log[start..]);
    }
    findings
}
