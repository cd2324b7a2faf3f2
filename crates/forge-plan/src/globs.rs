//! Warns of each glob in the user's own manifests that matches nothing, which is most often a misspelling.

use std::collections::BTreeMap;

use forge_base::{FilePath, Place, Problem};
use forge_graph::{GraphPaths, Node, ResolvedEntry};
use forge_manifest::{Key, MatchKind, Pattern};

use crate::{Goal, Request};

/// The warning for each glob, keyed by its place, or `None` once any use of it has matched. One glob has several uses
/// if it is in `[defaults]`, or if its target is in two configurations.
#[derive(Default)]
struct GlobUses(BTreeMap<(FilePath, usize), Option<Problem>>);

impl GlobUses {
    fn add(&mut self, place: &Place, pattern: &Pattern, matches: bool, what: &str) {
        let warning = || {
            Problem::new(format!("`{}` matches no {what}", pattern.written()))
                .at(place)
                .hint("letter case matters, and only `**` looks into folders below")
        };
        let key = (place.source.path.clone(), place.span.start);
        if matches {
            self.0.insert(key, None);
        } else {
            self.0.entry(key).or_insert_with(|| Some(warning()));
        }
    }
}

/// Returns what a key's globs look for, or `None` if this goal would not otherwise walk them. Checking such a glob
/// would make the plan depend on its folders.
fn sought(key: Key, goal: &Goal) -> Option<MatchKind> {
    match key {
        Key::Sources
        | Key::SourceLists
        | Key::RuntimeFiles
        | Key::Inputs
        | Key::ForEach
        | Key::Copy => Some(MatchKind::Files),
        Key::IncludeDirs | Key::SystemIncludeDirs | Key::LinkDirs => Some(MatchKind::Folders),
        Key::Data if matches!(goal, Goal::Tests { .. }) => Some(MatchKind::Files),
        Key::Headers | Key::InstallFiles if matches!(goal, Goal::Install) => Some(MatchKind::Files),
        _ => None,
    }
}

pub(crate) fn unmatched(paths: GraphPaths<'_>, request: &Request) -> Vec<Problem> {
    let mut uses = GlobUses::default();
    let is_users = |node: &&Node| {
        node.package.cmake.is_none() && !node.package.project.dir.starts_with(&request.build_dir)
    };
    for node in paths
        .graph
        .nodes
        .iter()
        .filter(is_users)
        .filter(|node| node.declared.is_some())
    {
        for item in &node.items {
            check_search(paths, node, item, &request.goal, &mut uses);
            check_selection(paths, node, item, &mut uses);
        }
    }
    let mut warnings = paths.files.warnings();
    warnings.extend(uses.0.into_values().flatten());
    warnings
}

/// Checks a glob that searches the disk. A glob that cannot be read is skipped here and reported where it is used.
fn check_search(
    paths: GraphPaths<'_>,
    node: &Node,
    item: &ResolvedEntry,
    goal: &Goal,
    uses: &mut GlobUses,
) -> Option<()> {
    let key = item.entry.key;
    let wanted = sought(key, goal)?;
    let (pattern, generator) = paths
        .pattern(item)
        .ok()
        .filter(|(pattern, _)| !pattern.is_plain())?;
    if generator.is_some() && (key != Key::Sources || !paths.is_readable(generator)) {
        return None;
    }
    let finds = |wanted| {
        pattern
            .find(paths.files, wanted)
            .map_or(true, |found| !found.is_empty())
    };
    // Looking at the target's known sources first saves most source globs a second walk of the disk.
    let is_compiled = || {
        pattern
            .matcher()
            .is_ok_and(|it| node.sources.iter().any(|source| it.covers(&source.path)))
    };
    let matches = match key {
        Key::Sources => is_compiled() || finds(wanted),
        Key::RuntimeFiles | Key::Inputs | Key::Data | Key::InstallFiles => {
            finds(wanted) || finds(MatchKind::Folders)
        }
        _ => finds(wanted),
    };
    uses.add(
        item.place(),
        &pattern,
        matches,
        if wanted == MatchKind::Files {
            "file"
        } else {
            "folder"
        },
    );
    Some(())
}

/// Checks a glob of `exclude` or `files`, which selects among the target's sources.
fn check_selection(
    paths: GraphPaths<'_>,
    node: &Node,
    item: &ResolvedEntry,
    uses: &mut GlobUses,
) -> Option<()> {
    let (value, text) = match (&item.only, &item.entry.files) {
        // Such a glob may be meant for headers, which need not be listed.
        _ if item.entry.key == Key::Automoc => return None,
        (Some(only), Some(glob)) => (only, glob),
        _ if item.entry.key == Key::Exclude && node.item(Key::SourceLists).is_none() => {
            (&item.value, &item.entry.text)
        }
        _ => return None,
    };
    let (pattern, _) = paths
        .pattern_from(&text.dir(), value)
        .ok()
        .filter(|(pattern, _)| !pattern.is_plain())?;
    let matcher = pattern.matcher().ok()?;
    let mut matches = !node.awaits.is_empty()
        || node
            .sources
            .iter()
            .any(|source| matcher.covers(&source.path));
    for sources in node.own(Key::Sources) {
        matches = matches
            || paths
                .find(sources, MatchKind::Files)
                .ok()?
                .paths
                .is_none_or(|found| found.iter().any(|path| matcher.covers(path)));
    }
    uses.add(&text.place, &pattern, matches, "source of this target");
    Some(())
}
