//! Installs the shared libraries that are kept with the sources, so that an installation outlives the checkout.

use forge_base::{FileKind, FilePath};
use forge_graph::{NodeId, NodeKind};
use forge_toolchain::{Library, Link, LinkerArguments, LinkerFile, PrebuiltKind};

use super::{Content, Stage};
use crate::lower::{Lowering, PlannedLink, Stop, distinct};

impl Lowering<'_> {
    /// Returns the shared libraries that `id` loads, that forge did not build, and that would be lost if the checkout
    /// were deleted.
    pub(super) fn vendored_by(&self, id: NodeId) -> Result<Vec<FilePath>, Stop> {
        let outcome = &self.outcomes[id.0];
        let is_loaded_in_place =
            |file: &FilePath| outcome.loads.contains(file) && !self.is_in_checkout(file);
        let mut files: Vec<_> = outcome
            .foreign
            .iter()
            .filter(|file| !is_loaded_in_place(file))
            .cloned()
            .collect();
        if let Some(PlannedLink { link, .. }) = self.links.get(&id) {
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
            let libdir = stage.libdir.clone();
            let folder = self.place_vendored(stage, user, &file, &name, libdir)?;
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
    pub(super) fn detach_from_checkout(&self, link: &mut Link) {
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
}
