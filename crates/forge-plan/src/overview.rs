//! The resolved targets in brief, for advice on a failed compile or link.

use forge_base::{FilePath, Place, Problem};
use forge_graph::{Graph, Item, Kind, NodeId, Origin, Paths};
use forge_manifest::{Key, Wanted};

use crate::Planner;

/// Other targets are named by their index in the same list.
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
    /// Each key of its own that is set, as written (`public.deps`), with where.
    pub keys: Vec<(String, Place)>,
    pub sources: Vec<FilePath>,
    /// The include folders that its users get, and those that they do not.
    pub offered_folders: Vec<FilePath>,
    pub private_folders: Vec<FilePath>,
    /// The files that it is known to generate, in `offered_folders`.
    pub generates: Vec<String>,
    /// Its private dependencies, each with the place that names it.
    pub private_deps: Vec<(usize, Place)>,
    /// The targets whose public settings it gets. Known only for the targets that were asked about.
    pub visible: Vec<usize>,
    /// The libraries that it links. Known likewise.
    pub linked: Vec<usize>,
}

impl Planner<'_> {
    /// Every target, after the final plan, with more on those named in `asked`.
    pub fn overview(&self, asked: &[&str]) -> Result<Vec<TargetOverview>, Problem> {
        let (_, graph) = self.resolve_names(&[])?;
        let paths = Paths { graph: &graph, files: &self.configs.files, has_run: &|_| false };
        let config = |id: NodeId| self.configs.folder(graph[id].config).clone();
        Ok(graph
            .ids()
            .map(|id| overview(&graph, &paths, id, config(id), asked.contains(&&*graph[id].label)))
            .collect())
    }
}

fn overview(
    graph: &Graph,
    paths: &Paths<'_>,
    id: NodeId,
    config: FilePath,
    is_asked: bool,
) -> TargetOverview {
    let node = &graph[id];
    let folders = |offered: bool| {
        let is_wanted = move |item: &&Item| {
            matches!(item.entry.key, Key::IncludeDirs | Key::SystemIncludeDirs)
                && item.entry.reach.is_offered() == offered
        };
        node.items
            .iter()
            .filter(is_wanted)
            .filter_map(|item| paths.find(item, Wanted::Folders).ok()?.paths)
            .flatten()
    };
    let own = || node.items.iter().filter(|item| item.origin == Origin::Target && item.only.is_none());
    let key = |item: &Item| {
        let lead = match (item.entry.reach.is_own(), item.entry.reach.is_offered()) {
            (true, true) => "public.",
            (false, _) => "interface.",
            (true, false) => "",
        };
        (format!("{lead}{}", item.entry.key), item.entry.key_place.clone())
    };
    let generated = |item: &Item| match item.entry.key {
        Key::Output | Key::Outputs | Key::Stdout => Some(item.entry.text.value.clone()),
        Key::Template => item.entry.text.value.rsplit('/').next()?.strip_suffix(".in").map(str::to_owned),
        _ => None,
    };
    let private = own().filter(|item| item.entry.key == Key::Deps && !item.entry.reach.is_offered());
    let indices = |find: fn(&Graph, NodeId) -> Vec<NodeId>| match is_asked {
        true => find(graph, id).into_iter().map(|other| other.0).collect(),
        false => Vec::new(),
    };
    TargetOverview {
        name: node.label.to_string(),
        config,
        dir: node.dir.clone(),
        is_usable: !matches!(node.kind, Kind::Program | Kind::Module | Kind::Command),
        place: node.place.clone(),
        keys: own().map(key).collect(),
        sources: node.sources.iter().map(|source| source.path.clone()).collect(),
        offered_folders: folders(true).chain((node.kind == Kind::Generator).then(|| node.out())).collect(),
        private_folders: folders(false).collect(),
        generates: own().filter_map(generated).collect(),
        private_deps: private.flat_map(|item| item.nodes().map(|to| (to.0, item.place().clone()))).collect(),
        visible: indices(Graph::visible),
        linked: indices(Graph::libraries),
    }
}
