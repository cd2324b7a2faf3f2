//! Stages everything that `forge install` installs in a folder of the build, ready to be copied below any prefix.

mod binaries;
mod cmake;
mod export;
mod files;
mod pkgconfig;
mod vendored;
mod words;

use std::collections::BTreeMap;

use foldhash::HashMap;
use forge_base::{Action, ActionKind, FilePath, OutputKind, Problem, Product, ProductKind, Work};
use forge_graph::{EntryOrigin, Graph, NodeId, NodeKind, Toolchains};
use forge_manifest::{Key, TargetKind};

use super::{Gap, Lowering, Stop};
use crate::InstallLayout;

/// The target label that the actions of an installation carry.
const INSTALL: &str = "(install)";

#[derive(Clone, PartialEq)]
enum Content {
    Copy(FilePath),
    /// The target's binary, linked again with run paths that suit the prefix.
    Binary(NodeId),
    Link(FilePath),
    Text(String),
    /// A folder with nothing in it.
    Folder,
}

/// The tree that is to be installed, while it is being worked out.
#[derive(Default)]
struct Stage {
    /// The folder for libraries and package files, from the prefix.
    libdir: FilePath,
    /// Whether the binaries that forge links lose their symbols.
    strip: bool,
    /// Each installed file, by its path below the prefix, with the target that asked for it.
    files: BTreeMap<FilePath, (NodeId, Content)>,
    /// The programs, modules and shared libraries among them.
    binaries: Vec<(FilePath, NodeId)>,
    /// The prebuilt shared libraries that must be installed too, each paired with a target that needs it.
    vendored: Vec<(NodeId, FilePath)>,
    /// The targets that load one of the `vendored` libraries.
    loads_vendored: Vec<NodeId>,
    /// The folders below the prefix from which each binary loads libraries.
    run_folders: HashMap<NodeId, Vec<FilePath>>,
    /// The target behind each binary in the build folder, and behind each copy that the build makes of one.
    built: HashMap<FilePath, NodeId>,
}

