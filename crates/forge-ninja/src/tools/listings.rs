//! The tools that list parts of the graph.

use std::collections::BTreeSet;

use forge_base::Problem;

use crate::file::{NinjaFile, NodeId};
use crate::walk::Walk;

fn lines(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut text = String::new();
    for item in items {
        text += item.as_ref();
        text.push('\n');
    }
    text
}

/// Every output, with its rule.
pub fn all_targets(file: &NinjaFile) -> String {
    let mut text = String::new();
    for id in file.edge_ids() {
        for &output in &file.edge(id).outputs {
            text += &format!("{}: {}\n", file.name(output), file.rule_name(id));
        }
    }
    text
}

/// The outputs that nothing uses, and what they are made from, down to `depth` levels. A depth of 0 has no limit.
pub fn target_tree(file: &NinjaFile, depth: usize) -> Result<String, Problem> {
    let roots = file.roots();
    if depth != 1 {
        // The loop below would not end on a cycle, and this reports one.
        Walk::from(file, &roots)?;
    }
    let mut text = String::new();
    let mut pending: Vec<(NodeId, usize)> = roots.into_iter().rev().map(|node| (node, 0)).collect();
    while let Some((node, level)) = pending.pop() {
        text += &"  ".repeat(level);
        text += &file.name(node);
        if let Some(id) = file.node(node).producer {
            text += &format!(": {}", file.rule_name(id));
            if level + 1 != depth {
                pending.extend(
                    file.edge(id)
                        .prerequisites()
                        .rev()
                        .map(|input| (input, level + 1)),
                );
            }
        }
        text.push('\n');
    }
    Ok(text)
}

/// The outputs of the rule with this name, or with no name the sources.
pub fn rule_targets(file: &NinjaFile, rule: Option<&str>) -> String {
    let Some(rule) = rule else {
        let inputs = file.edges.iter().flat_map(|edge| edge.prerequisites());
        let sources = inputs.filter(|&node| file.node(node).producer.is_none());
        return lines(sources.map(|node| file.name(node)));
    };
    let edges = file.edge_ids().filter(|&id| file.rule_name(id) == rule);
    let outputs = edges.flat_map(|id| &file.edge(id).outputs);
    lines(
        outputs
            .map(|&node| file.name(node))
            .collect::<BTreeSet<_>>(),
    )
}

pub fn rules(file: &NinjaFile) -> String {
    lines(
        file.rules
            .iter()
            .map(|rule| &*rule.name)
            .collect::<BTreeSet<_>>(),
    )
}

/// The commands that build `targets` from nothing, or only the last one for each.
pub fn commands(file: &NinjaFile, targets: &[NodeId], only_last: bool) -> Result<String, Problem> {
    let edges = if only_last {
        targets
            .iter()
            .filter_map(|&node| file.node(node).producer)
            .collect()
    } else {
        Walk::from(file, targets)?.edges
    };
    let mut commands = Vec::new();
    for id in edges.into_iter().filter(|&id| !file.edge(id).is_phony()) {
        commands.push(String::from_utf8_lossy(&file.command(id)?).into_owned());
    }
    Ok(lines(commands))
}

/// All the files that `targets` are made from, sorted.
pub fn inputs(file: &NinjaFile, targets: &[NodeId]) -> Result<String, Problem> {
    let is_file = |node: &NodeId| {
        file.node(*node)
            .producer
            .is_none_or(|id| !file.edge(id).is_phony())
    };
    let mut names = BTreeSet::new();
    for id in Walk::from(file, targets)?.edges {
        names.extend(
            file.edge(id)
                .prerequisites()
                .filter(is_file)
                .map(|node| file.name(node)),
        );
    }
    Ok(lines(names))
}

/// What each of `targets` is made from, and what is made from it.
pub fn query(file: &NinjaFile, targets: &[NodeId]) -> String {
    let mut text = String::new();
    for &node in targets {
        text += &format!("{}:\n", file.name(node));
        if let Some(id) = file.node(node).producer {
            let edge = file.edge(id);
            text += &format!("  input: {}\n", file.rule_name(id));
            let (explicit, implicit) = edge.inputs.split_at(edge.explicit_inputs);
            for (mark, inputs) in [("", explicit), ("| ", implicit), ("|| ", &edge.order_only)] {
                text += &lines(
                    inputs
                        .iter()
                        .map(|&input| format!("    {mark}{}", file.name(input))),
                );
            }
            if !edge.validations.is_empty() {
                text += "  validations:\n";
                text += &lines(
                    edge.validations
                        .iter()
                        .map(|&check| format!("    {}", file.name(check))),
                );
            }
        }
        text += "  outputs:\n";
        for user in file
            .edges
            .iter()
            .filter(|edge| edge.prerequisites().any(|input| input == node))
        {
            text += &lines(
                user.outputs
                    .iter()
                    .map(|&output| format!("    {}", file.name(output))),
            );
        }
    }
    text
}

/// What `targets` need, in Graphviz's language.
pub fn graph(file: &NinjaFile, targets: &[NodeId]) -> Result<String, Problem> {
    let quoted = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
    let mut text =
        "digraph ninja {\nrankdir=\"LR\"\nnode [fontsize=10, shape=box, height=0.25]\n".to_owned();
    let mut nodes: BTreeSet<NodeId> = targets.iter().copied().collect();
    for id in Walk::from(file, targets)?.edges {
        let edge = file.edge(id);
        nodes.extend(edge.prerequisites().chain(edge.outputs.iter().copied()));
        text += &format!(
            "e{} [label={}, shape=ellipse]\n",
            id.0,
            quoted(file.rule_name(id))
        );
        for (inputs, style) in [(&edge.inputs, "solid"), (&edge.order_only, "dotted")] {
            text +=
                &lines(inputs.iter().map(|input| {
                    format!("n{} -> e{} [arrowhead=none, style={style}]", input.0, id.0)
                }));
        }
        text += &lines(
            edge.outputs
                .iter()
                .map(|output| format!("e{} -> n{}", id.0, output.0)),
        );
    }
    text += &lines(
        nodes
            .into_iter()
            .map(|node| format!("n{} [label={}]", node.0, quoted(&file.name(node)))),
    );
    Ok(text + "}\n")
}
