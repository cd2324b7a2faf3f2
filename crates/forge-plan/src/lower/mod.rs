//! Turns each node of the graph into actions, or into a gap if it cannot be lowered yet.

mod compile;
mod compile_groups;
mod foreign;
mod generate;
mod install;
mod layout;
mod link;
mod link_flags;
mod modules;
mod other_sources;
mod pch;
mod products;
mod qt;
mod runtime;
mod settings;
mod template;
pub(crate) mod test_rules;
mod unity;
mod whole_archive;
mod windows;

use std::rc::Rc;

use foldhash::HashMap;
use forge_base::{Action, ActionKind, FilePath, Problem, Work};
use forge_depscan::{NasmScan, QtScan};
use forge_graph::{Graph, GraphPaths, NodeId, NodeKind};
use forge_toolchain::Step;

use self::compile::Compiled;
pub(crate) use self::install::chosen as installed;
pub(crate) use self::layout::{Layout, PathBase};
use self::settings::Usage;
use crate::setup::Configs;

/// Why a target could not be lowered to actions.
#[derive(Clone, Debug)]
pub(crate) enum Stop {
    /// These actions must run first. An empty list means that the target waits for checks.
    Waits(Vec<FilePath>),
    /// This is reported only if the goals need the target, so that a missing tool stops nothing else.
    Failed(Problem),
}

impl From<Problem> for Stop {
    fn from(problem: Problem) -> Self {
        Self::Failed(problem)
    }
}

/// A placeholder for an action that could not be planned, with the reason.
pub(crate) struct Gap {
    pub id: FilePath,
    pub node: NodeId,
    pub stop: Stop,
}

#[derive(Clone, Default)]
pub(crate) struct Outcome {
    /// The ids of the actions and gaps that make up the target.
    pub made: Vec<FilePath>,
    /// The target's own files that are read when it is run or loaded.
    pub loads: Vec<FilePath>,
    /// The shared libraries that it names by path and that forge did not link.
    pub foreign: Vec<FilePath>,
}

struct PlannedLink {
    link: forge_toolchain::Link,
    /// The folders that its run paths lead to.
    run_dirs: Vec<FilePath>,
}

/// What was found in the files that planning itself reads. Many sources may include one file.
#[derive(Default)]
struct Scans {
    nasm: HashMap<FilePath, Rc<NasmScan>>,
    qt: HashMap<FilePath, Rc<QtScan>>,
    /// The headers that each target would give to moc, if no other target did.
    qt_headers: HashMap<NodeId, Rc<qt::Headers>>,
}

pub(crate) struct Lowering<'a> {
    pub graph: &'a Graph,
    pub paths: GraphPaths<'a>,
    pub configs: &'a Configs<'a>,
    pub layout: Layout<'a>,
    pub actions: Vec<Action>,
    pub gaps: Vec<Gap>,
    pub warnings: Vec<Problem>,
    /// The outcome of each node, indexed by `NodeId`.
    pub outcomes: Vec<Outcome>,
    compiled: Vec<Result<Compiled, Stop>>,
    offers: Vec<Option<Result<Rc<Usage<'a>>, Stop>>>,
    /// The copies and symlinks that several targets may ask for, as indexes into `actions`.
    shared: HashMap<FilePath, usize>,
    /// Whether each prebuilt archive holds C++.
    cxx_archives: HashMap<FilePath, bool>,
    /// The libraries that each prebuilt shared library loads from its own folder.
    siblings: HashMap<FilePath, Vec<FilePath>>,
    /// Each link that has run paths or flags, which an installation may have to repeat.
    links: HashMap<NodeId, PlannedLink>,
    pch_groups: pch::Groups,
    modules: modules::Modules,
    scans: Scans,
}

