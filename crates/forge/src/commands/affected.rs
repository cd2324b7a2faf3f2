//! `forge affected`: lists the targets and tests that depend on the given files.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

use forge_base::{ActionKind, FilePath, Problem, Product};
use forge_plan::Goal;
use serde_json::json;

use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::counted;
use crate::project::resolved;
use crate::testing::history;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge affected include/shape.h
  forge affected --tests $(git diff --name-only main)")]
pub(crate) struct Args {
    /// Files or folders, which may have been deleted. Paths as git prints them are understood too
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// List only the tests
    #[arg(long)]
    tests: bool,
}

/// The absolute paths that `given` may stand for. `git diff` names files from the top of the
/// repository wherever it is run, so a path that makes sense from there is taken that way too.
fn meanings(cwd: &Path, given: &Path) -> Vec<PathBuf> {
    let unquoted = unquote(given.as_os_str().as_encoded_bytes());
    let given = match unquoted.as_deref() {
        Some(unquoted) if !cwd.join(given).exists() => unquoted,
        _ => given,
    };
    let here = cwd.join(given);
    let mut paths = vec![resolved(&here)];
    let is_plain =
        matches!(given.components().next(), Some(Component::Normal(_))) && !here.is_dir();
    if is_plain
        && let Some(top) = cwd.ancestors().find(|folder| folder.join(".git").exists())
        && top != cwd
    {
        let there = top.join(given);
        if there.exists() || !here.exists() {
            paths.push(resolved(&there));
        }
    }
    paths
}

/// The path that git means by `"caf\303\251.c"`, which is how it prints a name with unusual bytes.
fn unquote(text: &[u8]) -> Option<FilePath> {
    let mut rest = text
        .strip_prefix(b"\"")?
        .strip_suffix(b"\"")?
        .iter()
        .copied();
    let mut path = Vec::new();
    while let Some(byte) = rest.next() {
        if byte != b'\\' {
            path.push(byte);
            continue;
        }
        path.push(match rest.next()? {
            b't' => b'\t',
            b'n' => b'\n',
            b'r' => b'\r',
            first @ b'0'..=b'3' => u8::from_str_radix(
                str::from_utf8(&[first, rest.next()?, rest.next()?]).ok()?,
                8,
            )
            .ok()?,
            other => other,
        });
    }
    Some(FilePath::from_bytes(&path))
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let paths: Vec<PathBuf> = args
        .files
        .iter()
        .flat_map(|file| meanings(&call.cwd, file))
        .collect();
    let mut planned = call.plan(&Goal::Query, None)?;
    let project = &planned.project;
    let tests = planned
        .session
        .query()
        .map(|query| query.products().to_vec())
        .unwrap_or_default();
    let has_read_one = |test: &&Product| {
        history::load_inputs(&planned.session, test).is_some_and(|inputs| {
            inputs.include_any(planned.session.state(), &paths, &|path| project.real(path))
        })
    };
    let untraced = tests
        .iter()
        .filter(|test| history::load_inputs(&planned.session, test).is_none())
        .count();
    let readers: BTreeSet<&str> = tests
        .iter()
        .filter(has_read_one)
        .map(|test| &*test.name)
        .collect();
    let query = planned
        .session
        .query()
        .ok_or_else(|| Problem::new("nothing is planned"))?;
    let reached: BTreeSet<usize> = query
        .reached_from(&query.readers(&paths, &|path| project.real(path)))
        .into_iter()
        .collect();
    let actions = reached
        .iter()
        .map(|&index| query.action(index))
        .filter(|action| action.kind != ActionKind::Check);
    let mut targets: BTreeSet<&str> = actions.map(|action| &*action.target).collect();

    let is_reached = |test: &&Product| {
        targets.contains(&*test.name)
            || readers.contains(&*test.name)
            || test.files.iter().any(|file| {
                let real = project.real(file);
                query
                    .producer(file)
                    .is_some_and(|producer| reached.contains(&producer))
                    || paths
                        .iter()
                        .any(|path| path.starts_with(&real) || real.starts_with(path))
            })
    };
    let tests: BTreeSet<&str> = query
        .products()
        .iter()
        .filter(is_reached)
        .map(|test| &*test.name)
        .collect();
    targets.retain(|name| !args.tests && !tests.contains(name));
    if call.console.json {
        return call.console.data(&format!(
            "{}\n",
            json!({"type": "affected", "targets": targets, "tests": tests})
        ));
    }
    // Scripts read this command's output, some with both streams joined, so only a person is told.
    if untraced > 0 && call.console.is_live {
        let count = counted(untraced, "test has", "tests have");
        call.console.status(
            "Note",
            &format!("{count} not been traced here, so undeclared inputs are not known"),
        );
    }
    if targets.is_empty() && tests.is_empty() {
        call.console.status(
            "Unaffected",
            if args.tests {
                "no test depends on that"
            } else {
                "no target depends on that"
            },
        );
    }
    call.console.data(
        &targets
            .union(&tests)
            .map(|name| format!("{name}\n"))
            .collect::<String>(),
    )
}
