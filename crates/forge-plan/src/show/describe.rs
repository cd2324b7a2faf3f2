//! `forge describe`: a project's targets and options, or one target's settings with the origin of each.

use std::collections::BTreeMap;

use forge_base::{FilePath, Problem};
use forge_graph::{EntryOrigin, GraphPaths, NodeId, NodeKind, ResolvedEntry, Toolchains};
use forge_manifest::{Key, MatchKind, Scalar};
use forge_packages::Package;
use forge_toolchain::Language;
use serde::Serialize;
use serde_json::json;

use super::{kind, name, reach};
use crate::lower::{Layout, PathBase};

#[derive(Serialize)]
struct Setting {
    value: String,
    reach: &'static str,
    /// `defaults`, `override`, a target's name, or what else it is that gives the setting.
    from: String,
    at: Option<String>,
    when: Option<String>,
    files: Option<String>,
}

impl Setting {
    fn origin(&self) -> String {
        let mut parts = vec![self.from.clone()];
        if self.reach != "private" {
            parts.push(self.reach.to_owned());
        }
        if let Some(when) = &self.when {
            parts.push(format!("when {when}"));
        }
        if let Some(glob) = &self.files {
            parts.push(format!("for {glob}"));
        }
        if let Some(at) = &self.at {
            parts.push(at.clone());
        }
        parts.join(", ")
    }
}

pub(crate) fn project(layout: Layout<'_>, top: &Package, as_json: bool) -> String {
    let (graph, project) = (layout.graph, &top.project);
    let value = |value: &Scalar| match value {
        Scalar::Bool(value) => json!(value),
        Scalar::Text(text) => json!(text),
    };
    let help = |name: &str| {
        project
            .options
            .get(name)
            .and_then(|option| option.table.text(Key::Help))
    };
    if as_json {
        let target = |&id: &NodeId| json!({ "name": name(layout, id), "kind": kind(layout, id), "default": graph[id].is_default(), "declared": graph[id].place.to_string() });
        let option = |(name, set): (&String, _)| json!({ "name": name, "value": value(set), "values": top.allowed(name), "help": help(name) });
        let (targets, options): (Vec<_>, Vec<_>) = (
            graph.top.iter().map(target).collect(),
            top.options.iter().map(option).collect(),
        );
        let all = json!({ "name": project.name, "version": project.version, "description": project.description, "targets": targets, "options": options });
        return format!("{all:#}\n");
    }
    let title = [Some(&project.name), project.version.as_ref()]
        .into_iter()
        .flatten()
        .cloned()
        .collect::<Vec<_>>()
        .join(" ");
    let mut text = format!(
        "{title}{}\n",
        project
            .description
            .as_ref()
            .map_or(String::new(), |about| format!(": {about}"))
    );
    text += &section(
        "targets",
        graph.top.iter().map(|&id| {
            (
                format!("{} ({})", name(layout, id), kind(layout, id)),
                graph[id].place.to_string(),
            )
        }),
    );
    let option = |(name, set): (&String, _)| {
        let allowed = top.allowed(name).join(" | ");
        let mut notes = Vec::from_iter(help(name));
        if !allowed.is_empty() {
            notes.push(&allowed);
        }
        (format!("{name} = {}", value(set)), notes.join(": "))
    };
    text + &section("options", top.options.iter().map(option))
}

pub(crate) fn target(layout: Layout<'_>, id: NodeId, as_json: bool) -> Result<String, Problem> {
    let (graph, node) = (layout.graph, &layout.graph[id]);
    let settings = settings(layout, id)?;
    let has_file =
        node.kind.is_binary() || matches!(node.kind, NodeKind::Static | NodeKind::Generator);
    let file = if has_file {
        Some(layout.file(id)?.to_string())
    } else {
        None
    };
    let sources: Vec<String> = node
        .sources
        .iter()
        .map(|source| source.path.to_string())
        .collect();
    let linked = if node.kind.is_binary() {
        graph.link_order(id).concat()
    } else {
        Vec::new()
    };
    let is_library = |&used: &NodeId| {
        graph[used].declared.is_none()
            || matches!(
                graph[used].kind,
                NodeKind::Static | NodeKind::Shared | NodeKind::Object
            )
    };
    let links: Vec<String> = linked
        .into_iter()
        .filter(is_library)
        .map(|used| name(layout, used))
        .collect();
    if as_json {
        let all = json!({
            "name": name(layout, id), "kind": kind(layout, id), "declared": node.place.to_string(), "file": file,
            "pic": node.pic, "sources": sources, "links": links, "settings": settings,
        });
        return Ok(format!("{all:#}\n"));
    }
    let mut text = format!(
        "{} ({}), declared at {}\n",
        name(layout, id),
        kind(layout, id),
        node.place
    );
    let bare = |lines: Vec<String>| lines.into_iter().map(|line| (line, String::new()));
    text += &section("makes", bare(file.into_iter().collect()));
    text += &section("compiles", bare(sources));
    text += &section("links", bare(links));
    for (key, values) in &settings {
        text += &section(
            key,
            values
                .iter()
                .map(|setting| (setting.value.clone(), setting.origin())),
        );
    }
    Ok(text)
}

