//! Builds the graph: finds every node that the roots reach, then settles kinds, sources and PIC.

use std::rc::Rc;

use foldhash::HashMap;
use forge_base::{FilePath, Place, Problem};
use forge_manifest::{Key, ProjectFiles, TargetKind, Text};
use forge_packages::{Dependency, InstalledLibrary, Package, Packages};

use crate::{
    ConfigId, Edge, EntryOrigin, Graph, GraphPaths, Node, NodeId, NodeKind, Piece, ResolvedEntry,
    Toolchains,
};
use crate::{kinds, order, properties, rules, sources, spelling};

/// What a target's name resolves to in one configuration.
#[derive(Clone, Debug)]
pub enum ResolvedName {
    Node(NodeId),
    /// The condition of its `enabled` is false.
    Disabled(Text),
    /// It is an optional dependency that was not found, or the answer waits for a check.
    Nothing,
}

/// The package and the configuration in which the names of a manifest entry are resolved.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub package: &'a Rc<Package>,
    pub config: ConfigId,
}

/// What a key that takes one value is set to.
pub(crate) enum SingleValue {
    /// The answer depends on a check that has not run.
    Waiting,
    Unset,
    /// The value, with the package that wrote it.
    Set(Rc<Package>, Text),
}

pub struct Resolver<'a> {
    pub(crate) files: &'a ProjectFiles<'a>,
    pub(crate) packages: &'a mut Packages,
    pub(crate) toolchains: &'a dyn Toolchains,
    pub(crate) graph: Graph,
    /// The resolved targets, by configuration and label. A library found on the machine has a label that no target can
    /// have.
    pub(crate) known: HashMap<(ConfigId, String), ResolvedName>,
    pub(crate) installed: HashMap<(ConfigId, String), Result<InstalledLibrary, Problem>>,
    /// A check whose result is needed has not run, so the graph is incomplete.
    pub(crate) waiting: bool,
}

impl<'a> Resolver<'a> {
    /// Starts a graph with the top project's targets.
    pub fn new(
        files: &'a ProjectFiles<'a>,
        packages: &'a mut Packages,
        toolchains: &'a dyn Toolchains,
    ) -> Result<Self, Problem> {
        Self::with_targets(files, packages, toolchains, |_, _| true)
    }

    /// Starts a graph with those of the top project's targets that are `wanted`.
    pub fn with_targets(
        files: &'a ProjectFiles<'a>,
        packages: &'a mut Packages,
        toolchains: &'a dyn Toolchains,
        wanted: impl Fn(&str, TargetKind) -> bool,
    ) -> Result<Self, Problem> {
        let top = packages.top.clone();
        let (graph, known, installed) = Default::default();
        let mut resolver = Self {
            files,
            packages,
            toolchains,
            graph,
            known,
            installed,
            waiting: false,
        };
        spelling::check(&top)?;
        resolver.graph.top = resolver.add_all(&top, wanted)?;
        Ok(resolver)
    }

    /// Adds the enabled targets of `package` that are `wanted`.
    pub fn add_all(
        &mut self,
        package: &Rc<Package>,
        wanted: impl Fn(&str, TargetKind) -> bool,
    ) -> Result<Vec<NodeId>, Problem> {
        let mut nodes = Vec::new();
        for (name, _) in package
            .project
            .targets
            .iter()
            .filter(|(name, target)| wanted(name, target.kind))
        {
            if let ResolvedName::Node(node) = self.instance(
                Scope {
                    package,
                    config: self.toolchains.main(),
                },
                name,
            )? {
                nodes.push(node);
            }
        }
        Ok(nodes)
    }

    /// The top project.
    pub fn top(&self) -> Rc<Package> {
        self.packages.top.clone()
    }

    /// Adds what the user means by `name`: a target, an alias, a dependency or `dependency:target`.
    pub fn add_named(&mut self, name: &str) -> Result<ResolvedName, Problem> {
        let (top, config) = (self.packages.top.clone(), self.toolchains.main());
        match name.split_once(':') {
            Some((dependency, target)) if !self.knows(&top, name) && !target.starts_with(':') => {
                let package = self.dependency(dependency)?;
                self.member(
                    Scope {
                        package: &package,
                        config,
                    },
                    target,
                    0,
                )
            }
            _ => self.find(
                Scope {
                    package: &top,
                    config,
                },
                name,
                0,
            ),
        }
    }

    /// The project that the user means by a dependency's name.
    pub fn dependency(&mut self, name: &str) -> Result<Rc<Package>, Problem> {
        let found = match self.packages.project(self.files, name)? {
            Dependency::Project(package) => Some(package),
            Dependency::Cmake(foreign) => self.configure(self.toolchains.main(), &foreign)?,
            _ => None,
        };
        found.ok_or_else(|| Problem::new(format!("the optional dependency `{name}` was not found")))
    }

    /// The graph, or `None` until the checks that were asked for have run. `has_run` tells whether a
    /// generator's folder may be looked into.
    pub fn finish(mut self, has_run: &dyn Fn(&FilePath) -> bool) -> Result<Option<Graph>, Problem> {
        let mut next = 0;
        while next < self.graph.nodes.len() {
            if self.graph.nodes[next].declared.is_some() {
                self.graph.nodes[next].items = self.items(NodeId(next))?;
            }
            next += 1;
        }
        if self.waiting {
            return Ok(None);
        }
        for package in self.packages.loaded() {
            if !package.is_top() && package.cmake.is_none() {
                spelling::check(package)?;
            }
        }
        self.check_overrides()?;
        let mut graph = self.graph;
        let described = self
            .packages
            .loaded()
            .filter_map(|package| package.cmake.as_ref());
        graph.foretold = described
            .flat_map(|cmake| &cmake.foretold)
            .map(|file| file.as_str().into())
            .collect();
        drop_circular_defaults(&mut graph);
        connect(&mut graph);
        if properties::fill(&mut graph, self.packages)? {
            connect(&mut graph);
        }
        for id in graph.ids() {
            let paths = GraphPaths {
                graph: &graph,
                files: self.files,
                has_run,
            };
            let gathered = sources::gather(paths, self.toolchains, id)?;
            let (kind, prebuilt) = kinds::decide(paths, self.toolchains, id, &gathered)?;
            let node = &mut graph[id];
            (node.kind, node.prebuilt, node.sources, node.awaits) =
                (kind, prebuilt, gathered.sources, gathered.awaits);
            node.headers = gathered.headers;
        }
        for id in graph.ids() {
            rules::check(&graph, id)?;
        }
        kinds::spread_pic(&mut graph);
        Ok(Some(graph))
    }

