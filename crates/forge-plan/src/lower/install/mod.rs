//! Lays out all that `forge install` takes in a folder of the build, ready to be copied below any prefix.

mod cmake;
mod export;
mod files;
mod pkgconfig;

use std::collections::BTreeMap;

use forge_base::{Action, ActionKind, FilePath, OutputKind, Problem, Product, ProductKind, Work};
use forge_graph::{Graph, Kind, Machines, NodeId, Origin};
use forge_manifest::{Key, TargetKind};
use forge_toolchain::Os;

use super::{Gap, Lowering, Stop, distinct};

/// What stands for a target's name in the actions of an installation.
const INSTALL: &str = "(install)";

#[derive(Clone, PartialEq)]
enum Content {
    Copy(FilePath),
    /// The target's binary, linked again with run paths that suit the prefix.
    Binary(NodeId),
    Link(String),
    Text(String),
}

/// Each installed file, by its path below the prefix.
#[derive(Default)]
struct Stage(BTreeMap<FilePath, (NodeId, Content)>);

/// The targets that are installed for their own sake.
pub(crate) fn chosen(graph: &Graph, main: forge_graph::ConfigId) -> Vec<NodeId> {
    let is_chosen = |id: &NodeId| {
        let (node, is_top) = (&graph[*id], graph[*id].package.is_top());
        match node.item(Key::Install) {
            Some(item) => {
                node.flag(Key::Install) == Some(true)
                    && (is_top || item.origin == Origin::Override)
                    && (node.config == main || graph.top.contains(id))
            }
            None => {
                let is_outside = node.prebuilt.as_ref().is_some_and(|file| file.is_absolute());
                is_top
                    && node.config == main
                    && node.is_default()
                    && !is_outside
                    && matches!(node.declared, Some(TargetKind::Bin | TargetKind::Lib))
            }
        }
    };
    graph.ids().filter(is_chosen).collect()
}

