//! `forge why`: says what made the last build redo something, and what would make the next.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use forge_base::{Problem, Tracing};
use forge_plan::Goal;
use forge_scheduler::{BuildQuery, LastRun};
use serde::Serialize;

use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::{PathDisplay, counted, task_line};
use crate::project::resolved;
use crate::testing::history;

const MOST_SHOWN: usize = 5;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge why viewer
  forge why src/main.c --release")]
pub(crate) struct Args {
    /// A target, a source, a header or an output [default: the default targets]
    #[arg(value_name = "TARGET or FILE")]
    subject: Option<String>,
}

/// One reason to rebuild, with the actions that had it and the chain from the first of them to the subject.
#[derive(Serialize)]
struct Cause {
    reason: String,
    actions: Vec<String>,
    chain: Vec<String>,
    /// The chain stops short of the subject, because an output came out as it was before.
    absorbed: bool,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "why")]
struct Answer {
    subject: String,
    last: Vec<Cause>,
    now: Vec<Cause>,
    uncached: Vec<String>,
    /// The commands that would be traced but are not, each with the reason.
    untraced: Vec<String>,
    /// For a test: the files that it read in its last run, and that have changed since.
    test_inputs_changed: Vec<String>,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let goal = args
        .subject
        .clone()
        .map_or(Goal::Default, |name| Goal::Named(vec![name]));
    let file = args
        .subject
        .as_ref()
        .map(|name| call.cwd.join(name))
        .filter(|path| path.is_file());
    let (mut dry_run, file) = match (call.dry_run(&goal), file) {
        (Err(Failure::Mistake(_)), Some(file)) => {
            (call.dry_run(&Goal::All)?, Some(resolved(&file)))
        }
        (dry_run, _) => (dry_run?, None),
    };
    let test = args
        .subject
        .as_deref()
        .and_then(|name| test_notes(call, name))
        .unwrap_or_default();
    let (project, due) = (&dry_run.project, &dry_run.due);
    let paths = &project.paths();
    let query = dry_run
        .session
        .query()
        .ok_or_else(|| Problem::new("nothing is planned"))?;
    let ends = match &file {
        None => query.goals(),
        Some(file) => match query.producer(&project.relative(file)) {
            Some(producer) => vec![producer],
            None => query.readers(std::slice::from_ref(file), &|path| project.real(path)),
        },
    };
    if let Some(name) = &args.subject
        && file.is_some()
        && ends.is_empty()
    {
        return Err(Problem::new(format!("no target reads or makes {name}")).into());
    }
    let needed = query.needed(&ends);
    let latest = needed
        .iter()
        .filter_map(|&index| query.run(index))
        .map(|(run, _)| run.build)
        .max();
    let in_latest = needed.iter().filter(|&&index| {
        query
            .run(index)
            .is_some_and(|(run, _)| Some(run.build) == latest)
    });
    let last: BTreeMap<usize, LastRun> = in_latest
        .filter_map(|&index| Some((index, query.last_run(index)?)))
        .collect();
    let predicted_run = |&index: &usize| {
        let reason = due.get(query.action(index).id())?.clone();
        let is_due = |earlier: &usize| due.contains_key(query.action(*earlier).id());
        Some((
            index,
            LastRun {
                reason,
                causes: query.before(index).iter().copied().filter(is_due).collect(),
                caveat: None,
            },
        ))
    };
    let now: BTreeMap<usize, LastRun> = needed.iter().filter_map(predicted_run).collect();
    let caveat = |&index: &usize| {
        Some(format!(
            "{}: {}",
            task_line(query.action(index), paths),
            query.last_run(index)?.caveat?
        ))
    };
    let mut untraced = Vec::new();
    for action in needed.iter().map(|&index| query.action(index)) {
        if let Some(command) = action.command()
            && let Tracing::Off(reason) = &command.recipe.tracing
        {
            untraced.push(format!("{}: {reason}", task_line(action, paths)));
        }
    }
    untraced.extend(test.untraced);
    let answer = Answer {
        untraced,
        test_inputs_changed: test.changed,
        subject: args.subject.clone().unwrap_or_else(|| "the project".into()),
        last: causes(&query, &last, &needed, paths),
        now: causes(&query, &now, &needed, paths),
        uncached: needed.iter().filter_map(caveat).collect(),
    };
    call.console.data(&if call.console.json {
        serde_json::to_string(&answer).unwrap_or_default() + "\n"
    } else {
        text(&answer)
    })
}

/// What tracing has to say about a test.
#[derive(Default)]
struct TestNotes {
    /// Why it is not traced, if it is not.
    untraced: Option<String>,
    /// The files that it read in its last run, and that have changed since.
    changed: Vec<String>,
}