    /// The node of a target that `scope.package` declares, in the configuration that it is pinned to.
    pub(crate) fn instance(
        &mut self,
        scope: Scope<'_>,
        name: &str,
    ) -> Result<ResolvedName, Problem> {
        let key = (scope.config, scope.package.label(name));
        if let Some(root) = self.known.get(&key) {
            return Ok(root.clone());
        }
        let config = match self.single(scope, name, Key::Toolchain)? {
            SingleValue::Waiting => return Ok(ResolvedName::Nothing),
            SingleValue::Unset => scope.config,
            SingleValue::Set(package, text) => self
                .toolchains
                .config_for(&package, &text.value)
                .map_err(|problem| problem.at(&text.place))?,
        };
        let config = if self.toolchains.is_for_tools(scope.config) {
            self.toolchains.for_tools(config)
        } else {
            config
        };
        let pinned = (config, key.1.clone());
        let root = match self.known.get(&pinned) {
            Some(root) => root.clone(),
            None => self.create(Scope { config, ..scope }, name)?,
        };
        if config != scope.config || matches!(root, ResolvedName::Disabled(_)) {
            self.graph.absent.push(key.clone());
        }
        self.known
            .extend([(key, root.clone()), (pinned, root.clone())]);
        Ok(root)
    }

    fn create(&mut self, scope: Scope<'_>, name: &str) -> Result<ResolvedName, Problem> {
        match self.single(scope, name, Key::Enabled)? {
            SingleValue::Waiting => return Ok(ResolvedName::Nothing),
            SingleValue::Unset => {}
            SingleValue::Set(package, text) => {
                match self.holds(
                    Scope {
                        package: &package,
                        ..scope
                    },
                    &forge_manifest::Condition::parse(&text)?,
                )? {
                    None => return Ok(ResolvedName::Nothing),
                    Some(false) => return Ok(ResolvedName::Disabled(text)),
                    Some(true) => {}
                }
            }
        }
        let target = &scope.package.project.targets[name];
        let id = self.push(scope, name, &target.name.place, Some(target.kind));
        self.graph[id].label = scope.package.label(name).into();
        Ok(ResolvedName::Node(id))
    }

    pub(crate) fn push(
        &mut self,
        scope: Scope<'_>,
        name: &str,
        place: &Place,
        declared: Option<TargetKind>,
    ) -> NodeId {
        self.graph.nodes.push(Node {
            name: name.to_owned(),
            label: name.into(),
            place: place.clone(),
            package: scope.package.clone(),
            config: scope.config,
            dir: match scope
                .package
                .cmake
                .as_ref()
                .and_then(|cmake| cmake.folders.get(name))
            {
                Some(folder) => folder.as_str().into(),
                None => place.source.path.folder().unwrap_or_default(),
            },
            home: self.toolchains.home(scope.config, scope.package),
            declared,
            kind: if declared == Some(TargetKind::Generate) {
                NodeKind::Generator
            } else {
                NodeKind::Interface
            },
            items: Vec::new(),
            edges: Vec::new(),
            sources: Vec::new(),
            headers: Vec::new(),
            awaits: Vec::new(),
            prebuilt: None,
            pic: None,
        });
        NodeId(self.graph.nodes.len() - 1)
    }
}

/// Drops each item of `[defaults]` that would make a target depend on itself, directly or indirectly.
fn drop_circular_defaults(graph: &mut Graph) {
    let names_a_target = |item: &ResolvedEntry| {
        item.origin == EntryOrigin::Defaults && item.nodes().next().is_some()
    };
    if !graph
        .nodes
        .iter()
        .flat_map(|node| &node.items)
        .any(names_a_target)
    {
        return;
    }
    let mut component = vec![0; graph.nodes.len()];
    let groups = order::components(graph.ids().collect(), |id| {
        graph[id]
            .items
            .iter()
            .flat_map(ResolvedEntry::nodes)
            .collect()
    });
    for (index, group) in groups.iter().enumerate() {
        for id in group {
            component[id.0] = index;
        }
    }
    for (index, node) in graph.nodes.iter_mut().enumerate() {
        node.items.retain(|item| {
            item.origin != EntryOrigin::Defaults
                || item.nodes().all(|to| component[to.0] != component[index])
        });
    }
}

fn connect(graph: &mut Graph) {
    let is_compiled_with =
        |key| matches!(key, Key::Sources | Key::SourceLists) || rules::is_for_compiling(key);
    for (index, node) in graph.nodes.iter_mut().enumerate() {
        node.edges.clear();
        for item in &node.items {
            for piece in &item.value {
                let reach = item.entry.reach;
                match *piece {
                    Piece::Target(to) if to.0 != index => node.edges.push(Edge { to, reach }),
                    Piece::Out(to) if to.0 != index && is_compiled_with(item.entry.key) => {
                        node.edges.push(Edge { to, reach })
                    }
                    _ => {}
                }
            }
        }
    }
}