/// Returns the target's settings by key, each list in the order in which it applies.
fn settings(
    layout: Layout<'_>,
    id: NodeId,
) -> Result<BTreeMap<&'static str, Vec<Setting>>, Problem> {
    let (graph, node) = (layout.graph, &layout.graph[id]);
    let mut settings: BTreeMap<_, Vec<Setting>> = BTreeMap::new();
    if !node.sources.is_empty() {
        let language = if node
            .sources
            .iter()
            .any(|source| Language::of(&source.path) == Some(Language::Cxx))
        {
            Language::Cxx
        } else {
            Language::C
        };
        let from = format!(
            "toolchain, profile {} or environment",
            layout.configs.profiles()[0]
        );
        let base = &layout.configs.tools(node.config)?.flags;
        for (key, flags) in [
            (Key::Flags, base.compile(language)),
            (Key::LinkFlags, base.link()),
        ] {
            for value in flags.iter().map(|flag| flag.display().to_string()) {
                let setting = Setting {
                    value,
                    reach: "private",
                    from: from.clone(),
                    at: None,
                    when: None,
                    files: None,
                };
                settings.entry(key.name()).or_default().push(setting);
            }
        }
    }
    let is_link =
        |item: &ResolvedEntry| matches!(item.entry.key, Key::LinkFlags | Key::LinkDirs | Key::Libs);
    let of = |used: NodeId| graph[used].items.iter().map(move |item| (used, item));
    let offered = graph
        .visible(id)
        .into_iter()
        .flat_map(of)
        .filter(|(_, item)| item.entry.reach.is_offered() && !is_link(item));
    let linked = graph.link_order(id).into_iter().flatten().flat_map(of);
    let linked = linked.filter(|(used, item)| {
        is_link(item)
            && item.origin != EntryOrigin::Defaults
            && (item.entry.reach.is_offered() || graph.is_open(*used))
    });
    let (defaults, own): (Vec<_>, Vec<_>) =
        of(id).partition(|(_, item)| item.origin == EntryOrigin::Defaults);
    for (owner, item) in defaults.into_iter().chain(offered).chain(linked).chain(own) {
        let from = match item.origin {
            EntryOrigin::Defaults => "defaults".to_owned(),
            EntryOrigin::Override => format!("override of {}", name(layout, owner)),
            EntryOrigin::Target => name(layout, owner),
        };
        for value in values(layout, item)? {
            settings
                .entry(item.entry.key.name())
                .or_default()
                .push(Setting {
                    value: if item.name().is_empty() {
                        value
                    } else {
                        format!("{} = {value}", item.name())
                    },
                    reach: reach(item.entry.reach),
                    from: from.clone(),
                    at: Some(item.place().to_string()),
                    when: item.entry.when.as_ref().map(|when| when.text.value.clone()),
                    files: item.entry.files.as_ref().map(|glob| glob.value.clone()),
                });
        }
    }
    Ok(settings)
}

/// Renders an item with paths relative to the root. Globs of folders and of `extra-files` are shown as their matches.
fn values(layout: Layout<'_>, item: &ResolvedEntry) -> Result<Vec<String>, Problem> {
    let paths = GraphPaths {
        graph: layout.graph,
        files: &layout.configs.files,
        has_run: &|_| false,
    };
    let wanted = match item.entry.key {
        Key::IncludeDirs | Key::SystemIncludeDirs | Key::IncludeAliases | Key::LinkDirs => {
            Some(MatchKind::Folders)
        }
        Key::ExtraFiles => Some(MatchKind::Files),
        _ => None,
    };
    if let Some(found) = wanted.and_then(|wanted| paths.find(item, wanted).ok()?.paths) {
        return Ok(found.iter().map(FilePath::to_string).collect());
    }
    let is_path = item.entry.is_path
        && !matches!(
            item.entry.key,
            Key::Outputs | Key::Output | Key::Stdout | Key::Depfile
        );
    Ok(vec![match paths.pattern(item) {
        Ok((pattern, _)) if is_path => pattern.written().to_string(),
        _ if item.entry.is_bool => item.entry.text.value.clone(),
        _ => layout
            .render(&item.value, PathBase::Root)?
            .display()
            .to_string(),
    }])
}

/// A heading and two aligned columns, or nothing if there are no rows.
fn section(title: &str, rows: impl Iterator<Item = (String, String)>) -> String {
    let rows: Vec<_> = rows.collect();
    let Some(width) = rows
        .iter()
        .map(|(left, _)| left.chars().count().min(48))
        .max()
    else {
        return String::new();
    };
    let lines = rows
        .iter()
        .map(|(left, right)| format!("{}\n", format!("  {left:width$}  {right}").trim_end()));
    format!("\n{title}\n{}", lines.collect::<String>())
}
