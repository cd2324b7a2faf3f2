//! Shows a project's targets, in the forms that `forge graph` and `forge describe` have for a forge.toml.

use std::collections::HashSet;
use std::path::Path;

use forge_plan::GraphFormat;
use serde_json::{Value, json};

use crate::target::{Model, Target, TargetKind};

pub(crate) fn graph<'m>(
    model: &'m Model,
    format: GraphFormat,
    mut roots: Vec<&'m Target>,
) -> String {
    if roots.is_empty() {
        let used: HashSet<&String> = model
            .targets
            .iter()
            .flat_map(|target| &target.deps)
            .collect();
        roots = model.targets.iter().collect();
        roots.sort_by_key(|target| used.contains(&target.name));
    }
    match format {
        GraphFormat::Tree => tree(model, &roots),
        GraphFormat::Dot => dot(&model.reached_from(roots)),
        GraphFormat::Json => {
            let entry = |target: &Target| {
                let deps: Vec<Value> = target
                    .deps
                    .iter()
                    .map(|name| json!({"name": name, "reach": null}))
                    .collect();
                json!({"name": target.name, "kind": target.kind, "declared": target.declared, "deps": deps})
            };
            let targets: Vec<Value> = model.reached_from(roots).into_iter().map(entry).collect();
            format!("{:#}\n", json!({ "targets": targets }))
        }
    }
}

/// A target's own uses are shown once; `(*)` marks where they are left out.
fn tree(model: &Model, roots: &[&Target]) -> String {
    let (mut text, mut seen) = (String::new(), HashSet::new());
    for &root in roots {
        if seen.contains(&root.name) {
            continue;
        }
        let mut pending = vec![(root, String::new(), "")];
        while let Some((target, indent, branch)) = pending.pop() {
            let is_new = seen.insert(&target.name);
            let mark = if is_new || target.deps.is_empty() {
                ""
            } else {
                " (*)"
            };
            text += &format!(
                "{indent}{branch}{} ({}){mark}\n",
                target.name,
                target.kind.name()
            );
            if !is_new {
                continue;
            }
            let step = match branch {
                "" => "",
                "├── " => "│   ",
                _ => "    ",
            };
            let used = target
                .deps
                .iter()
                .rev()
                .filter_map(|name| model.named(name).next());
            for (index, used) in used.enumerate() {
                let branch = if index == 0 {
                    "└── "
                } else {
                    "├── "
                };
                pending.push((used, format!("{indent}{step}"), branch));
            }
        }
    }
    text
}

fn dot(targets: &[&Target]) -> String {
    let quoted = |name: &str| format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""));
    let mut text = "digraph forge {\n".to_owned();
    for target in targets {
        let shape = if target.kind == TargetKind::Bin {
            "box"
        } else {
            "ellipse"
        };
        text += &format!("  {} [shape={shape}];\n", quoted(&target.name));
        for used in &target.deps {
            text += &format!("  {} -> {};\n", quoted(&target.name), quoted(used));
        }
    }
    text + "}\n"
}

pub(crate) fn project(model: &Model, as_json: bool) -> String {
    if as_json {
        let entry = |target: &Target| json!({"name": target.name, "kind": target.kind, "declared": target.declared});
        let targets: Vec<Value> = model.targets.iter().map(entry).collect();
        return format!(
            "{:#}\n",
            json!({"name": model.name, "targets": targets, "options": []})
        );
    }
    let label = |target: &Target| format!("{} ({})", target.name, target.kind.name());
    let width = model
        .targets
        .iter()
        .map(|target| label(target).chars().count())
        .max()
        .unwrap_or(0);
    let mut text = format!("{}\n\ntargets\n", model.name);
    for target in &model.targets {
        text += &format!("  {:width$}  {}\n", label(target), target.declared);
    }
    text
}

/// `folder` is the one in which the target is built.
pub(crate) fn target(target: &Target, folder: &Path, as_json: bool) -> String {
    let files: Vec<String> = target
        .files
        .iter()
        .map(|file| folder.join(file).display().to_string())
        .collect();
    if as_json {
        let described = json!({
            "name": target.name,
            "kind": target.kind,
            "declared": target.declared,
            "file": files.first(),
            "links": target.deps,
            "sources": target.sources,
        });
        return format!("{described:#}\n");
    }
    let mut text = format!(
        "{} ({}), declared at {}\n",
        target.name,
        target.kind.name(),
        target.declared
    );
    for (heading, lines) in [
        ("makes", &files),
        ("sources", &target.sources),
        ("deps", &target.deps),
    ] {
        if !lines.is_empty() {
            text += &format!("\n{heading}\n  {}\n", lines.join("\n  "));
        }
    }
    text
}