impl<'a> Lowering<'a> {
    pub(crate) fn run(paths: GraphPaths<'a>, configs: &'a Configs<'a>) -> Result<Self, Problem> {
        let (graph, count) = (paths.graph, paths.graph.nodes.len());
        settings::check_standards(graph)?;
        let mut this = Self {
            graph,
            paths,
            configs,
            layout: Layout { graph, configs },
            actions: Vec::with_capacity(
                graph.nodes.iter().map(|node| node.sources.len() + 1).sum(),
            ),
            gaps: Vec::new(),
            warnings: Vec::new(),
            outcomes: vec![Outcome::default(); count],
            compiled: Vec::new(),
            offers: vec![None; count],
            shared: HashMap::default(),
            cxx_archives: HashMap::default(),
            siblings: HashMap::default(),
            links: HashMap::default(),
            pch_groups: pch::Groups::new(),
            modules: modules::Modules::of(graph, configs),
            scans: Scans::default(),
        };
        this.compiled = graph.ids().map(|id| this.compile(id)).collect();
        this.precompile_headers();
        for id in graph.ids() {
            if let Err(stop) = this.combine(id) {
                this.gap(
                    id,
                    this.layout
                        .file(id)
                        .unwrap_or_else(|_| this.layout.objects(id)),
                    stop,
                );
            }
        }
        for id in graph
            .ids()
            .filter(|&id| graph[id].kind == NodeKind::Program)
        {
            if let Err(stop) = this.runtime_files(id) {
                this.gap(id, this.layout.objects(id).join("@runtime"), stop);
            }
        }
        for id in graph
            .ids()
            .filter(|&id| graph[id].kind == NodeKind::Generator)
        {
            if let Err(stop) = this.generate(id) {
                this.gap(id, graph[id].out(), stop);
            }
        }
        Ok(this)
    }

    fn gap(&mut self, node: NodeId, id: FilePath, stop: Stop) {
        self.outcomes[node.0].made.push(id.clone());
        self.outcomes[node.0].loads.push(id.clone());
        self.gaps.push(Gap { id, node, stop });
    }

    fn action(&self, id: NodeId, kind: ActionKind, work: Work, output: FilePath) -> Action {
        Action::new(
            kind,
            self.graph[id].label.clone(),
            self.configs.folder(self.graph[id].config).clone(),
            work,
            output,
        )
    }

    fn step(&self, id: NodeId, step: Step) -> Action {
        step.into_action(
            self.graph[id].label.clone(),
            self.configs.folder(self.graph[id].config).clone(),
        )
    }

    /// Adds an action that is part of building `id`.
    fn make(&mut self, id: NodeId, action: Action) {
        self.outcomes[id.0].made.push(action.id().clone());
        self.actions.push(action);
    }

    /// Adds an action unless another target has added the same.
    fn share(&mut self, action: Action) {
        if self
            .shared
            .get(action.id())
            .is_none_or(|&index| self.actions[index].work != action.work)
        {
            self.shared.insert(action.id().clone(), self.actions.len());
            self.actions.push(action);
        }
    }

    /// Copies a file that `id` needs when it runs.
    fn copy(&mut self, id: NodeId, from: &FilePath, to: &FilePath) {
        if from != to {
            let mut action = self.action(
                id,
                ActionKind::Copy,
                Work::Copy(vec![(from.clone(), to.clone())]),
                to.clone(),
            );
            action.inputs.push(from.clone().into());
            self.share(action);
            self.outcomes[id.0].made.push(to.clone());
            self.outcomes[id.0].loads.push(to.clone());
        }
    }

    /// Returns `Stop::Waits` until all the sources of `targets` are known.
    fn await_sources(&self, targets: impl IntoIterator<Item = NodeId>) -> Result<(), Stop> {
        let generators = targets.into_iter().flat_map(|id| &self.graph[id].awaits);
        let waits: Vec<FilePath> = generators
            .map(|&generator| self.graph[generator].out())
            .collect();
        if waits.is_empty() {
            Ok(())
        } else {
            Err(Stop::Waits(waits))
        }
    }

    /// Returns `Stop::Waits` until the generator has run, if there is one.
    fn wait_for(&self, generator: Option<NodeId>) -> Result<(), Stop> {
        match generator {
            Some(id) if !self.paths.is_readable(generator) => {
                Err(Stop::Waits(vec![self.graph[id].out()]))
            }
            _ => Ok(()),
        }
    }
}

/// Drops each item that equals an earlier one.
pub(crate) fn distinct<T: Clone + Eq + std::hash::Hash>(
    items: impl IntoIterator<Item = T>,
) -> Vec<T> {
    let mut seen = foldhash::HashSet::default();
    items
        .into_iter()
        .filter(|item| seen.insert(item.clone()))
        .collect()
}
