//! Orders C++20 named modules. Each C++ source of a target that has module units, or that uses a
//! library with some, is scanned, and its compile is planned once the scans have run.

mod interfaces;

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use forge_base::{FilePath, Problem};
use forge_depscan::{OutlineLine, outline};
use forge_graph::{Graph, NodeId, Piece, ResolvedEntry};
use forge_manifest::Key;
use forge_toolchain::{CompilerIdentity, Language, ModuleUse};

pub(super) use self::interfaces::Dialect;
use self::interfaces::Interfaces;
use super::layout::nested;
use super::{Lowering, Stop};
use crate::setup::Configs;

#[derive(Default)]
pub(super) struct Modules {
    /// The targets that have module units. Most projects have none, and then the other fields are unused.
    producers: HashSet<NodeId>,
    /// The targets that may get module units from a generator that has not run yet.
    undecided: HashSet<NodeId>,
    scans: HashMap<FilePath, Rc<ModuleUse>>,
    interfaces: Interfaces,
}

/// A source that provides a module.
struct ModuleUnit {
    node: NodeId,
    source: FilePath,
    scan: Rc<ModuleUse>,
}

/// The modules that one target's compiles may read.
pub(super) struct ModuleScope {
    node: NodeId,
    units: HashMap<String, ModuleUnit>,
    /// The targets whose modules it may import itself.
    visible: Vec<NodeId>,
}

/// What one source's compile needs.
pub(super) struct Imports<'r> {
    pub interface: Option<FilePath>,
    pub files: Vec<(&'r str, FilePath)>,
}

/// Whether `item` is a glob in a generator's folder that could match a module unit's extension.
fn may_match_units(item: &ResolvedEntry) -> bool {
    let [Piece::Out(_), .., Piece::Text(glob)] = &item.value[..] else {
        return false;
    };
    let is_unit = |word: &str| Language::is_module_unit(format!("x.{word}"));
    glob.ends_with('*') || glob.split(['.', '{', ',', '}']).any(is_unit)
}

impl Modules {
    pub(super) fn of(graph: &Graph, configs: &Configs<'_>) -> Self {
        let has_units = |id: &NodeId| {
            graph[*id]
                .sources
                .iter()
                .any(|source| Language::is_module_unit(&source.path))
        };
        let may_get_units = |id: &NodeId| {
            !graph[*id].awaits.is_empty()
                && graph[*id].own(Key::Sources).any(may_match_units)
                && configs
                    .identity(graph[*id].config)
                    .is_ok_and(CompilerIdentity::can_scan_modules)
        };
        let undecided: HashSet<NodeId> = graph.ids().filter(may_get_units).collect();
        let producers = graph
            .ids()
            .filter(has_units)
            .chain(undecided.iter().copied())
            .collect();
        Self {
            producers,
            undecided,
            ..Self::default()
        }
    }
}

