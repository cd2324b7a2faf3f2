//! Finds the headers and the other plain files that go with installed targets.

use forge_base::{FilePath, Problem};
use forge_graph::{NodeId, NodeKind, ResolvedEntry};
use forge_manifest::{Key, MatchKind, Pattern};
use forge_toolchain::Language;

use super::{Content, Stage};
use crate::lower::runtime::{Copied, KeepLinks, Listed, NamedFiles};
use crate::lower::{Lowering, Stop, distinct};

impl Lowering<'_> {
    /// Adds the `install-files` of a target.
    pub(super) fn data(&self, stage: &mut Stage, id: NodeId) -> Result<(), Stop> {
        for item in self.graph[id].own(Key::InstallFiles) {
            let folder = FilePath::new(item.name().replace('\\', "/"));
            if folder.is_absolute() || folder.iter().any(|part| part == "..") {
                let place = item
                    .entry
                    .name
                    .as_ref()
                    .map_or(item.place(), |name| &name.place);
                return Err(
                    Problem::new(format!("`{folder}` is not a folder below the prefix"))
                        .at(place)
                        .hint("write it like `share/hello`")
                        .into(),
                );
            }
            let entries = self.installed_entries(item)?;
            if entries.is_empty() && matches!(self.named(item)?, NamedFiles::Folder { .. }) {
                stage
                    .files
                    .entry(folder.clone())
                    .or_insert((id, Content::Folder));
            }
            for (Listed { path, below }, copied) in entries {
                self.put_entry(stage, id, folder.join(below), path, copied)?;
            }
        }
        match self.graph[id].kind {
            NodeKind::Static | NodeKind::Shared | NodeKind::Interface => Ok(()),
            _ => self.own_headers(stage, id, &[]),
        }
    }

    /// Lists what `item` names, including a folder's hidden files, empty folders and symlinks. A symlink to another
    /// part of the checkout becomes a copy, since it would dangle later.
    fn installed_entries(&self, item: &ResolvedEntry) -> Result<Vec<(Listed, Copied)>, Stop> {
        let mut entries = self.list_whole(item, false, KeepLinks::Inner)?;
        let NamedFiles::Folder { folder, .. } = self.named(item)? else {
            return Ok(entries);
        };
        for member in folder.members.iter().rev() {
            let Some(target) = &member.link else { continue };
            let leads_to = FilePath::new(target);
            let is_copied = |(listed, copied): &(Listed, Copied)| {
                listed.path.starts_with(&member.path)
                    && (listed.path != member.path || *copied != Copied::Link(target.clone()))
            };
            if leads_to.is_absolute()
                && !self.is_in_checkout(&leads_to)
                && entries.iter().any(is_copied)
            {
                entries.retain(|entry| !is_copied(entry));
                let below = FilePath::new(
                    member
                        .path
                        .strip_prefix(&folder.path)
                        .unwrap_or(&member.path),
                );
                entries.push((
                    Listed {
                        path: member.path.clone(),
                        below,
                    },
                    Copied::Link(target.clone()),
                ));
            }
        }
        Ok(entries)
    }

    fn put_entry(
        &self,
        stage: &mut Stage,
        id: NodeId,
        to: FilePath,
        from: FilePath,
        copied: Copied,
    ) -> Result<(), Stop> {
        match copied {
            Copied::File => self.put_file(stage, id, to, from),
            Copied::EmptyFolder => self.put(stage, id, to, Content::Folder),
            Copied::Link(target) => self.put(stage, id, to, Content::Link(FilePath::new(target))),
        }
    }

    /// Drops each empty folder that something else has filled, and refuses a file where a folder must be.
    pub(super) fn settle_folders(&self, stage: &mut Stage) -> Result<(), Stop> {
        stage.files.remove(&FilePath::default());
        let paths: Vec<FilePath> = stage.files.keys().cloned().collect();
        for path in paths {
            for folder in std::iter::successors(path.folder(), FilePath::folder) {
                match stage.files.get(&folder) {
                    Some((_, Content::Folder)) => {
                        stage.files.remove(&folder);
                    }
                    Some((id, _)) => {
                        let cause = format!(
                            "`{folder}` would be installed both as a file and as the folder of `{path}`"
                        );
                        return Err(Problem::new(cause).at(&self.graph[*id].place).into());
                    }
                    None => {}
                }
            }
        }
        Ok(())
    }

    /// The include folders that the users of `id` get from it, and that are not somewhere else on this machine.
    fn public_folders(&self, id: NodeId) -> Result<Vec<FilePath>, Stop> {
        let node = &self.graph[id];
        let mut folders = Vec::new();
        if node.kind == NodeKind::Generator && !node.is_in_place() {
            folders.push(node.out());
        }
        let is_found = node.declared.is_none() || node.package.find_package.is_some();
        if is_found {
            return Ok(folders);
        }
        for item in node
            .offered(Key::IncludeDirs)
            .chain(node.offered(Key::SystemIncludeDirs))
        {
            let found = self.paths.find(item, MatchKind::Folders)?;
            if found.paths.is_none() {
                self.wait_for(found.generator)?;
            }
            let is_own = |folder: &FilePath| !self.is_elsewhere(id, folder);
            folders.extend(found.paths.into_iter().flatten().filter(is_own));
        }
        Ok(folders)
    }

    /// Whether a path that `id` names lies outside every project and the build folder.
    pub(super) fn is_elsewhere(&self, id: NodeId, path: &FilePath) -> bool {
        let node = &self.graph[id];
        let build = self
            .configs
            .folder(node.config)
            .folder()
            .unwrap_or_default();
        node.declared.is_none()
            || node.package.find_package.is_some()
            || (path.is_absolute()
                && !path.starts_with(&node.package.project.dir)
                && !path.starts_with(build))
    }

    fn own_headers(&self, stage: &mut Stage, id: NodeId, folders: &[FilePath]) -> Result<(), Stop> {
        for item in self.graph[id].own(Key::Headers) {
            for (Listed { path, below }, copied) in self.installed_entries(item)? {
                let below = outermost(&path, folders).unwrap_or(below);
                self.put_entry(
                    stage,
                    id,
                    FilePath::from("include").join(below),
                    path,
                    copied,
                )?;
            }
        }
        Ok(())
    }

    /// Adds the headers that the users of a library see, and gives the include folders below the prefix.
    pub(super) fn headers(
        &mut self,
        stage: &mut Stage,
        id: NodeId,
        chosen: &[NodeId],
    ) -> Result<Vec<FilePath>, Stop> {
        let (graph, include) = (self.graph, FilePath::from("include"));
        let mut installed = vec![include.clone()];
        for seen in graph.seen_by_user(id) {
            let (node, own) = (&graph[seen], self.public_folders(seen)?);
            let generators = graph
                .seen_by_user(seen)
                .into_iter()
                .filter(|&used| graph[used].kind == NodeKind::Generator && used != seen);
            let folders: Vec<FilePath> = own
                .iter()
                .cloned()
                .chain(generators.map(|used| graph[used].out()))
                .collect();
            self.own_headers(stage, seen, &folders)?;
            installed.extend(
                own.iter()
                    .filter_map(|folder| outermost(folder, &own))
                    .map(|below| include.join(below)),
            );
            if node.item(Key::Headers).is_some()
                || node.kind == NodeKind::Generator
                || own.is_empty()
            {
                continue;
            }
            if node.package.is_top() {
                let has_any = chosen
                    .iter()
                    .flat_map(|&other| graph[other].own(Key::InstallFiles))
                    .any(|item| item.name().starts_with("include"));
                let problem = Problem::new(format!(
                    "`{}` has public include folders, but no `headers` to install",
                    node.label
                ));
                let hint = format!(
                    "add `headers = [\"{}\"]`",
                    self.paths.files.relative(&own[0], &node.dir).join("**/*.h")
                );
                if !has_any {
                    self.warnings.push(problem.at(&node.place).hint(hint));
                }
                continue;
            }
            // If a dependency does not list its `headers`, every header in its public folders is installed.
            for folder in &own {
                for path in
                    Pattern::below(folder.clone()).find(self.paths.files, MatchKind::Files)?
                {
                    if let Some(below) = outermost(&path, &own)
                        && Language::is_header(&path)
                    {
                        stage
                            .files
                            .entry(include.join(below))
                            .or_insert((seen, Content::Copy(path)));
                    }
                }
            }
        }
        installed.retain(|folder| stage.files.keys().any(|path| path.starts_with(folder)));
        Ok(distinct(installed))
    }
}

/// Returns `path` relative to the outermost of `folders` that contains it. The project root is used only if no other
/// folder contains it.
fn outermost(path: &FilePath, folders: &[FilePath]) -> Option<FilePath> {
    let below = folders
        .iter()
        .filter_map(|folder| path.strip_prefix(folder).ok())
        .max_by_key(|below| below.iter().count());
    let in_root = folders.iter().any(|folder| folder.is_root()) && !path.is_outside_root();
    below.or(in_root.then_some(&**path)).map(FilePath::new)
}
