//! Decides what each target makes, and which code must be position-independent.

use forge_base::{FilePath, Problem};
use forge_manifest::{Key, Scalar, TargetKind};
use forge_packages::DEFAULT_LIBRARY;

use crate::sources::GatheredSources;
use crate::{EntryOrigin, Graph, GraphPaths, Node, NodeId, NodeKind, ResolvedEntry, Toolchains};

/// Returns the target's kind, and its file if it is prebuilt. Running a generator never changes either.
pub(crate) fn decide(
    paths: GraphPaths<'_>,
    toolchains: &dyn Toolchains,
    id: NodeId,
    gathered: &GatheredSources,
) -> Result<(NodeKind, Option<FilePath>), Problem> {
    let (graph, node) = (paths.graph, &paths.graph[id]);
    // moc makes sources from headers, but `[defaults]` must not turn each header-only library into an archive.
    let asks_for_moc = node.flag(Key::Automoc) == Some(true)
        && node
            .item(Key::Automoc)
            .is_some_and(|item| item.origin != EntryOrigin::Defaults);
    let has_sources = !gathered.sources.is_empty() || asks_for_moc && !gathered.headers.is_empty();
    if let Some(item) = node.item(Key::Prebuilt) {
        if has_sources && let Some(listed) = node.listed_sources() {
            return Err(Problem::new(format!(
                "`{}` is prebuilt, so it has nothing to compile",
                node.label
            ))
            .at(listed.place()));
        }
        return prebuilt(paths, toolchains, node, item).map_err(|problem| problem.at(item.place()));
    }
    let has_objects = graph
        .direct(id)
        .any(|used| graph[used].stated_kind() == Some(NodeKind::Object));
    let is_silent = node.listed_sources().is_none() || gathered.matched;
    let kind = match (node.declared, node.stated_kind()) {
        (None | Some(TargetKind::Generate), _) => return Ok((node.kind, None)),
        (Some(TargetKind::Task | TargetKind::Test), _) if !node.may_compile() => {
            return Ok((NodeKind::Command, None));
        }
        (Some(TargetKind::Lib), Some(NodeKind::Interface))
            if has_sources || gathered.open_ended =>
        {
            return Err(Problem::new(format!(
                "`{}` is an interface library, so it compiles nothing",
                node.label
            ))
            .at(node
                .listed_sources()
                .map_or(&node.place, ResolvedEntry::place))
            .hint("remove `kind`, or write `interface.sources` to have each user compile them"));
        }
        (Some(TargetKind::Lib), Some(NodeKind::Interface)) => {
            return Ok((NodeKind::Interface, None));
        }
        (Some(TargetKind::Lib), Some(kind)) => kind,
        (Some(TargetKind::Lib), None)
            if !has_sources && !gathered.open_ended && !has_objects && is_silent =>
        {
            return Ok((NodeKind::Interface, None));
        }
        (Some(TargetKind::Lib), None) => match node.package.options.get(DEFAULT_LIBRARY) {
            Some(Scalar::Text(kind)) if kind == "shared" => NodeKind::Shared,
            _ => NodeKind::Static,
        },
        _ => NodeKind::Program,
    };
    let kind = if kind == NodeKind::Shared && lacks_shared_libraries(toolchains, node) {
        NodeKind::Static
    } else {
        kind
    };
    // A program's `main` may come from a library.
    let borrows_code = has_objects
        || (kind == NodeKind::Program
            && node.listed_sources().is_none()
            && node.item(Key::Deps).is_some());
    if !has_sources && gathered.awaits.is_empty() && !borrows_code {
        return Err(no_sources(paths, node, gathered));
    }
    Ok((kind, None))
}

/// Emscripten has shared libraries only as side modules, which a link must ask for.
fn lacks_shared_libraries(toolchains: &dyn Toolchains, node: &Node) -> bool {
    toolchains
        .facts(node.config)
        .is_ok_and(|facts| facts.arch.starts_with("wasm") && facts.is_unix)
        && !node
            .own(Key::LinkFlags)
            .any(|item| item.text().contains("SIDE_MODULE"))
}

fn no_sources(paths: GraphPaths<'_>, node: &Node, gathered: &GatheredSources) -> Problem {
    let problem = Problem::new(format!("`{}` has no source to compile", node.label));
    let Some(item) = node.own(Key::Sources).next().or(node.listed_sources()) else {
        return problem
            .at(&node.place)
            .hint("add `sources = [\"src/*.c\"]`");
    };
    let hint = match paths.pattern(item) {
        _ if gathered.matched => {
            "all that is listed is excluded, or is not a C, C++ or assembly source".to_owned()
        }
        Ok((pattern, _)) if pattern.is_plain() => format!("`{}` names no source", pattern.base),
        Ok((pattern, _)) => format!(
            "nothing matches `{}`; letter case matters, and only `**` looks into folders below",
            pattern.written()
        ),
        Err(problem) => return problem,
    };
    problem.at(item.place()).hint(hint)
}

fn prebuilt(
    paths: GraphPaths<'_>,
    toolchains: &dyn Toolchains,
    node: &Node,
    item: &ResolvedEntry,
) -> Result<(NodeKind, Option<FilePath>), Problem> {
    let (path, generator) = paths.plain(item)?;
    if generator.is_none() {
        paths.require_file("the prebuilt file", &path)?;
    }
    let found = match path.extension().and_then(|extension| extension.to_str()) {
        _ if node.declared == Some(TargetKind::Bin) => return Ok((NodeKind::Program, Some(path))),
        _ if generator.is_none() => toolchains.prebuilt(&path)?,
        Some("a" | "lib") => node.stated_kind().unwrap_or(NodeKind::Static),
        Some("o" | "obj") => NodeKind::Object,
        _ => node.stated_kind().unwrap_or(NodeKind::Shared),
    };
    match (found, node.stated_kind()) {
        (NodeKind::Program, _) => Err(Problem::new(format!(
            "`{path}` is a program, not a library"
        ))
        .hint("declare it as a `[bin]`")),
        (NodeKind::Shared, Some(NodeKind::Module)) => Ok((NodeKind::Module, Some(path))),
        (_, Some(kind)) if kind != found => Err(Problem::new(format!(
            "`{path}` is a {} library, but `kind` says {}",
            found.name(),
            kind.name()
        ))
        .hint("remove `kind`: it is read from the file")),
        _ => Ok((found, Some(path))),
    }
}

/// Qt 5 needs position-independent code on most systems. Its CMake package says so, and its pkg-config module does not.
fn has_qt5_classes(graph: &Graph, id: NodeId) -> bool {
    let is_core = |used: NodeId| {
        graph[used].declared.is_none()
            && graph[used]
                .offered(Key::Libs)
                .any(|item| item.text() == "Qt5Core")
    };
    graph[id].flag(Key::Automoc) == Some(true) && graph.visible(id).into_iter().any(is_core)
}

pub(crate) fn spread_pic(graph: &mut Graph) {
    let shared: Vec<NodeId> = graph
        .ids()
        .filter(|&id| matches!(graph[id].kind, NodeKind::Shared | NodeKind::Module))
        .collect();
    let mut inside = graph.linked_into(shared.clone());
    let with_qt5: Vec<NodeId> = graph
        .ids()
        .filter(|&id| has_qt5_classes(graph, id))
        .collect();
    inside.retain(|&id| graph.is_open(id));
    for id in inside.into_iter().chain(shared).chain(with_qt5) {
        graph[id].pic = Some(true);
    }
    for node in &mut graph.nodes {
        node.pic = node.flag(Key::Pic).or(node.pic);
    }
}
