//! Warns when a generator has used another action's output, and nothing makes that action run first.

use std::collections::BTreeMap;

use forge_base::{Action, ActionKind, FilePath, Problem};

use crate::graph::Graph;
use crate::machine::ActionId;

/// One warning for each target that makes one of `used`, and that `user` does not wait for.
pub(super) fn warnings(graph: &Graph, user: ActionId, used: &[FilePath]) -> Vec<Problem> {
    if used.is_empty() {
        return Vec::new();
    }
    let mut earlier = graph.closure(&[user], |_| false).unwrap_or_default();
    earlier.sort_unstable();
    let mut by_target = BTreeMap::new();
    for path in used {
        if let Some(producer) = graph.producer_of_tree(path)
            && earlier.binary_search(&producer).is_err()
        {
            let action = &graph.node(producer).action;
            by_target.entry(&action.target).or_insert((action, path));
        }
    }
    let user = &graph.node(user).action.target;
    by_target
        .into_values()
        .map(|(producer, path)| warning(user, producer, path))
        .collect()
}

fn warning(user: &str, producer: &Action, path: &FilePath) -> Problem {
    let target = &producer.target;
    let line = match producer.kind {
        ActionKind::Generate => format!("deps = [\"{target}\"]"),
        _ => format!("inputs = [\"${{file:{target}}}\"]"),
    };
    Problem::new(format!(
        "`{user}` uses {path}, which `{target}` makes, but does not depend on `{target}`"
    ))
    .hint(format!(
        "add `{line}` to `[generate.{user}]`, so that `{target}` is built first"
    ))
}
