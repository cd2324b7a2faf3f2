//! Renders the latest build that did any work as an HTML page or as trace events.

use std::collections::HashMap;

use forge_cache::RunTiming;
use forge_scheduler::BuildQuery;
use serde::Serialize;
use serde_json::json;

use crate::output::{PathDisplay, subject};

/// This text is near the start of every report, so that forge can recognise its own files.
pub(crate) const SIGNATURE: &str = "forge report";
const MOST_HEADERS: usize = 200;

#[derive(Serialize)]
struct Span {
    name: String,
    kind: &'static str,
    /// `ran`, `cached` or `failed`.
    status: &'static str,
    reason: String,
    /// In microseconds since the build began.
    start: u64,
    length: u64,
    lane: usize,
}

#[derive(Serialize)]
struct Header {
    path: String,
    compiles: usize,
    ms: u64,
}

#[derive(Serialize)]
pub(crate) struct Timeline {
    project: String,
    /// In milliseconds since 1970.
    began: u64,
    /// In order of start.
    spans: Vec<Span>,
    /// The lanes past this many are not job slots: they hold what forge restored or wrote itself.
    slots: usize,
    lanes: usize,
    /// Indexes into `spans`, first to last.
    critical: Vec<usize>,
    fresh: usize,
    headers: Vec<Header>,
}

/// The latest run of the action at `index`.
struct ActionRun {
    index: usize,
    timing: RunTiming,
    failed: bool,
}

impl Timeline {
    pub(crate) fn of(project: &str, query: &BuildQuery<'_>, paths: &PathDisplay) -> Option<Self> {
        let count = query.actions().len();
        let mut runs = Vec::new();
        for index in 0..count {
            if let Some((timing, failed)) = query.run(index) {
                runs.push(ActionRun {
                    index,
                    timing,
                    failed,
                });
            }
        }
        let build = runs.iter().map(|run| run.timing.build).max()?;
        runs.retain(|run| run.timing.build == build);
        runs.sort_by_key(|run| run.timing.start_us);
        let slots = runs
            .iter()
            .filter_map(|run| run.timing.slot)
            .max()
            .map_or(0, |slot| usize::from(slot) + 1);
        let (mut spans, mut free_from) = (Vec::new(), Vec::<u64>::new());
        for &ActionRun {
            index,
            timing: run,
            failed,
        } in &runs
        {
            let lane = match run.slot {
                Some(slot) => usize::from(slot),
                None => slots + pack(&mut free_from, run.start_us, run.took_us),
            };
            let status = if failed {
                "failed"
            } else if run.cached {
                "cached"
            } else {
                "ran"
            };
            let action = query.action(index);
            let reason = query
                .last_run(index)
                .map(|last| paths.reason(&last.reason).into_owned())
                .unwrap_or_default();
            spans.push(Span {
                name: subject(action, paths),
                kind: action.kind.name(),
                status,
                reason,
                start: run.start_us,
                length: run.took_us,
                lane,
            });
        }
        let span_of: HashMap<usize, usize> = runs
            .iter()
            .enumerate()
            .map(|(span, run)| (run.index, span))
            .collect();
        let needed = query.needed(&query.goals());
        let is_fresh =
            |index: &&usize| !span_of.contains_key(index) && query.run(**index).is_some();
        Some(Self {
            project: project.into(),
            began: build / 1000,
            slots,
            lanes: slots + free_from.len(),
            critical: critical_path(query, &span_of, &spans),
            fresh: needed.iter().filter(is_fresh).count(),
            spans,
            headers: costliest_headers(query, paths),
        })
    }

    pub(crate) fn page(&self) -> String {
        // In a script element `<` could start `</script>` or a comment, whatever string it is in.
        let data = serde_json::to_string(self)
            .unwrap_or_default()
            .replace('<', "\\u003c");
        let (style, script) = (include_str!("page.css"), include_str!("page.js"));
        format!(
            include_str!("page.html"),
            signature = SIGNATURE,
            style = style,
            script = script,
            data = data
        )
    }

    pub(crate) fn trace(&self) -> String {
        let lane = |lane: usize| {
            let name = if lane < self.slots {
                format!("job {}", lane + 1)
            } else {
                "forge".into()
            };
            json!({"name": "thread_name", "ph": "M", "pid": 1, "tid": lane, "args": {"name": name}})
        };
        let event = |span: &Span| {
            let args = json!({"status": span.status, "reason": span.reason});
            json!({"name": span.name, "cat": span.kind, "ph": "X", "ts": span.start, "dur": span.length, "pid": 1, "tid": span.lane, "args": args})
        };
        let events: Vec<String> = self
            .spans
            .iter()
            .map(event)
            .chain((0..self.lanes).map(lane))
            .map(|e| e.to_string())
            .collect();
        format!(
            "{{\"otherData\":{{\"generator\":\"{SIGNATURE}\"}},\"traceEvents\":[\n{}\n]}}\n",
            events.join(",\n")
        )
    }
}

/// Finds the first lane that is free at `start`, and takes it for `length`.
fn pack(free_from: &mut Vec<u64>, start: u64, length: u64) -> usize {
    let lane = free_from
        .iter()
        .position(|&free| free <= start)
        .unwrap_or(free_from.len());
    free_from.resize(free_from.len().max(lane + 1), 0);
    free_from[lane] = start + length;
    lane
}

/// The chain of dependent actions that took longest, which no number of cores would shorten.
fn critical_path(
    query: &BuildQuery<'_>,
    span_of: &HashMap<usize, usize>,
    spans: &[Span],
) -> Vec<usize> {
    let count = query.actions().len();
    let (mut total, mut previous) = (vec![0; count], vec![None; count]);
    for index in query.needed(&(0..count).collect::<Vec<_>>()) {
        previous[index] = query
            .before(index)
            .iter()
            .copied()
            .max_by_key(|&earlier| total[earlier]);
        total[index] = previous[index].map_or(0, |earlier| total[earlier])
            + span_of
                .get(&index)
                .map_or(0, |&span| spans[span].length + 1);
    }
    let chain = std::iter::successors((0..count).max_by_key(|&index| total[index]), |&index| {
        previous[index]
    });
    let mut path: Vec<usize> = chain
        .filter_map(|index| span_of.get(&index).copied())
        .collect();
    path.reverse();
    path
}

/// System headers cost most, but no one edits them, so they are left out if there are others.
fn costliest_headers(query: &BuildQuery<'_>, paths: &PathDisplay) -> Vec<Header> {
    let mut costs = query.header_costs();
    if costs.iter().any(|(path, ..)| path.is_relative()) {
        costs.retain(|(path, ..)| !path.starts_with("/usr"));
    }
    costs.sort_by(|a, b| (b.2, b.1, &a.0).cmp(&(a.2, a.1, &b.0)));
    costs
        .into_iter()
        .take(MOST_HEADERS)
        .map(|(path, compiles, ms)| Header {
            path: paths.path(&path).to_string(),
            compiles,
            ms,
        })
        .collect()
}