impl Lowering<'_> {
    /// Adds the actions, and gives their ids and a product whose `files` are the tree in its `cwd`.
    pub(crate) fn install(&mut self, chosen: &[NodeId]) -> Result<(Vec<FilePath>, Product), Problem> {
        let Some(&first) = chosen.first() else {
            return Err(Problem::new("this project has nothing to install")
                .hint("`forge install` takes programs and libraries"));
        };
        let (top, mut stage) = (self.configs.folder(self.configs.main()).join("install"), Stage::default());
        let mut ids = Vec::new();
        match self.gather_all(&mut stage, chosen) {
            Ok(()) => {
                for (path, (id, content)) in &stage.0 {
                    let mut action = self.staging(*id, content, top.join(path))?;
                    (action.target, action.config) =
                        (INSTALL.into(), self.configs.folder(self.configs.main()).clone());
                    ids.push(action.id().clone());
                    self.actions.push(action);
                }
            }
            Err(stop) => {
                ids.push(top.clone());
                self.gaps.push(Gap { id: top.clone(), node: first, stop });
            }
        }
        let product = Product {
            name: INSTALL.to_owned(),
            kind: ProductKind::Task,
            argv: Vec::new(),
            cwd: Some(top),
            env: Vec::new(),
            files: ids.clone(),
            timeout_ms: None,
            labels: Vec::new(),
            should_fail: false,
            serial: false,
            foreign: None,
        };
        Ok((ids, product))
    }

    fn gather_all(&mut self, stage: &mut Stage, chosen: &[NodeId]) -> Result<(), Stop> {
        let graph = self.graph;
        let is_library =
            |id: &NodeId| matches!(graph[*id].kind, Kind::Static | Kind::Shared | Kind::Interface);
        let libraries: Vec<NodeId> = chosen.iter().copied().filter(is_library).collect();
        for &id in chosen {
            let loaded = graph.libraries(id).into_iter().filter(|&used| graph[used].kind == Kind::Shared);
            let linked = graph.link_order_of_user(id).into_iter().flatten().filter(|_| is_library(&id));
            for used in distinct(std::iter::once(id).chain(loaded).chain(linked)) {
                let has_file = graph[used].kind.is_binary() || graph[used].kind == Kind::Static;
                let is_needed = used == id || matches!(graph[used].kind, Kind::Static | Kind::Shared);
                if !has_file
                    || !is_needed
                    || (used != id && graph[used].prebuilt.as_ref().is_some_and(|file| file.is_absolute()))
                {
                    continue;
                }
                if let Some(item) = graph[used]
                    .item(Key::Install)
                    .filter(|item| item.entry.text.value == "false" && graph[used].package.is_top())
                {
                    let cause = format!(
                        "`{}` is installed, and is of no use without `{}`",
                        graph[id].label, graph[used].label
                    );
                    return Err(Problem::new(cause)
                        .at(item.place())
                        .hint("install both or neither, or make this one `kind = \"object\"`")
                        .into());
                }
                self.binary(stage, used)?;
            }
            self.data(stage, id)?;
        }
        let mut exports = Vec::new();
        for &id in &libraries {
            let folders = self.headers(stage, id, chosen)?;
            exports.push(self.export(stage, id, &folders)?);
        }
        let project = &graph[chosen[0]].package.lineage()[0].project;
        let programs = chosen.iter().filter(|&&id| graph[id].kind == Kind::Program);
        let programs = programs
            .map(|&id| Ok((graph[id].name.as_str(), self.installed_file(id)?)))
            .collect::<Result<Vec<_>, Problem>>()?;
        let mut texts = pkgconfig::files(project, &exports);
        texts.extend(if exports.is_empty() {
            Vec::new()
        } else {
            cmake::files(project, &exports, &programs)
        });
        // A package file that the project installs itself takes the place of forge's.
        for (path, text) in texts {
            stage.0.entry(path.as_str().into()).or_insert((chosen[0], Content::Text(text)));
        }
        Ok(())
    }

    fn put(&self, stage: &mut Stage, id: NodeId, path: FilePath, content: Content) -> Result<(), Stop> {
        match stage.0.get(&path) {
            Some((first, other)) if *other != content => {
                let from = |id: NodeId, content: &Content| match content {
                    Content::Copy(file) => file.to_string(),
                    _ => self.graph[id].label.to_string(),
                };
                let cause = format!(
                    "`{}` and `{}` would both be installed as `{path}`",
                    from(*first, other),
                    from(id, &content)
                );
                Err(Problem::new(cause).at(&self.graph[id].place).into())
            }
            _ => {
                stage.0.insert(path, (id, content));
                Ok(())
            }
        }
    }

    /// Where a target's file is below the prefix.
    fn installed_file(&self, id: NodeId) -> Result<FilePath, Problem> {
        let (node, file) = (&self.graph[id], self.layout.file(id)?);
        let is_run = node.kind == Kind::Program
            || (node.kind == Kind::Shared && self.configs.platform(node.config)?.os == Os::Windows);
        Ok(FilePath::from(if is_run { "bin" } else { "lib" }).join(file.file_name().unwrap_or_default()))
    }

    /// Adds a target's file, its other names, and the files that forge put beside it for it to run.
    fn binary(&self, stage: &mut Stage, id: NodeId) -> Result<(), Stop> {
        let (node, file, lib) = (&self.graph[id], self.layout.file(id)?, FilePath::from("lib"));
        let content =
            if self.links.contains_key(&id) { Content::Binary(id) } else { Content::Copy(file.clone()) };
        self.put(stage, id, self.installed_file(id)?, content)?;
        if node.kind == Kind::Shared && node.prebuilt.is_none() {
            let names = self.layout.shared_names(id)?;
            for (name, to) in names.links {
                self.put(stage, id, lib.join(name), Content::Link(to))?;
            }
            if let Some(name) = names.import_library {
                self.put(stage, id, lib.join(&name), Content::Copy(node.home.join("lib").join(&name)))?;
            }
        }
        let prebuilt = self.configs.folder(node.config).join("prebuilt");
        // A DLL beside a program is a copy, and the library itself is installed.
        let shared = self
            .graph
            .libraries(id)
            .into_iter()
            .filter(|&used| self.graph[used].kind == Kind::Shared && self.graph[used].prebuilt.is_none());
        let shared = shared.map(|used| self.layout.file(used)).collect::<Result<Vec<_>, _>>()?;
        let is_extra =
            |load: &&FilePath| **load != file && shared.iter().all(|own| own.file_name() != load.file_name());
        for load in self.outcomes[id.0].loads.iter().filter(is_extra) {
            let path = match load.strip_prefix(node.home.join("bin")) {
                Ok(below) => FilePath::from("bin").join(below),
                Err(_) if load.starts_with(&prebuilt) => lib.join(load.file_name().unwrap_or_default()),
                Err(_) => continue,
            };
            stage.0.entry(path).or_insert((id, Content::Copy(load.clone())));
        }
        Ok(())
    }

    fn staging(&self, id: NodeId, content: &Content, path: FilePath) -> Result<Action, Problem> {
        let copy = |from: FilePath| {
            let mut action = self.action(
                id,
                ActionKind::Copy,
                Work::Copy(vec![(from.clone(), path.clone())]),
                path.clone(),
            );
            action.inputs.push(from.into());
            action
        };
        Ok(match content {
            Content::Copy(from) => copy(from.clone()),
            Content::Text(text) => self.action(
                id,
                ActionKind::Generate,
                Work::Write { path: path.clone(), contents: text.clone().into() },
                path,
            ),
            Content::Link(to) => {
                let mut action =
                    self.action(id, ActionKind::Symlink, Work::Symlink(to.as_str().into()), path);
                action.outputs[0].kind = OutputKind::Symlink;
                action
            }
            Content::Binary(_) => {
                let ((built, run_dirs), node) = (&self.links[&id], &self.graph[id]);
                let (platform, files) = (self.configs.platform(node.config)?, self.paths.files);
                let build = self.configs.folder(node.config).folder().unwrap_or_default();
                let is_elsewhere = |folder: &&FilePath| {
                    !folder.starts_with(&build) && (folder.is_absolute() || built.link_dirs.contains(folder))
                };
                let own = platform
                    .run_path(&self.installed_file(id)?, &"lib".into())
                    .filter(|_| !run_dirs.iter().all(|folder| is_elsewhere(&folder)));
                let others = run_dirs
                    .iter()
                    .filter(is_elsewhere)
                    .map(|folder| files.absolute(folder).as_os_str().to_owned());
                let run_paths = distinct(own.into_iter().chain(others));
                if run_paths == built.run_paths || platform.os == Os::Windows {
                    return Ok(copy(built.output.clone()));
                }
                let link = forge_toolchain::Link { output: path, run_paths, ..built.clone() };
                let mut action = self.step(id, self.configs.tools(node.config)?.link(&link)?);
                // The objects of an `on-link` generator are those that the built file has.
                let is_late = |file: &FilePath| {
                    self.actions.iter().any(|other| *other.id() == built.output && other.late.contains(file))
                };
                action.inputs.retain(|input| !is_late(&input.path));
                action.inputs.push(built.output.clone().into());
                action
            }
        })
    }
}