impl Lowering<'_> {
    /// Returns the targets with module units among `id` and everything that it uses.
    pub(super) fn module_producers(&self, id: NodeId) -> Vec<NodeId> {
        if self.modules.producers.is_empty() {
            return Vec::new();
        }
        let (mut open, mut seen) = (vec![id], HashSet::from_iter([id]));
        while let Some(user) = open.pop() {
            open.extend(
                self.graph[user]
                    .edges
                    .iter()
                    .map(|edge| edge.to)
                    .filter(|&to| seen.insert(to)),
            );
        }
        let mut producers: Vec<NodeId> = seen
            .intersection(&self.modules.producers)
            .copied()
            .collect();
        producers.sort();
        producers
    }

    /// Waits until it is known whether `producers` have module units, since that decides how C++ is compiled.
    pub(super) fn await_units(&self, producers: &[NodeId]) -> Result<(), Stop> {
        self.await_sources(
            producers
                .iter()
                .copied()
                .filter(|id| self.modules.undecided.contains(id)),
        )
    }

    /// Whether `source` has a module declaration. This reads the source, because a scan does not distinguish a module's
    /// implementation from any other importer.
    pub(super) fn declares_module(&self, source: &FilePath) -> bool {
        self.paths
            .files
            .world
            .read_for_outline(source)
            .is_ok_and(|text| outline(&text).contains(&OutlineLine::Module))
    }

    pub(super) fn scan_file(&self, id: NodeId, source: &FilePath) -> FilePath {
        nested(&self.layout.objects(id), source, ".scan")
    }

    fn scanned(&mut self, id: NodeId, source: &FilePath) -> Result<Rc<ModuleUse>, Problem> {
        let path = self.scan_file(id, source);
        if !self.modules.scans.contains_key(&path) {
            let json = self
                .paths
                .files
                .world
                .read(&path)
                .map_err(|error| Problem::io("read", &path, &error))?;
            let scan = ModuleUse::read(&json)
                .map_err(|error| Problem::new(format!("cannot read {path}: {error}")))?;
            self.modules.scans.insert(path.clone(), Rc::new(scan));
        }
        Ok(self.modules.scans[&path].clone())
    }

    /// Collects the modules that `id` can use. It waits until every source of `id` and of `producers` has been scanned.
    pub(super) fn module_scope(
        &mut self,
        id: NodeId,
        producers: &[NodeId],
    ) -> Result<ModuleScope, Stop> {
        let graph = self.graph;
        let mut sources = Vec::new();
        for node in super::distinct(producers.iter().copied().chain([id])) {
            self.await_sources([node])?;
            sources.extend(
                self.scannable(node)?
                    .into_iter()
                    .map(|source| (node, source)),
            );
        }
        let scans = sources
            .iter()
            .map(|(node, source)| self.scan_file(*node, source));
        let waits: Vec<FilePath> = scans.filter(|scan| !(self.paths.has_run)(scan)).collect();
        if !waits.is_empty() {
            return Err(Stop::Waits(waits));
        }
        let mut units: HashMap<String, ModuleUnit> = HashMap::default();
        for (node, source) in sources {
            let scan = self.scanned(node, &source)?;
            let Some(name) = scan.provides.clone() else {
                continue;
            };
            if let Some(other) = units.insert(
                name.clone(),
                ModuleUnit {
                    node,
                    source: source.clone(),
                    scan,
                },
            ) {
                let (first, second) = (&graph[other.node].label, &graph[node].label);
                let cause = format!(
                    "the module `{name}` is in both {} ({first}) and {source} ({second})",
                    other.source
                );
                return Err(Problem::new(cause).at(&graph[id].place).into());
            }
        }
        Ok(ModuleScope {
            node: id,
            units,
            visible: [vec![id], graph.visible(id)].concat(),
        })
    }

    /// The compiled interfaces that `source` needs, those of its imports' imports included.
    pub(super) fn imports<'r>(
        &mut self,
        reach: &'r ModuleScope,
        source: &FilePath,
        dialect: Dialect,
    ) -> Result<Imports<'r>, Stop> {
        let (scan, mut files) = (self.scanned(reach.node, source)?, Vec::new());
        for (name, unit) in self.needed_units(reach, source, &scan, Some(&reach.visible))? {
            files.push((name, self.provide_interface(reach, unit, dialect)?));
        }
        Ok(Imports {
            interface: scan
                .provides
                .as_ref()
                .map(|_| self.own_interface(reach.node, source)),
            files,
        })
    }

    /// Returns every module that `source` imports, directly or indirectly, sorted by name. If `visible` is given, the
    /// direct imports must come from those targets.
    fn needed_units<'r>(
        &self,
        reach: &'r ModuleScope,
        source: &FilePath,
        scan: &ModuleUse,
        visible: Option<&[NodeId]>,
    ) -> Result<Vec<(&'r str, &'r ModuleUnit)>, Problem> {
        let (node, mut units) = (&self.graph[reach.node], Vec::new());
        let mut open: Vec<(&String, &FilePath)> =
            scan.requires.iter().map(|name| (name, source)).collect();
        let mut seen = HashSet::default();
        while let Some((name, importer)) = open.pop() {
            let found = reach.units.get_key_value(name);
            let Some((name, unit)) = found.filter(|(_, unit)| {
                importer != source || visible.is_none_or(|visible| visible.contains(&unit.node))
            }) else {
                let problem = Problem::new(format!(
                    "{importer} imports `{name}`, which `{}` does not have",
                    node.label
                ))
                .at(&node.place);
                return Err(match found {
                    Some((_, unit)) => problem.hint(format!(
                        "it is in `{}`: add that to `deps`",
                        self.graph[unit.node].label
                    )),
                    None if name == "std" || name == "std.compat" => problem.hint(
                        "forge does not build the standard library's modules: include its headers",
                    ),
                    None => problem
                        .hint("list its source in `sources`, or its library in `deps`")
                        .suggest(name, reach.units.keys().map(String::as_str)),
                });
            };
            if scan.provides.as_ref() == Some(name) {
                let cause = format!("the module `{name}` imports itself, by way of {importer}");
                return Err(Problem::new(cause)
                    .at(&node.place)
                    .hint("modules cannot form a cycle"));
            }
            if seen.insert(name) {
                units.push((name.as_str(), unit));
                open.extend(unit.scan.requires.iter().map(|name| (name, &unit.source)));
            }
        }
        units.sort_by_key(|(name, _)| *name);
        Ok(units)
    }
}
