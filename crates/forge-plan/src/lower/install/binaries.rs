//! Installs programs, modules and shared libraries with all that they load, wherever in the tree they are put.

use forge_base::{Action, FilePath, Problem, Work};
use forge_graph::{NodeId, NodeKind};
use forge_manifest::Key;
use forge_toolchain::{Link, Os};

use super::{Content, Stage};
use crate::lower::{Lowering, PlannedLink, Stop, distinct};

impl Lowering<'_> {
    /// Where a target's file is below the prefix, unless `install-files` puts it elsewhere.
    pub(super) fn installed_file(&self, stage: &Stage, id: NodeId) -> Result<FilePath, Problem> {
        let (node, file) = (&self.graph[id], self.layout.file(id)?);
        let is_run = node.kind == NodeKind::Program
            || (node.kind == NodeKind::Shared && self.is_for_windows(id)?);
        let folder = if is_run {
            "bin".into()
        } else {
            stage.libdir.clone()
        };
        Ok(folder.join(file.file_name().unwrap_or_default()))
    }

    pub(super) fn is_for_windows(&self, id: NodeId) -> Result<bool, Problem> {
        Ok(self.configs.platform(self.graph[id].config)?.os == Os::Windows)
    }

    /// Adds a target's file in its usual place, with its other names.
    pub(super) fn add_target(&self, stage: &mut Stage, id: NodeId) -> Result<(), Stop> {
        let (node, lib) = (&self.graph[id], stage.libdir.clone());
        let (file, installed) = (self.layout.file(id)?, self.installed_file(stage, id)?);
        self.put_file(stage, id, installed, file.clone())?;
        if node.kind == NodeKind::Shared && node.prebuilt.is_some() {
            if let Some(item) = node.item(Key::Prebuilt) {
                self.wait_for(self.paths.plain(item)?.1)?;
            }
            stage.vendored.push((id, file));
        } else if node.kind == NodeKind::Shared {
            let names = self.layout.shared_names(id)?;
            for (name, to) in names.links {
                self.put(stage, id, lib.join(name), Content::Link(to.as_str().into()))?;
            }
            if let Some(name) = names.import_library {
                self.put(
                    stage,
                    id,
                    lib.join(&name),
                    Content::Copy(node.home.join("lib").join(&name)),
                )?;
            }
        }
        Ok(())
    }

    /// Adds the library `id`, which the installed target `user` needs, and returns the folder that holds it.
    pub(super) fn add_needed(
        &self,
        stage: &mut Stage,
        user: NodeId,
        id: NodeId,
    ) -> Result<FilePath, Stop> {
        let node = &self.graph[id];
        let refusal = node
            .item(Key::Install)
            .filter(|item| item.entry.text.value == "false" && node.package.is_top());
        let Some(refusal) = refusal else {
            self.add_target(stage, id)?;
            return Ok(stage.libdir.clone());
        };
        // A private shared library may be put in a folder of its own with `install-files`.
        let is_it =
            |(_, placed): &&(FilePath, NodeId)| *placed == id && node.kind == NodeKind::Shared;
        let Some((path, _)) = stage.binaries.iter().find(is_it).cloned() else {
            let cause = format!(
                "`{}` is installed, and is of no use without `{}`",
                self.graph[user].label, node.label
            );
            return Err(Problem::new(cause)
                .at(refusal.place())
                .hint("install both or neither, or make this one `kind = \"object\"`")
                .into());
        };
        let (folder, name) = (
            path.folder().unwrap_or_default(),
            FilePath::new(path.file_name().unwrap_or_default()),
        );
        if let Some(soname) = self.layout.shared_names(id)?.soname
            && node.prebuilt.is_none()
        {
            stage
                .files
                .entry(folder.join(soname))
                .or_insert((id, Content::Link(name)));
        }
        Ok(folder)
    }

    /// Adds what each binary in the tree needs to run. Any binaries that this adds are completed in turn.
    pub(super) fn complete_binaries(&self, stage: &mut Stage) -> Result<(), Stop> {
        let mut next = 0;
        while let Some((path, id)) = stage.binaries.get(next).cloned() {
            next += 1;
            for used in self.graph.libraries(id) {
                let node = &self.graph[used];
                if node.kind == NodeKind::Shared
                    && !node
                        .prebuilt
                        .as_ref()
                        .is_some_and(|file| file.is_absolute())
                {
                    let folder = self.add_needed(stage, id, used)?;
                    stage.run_folders.entry(id).or_default().push(folder);
                    // Windows has no run paths, and looks beside the program.
                    if self.graph[id].kind == NodeKind::Program && self.is_for_windows(id)? {
                        let file = self.layout.file(used)?;
                        let beside = FilePath::new(
                            path.with_file_name(file.file_name().unwrap_or_default()),
                        );
                        self.put_file(stage, used, beside, file)?;
                    }
                }
            }
            self.add_files_beside(stage, id, &path)?;
            if !self.is_for_windows(id)? {
                stage
                    .vendored
                    .extend(self.vendored_by(id)?.into_iter().map(|file| (id, file)));
            }
        }
        Ok(())
    }

    /// Installs the files that the build put beside a program, next to the program's installed copy at `path`.
    fn add_files_beside(&self, stage: &mut Stage, id: NodeId, path: &FilePath) -> Result<(), Stop> {
        let (node, file) = (&self.graph[id], self.layout.file(id)?);
        let folder = if node.kind == NodeKind::Program {
            path.folder().unwrap_or_default()
        } else {
            "bin".into()
        };
        for load in self.outcomes[id.0]
            .loads
            .iter()
            .filter(|load| **load != file)
        {
            let Ok(below) = load.strip_prefix(node.home.join("bin")) else {
                continue;
            };
            if !stage.files.contains_key(&folder.join(below)) {
                self.put_file(stage, id, folder.join(below), load.clone())?;
            }
        }
        for made in &self.outcomes[id.0].made {
            let (Ok(below), Some(&index)) = (
                made.strip_prefix(node.home.join("bin")),
                self.shared.get(made),
            ) else {
                continue;
            };
            let content = match &self.actions[index].work {
                Work::Symlink(target) => Content::Link(target.clone()),
                Work::Copy(pairs) if pairs.is_empty() => Content::Folder,
                _ => continue,
            };
            stage
                .files
                .entry(folder.join(below))
                .or_insert((id, content));
        }
        Ok(())
    }

    /// Returns the action that relinks `id` into `output` with the run paths for `installed`, its path below the
    /// prefix. Returns `None` if the built file already has those run paths, and is not to be stripped.
    pub(super) fn link_for_prefix(
        &self,
        stage: &Stage,
        id: NodeId,
        installed: &FilePath,
        output: FilePath,
    ) -> Result<Option<Action>, Problem> {
        let PlannedLink {
            link: built,
            run_dirs,
        } = &self.links[&id];
        let node = &self.graph[id];
        let platform = self.configs.platform(node.config)?;
        let inside = stage.run_folders.get(&id).into_iter().flatten();
        let inside = inside.filter_map(|folder| platform.run_path(installed, folder));
        let stays = |folder: &&FilePath| {
            !self.is_in_checkout(folder)
                && (folder.is_absolute() || built.link_dirs.contains(folder))
        };
        let outside = run_dirs
            .iter()
            .filter(stays)
            .map(|folder| self.paths.files.absolute(folder).as_os_str().into());
        let run_paths = distinct(inside.chain(outside));
        let mut link = Link {
            output,
            run_paths,
            ..built.clone()
        };
        if stage.loads_vendored.contains(&id) && matches!(platform.os, Os::Linux | Os::Unix) {
            self.detach_from_checkout(&mut link);
        }
        if stage.strip {
            link.flags.push("-s".into());
            // The import library that is installed is that of the first link.
            link.import_library = None;
        } else if (link.run_paths == built.run_paths && link.flags == built.flags)
            || platform.os == Os::Windows
        {
            return Ok(None);
        }
        let mut action = self.step(
            id,
            self.configs
                .tools(node.config)?
                .toolchain
                .link_again(&link)?,
        );
        // The relink reuses the objects of an `on-link` generator that went into the built file.
        if let Some(first) = self
            .actions
            .iter()
            .find(|other| *other.id() == built.output)
        {
            action
                .inputs
                .retain(|input| !first.late.contains(&input.path));
        }
        action.inputs.push(built.output.clone().into());
        Ok(Some(action))
    }
}
