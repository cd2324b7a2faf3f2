//! Lists the files that `-t clean` and `-t cleandead` remove.

use std::collections::BTreeSet;

use forge_base::{FilePath, Problem, World};

use crate::file::{EdgeId, NinjaFile, NodeId};
use crate::places::Places;
use crate::variables::Quoting;

/// Which edges are cleaned.
pub enum CleanScope {
    /// Every edge, but those that regenerate the build only if this is true.
    All { with_generators: bool },
    /// The edges of the rules with these names.
    Rules(Vec<String>),
    /// The edges that these targets need.
    Targets(Vec<NodeId>),
}

/// The outputs, depfiles and response files of the edges in `scope`. They need not exist.
pub fn removable_files(
    world: &dyn World,
    file: &mut NinjaFile,
    scope: &CleanScope,
) -> Result<BTreeSet<FilePath>, Problem> {
    file.apply_existing_dyndeps(world);
    let mut paths = BTreeSet::new();
    for id in edges_in(file, scope)? {
        let edge = file.edge(id);
        if edge.is_phony() {
            continue;
        }
        paths.extend(
            edge.outputs
                .iter()
                .map(|&node| FilePath::from_bytes(&file.node(node).path)),
        );
        for variable in ["depfile", "rspfile"] {
            let path = file.binding(id, variable, Quoting::None)?;
            if !path.is_empty() {
                paths.insert(FilePath::from_bytes(&path));
            }
        }
    }
    Ok(paths)
}

fn edges_in(file: &NinjaFile, scope: &CleanScope) -> Result<Vec<EdgeId>, Problem> {
    let mut edges = Vec::new();
    match scope {
        CleanScope::All { with_generators } => {
            for id in file.edge_ids() {
                if *with_generators || !file.is_set(id, "generator")? {
                    edges.push(id);
                }
            }
        }
        CleanScope::Rules(names) => {
            if let Some(name) = names
                .iter()
                .find(|name| file.rules.iter().all(|rule| *rule.name != ***name))
            {
                return Err(Problem::new(format!("unknown rule '{name}'")));
            }
            edges.extend(
                file.edge_ids()
                    .filter(|&id| names.iter().any(|name| name == file.rule_name(id))),
            );
        }
        CleanScope::Targets(targets) => {
            let (mut pending, mut seen) = (targets.clone(), foldhash::HashSet::default());
            while let Some(node) = pending.pop() {
                if let Some(id) = file.node(node).producer.filter(|&id| seen.insert(id)) {
                    edges.push(id);
                    pending.extend(file.edge(id).prerequisites());
                }
            }
        }
    }
    Ok(edges)
}

/// The files that the commands make, from the build folder.
pub fn outputs(world: &dyn World, file: &NinjaFile) -> Vec<FilePath> {
    let places = Places::of(world);
    let commands = file.edges.iter().filter(|edge| !edge.is_phony());
    commands
        .flat_map(|edge| &edge.outputs)
        .map(|&node| places.portable(&file.node(node).path))
        .collect()
}

/// Drops from `outputs`, which earlier builds made, those that the file still makes or uses.
pub fn keep_only_dead(world: &dyn World, file: &NinjaFile, outputs: &mut Vec<FilePath>) {
    // The log has the paths of forge's plans, and the file may spell the same ones in full.
    let places = Places::of(world);
    let used = file
        .nodes
        .iter()
        .filter(|node| node.producer.is_some() || node.first_user.is_some());
    let alive: foldhash::HashSet<FilePath> = used.map(|node| places.portable(&node.path)).collect();
    outputs.retain(|output| !alive.contains(&places.portable(output.as_bytes())));
}

impl NinjaFile {
    /// Adds what the dyndep files on disk say. One that is missing or wrong is passed over, as Ninja does when it cleans.
    pub fn apply_existing_dyndeps(&mut self, world: &dyn World) {
        let dyndeps: BTreeSet<NodeId> = self.edges.iter().filter_map(|edge| edge.dyndep).collect();
        for node in dyndeps {
            if let Ok(text) = world.read(&FilePath::from_bytes(&self.node(node).path))
                && let Err(problem) = self.apply_dyndep(node, &text)
            {
                log::debug!(target: "ignored", "could not read a dyndep file: {}", problem.cause);
            }
        }
    }
}
