//! Replaces each `${property.K}` by the list K of the target and of what it uses.

use forge_base::Problem;
use forge_manifest::Key;
use forge_packages::Packages;

use crate::node::append;
use crate::{Graph, NodeId, Piece, ResolvedEntry};

/// How many values one string may stand for.
const MAX_VALUES: usize = 1_000_000;

/// Replaces the properties in every item, and returns whether any item had one.
pub(crate) fn fill(graph: &mut Graph, packages: &Packages) -> Result<bool, Problem> {
    let uses_one = |item: &ResolvedEntry| {
        item.value
            .iter()
            .any(|piece| matches!(piece, Piece::Property(_)))
    };
    let users: Vec<NodeId> = graph
        .ids()
        .filter(|&id| graph[id].items.iter().any(uses_one))
        .collect();
    for &id in &users {
        let offered = graph
            .visible(id)
            .into_iter()
            .flat_map(|used| graph[used].offered(Key::Properties));
        let properties: Vec<&ResolvedEntry> =
            graph[id].own(Key::Properties).chain(offered).collect();
        let mut items = Vec::new();
        for item in &graph[id].items {
            let values = substitute(item, &properties, packages)
                .map_err(|problem| problem.at(item.place()))?;
            if item.entry.is_listed {
                items.extend(values.into_iter().map(|value| ResolvedEntry {
                    value,
                    ..item.clone()
                }));
            } else {
                let mut value = Vec::new();
                for piece in values.join(&Piece::Text(" ".into())) {
                    append(&mut value, piece);
                }
                items.push(ResolvedEntry {
                    value,
                    ..item.clone()
                });
            }
        }
        graph[id].items = items;
    }
    Ok(!users.is_empty())
}

fn substitute(
    item: &ResolvedEntry,
    properties: &[&ResolvedEntry],
    packages: &Packages,
) -> Result<Vec<Vec<Piece>>, Problem> {
    let mut values = vec![Vec::new()];
    for piece in &item.value {
        let Piece::Property(name) = piece else {
            for value in &mut values {
                append(value, piece.clone());
            }
            continue;
        };
        let elements: Vec<&&ResolvedEntry> = properties
            .iter()
            .filter(|property| property.name() == name)
            .collect();
        if elements.is_empty() {
            check_declared(name, packages)?;
        }
        if values.len() * elements.len() > MAX_VALUES {
            return Err(Problem::new(format!(
                "these properties stand for more than {MAX_VALUES} values"
            )));
        }
        let extended = |start: &Vec<Piece>, element: &ResolvedEntry| {
            let mut value = start.clone();
            for piece in &element.value {
                append(&mut value, piece.clone());
            }
            value
        };
        values = values
            .iter()
            .flat_map(|start| elements.iter().map(move |element| extended(start, element)))
            .collect();
    }
    Ok(values)
}

/// A list may be empty for one target, but one that nothing declares is a misspelling.
fn check_declared(name: &str, packages: &Packages) -> Result<(), Problem> {
    let tables = packages.loaded().flat_map(|package| {
        let project = &package.project;
        let own = project.targets.values().map(|target| &target.table);
        own.chain(project.defaults.iter().map(|table| &**table))
            .chain(project.overrides.iter().map(|named| &named.table))
    });
    let entries = tables.flat_map(|table| table.all(Key::Properties));
    let declared: Vec<&str> = entries
        .filter_map(|entry| Some(entry.name.as_ref()?.value.as_str()))
        .collect();
    match declared.contains(&name) {
        true => Ok(()),
        false => {
            Err(Problem::new(format!("no target has a property `{name}`")).suggest(name, declared))
        }
    }
}
