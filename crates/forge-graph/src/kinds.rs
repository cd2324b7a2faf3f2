//! Decides what each target makes, and which code must be position-independent.

use forge_base::{FilePath, Problem};
use forge_manifest::{Key, Scalar, TargetKind};
use forge_packages::DEFAULT_LIBRARY;

use crate::sources::GatheredSources;
use crate::{Graph, Item, Kind, Machines, Node, NodeId, Paths};

fn stated(node: &Node) -> Option<Kind> {
    let kinds = [
        Kind::Static,
        Kind::Shared,
        Kind::Module,
        Kind::Object,
        Kind::Interface,
    ];
    node.text(Key::Kind)
        .and_then(|name| kinds.into_iter().find(|kind| kind.name() == name))
}

fn lists_sources(node: &Node) -> Option<&Item> {
    node.item(Key::Sources)
        .or_else(|| node.item(Key::SourceLists))
}

/// Whether it would compile a source if it were given one.
pub(crate) fn may_compile(node: &Node) -> bool {
    node.item(Key::Prebuilt).is_none()
        && match node.declared {
            Some(TargetKind::Bin) => true,
            Some(TargetKind::Lib) => stated(node) != Some(Kind::Interface),
            Some(TargetKind::Test) => {
                node.item(Key::Command).is_none() || lists_sources(node).is_some()
            }
            _ => false,
        }
}

/// Returns the target's kind, and its file if it is prebuilt. Running a generator never changes either.
pub(crate) fn decide(
    paths: Paths<'_>,
    machines: &dyn Machines,
    id: NodeId,
    gathered: &GatheredSources,
) -> Result<(Kind, Option<FilePath>), Problem> {
    let (graph, node) = (paths.graph, &paths.graph[id]);
    let has_sources = !gathered.sources.is_empty();
    if let Some(item) = node.item(Key::Prebuilt) {
        if let Some(listed) = lists_sources(node).filter(|_| has_sources) {
            return Err(Problem::new(format!(
                "`{}` is prebuilt, so it has nothing to compile",
                node.label
            ))
            .at(listed.place()));
        }
        return prebuilt(paths, machines, node, item).map_err(|problem| problem.at(item.place()));
    }
    let has_objects = graph
        .direct(id)
        .any(|used| stated(&graph[used]) == Some(Kind::Object));
    let is_silent = lists_sources(node).is_none() || gathered.matched;
    let kind = match (node.declared, stated(node)) {
        (None | Some(TargetKind::Generate), _) => return Ok((node.kind, None)),
        (Some(TargetKind::Task | TargetKind::Test), _) if !may_compile(node) => {
            return Ok((Kind::Command, None));
        }
        (Some(TargetKind::Lib), Some(Kind::Interface)) if has_sources || gathered.open_ended => {
            return Err(Problem::new(format!(
                "`{}` is an interface library, so it compiles nothing",
                node.label
            ))
            .at(lists_sources(node).map_or(&node.place, Item::place))
            .hint("remove `kind`, or write `interface.sources` to have each user compile them"));
        }
        (Some(TargetKind::Lib), Some(Kind::Interface)) => return Ok((Kind::Interface, None)),
        (Some(TargetKind::Lib), Some(kind)) => kind,
        (Some(TargetKind::Lib), None)
            if !has_sources && !gathered.open_ended && !has_objects && is_silent =>
        {
            return Ok((Kind::Interface, None));
        }
        (Some(TargetKind::Lib), None) => match node.package.options.get(DEFAULT_LIBRARY) {
            Some(Scalar::Text(kind)) if kind == "shared" => Kind::Shared,
            _ => Kind::Static,
        },
        _ => Kind::Program,
    };
    let kind = if kind == Kind::Shared && lacks_shared_libraries(machines, node) {
        Kind::Static
    } else {
        kind
    };
    // A program's `main` may come from a library.
    let borrows_code = has_objects
        || (kind == Kind::Program
            && lists_sources(node).is_none()
            && node.item(Key::Deps).is_some());
    if !has_sources && gathered.awaits.is_empty() && !borrows_code {
        return Err(no_sources(paths, node, gathered));
    }
    Ok((kind, None))
}

/// Emscripten has shared libraries only as side modules, which a link must ask for.
fn lacks_shared_libraries(machines: &dyn Machines, node: &Node) -> bool {
    machines
        .facts(node.config)
        .is_ok_and(|facts| facts.arch.starts_with("wasm") && facts.is_unix)
        && !node
            .own(Key::LinkFlags)
            .any(|item| item.text().contains("SIDE_MODULE"))
}

fn no_sources(paths: Paths<'_>, node: &Node, gathered: &GatheredSources) -> Problem {
    let problem = Problem::new(format!("`{}` has no source to compile", node.label));
    let Some(item) = node.own(Key::Sources).next().or(lists_sources(node)) else {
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
    paths: Paths<'_>,
    machines: &dyn Machines,
    node: &Node,
    item: &Item,
) -> Result<(Kind, Option<FilePath>), Problem> {
    let (path, generator) = paths.plain(item)?;
    if generator.is_none() {
        paths.require_file("the prebuilt file", &path)?;
    }
    let found = match path.extension().and_then(|extension| extension.to_str()) {
        _ if node.declared == Some(TargetKind::Bin) => return Ok((Kind::Program, Some(path))),
        _ if generator.is_none() => machines.prebuilt(&path)?,
        Some("a" | "lib") => stated(node).unwrap_or(Kind::Static),
        Some("o" | "obj") => Kind::Object,
        _ => stated(node).unwrap_or(Kind::Shared),
    };
    match (found, stated(node)) {
        (Kind::Program, _) => Err(
            Problem::new(format!("`{path}` is a program, not a library"))
                .hint("declare it as a `[bin]`"),
        ),
        (Kind::Shared, Some(Kind::Module)) => Ok((Kind::Module, Some(path))),
        (_, Some(kind)) if kind != found => Err(Problem::new(format!(
            "`{path}` is a {} library, but `kind` says {}",
            found.name(),
            kind.name()
        ))
        .hint("remove `kind`: it is read from the file")),
        _ => Ok((found, Some(path))),
    }
}

pub(crate) fn spread_pic(graph: &mut Graph) {
    let shared: Vec<NodeId> = graph
        .ids()
        .filter(|&id| matches!(graph[id].kind, Kind::Shared | Kind::Module))
        .collect();
    let mut inside = graph.linked_into(shared.clone());
    inside.retain(|&id| graph.is_open(id));
    for id in inside.into_iter().chain(shared) {
        graph[id].pic = Some(true);
    }
    for node in &mut graph.nodes {
        node.pic = node.flag(Key::Pic).or(node.pic);
    }
}
