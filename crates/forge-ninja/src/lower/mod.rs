//! Lowers the edges that some goals need to actions.
//!
//! A phony edge is no action: its users take its inputs as their own. An edge that names a dyndep file cannot be lowered
//! until that file is made, so the plan comes in stages, and each stage waits for such files.

mod action;
mod names;
mod portable;
mod recognise;
mod shell;
mod world;

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use foldhash::HashMap;
use forge_base::build_folder::STATE_FOLDER;
use forge_base::{Action, ActionKind, FileKind, FilePath, Plan, Problem, Work, World};

use crate::file::{EdgeId, NinjaFile, NodeId};
use crate::places::Places;
use crate::walk::Walk;
use action::EdgeInputs;
use recognise::Recogniser;
use world::WorldAfterBuild;

/// A phony edge that stands for more actions than this gets an action of its own. Its users then wait for that one, and
/// the plan does not grow with the product of the two numbers.
const MOST_INLINED: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct PlanSettings {
    /// Every command runs as it is written, with no trace and no cache. That is quickest for a generator's trial builds.
    pub is_plain: bool,
    /// The caller keeps the build file up to date itself, so the edge that would regenerate it is left out.
    pub skips_regeneration: bool,
    pub keeps_depfiles: bool,
    pub keeps_response_files: bool,
    /// The name of the target that each of these outputs belongs to. The names of the others are guessed.
    pub target_names: Vec<(FilePath, Arc<str>)>,
}

pub struct NinjaPlanner<'w> {
    world: &'w dyn World,
    file: NinjaFile,
    places: Places,
    settings: PlanSettings,
    target_names: HashMap<FilePath, Arc<str>>,
    /// The portable path of each node, as far as they have been worked out.
    paths: Vec<FilePath>,
    /// For each edge that has been lowered: the outputs to wait for, in order to run after it.
    lowered: Vec<Option<Vec<FilePath>>>,
}

impl<'w> NinjaPlanner<'w> {
    pub fn new(world: &'w dyn World, mut file: NinjaFile, settings: PlanSettings) -> Self {
        if settings.skips_regeneration
            && let Some(edge) = file.regeneration()
        {
            for output in file.edge(edge).outputs.clone() {
                file.nodes[output.0].producer = None;
            }
        }
        Self {
            world,
            places: Places::of(world),
            target_names: settings.target_names.iter().cloned().collect(),
            settings,
            paths: Vec::new(),
            lowered: vec![None; file.edges.len()],
            file,
        }
    }

    pub fn file(&self) -> &NinjaFile {
        &self.file
    }

    /// The names of the targets whose outputs are inputs of the edge that makes `output`, sorted.
    pub fn targets_used_by(&self, output: &[u8]) -> BTreeSet<String> {
        let producer = self
            .file
            .find(output)
            .and_then(|node| self.file.node(node).producer);
        let inputs = producer
            .iter()
            .flat_map(|&edge| &self.file.edge(edge).inputs);
        let built = inputs
            .map(|&node| self.file.node(node))
            .filter(|node| node.producer.is_some());
        built
            .map(|node| {
                names::target_of(&self.places.portable(&node.path), &self.target_names).to_string()
            })
            .collect()
    }

    /// The goal that brings the build file itself up to date, if an edge makes it.
    pub fn regeneration_goal(&self) -> Option<NodeId> {
        Some(self.file.edge(self.file.regeneration()?).outputs[0])
    }

    /// The first output that is made from the file at this portable path.
    pub fn made_from(&self, source: &FilePath) -> Option<NodeId> {
        let mut nodes = self.file.nodes.iter();
        let node = nodes.find(|node| self.places.portable(&node.path) == *source)?;
        Some(self.file.edge(node.first_user?).outputs[0])
    }

    /// Plans what `goals` need. `done` holds the `waits` of earlier plans that are now up to date. The actions of earlier
    /// plans are not repeated.
    pub fn plan(&mut self, goals: &[NodeId], done: &HashSet<FilePath>) -> Result<Plan, Problem> {
        let (walk, pending) = self.walk_with_dyndeps(goals, done)?;
        let world = WorldAfterBuild::new(self.world, self.outputs());
        let mut recogniser = Recogniser::new(&world, &self.places);
        let mut plan = Plan::default();
        for &id in &walk.edges {
            if self.lowered[id.0].is_some() || !self.can_lower(id) {
                continue;
            }
            let edge = self.file.edge(id);
            let order = if edge.is_phony() {
                let order = self.order_of(edge.prerequisites(), Some(id))?;
                grouped(order, id, &mut plan.actions)
            } else {
                let action = self.action_of(id, self.inputs_of(id)?, &mut recogniser)?;
                let order = vec![action.id().clone()];
                plan.actions.push(action);
                order
            };
            self.lowered[id.0] = Some(order);
        }
        for &goal in &walk.goals {
            match self.file.node(goal).producer {
                Some(edge) => plan
                    .goals
                    .extend(self.lowered[edge.0].iter().flatten().cloned()),
                None => self.check_source(goal, None)?,
            }
        }
        for dyndep in pending {
            let producer = self.file.node(dyndep).producer;
            if producer.is_some_and(|edge| self.lowered[edge.0].is_some()) {
                plan.waits.push(self.paths[dyndep.0].clone());
            }
        }
        Ok(plan)
    }