/// Returns the targets that are installed in their own right, rather than because another target needs them.
pub(crate) fn chosen(graph: &Graph, main: forge_graph::ConfigId) -> Vec<NodeId> {
    let is_chosen = |id: &NodeId| {
        let (node, is_top) = (&graph[*id], graph[*id].package.is_top());
        match node.item(Key::Install) {
            Some(item) => {
                node.flag(Key::Install) == Some(true)
                    && (is_top || item.origin == EntryOrigin::Override)
                    && (node.config == main || graph.top.contains(id))
            }
            None => {
                let is_outside = node
                    .prebuilt
                    .as_ref()
                    .is_some_and(|file| file.is_absolute());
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
    /// Adds the staging actions. Returns their ids, and a product whose `files` are the staged tree below its `cwd`.
    pub(crate) fn install(
        &mut self,
        chosen: &[NodeId],
        layout: &InstallLayout,
    ) -> Result<(Vec<FilePath>, Product), Problem> {
        let Some(&first) = chosen.first() else {
            return Err(Problem::new("this project has nothing to install")
                .hint("`forge install` takes programs and libraries"));
        };
        let (top, mut stage) = (
            self.configs.folder(self.configs.main()).join("install"),
            self.empty_stage(layout),
        );
        let mut ids = Vec::new();
        match self.gather_all(&mut stage, chosen) {
            Ok(()) => {
                for (path, (id, content)) in &stage.files {
                    let mut action = self.staging(&stage, *id, content, path, top.join(path))?;
                    (action.target, action.config) = (
                        INSTALL.into(),
                        self.configs.folder(self.configs.main()).clone(),
                    );
                    ids.push(action.id().clone());
                    self.actions.push(action);
                }
            }
            Err(stop) => {
                ids.push(top.clone());
                self.gaps.push(Gap {
                    id: top.clone(),
                    node: first,
                    stop,
                });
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
            tracing: forge_base::Tracing::NotNeeded,
            rules: None,
        };
        Ok((ids, product))
    }

    fn empty_stage(&self, layout: &InstallLayout) -> Stage {
        let binaries = self
            .graph
            .ids()
            .filter(|&id| self.graph[id].kind.is_binary());
        let mut built: HashMap<_, _> = binaries
            .filter_map(|id| Some((self.layout.file(id).ok()?, id)))
            .collect();
        for action in &self.actions {
            let Work::Copy(pairs) = &action.work else {
                continue;
            };
            for (from, to) in pairs {
                if let Some(&id) = built.get(from) {
                    built.insert(to.clone(), id);
                }
            }
        }
        Stage {
            libdir: layout.libdir.as_deref().unwrap_or("lib").into(),
            strip: layout.strip,
            built,
            ..Stage::default()
        }
    }

    fn gather_all(&mut self, stage: &mut Stage, chosen: &[NodeId]) -> Result<(), Stop> {
        let graph = self.graph;
        let is_library = |id: &NodeId| {
            matches!(
                graph[*id].kind,
                NodeKind::Static | NodeKind::Shared | NodeKind::Interface
            )
        };
        let libraries: Vec<NodeId> = chosen.iter().copied().filter(is_library).collect();
        for &id in chosen {
            if graph[id].kind.is_binary() || graph[id].kind == NodeKind::Static {
                self.add_target(stage, id)?;
            }
            self.data(stage, id)?;
        }
        for &id in &libraries {
            let loaded = graph
                .libraries(id)
                .into_iter()
                .filter(|&used| graph[used].kind == NodeKind::Shared);
            for used in graph
                .link_order_of_user(id)
                .into_iter()
                .flatten()
                .chain(loaded)
            {
                let has_file = matches!(graph[used].kind, NodeKind::Static | NodeKind::Shared);
                if used != id
                    && has_file
                    && !graph[used]
                        .prebuilt
                        .as_ref()
                        .is_some_and(|file| file.is_absolute())
                {
                    self.add_needed(stage, id, used)?;
                }
            }
        }
        self.complete_binaries(stage)?;
        let mut exports = Vec::new();
        for &id in &libraries {
            let folders = self.headers(stage, id, chosen)?;
            exports.push(self.export(stage, id, &folders)?);
        }
        self.add_vendored(stage)?;
        let project = &graph[chosen[0]].package.lineage()[0].project;
        let programs = chosen
            .iter()
            .filter(|&&id| graph[id].kind == NodeKind::Program);
        let programs = programs
            .map(|&id| Ok((graph[id].name.as_str(), self.installed_file(stage, id)?)))
            .collect::<Result<Vec<_>, Problem>>()?;
        let mut texts = pkgconfig::files(project, &exports, &stage.libdir);
        if !exports.is_empty() {
            texts.extend(cmake::files(project, &exports, &programs, &stage.libdir));
        }
        // A package file that the project installs itself takes the place of forge's.
        for (path, text) in texts {
            stage
                .files
                .entry(path.as_str().into())
                .or_insert((chosen[0], Content::Text(text)));
        }
        self.settle_folders(stage)
    }

    /// Adds a file of the project or of the build. A binary is recorded, so that the libraries it loads are installed
    /// too.
    fn put_file(
        &self,
        stage: &mut Stage,
        id: NodeId,
        path: FilePath,
        from: FilePath,
    ) -> Result<(), Stop> {
        let Some(&binary) = stage.built.get(&from) else {
            return self.put(stage, id, path, Content::Copy(from));
        };
        if !stage.files.contains_key(&path) {
            stage.binaries.push((path.clone(), binary));
        }
        let content = match self.links.contains_key(&binary) {
            true => Content::Binary(binary),
            false => Content::Copy(self.layout.file(binary)?),
        };
        self.put(stage, id, path, content)
    }

    fn put(
        &self,
        stage: &mut Stage,
        id: NodeId,
        path: FilePath,
        content: Content,
    ) -> Result<(), Stop> {
        match stage.files.get(&path) {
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
                stage.files.insert(path, (id, content));
                Ok(())
            }
        }
    }

    /// The action that writes `path` in the build folder, to be `installed` below the prefix.
    fn staging(
        &self,
        stage: &Stage,
        id: NodeId,
        content: &Content,
        installed: &FilePath,
        path: FilePath,
    ) -> Result<Action, Problem> {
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
                Work::Write {
                    path: path.clone(),
                    contents: text.clone().into(),
                },
                path,
            ),
            Content::Link(to) => {
                let mut action =
                    self.action(id, ActionKind::Symlink, Work::Symlink(to.clone()), path);
                action.outputs[0].kind = OutputKind::Symlink;
                action
            }
            Content::Folder => {
                let mut action = self.action(id, ActionKind::Copy, Work::Copy(Vec::new()), path);
                action.outputs[0].kind = OutputKind::Folder;
                action
            }
            Content::Binary(binary) => {
                match self.link_for_prefix(stage, *binary, installed, path.clone())? {
                    Some(link) => link,
                    None => copy(self.layout.file(*binary)?),
                }
            }
        })
    }
}
