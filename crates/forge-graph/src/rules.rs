//! Refuses keys that would do nothing for the kind of target that has them.

use forge_base::Problem;
use forge_manifest::{Key, Reach, TargetKind};

use crate::{EntryOrigin, Graph, Node, NodeId, NodeKind, Piece, ResolvedEntry};

/// Whether `key` is a setting of a target's compiles.
pub(crate) fn is_for_compiling(key: Key) -> bool {
    let is_folder = matches!(
        key,
        Key::IncludeDirs | Key::SystemIncludeDirs | Key::IncludeAliases
    );
    is_folder || Key::COMPILE_FLAGS.contains(&key) || Key::STANDARDS.contains(&key)
}
const LINKING: [Key; 3] = [Key::LinkFlags, Key::LinkDirs, Key::Libs];
const MAKING: [Key; 6] = [
    Key::Automoc,
    Key::OutputName,
    Key::Pic,
    Key::Version,
    Key::Soversion,
    Key::Language,
];

/// The keys that go with a generator's `command`.
pub(crate) const COMMAND_KEYS: &[Key] = &[
    Key::ForEach,
    Key::Cwd,
    Key::Inputs,
    Key::Outputs,
    Key::Stdout,
    Key::Depfile,
    Key::Env,
    Key::Trace,
];

/// Each way for a generator to make files, with the keys that go with it.
const MODES: [(Key, &[Key]); 3] = [
    (Key::Command, COMMAND_KEYS),
    (
        Key::Template,
        &[Key::Values, Key::Output, Key::AtOnly, Key::Format],
    ),
    (Key::Copy, &[]),
];

pub(crate) fn check(graph: &Graph, id: NodeId) -> Result<(), Problem> {
    let node = &graph[id];
    for item in &node.items {
        check_uses(graph, node, item).map_err(|problem| problem.at(item.place()))?;
    }
    if node.kind == NodeKind::Generator {
        return check_generator(node);
    }
    if node.kind == NodeKind::Command && node.item(Key::Command).is_none() {
        return Err(Problem::new(format!("`{}` has no `command`", node.label)).at(&node.place));
    }
    // A target that is one kind or another by a condition may have the keys of both.
    let is_written = node.declared.is_some() && node.package.cmake.is_none();
    let target = match node.package.project.targets.get(&node.name) {
        Some(target) if is_written => target,
        _ => return Ok(()),
    };
    let shaping = [
        Key::Kind,
        Key::Prebuilt,
        Key::Sources,
        Key::SourceLists,
        Key::Exclude,
    ];
    let varies = |entry: &forge_manifest::ManifestEntry| {
        shaping.contains(&entry.key) && entry.when.is_some()
    };
    if target.table.entries.iter().any(varies) {
        return Ok(());
    }
    for item in &node.items {
        if item.origin == EntryOrigin::Target {
            check_key(node, item)?;
        }
    }
    Ok(())
}

fn check_key(node: &Node, item: &ResolvedEntry) -> Result<(), Problem> {
    let (key, label) = (item.entry.key, &node.label);
    let refuse = |why: &str| {
        Problem::new(format!("`{key}` does nothing here: `{label}` {why}"))
            .at(&item.entry.key_place)
    };
    let is_built =
        node.prebuilt.is_none() && !matches!(node.kind, NodeKind::Interface | NodeKind::Command);
    let is_private = item.entry.reach == Reach::Private;
    if !is_built && is_private && is_for_compiling(key) && node.declared == Some(TargetKind::Lib) {
        return Err(refuse("compiles nothing").hint(format!(
            "write `public.{key}` to give it to the library's users"
        )));
    }
    if !is_built
        && is_private
        && (is_for_compiling(key) || MAKING.contains(&key))
        && !(key == Key::Version && node.declared == Some(TargetKind::Lib))
    {
        return Err(refuse("compiles nothing"));
    }
    if !is_built && is_private && LINKING.contains(&key) && node.declared != Some(TargetKind::Lib) {
        return Err(refuse("is not linked"));
    }
    let is_fixed = node
        .item(Key::Kind)
        .is_some_and(|kind| kind.origin == EntryOrigin::Target);
    if matches!(key, Key::Version | Key::Soversion) && is_fixed && node.kind != NodeKind::Shared {
        return Err(refuse("is not a shared library"));
    }
    if key == Key::WholeArchive && !matches!(node.kind, NodeKind::Static | NodeKind::Shared) {
        return Err(refuse("is neither a static nor a shared library"));
    }
    if key == Key::OutputName && node.kind == NodeKind::Object {
        return Err(refuse("makes no file of its own"));
    }
    Ok(())
}

