//! `forge graph`: which target uses which.

use forge_graph::{Graph, NodeId};
use forge_manifest::Reach;
use serde_json::json;

use super::{kind, name, reach};
use crate::lower::{Layout, distinct};

/// A tree is indented by at most this many levels, so that the output for a long chain does not grow quadratically.
const MAX_INDENT: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GraphFormat {
    Tree,
    Dot,
    Json,
}

fn uses(graph: &Graph, id: NodeId) -> Vec<(NodeId, Reach)> {
    let mut seen = foldhash::HashSet::from_iter([id]);
    let named = graph[id]
        .items
        .iter()
        .flat_map(|item| item.nodes().map(|to| (to, item.entry.reach)));
    named.filter(|(to, _)| seen.insert(*to)).collect()
}

pub(crate) fn graph(layout: Layout<'_>, format: GraphFormat, roots: &[NodeId]) -> String {
    let graph = layout.graph;
    let mut shown = distinct(
        if roots.is_empty() { &graph.top } else { roots }
            .iter()
            .copied(),
    );
    let (starts, mut seen, mut next) = (
        shown.clone(),
        foldhash::HashSet::from_iter(shown.clone()),
        0,
    );
    while let Some(&id) = shown.get(next) {
        shown.extend(
            uses(graph, id)
                .into_iter()
                .map(|(to, _)| to)
                .filter(|to| seen.insert(*to)),
        );
        next += 1;
    }
    match format {
        GraphFormat::Tree if roots.is_empty() => {
            let used: foldhash::HashSet<NodeId> = shown
                .iter()
                .flat_map(|&id| uses(graph, id))
                .map(|(to, _)| to)
                .collect();
            let (inner, outer): (Vec<_>, Vec<_>) =
                starts.into_iter().partition(|id| used.contains(id));
            tree(layout, &[outer, inner].concat(), false)
        }
        GraphFormat::Tree => tree(layout, &starts, true),
        GraphFormat::Dot => dot(layout, &shown),
        GraphFormat::Json => {
            let target = |&id: &NodeId| {
                let deps: Vec<_> = uses(graph, id)
                    .into_iter()
                    .map(|(to, how)| json!({ "name": name(layout, to), "reach": reach(how) }))
                    .collect();
                json!({ "name": name(layout, id), "kind": kind(layout, id), "declared": graph[id].place.to_string(), "deps": deps })
            };
            format!(
                "{:#}\n",
                json!({ "targets": shown.iter().map(target).collect::<Vec<_>>() })
            )
        }
    }
}

/// A target's own uses are shown once; `(*)` marks where they are left out.
fn tree(layout: Layout<'_>, roots: &[NodeId], repeats_roots: bool) -> String {
    let (mut text, mut seen) = (String::new(), foldhash::HashSet::default());
    for &root in roots {
        if seen.contains(&root) && !repeats_roots {
            continue;
        }
        let mut open = vec![(root, Reach::Private, String::new(), "")];
        while let Some((id, how, indent, branch)) = open.pop() {
            let (below, is_new) = (uses(layout.graph, id), seen.insert(id));
            let how = if how == Reach::Private {
                String::new()
            } else {
                format!(", {}", reach(how))
            };
            let mark = if is_new || below.is_empty() {
                ""
            } else {
                " (*)"
            };
            text += &format!(
                "{indent}{branch}{} ({}{how}){mark}\n",
                name(layout, id),
                kind(layout, id)
            );
            let step = match branch {
                _ if branch.is_empty() || indent.chars().count() >= 4 * MAX_INDENT => "",
                "├── " => "│   ",
                _ => "    ",
            };
            if !is_new {
                continue;
            }
            for (index, (to, how)) in below.into_iter().rev().enumerate() {
                open.push((
                    to,
                    how,
                    format!("{indent}{step}"),
                    if index == 0 {
                        "└── "
                    } else {
                        "├── "
                    },
                ));
            }
        }
    }
    text
}

fn dot(layout: Layout<'_>, shown: &[NodeId]) -> String {
    let quoted = |id| json!(name(layout, id)).to_string();
    let mut text = String::from("digraph forge {\n");
    for &id in shown {
        let shape = match kind(layout, id) {
            "bin" | "test" => "box",
            "generate" | "task" => "note",
            _ => "ellipse",
        };
        text += &format!("  {} [shape={shape}];\n", quoted(id));
        for (to, how) in uses(layout.graph, id) {
            let style = if how == Reach::Private {
                " [style=dashed]"
            } else {
                ""
            };
            text += &format!("  {} -> {}{style};\n", quoted(id), quoted(to));
        }
    }
    text + "}\n"
}