/// Returns `None` if no test has this name.
fn test_notes(call: &Invocation, name: &str) -> Option<TestNotes> {
    let goal = Goal::Tests {
        filters: vec![name.into()],
        labels: Vec::new(),
        exact: true,
    };
    let mut session = call.dry_run(&goal).ok()?.session;
    let test = session.query()?.products().first()?.clone();
    if let Tracing::Off(reason) = &test.tracing {
        return Some(TestNotes {
            untraced: Some(format!("test {name}: {reason}")),
            changed: Vec::new(),
        });
    }
    let changed = history::load_inputs(&session, &test)?.changed_since_run(session.state());
    Some(TestNotes {
        untraced: None,
        changed: changed
            .iter()
            .map(|path| call.console.paths().path(path).to_string())
            .collect(),
    })
}

/// Returns the root causes: the reasons of those `runs` that no other run triggered.
fn causes(
    query: &BuildQuery<'_>,
    runs: &BTreeMap<usize, LastRun>,
    needed: &[usize],
    paths: &PathDisplay,
) -> Vec<Cause> {
    let (mut next, mut used) = (BTreeMap::new(), BTreeSet::new());
    for &index in needed {
        for &earlier in query.before(index) {
            used.insert(earlier);
            if runs.contains_key(&index) {
                next.insert(earlier, index);
            }
        }
    }
    let mut first: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for index in needed {
        if let Some(run) = runs
            .get(index)
            .filter(|run| !run.causes.iter().any(|cause| runs.contains_key(cause)))
        {
            first.entry(&run.reason).or_default().push(*index);
        }
    }
    let cause = |(reason, mut actions): (&str, Vec<usize>)| {
        // An action that triggered further work is preferred as the start of the chain.
        actions.sort_by_key(|index| !next.contains_key(index));
        let chain: Vec<usize> =
            std::iter::successors(Some(actions[0]), |index| next.get(index).copied()).collect();
        let absorbed = chain.last().is_some_and(|end| {
            used.contains(end) && query.run(*end).is_some_and(|(_, failed)| !failed)
        });
        actions.retain(|index| !chain[1..].contains(index));
        let lines = |indices: &[usize]| {
            indices
                .iter()
                .map(|&index| task_line(query.action(index), paths))
                .collect()
        };
        Cause {
            reason: paths.reason(reason).into_owned(),
            actions: lines(&actions),
            chain: lines(&chain),
            absorbed,
        }
    };
    first.into_iter().map(cause).collect()
}

fn text(answer: &Answer) -> String {
    let (subject, mut text) = (&answer.subject, String::new());
    let mut section = |causes: &[Cause], some: &str, none: &str| {
        _ = writeln!(text, "{}", if causes.is_empty() { none } else { some });
        for Cause {
            reason,
            actions,
            chain,
            absorbed,
        } in causes.iter().take(MOST_SHOWN)
        {
            _ = write!(text, "  {reason}\n    -> {}", chain[0]);
            let others = actions.len() - 1;
            if others > 0 {
                _ = write!(
                    text,
                    ", and {}",
                    counted(others, "other action", "other actions")
                );
            }
            text.push('\n');
            for step in &chain[1..] {
                _ = writeln!(text, "    -> {step}");
            }
            if *absorbed {
                text.push_str("    which came out the same, so it went no further\n");
            }
        }
        if causes.len() > MOST_SHOWN {
            _ = writeln!(
                text,
                "  and {}",
                counted(causes.len() - MOST_SHOWN, "other reason", "other reasons")
            );
        }
    };
    section(
        &answer.last,
        &format!("The last build of {subject} had work to do because"),
        &format!("No build of {subject} is on record."),
    );
    section(
        &answer.now,
        "A build now would have work to do because",
        "A build now would have nothing to do.",
    );
    if !answer.uncached.is_empty() {
        _ = writeln!(
            text,
            "Not in the cache:\n  {}",
            answer.uncached.join("\n  ")
        );
    }
    if !answer.test_inputs_changed.is_empty() {
        _ = writeln!(
            text,
            "`forge test --changed` would run it, because these changed:"
        );
        write_some(&mut text, &answer.test_inputs_changed);
    }
    if !answer.untraced.is_empty() {
        _ = writeln!(
            text,
            "Not traced, so a file that is read and not declared goes unnoticed:"
        );
        write_some(&mut text, &answer.untraced);
    }
    text
}

/// Writes the first of `lines`, and how many more there are.
fn write_some(text: &mut String, lines: &[String]) {
    for line in lines.iter().take(MOST_SHOWN) {
        _ = writeln!(text, "  {line}");
    }
    if lines.len() > MOST_SHOWN {
        _ = writeln!(text, "  and {} more", lines.len() - MOST_SHOWN);
    }
}