fn check_uses(graph: &Graph, node: &Node, item: &ResolvedEntry) -> Result<(), Problem> {
    let text = item.text();
    if matches!(
        item.entry.key,
        Key::OutputName | Key::Version | Key::Soversion
    ) && (text.contains(['/', '\\']) || text.starts_with('.'))
    {
        return Err(Problem::new(format!(
            "`{}` is part of a file's name, so it cannot be `{text}`",
            item.entry.key
        )));
    }
    for piece in &item.value {
        match *piece {
            Piece::File(to)
                if graph[to].prebuilt.is_none()
                    && !graph[to].kind.is_binary()
                    && graph[to].kind != NodeKind::Static =>
            {
                return Err(Problem::new(format!(
                    "`{}` makes no file of its own",
                    graph[to].label
                )));
            }
            Piece::Target(to)
                if [node, &graph[to]]
                    .iter()
                    .all(|both| both.declared == Some(TargetKind::Task)) => {}
            Piece::Target(to) if graph[to].kind == NodeKind::Command => {
                return Err(Problem::new(format!(
                    "`{}` is a command that runs only when it is asked for, so `{}` cannot depend on it",
                    graph[to].label, node.label
                ))
                .hint("a command that makes files for other targets is a `[generate]`"));
            }
            Piece::Target(to) | Piece::Out(to)
                if graph[to].is_on_link() && !std::ptr::eq(&graph[to], node) =>
            {
                let lists_it = |item: &ResolvedEntry| {
                    item.entry.key == Key::Sources && item.nodes().any(|named| named == to)
                };
                if !node.items.iter().any(lists_it) {
                    return Err(Problem::new(format!(
                        "`{}` runs only at a link, so its files can only be listed in `sources`",
                        graph[to].label
                    ))
                    .hint("for a header or other data, use `refresh = \"always\"`"));
                }
            }
            _ => {}
        }
    }
    Ok(())
}

fn check_generator(node: &Node) -> Result<(), Problem> {
    let mut modes = MODES.iter().filter_map(|(key, _)| node.item(*key));
    let hint = "a generator has one of `command`, `template` and `copy`";
    let mode = match (modes.next(), modes.next()) {
        (Some(item), None) => item.entry.key,
        (Some(first), Some(second)) => {
            let cause = format!(
                "`{}` has both `{}` and `{}`",
                node.label, first.entry.key, second.entry.key
            );
            return Err(Problem::new(cause).at(&second.entry.key_place).hint(hint));
        }
        (None, _) => {
            return Err(Problem::new(format!(
                "`{}` does not say how to make its files",
                node.label
            ))
            .at(&node.place)
            .hint(hint));
        }
    };
    for item in &node.items {
        let key = item.entry.key;
        if let Some((owner, _)) = MODES
            .iter()
            .find(|(owner, keys)| *owner != mode && keys.contains(&key))
        {
            return Err(Problem::new(format!(
                "`{key}` goes with `{owner}`, and `{}` has `{mode}`",
                node.label
            ))
            .at(&item.entry.key_place));
        }
    }
    check_for_each(node)
}

fn check_for_each(node: &Node) -> Result<(), Problem> {
    let names_input = |item: &&ResolvedEntry| {
        item.value
            .iter()
            .any(|piece| matches!(piece, Piece::Input | Piece::Stem))
    };
    match (node.item(Key::ForEach), node.items.iter().find(names_input)) {
        (None, Some(item)) => Err(Problem::new(format!(
            "`${{input}}` and `${{stem}}` have no value, since `{}` has no `for-each`",
            node.label
        ))
        .at(item.place())
        .hint("add `for-each = [\"data/*.txt\"]` to run it once for each file, or write `${inputs}` for all its `inputs`")),
        (Some(item), None) => Err(Problem::new(format!(
            "each run of `{}` would be the same, since it does not use `${{input}}` or `${{stem}}`",
            node.label
        ))
        .at(&item.entry.key_place)
        .hint("pass `${input}` in its `command`")),
        (Some(item), _) if node.is_on_link() => {
            Err(Problem::new("`for-each` does not go with `refresh = \"on-link\"`").at(&item.entry.key_place))
        }
        _ => Ok(()),
    }
}
