//! The resolved targets in brief, for advice on a failed compile or link.

use forge_base::{FilePath, Place, Problem};
use forge_graph::{EntryOrigin, Graph, GraphPaths, NodeId, NodeKind, ResolvedEntry};
use forge_manifest::{Key, MatchKind};

use crate::Planner;

/// A summary of one target. It refers to other targets by their index in the same list.
pub struct TargetOverview {
    pub name: String,
    /// The folder of its configuration.
    pub config: FilePath,
    /// Its manifest's folder.
    pub dir: FilePath,
    /// Whether `deps` can name it.
    pub is_usable: bool,
    /// Its table's heading.
    pub place: Place,
    /// Each key that the target itself sets, as written (`public.deps`), with its place.
    pub keys: Vec<(String, Place)>,
    pub sources: Vec<FilePath>,
    /// The include folders that its users get. `private_folders` has the others.
    pub offered_folders: Vec<FilePath>,
    pub private_folders: Vec<FilePath>,
    /// The files that it is known to generate, in `offered_folders`.
    pub generates: Vec<String>,
    /// Its private dependencies, each with the place that names it.
    pub private_deps: Vec<(usize, Place)>,
    /// The targets whose public settings it gets. Known only for the targets that were asked about.
    pub visible: Vec<usize>,
    /// The libraries that it links. Known only for the targets that were asked about.
    pub linked: Vec<usize>,
    /// The `[dependencies]` of its project. Known only for the targets that were asked about.
    pub dependencies: Vec<DependencyOverview>,
}

/// A declared dependency, as one target sees it.
pub struct DependencyOverview {
    pub name: String,
    /// The pkg-config module, the CMake package or the library that it asks for, and where that is written.
    pub request: String,
    pub place: Place,
    pub is_pkg_config: bool,
    /// The target gets its settings.
    pub is_used: bool,
    /// It is optional, and the target has it in `deps`.
    pub is_listed: bool,
    /// Its targets and aliases, if it is a project that some target uses.
    pub targets: Vec<String>,
}

impl Planner<'_> {
    /// Summarises every target, with more detail for those named in `asked`. Call it after the final plan.
    pub fn overview(&self, asked: &[&str]) -> Result<Vec<TargetOverview>, Problem> {
        let (_, graph) = self.resolve_names(&[])?;
        let paths = GraphPaths {
            graph: &graph,
            files: &self.configs.files,
            has_run: &|_| false,
        };
        let config = |id: NodeId| self.configs.folder(graph[id].config).clone();
        Ok(graph
            .ids()
            .map(|id| {
                overview(
                    &graph,
                    &paths,
                    id,
                    config(id),
                    asked.contains(&&*graph[id].label),
                )
            })
            .collect())
    }
}

fn dependencies(graph: &Graph, id: NodeId) -> Vec<DependencyOverview> {
    let (node, visible) = (&graph[id], graph.visible(id));
    let mut dependencies = Vec::new();
    for (name, entry) in &node.package.project.dependencies {
        let is_its = |other: &NodeId| match graph[*other].declared {
            Some(_) => graph[*other].package.name == *name,
            None => graph[*other].name == *name,
        };
        let request = [Key::PkgConfig, Key::CmakePackage, Key::Library]
            .iter()
            .find_map(|&key| entry.table.entry(key));
        let member = graph
            .ids()
            .find(|other| is_its(other) && graph[*other].declared.is_some());
        let project = member.map(|member| &graph[member].package.project);
        let mut listed = node
            .package
            .project
            .targets
            .get(&node.name)
            .into_iter()
            .flat_map(|it| it.table.all(Key::Deps));
        dependencies.push(DependencyOverview {
            name: name.clone(),
            request: request.map(|it| it.text.value.clone()).unwrap_or_default(),
            place: request.map_or(&entry.name, |it| &it.text).place.clone(),
            is_pkg_config: request.is_some_and(|it| it.key == Key::PkgConfig),
            is_used: visible.iter().any(is_its),
            is_listed: entry.table.flag(Key::Optional) == Some(true)
                && listed.any(|it| it.text.value.split(':').next() == Some(name)),
            targets: project
                .into_iter()
                .flat_map(|it| it.aliases.keys().chain(it.targets.keys()))
                .cloned()
                .collect(),
        });
    }
    dependencies
}

fn overview(
    graph: &Graph,
    paths: &GraphPaths<'_>,
    id: NodeId,
    config: FilePath,
    is_asked: bool,
) -> TargetOverview {
    let node = &graph[id];
    let folders = |offered: bool| {
        let is_wanted = move |item: &&ResolvedEntry| {
            matches!(item.entry.key, Key::IncludeDirs | Key::SystemIncludeDirs)
                && item.entry.reach.is_offered() == offered
        };
        node.items
            .iter()
            .filter(is_wanted)
            .filter_map(|item| paths.find(item, MatchKind::Folders).ok()?.paths)
            .flatten()
    };
    let own = || {
        node.items
            .iter()
            .filter(|item| item.origin == EntryOrigin::Target && item.only.is_none())
    };
    let key = |item: &ResolvedEntry| {
        let lead = match (item.entry.reach.is_own(), item.entry.reach.is_offered()) {
            (true, true) => "public.",
            (false, _) => "interface.",
            (true, false) => "",
        };
        (
            format!("{lead}{}", item.entry.key),
            item.entry.key_place.clone(),
        )
    };
    let generated = |item: &ResolvedEntry| match item.entry.key {
        Key::Output | Key::Outputs | Key::Stdout => Some(item.entry.text.value.clone()),
        Key::Template => item
            .entry
            .text
            .value
            .rsplit('/')
            .next()?
            .strip_suffix(".in")
            .map(str::to_owned),
        _ => None,
    };
    let private =
        own().filter(|item| item.entry.key == Key::Deps && !item.entry.reach.is_offered());
    let indices = |find: fn(&Graph, NodeId) -> Vec<NodeId>| match is_asked {
        true => find(graph, id).into_iter().map(|other| other.0).collect(),
        false => Vec::new(),
    };
    TargetOverview {
        name: node.label.to_string(),
        config,
        dir: node.dir.clone(),
        is_usable: !matches!(
            node.kind,
            NodeKind::Program | NodeKind::Module | NodeKind::Command
        ),
        place: node.place.clone(),
        keys: own().map(key).collect(),
        sources: node
            .sources
            .iter()
            .map(|source| source.path.clone())
            .collect(),
        offered_folders: folders(true)
            .chain((node.kind == NodeKind::Generator).then(|| node.out()))
            .collect(),
        private_folders: folders(false).collect(),
        generates: own().filter_map(generated).collect(),
        private_deps: private
            .flat_map(|item| item.nodes().map(|to| (to.0, item.place().clone())))
            .collect(),
        visible: indices(Graph::visible),
        linked: indices(Graph::libraries),
        dependencies: if is_asked {
            dependencies(graph, id)
        } else {
            Vec::new()
        },
    }
}
