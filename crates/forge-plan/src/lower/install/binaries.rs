//! Installs programs, modules and shared libraries with all that they load, wherever in the tree they are put.

use forge_base::{Action, FileKind, FilePath, Problem, Work};
use forge_graph::{NodeId, NodeKind};
use forge_manifest::Key;
use forge_toolchain::{Library, Link, LinkerArguments, LinkerFile, Os, PrebuiltKind};

use super::{Content, Stage};
use crate::lower::{Lowering, Stop, distinct};

impl Lowering<'_> {
    /// Where a target's file is below the prefix, unless `install-files` puts it elsewhere.
    pub(super) fn installed_file(&self, id: NodeId) -> Result<FilePath, Problem> {
        let (node, file) = (&self.graph[id], self.layout.file(id)?);
        let is_run = node.kind == NodeKind::Program
            || (node.kind == NodeKind::Shared && self.is_for_windows(id)?);
        Ok(FilePath::from(if is_run { "bin" } else { "lib" })
            .join(file.file_name().unwrap_or_default()))
    }

    fn is_for_windows(&self, id: NodeId) -> Result<bool, Problem> {
        Ok(self.configs.platform(self.graph[id].config)?.os == Os::Windows)
    }

    /// Adds a target's file in its usual place, with its other names.
    pub(super) fn add_target(&self, stage: &mut Stage, id: NodeId) -> Result<(), Stop> {
        let (node, lib) = (&self.graph[id], FilePath::from("lib"));
        let (file, installed) = (self.layout.file(id)?, self.installed_file(id)?);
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
            return Ok("lib".into());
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

    /// Returns the shared libraries that `id` loads, that forge did not build, and that would be lost if the checkout
    /// were deleted.
    fn vendored_by(&self, id: NodeId) -> Result<Vec<FilePath>, Stop> {
        let outcome = &self.outcomes[id.0];
        let is_loaded_in_place =
            |file: &FilePath| outcome.loads.contains(file) && !self.is_in_checkout(file);
        let mut files: Vec<_> = outcome
            .foreign
            .iter()
            .filter(|file| !is_loaded_in_place(file))
            .cloned()
            .collect();
        if let Some((link, _)) = self.links.get(&id) {
            let names = link.libraries.iter().filter_map(|library| match library {
                Library::Name(name) => Some(name.as_str()),
                _ => None,
            });
            let arguments = LinkerArguments::new(&link.flags);
            let folders = [link.link_dirs.clone(), arguments.folders()].concat();
            let mut found = Vec::new();
            for name in names.map(str::to_owned).chain(arguments.shared_names()) {
                found.extend(self.find_library(&name, &folders)?);
            }
            for file in arguments.files() {
                let name = format!(":{}", file.file_name().unwrap_or_default().display());
                found.extend(self.find_library(&name, &[file.folder().unwrap_or_default()])?);
            }
            let copies = self.configs.folder(self.graph[id].config).join("prebuilt");
            let is_built = |file: &FilePath| {
                self.graph
                    .nodes
                    .iter()
                    .any(|node| file.starts_with(node.home.join("lib")))
            };
            let is_static = link
                .flags
                .iter()
                .any(|flag| flag == "-static" || flag == "-static-pie");
            found.retain(|file| {
                let is_shared = || {
                    self.configs
                        .inspect(file)
                        .is_ok_and(|it| it.kind == PrebuiltKind::Shared)
                };
                !is_static
                    && !file.starts_with(&copies)
                    && !is_built(file)
                    && self.is_vendored(file)
                    && is_shared()
            });
            files.extend(found);
        }
        Ok(files)
    }

    /// The file that `-lNAME` finds in `folders`.
    pub(super) fn find_library(
        &self,
        name: &str,
        folders: &[FilePath],
    ) -> Result<Option<FilePath>, Stop> {
        let names = match name.strip_prefix(':') {
            Some(exact) => vec![exact.to_owned()],
            None => [
                LinkerFile::Shared,
                LinkerFile::ImportLibrary,
                LinkerFile::Archive,
            ]
            .map(|kind| kind.file_name(name))
            .into(),
        };
        for folder in folders {
            let fills_it = |id: &NodeId| {
                self.graph[*id].kind == NodeKind::Generator
                    && folder.starts_with(self.graph[*id].out())
            };
            self.wait_for(self.graph.ids().find(fills_it))?;
            if let Some(file) = names
                .iter()
                .map(|name| folder.join(name))
                .find(|file| self.is_file(file))
            {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    fn is_file(&self, path: &FilePath) -> bool {
        self.paths.files.world.kind(path) == FileKind::File
    }

    /// Whether `path` lies in a project's folder or the build folder, which an installation must outlive.
    pub(super) fn is_in_checkout(&self, path: &FilePath) -> bool {
        let (files, nodes) = (self.paths.files, &self.graph.nodes);
        let projects = nodes
            .iter()
            .filter(|node| node.declared.is_some() && node.package.find_package.is_none());
        let build = nodes
            .first()
            .and_then(|node| self.configs.folder(node.config).folder());
        let folders = distinct(
            projects
                .map(|node| node.package.project.dir.clone())
                .chain(build),
        );
        let path = files.absolute(path);
        folders
            .iter()
            .any(|folder| path.starts_with(files.absolute(folder)))
    }

    /// Whether a library is kept with the sources. One in a sysroot that is kept there belongs to the target system.
    pub(super) fn is_vendored(&self, file: &FilePath) -> bool {
        self.is_in_checkout(file) && !self.is_beside_c_library(file)
    }

    /// Adds each vendored shared library under the name by which it is loaded, with those beside it that it loads.
    pub(super) fn add_vendored(&self, stage: &mut Stage) -> Result<(), Stop> {
        for (user, file) in distinct(std::mem::take(&mut stage.vendored)) {
            if self.is_for_windows(user)? {
                continue;
            }
            let found = self
                .configs
                .inspect(&file)
                .map_err(|problem| problem.at(&self.graph[user].place))?;
            if found.kind != PrebuiltKind::Shared {
                continue;
            }
            let own_name = FilePath::new(file.file_name().unwrap_or_default());
            let soname = found
                .soname
                .filter(|name| !name.contains('/') && !name.starts_with('.'));
            let name = soname.map_or(own_name, |name| name.as_str().into());
            let folder = self.place_vendored(stage, user, &file, &name, "lib".into())?;
            let mut folders = vec![folder.clone()];
            for sibling in self.find_siblings(&file) {
                let name = FilePath::new(sibling.file_name().unwrap_or_default());
                folders.push(self.place_vendored(stage, user, &sibling, &name, folder.clone())?);
            }
            stage.run_folders.entry(user).or_default().extend(folders);
            stage.loads_vendored.push(user);
        }
        Ok(())
    }

    /// Makes sure that `file` is in the tree as `name`, and returns its folder. If the manifest already installs it
    /// somewhere, that folder is used instead of `usual`.
    fn place_vendored(
        &self,
        stage: &mut Stage,
        user: NodeId,
        file: &FilePath,
        name: &FilePath,
        usual: FilePath,
    ) -> Result<FilePath, Stop> {
        let files = self.paths.files;
        let real = files.real(file);
        let is_it = |(_, (_, content)): &(&FilePath, &(NodeId, Content))| match content {
            Content::Copy(from) => {
                from == file
                    || from.to_string().contains(LinkerFile::Shared.suffix())
                        && files.real(from) == real
            }
            _ => false,
        };
        if let Some(placed) = stage.files.iter().find(is_it).map(|(path, _)| path.clone()) {
            let (folder, target) = (
                placed.folder().unwrap_or_default(),
                placed.file_name().unwrap_or_default(),
            );
            stage
                .files
                .entry(folder.join(name))
                .or_insert((user, Content::Link(FilePath::new(target))));
            return Ok(folder);
        }
        let is_there = match stage.files.get(&usual.join(name)) {
            Some((_, Content::Copy(other))) => {
                files.world.read(other).ok() == files.world.read(file).ok()
            }
            _ => false,
        };
        if !is_there {
            self.put(stage, user, usual.join(name), Content::Copy(file.clone()))?;
        }
        Ok(usual)
    }

    /// Changes the flags of a link that uses vendored libraries, so that it records no path into the checkout.
    fn detach_from_checkout(&self, link: &mut Link) {
        let mut arguments = LinkerArguments::new(&link.flags);
        arguments.unrecord_run_paths(|folder| self.is_in_checkout(folder));
        for file in arguments
            .files()
            .into_iter()
            .filter(|file| self.is_vendored(file))
        {
            // With no soname, the linker records the name that it is given.
            let found = self.configs.inspect(&file);
            if found.is_ok_and(|found| found.kind == PrebuiltKind::Shared && found.soname.is_none())
            {
                arguments.search_for(&file);
                link.link_dirs.push(file.folder().unwrap_or_default());
            }
        }
        link.flags = arguments.words();
        // Unlike a RUNPATH, an RPATH also serves the libraries that those libraries need.
        if link
            .flags
            .iter()
            .all(|flag| flag != "-Wl,--disable-new-dtags")
        {
            link.flags.insert(0, "-Wl,--disable-new-dtags".into());
        }
    }

    /// Returns the action that relinks `id` into `output` with the run paths for `installed`, its path below the
    /// prefix. Returns `None` if the built file already has those run paths.
    pub(super) fn link_for_prefix(
        &self,
        stage: &Stage,
        id: NodeId,
        installed: &FilePath,
        output: FilePath,
    ) -> Result<Option<Action>, Problem> {
        let ((built, run_dirs), node) = (&self.links[&id], &self.graph[id]);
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
        if (link.run_paths == built.run_paths && link.flags == built.flags)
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