    /// Finds the edges that `goals` need, and reads each dyndep file among their inputs that is up to date. It also returns
    /// the dyndep files that are not.
    fn walk_with_dyndeps(
        &mut self,
        goals: &[NodeId],
        done: &HashSet<FilePath>,
    ) -> Result<(Walk, Vec<NodeId>), Problem> {
        loop {
            for node in &self.file.nodes[self.paths.len()..] {
                self.paths.push(self.places.portable(&node.path));
            }
            let walk = Walk::from(&self.file, goals)?;
            // A file also counts if only its producer is needed, since it may name an output that a needed edge uses.
            let mut dyndeps: Vec<NodeId> = Vec::new();
            for id in self.file.edge_ids() {
                if let Some(dyndep) = self.file.edge(id).dyndep {
                    let producer = self.file.node(dyndep).producer;
                    if walk.has(id) || producer.is_some_and(|edge| walk.has(edge)) {
                        dyndeps.push(dyndep);
                    }
                }
            }
            dyndeps.sort_unstable();
            dyndeps.dedup();
            let (ready, pending): (Vec<NodeId>, Vec<NodeId>) =
                dyndeps.into_iter().partition(|&node| {
                    let producer = self.file.node(node).producer;
                    producer.is_none_or(|edge| self.file.edge(edge).is_phony())
                        || done.contains(&self.paths[node.0])
                });
            if ready.is_empty() {
                return Ok((walk, pending));
            }
            for node in ready {
                let path = &self.paths[node.0];
                let text = self.world.read(path);
                let text = text.map_err(|error| Problem::io("read", path, &error))?;
                self.file.apply_dyndep(node, &text)?;
            }
        }
    }

    /// The files that commands make.
    fn outputs(&self) -> foldhash::HashSet<FilePath> {
        let commands = self.file.edges.iter().filter(|edge| !edge.is_phony());
        commands
            .flat_map(|edge| &edge.outputs)
            .map(|node| self.paths[node.0].clone())
            .collect()
    }

    fn can_lower(&self, id: EdgeId) -> bool {
        let edge = self.file.edge(id);
        let mut producers = edge
            .prerequisites()
            .filter_map(|node| self.file.node(node).producer);
        edge.dyndep.is_none() && producers.all(|earlier| self.lowered[earlier.0].is_some())
    }

    /// Fails unless the file of `node`, which no edge makes, exists.
    fn check_source(&self, node: NodeId, user: Option<EdgeId>) -> Result<(), Problem> {
        if self.world.kind(&self.paths[node.0]) != FileKind::Absent {
            return Ok(());
        }
        let user = user.map(|edge| &self.paths[self.file.edge(edge).outputs[0].0]);
        Err(forge_base::missing_source(&self.paths[node.0], user))
    }

    /// The outputs to wait for, in order to run after all of `nodes`.
    fn order_of(
        &self,
        nodes: impl Iterator<Item = NodeId>,
        user: Option<EdgeId>,
    ) -> Result<Vec<FilePath>, Problem> {
        let mut order = Vec::new();
        for node in nodes {
            match self.file.node(node).producer {
                Some(edge) => order.extend(self.lowered[edge.0].iter().flatten().cloned()),
                None => self.check_source(node, user)?,
            }
        }
        order.sort_unstable();
        order.dedup();
        Ok(order)
    }

    /// The edge's inputs, with each phony one replaced by its own inputs.
    fn inputs_of(&self, id: EdgeId) -> Result<EdgeInputs, Problem> {
        let edge = self.file.edge(id);
        let mut inputs = EdgeInputs {
            after: self.order_of(edge.order_only.iter().copied(), Some(id))?,
            ..EdgeInputs::default()
        };
        let mut seen = foldhash::HashSet::default();
        let mut pending: Vec<NodeId> = edge.inputs.iter().rev().copied().collect();
        while let Some(node) = pending.pop() {
            if !seen.insert(node) {
                continue;
            }
            let path = self.paths[node.0].clone();
            match self.file.node(node).producer {
                None => inputs.files.push(path),
                Some(producer) if !self.file.edge(producer).is_phony() => {
                    inputs.built.push(path.clone());
                    inputs.files.push(path);
                }
                Some(phony) if self.file.edge(phony).prerequisites().next().is_none() => {
                    inputs.optional.push(path.clone());
                    inputs.files.push(path);
                }
                Some(phony) => {
                    pending.extend(self.file.edge(phony).inputs.iter().rev());
                    inputs
                        .after
                        .extend(self.lowered[phony.0].iter().flatten().cloned());
                }
            }
        }
        Ok(inputs)
    }
}

/// Returns `order`, or if it is long, the output of a new action that waits for all of it.
fn grouped(order: Vec<FilePath>, edge: EdgeId, actions: &mut Vec<Action>) -> Vec<FilePath> {
    if order.len() <= MOST_INLINED {
        return order;
    }
    let path = FilePath::new(format!("{STATE_FOLDER}/phony/{}", edge.0));
    let work = Work::Write {
        path: path.clone(),
        contents: Vec::new(),
    };
    let mut action = Action::new(
        ActionKind::Write,
        "".into(),
        FilePath::default(),
        work,
        path.clone(),
    );
    action.after = order;
    actions.push(action);
    vec![path]
}
