//! Links against libraries that forge did not build, and makes sure that they are found at run time.
//!
//! A shared library that is named by a relative path is copied into the build folder under the name by which it is
//! loaded, so that programs still run when that folder is moved.

use forge_base::{FileKind, FilePath, Problem};
use forge_graph::{NodeId, NodeKind, Piece, ResolvedEntry};
use forge_manifest::Key;
use forge_toolchain::{Library, LinkerFile, Os, PrebuiltKind, names_a_file, needed_libraries};

use super::layout::nested;
use super::link::{LibraryRole, LinkLine, PlacedLibrary};
use super::{Lowering, Stop, distinct};

fn is_name(item: &ResolvedEntry) -> bool {
    item.entry.key == Key::Libs
        && matches!(&item.value[..], [Piece::Text(text)] if !names_a_file(text))
}

impl Lowering<'_> {
    /// Returns the libraries for the `libs` entries among `items`, which belong to `owner`. The `-l` names are also
    /// recorded in `line`, to be repeated at the end of the command line.
    pub(super) fn add_libs(
        &mut self,
        line: &mut LinkLine,
        id: NodeId,
        owner: NodeId,
        items: &[&ResolvedEntry],
    ) -> Result<Vec<PlacedLibrary>, Stop> {
        let (mut files, mut names) = (Vec::new(), Vec::new());
        let node = &self.graph[owner];
        let wraps_them =
            (node.kind == NodeKind::Interface || node.prebuilt.is_some()) && !node.edges.is_empty();
        for item in items.iter().filter(|item| item.entry.key == Key::Libs) {
            match item.value[..] {
                _ if is_name(item) => {
                    names.push(item.text().to_owned());
                    let role = if wraps_them {
                        LibraryRole::NameWithDeps
                    } else {
                        LibraryRole::Name
                    };
                    files.push(PlacedLibrary {
                        library: Library::Name(item.text().to_owned()),
                        role,
                    });
                }
                [Piece::File(to)] => {
                    let hint = format!("write `deps = [\"{}\"]`", self.graph[to].label);
                    return Err(
                        Problem::new("`libs` is for libraries from outside the project")
                            .at(item.place())
                            .hint(hint)
                            .into(),
                    );
                }
                _ => files.push(PlacedLibrary {
                    library: self.add_foreign(line, id, item)?,
                    role: LibraryRole::Foreign,
                }),
            }
        }
        self.warn_of_targets(id, items);
        line.names.push(names);
        Ok(files)
    }

    /// Warns when `libs` names a target, because `libs = ["core"]` does not link the target `core`.
    fn warn_of_targets(&mut self, id: NodeId, items: &[&ResolvedEntry]) {
        let targets = &self.graph[id].package.project.targets;
        let is_library = |name| {
            targets
                .get(name)
                .is_some_and(|target| target.kind == forge_manifest::TargetKind::Lib)
        };
        let lists_it = |item: &ResolvedEntry| {
            targets.get(item.text()).is_some_and(|target| {
                target
                    .table
                    .all(Key::Libs)
                    .any(|own| own.text.place.span == item.place().span)
            })
        };
        for item in items
            .iter()
            .filter(|item| is_name(item) && is_library(item.text()) && !lists_it(item))
        {
            let problem = Problem::new(format!(
                "`libs` looks for an installed `{}`, not for the target of that name",
                item.text()
            ));
            self.warnings.push(
                problem
                    .at(item.place())
                    .hint("to use the target, move it to `deps`"),
            );
        }
    }

    /// Adds `link-dirs`. A folder that holds one of the link's shared libraries also becomes a run path.
    pub(super) fn add_dirs(
        &mut self,
        line: &mut LinkLine,
        id: NodeId,
        items: &[&ResolvedEntry],
    ) -> Result<(), Stop> {
        for item in items.iter().filter(|item| item.entry.key == Key::LinkDirs) {
            line.after.extend(self.layout.made_for(item)?);
            for folder in self.folders(item)? {
                let file_of = |library: &Library| match library {
                    Library::Name(name) => Some(
                        folder.join(
                            name.strip_prefix(':')
                                .map_or_else(|| LinkerFile::Shared.file_name(name), str::to_owned),
                        ),
                    ),
                    _ => None,
                };
                let mut held = distinct(line.link.libraries.iter().filter_map(file_of));
                if item.nodes().next().is_some() {
                    held.clear();
                } else {
                    held.retain(|file| self.paths.files.world.kind(file) == FileKind::File);
                }
                if item.nodes().next().is_some() || !held.is_empty() {
                    line.run_dirs.push(folder.clone());
                    line.has_foreign = true;
                }
                for file in held {
                    self.add_siblings(line, id, &file);
                }
                line.link.link_dirs.push(folder);
            }
        }
        Ok(())
    }

    /// The command of a CMake project that `id` waits for and that declares `path`.
    fn maker_in_place(&self, id: NodeId, path: &FilePath) -> Option<NodeId> {
        if !self.graph.foretold.contains(path) {
            return None;
        }
        self.graph.needed(&[id]).into_iter().find(|&other| {
            let mut outputs = self.graph[other].own(Key::Outputs);
            self.graph[other].is_in_place()
                && outputs.any(|item| self.inside(other, item).is_ok_and(|own| own == *path))
        })
    }

    /// The file that `item` names for the link of `id`, once it can be read.
    fn foreign_file(
        &self,
        id: NodeId,
        item: &ResolvedEntry,
    ) -> Result<(FilePath, forge_toolchain::Prebuilt), Stop> {
        let (path, generator) = self.paths.plain(item)?;
        self.wait_for(generator.or_else(|| self.maker_in_place(id, &path)))?;
        let found = self
            .paths
            .require_file("the library", &path)
            .and_then(|()| self.configs.inspect(&path));
        let found = found.map_err(|problem| match item.text() {
            name if is_bare_file(item) => {
                let bare = name
                    .strip_prefix("lib")
                    .unwrap_or(name)
                    .split('.')
                    .next()
                    .unwrap_or(name);
                problem.hint(format!(
                    "an installed library goes by its bare name: write \"{bare}\""
                ))
            }
            _ => problem,
        });
        Ok((path, found.map_err(|problem| problem.at(item.place()))?))
    }

    pub(super) fn add_foreign(
        &mut self,
        line: &mut LinkLine,
        id: NodeId,
        item: &ResolvedEntry,
    ) -> Result<Library, Stop> {
        let (path, found) = self.foreign_file(id, item)?;
        if found.kind != PrebuiltKind::Shared {
            line.link.cxx |= self.holds_cxx(&path);
            return Ok(Library::File(path));
        }
        let loaded = self.provide(id, &path, found.soname.as_deref())?;
        if self.configs.platform(self.graph[id].config)?.os == Os::Windows {
            return Ok(Library::Shared(path));
        }
        self.add_siblings(line, id, &path);
        // The library's own folder comes first in the run paths, so that it finds the libraries shipped beside it.
        let beside = path.with_file_name(loaded.file_name().unwrap_or_default());
        let is_loadable = item.nodes().next().is_none()
            && self.paths.files.world.kind(&FilePath::new(beside)) == FileKind::File;
        if is_loadable {
            line.run_dirs.extend(path.folder());
        }
        line.run_dirs.extend(loaded.folder());
        line.has_foreign = true;
        if found.soname.is_some() || loaded == path {
            line.after.push(loaded);
            return Ok(Library::Shared(path));
        }
        // With no soname, the linker records the name that it is given, which must not be a path.
        let name = format!(":{}", loaded.file_name().unwrap_or_default().display());
        line.link.link_dirs.extend(loaded.folder());
        line.link.indirect.push(loaded);
        Ok(Library::Name(name))
    }

    /// Records a library that one of the link's shared libraries loads.
    pub(super) fn add_loaded(
        &mut self,
        line: &mut LinkLine,
        id: NodeId,
        item: &ResolvedEntry,
    ) -> Result<(), Stop> {
        if is_name(item) || matches!(item.value[..], [Piece::File(_)]) {
            return Ok(());
        }
        let (path, found) = self.foreign_file(id, item)?;
        if found.kind == PrebuiltKind::Shared {
            line.link
                .indirect
                .push(self.provide(id, &path, found.soname.as_deref())?);
            self.add_siblings(line, id, &path);
        }
        Ok(())
    }

    /// Tells the linker about the libraries that a vendored library loads from its own folder. The linker does not
    /// search that folder by itself, and it expands `$ORIGIN` in a run path to a folder other than the program's.
    fn add_siblings(&mut self, line: &mut LinkLine, id: NodeId, path: &FilePath) {
        if path.is_relative() {
            let siblings = self.siblings_of(path);
            self.outcomes[id.0].loads.extend_from_slice(&siblings);
            line.link.indirect.extend(siblings);
        }
    }

    fn siblings_of(&mut self, path: &FilePath) -> Vec<FilePath> {
        if !self.siblings.contains_key(path) {
            self.siblings.insert(path.clone(), self.find_siblings(path));
        }
        self.siblings[path].clone()
    }

    /// Returns the libraries that the shared library at `path` loads from its own folder, directly or indirectly. The
    /// result is empty if that folder holds a C library, because it then belongs to a system.
    pub(super) fn find_siblings(&self, path: &FilePath) -> Vec<FilePath> {
        let world = self.paths.files.world;
        if self.is_beside_c_library(path) {
            return Vec::new();
        }
        let (mut found, mut next) = (vec![path.clone()], 0);
        while let Some(file) = found.get(next) {
            for name in needed_libraries(world, file)
                .iter()
                .filter(|name| !name.contains('/'))
            {
                let beside = FilePath::new(path.with_file_name(name));
                if world.kind(&beside) == FileKind::File && !found.contains(&beside) {
                    found.push(beside);
                }
            }
            next += 1;
        }
        found.split_off(1)
    }

    pub(super) fn is_beside_c_library(&self, file: &FilePath) -> bool {
        let is_there = |name: &&str| {
            self.paths
                .files
                .world
                .kind(&FilePath::new(file.with_file_name(name)))
                == FileKind::File
        };
        ["libc.so", "libc.so.6"].iter().any(is_there)
    }

    /// Returns the file from which `id` can load the shared library at `path`, and adds a copy action if one is needed.
    fn provide(
        &mut self,
        id: NodeId,
        path: &FilePath,
        soname: Option<&str>,
    ) -> Result<FilePath, Problem> {
        let (node, folder) = (&self.graph[id], path.folder().unwrap_or_default());
        self.outcomes[id.0].foreign.push(path.clone());
        let name = soname
            .filter(|name| !name.contains('/') && !name.starts_with('.'))
            .map_or(path.file_name().unwrap_or_default(), |name| name.as_ref());
        let copy = if self.configs.platform(node.config)?.os == Os::Windows {
            node.home.join("bin").join(name)
        } else if path.is_absolute()
            && !path.starts_with(self.configs.folder(node.config))
            && self.paths.files.world.kind(&folder.join(name)) == FileKind::File
        {
            self.outcomes[id.0].loads.push(path.clone());
            return Ok(path.clone());
        } else {
            nested(
                &self.configs.folder(node.config).join("prebuilt"),
                &folder,
                "",
            )
            .join(name)
        };
        self.copy(id, path, &copy);
        Ok(copy)
    }

    /// Whether an archive calls the C++ library, so that a C program must be linked with the C++ driver.
    pub(super) fn holds_cxx(&mut self, path: &FilePath) -> bool {
        const SIGNS: [&[u8]; 5] = [
            b"__gxx_personality",
            b"\0_ZNSt",
            b"\0_ZSt",
            b"\0_Znw",
            b"__cxxabiv1",
        ];
        let world = self.paths.files.world;
        let read = || {
            world.read(path).is_ok_and(|data| {
                SIGNS
                    .iter()
                    .any(|sign| memchr::memmem::find(&data, sign).is_some())
            })
        };
        *self.cxx_archives.entry(path.clone()).or_insert_with(read)
    }
}

fn is_bare_file(item: &ResolvedEntry) -> bool {
    item.entry.key == Key::Libs && !item.text().is_empty() && !item.text().contains(['/', '\\'])
}
