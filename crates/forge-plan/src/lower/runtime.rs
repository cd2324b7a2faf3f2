//! Lists the files that an entry names, and copies beside a program those that it needs there.

use forge_base::{FileKind, FilePath};
use forge_graph::{Item, Kind, NodeId, Piece};
use forge_manifest::{Key, Pattern, Wanted};
use forge_toolchain::Os;

use super::{Lowering, Stop};

/// A file, and its path below the first wildcard or the folder that was named.
pub(super) struct Listed {
    pub path: FilePath,
    pub below: FilePath,
}

impl Lowering<'_> {
    /// The files of a path, a folder, a glob or a `${file:T}`. With `keep_folder`, a folder's name is part of `below`.
    pub(super) fn list(&self, item: &Item, keep_folder: bool) -> Result<Vec<Listed>, Stop> {
        let alone = |path: FilePath| {
            Ok(vec![Listed { below: FilePath::new(path.file_name().unwrap_or_default()), path }])
        };
        if let [Piece::File(id)] = item.value[..] {
            return alone(self.layout.file(id)?);
        }
        let (mut pattern, generator) = self.paths.pattern(item)?;
        if self.graph.foretold.contains(&pattern.base) {
            return alone(pattern.base);
        }
        let is_whole = generator.is_some_and(|id| self.graph[id].out() == pattern.base);
        if pattern.is_plain()
            && generator.is_some()
            && !is_whole
            && pattern.base.extension().is_some_and(|end| end != "d")
        {
            return alone(pattern.base);
        }
        self.wait_for(generator)?;
        let mut top = pattern.base.clone();
        if pattern.is_plain() {
            if self.paths.files.world.kind(&top) != FileKind::Folder {
                self.paths.require_file("the file", &top).map_err(|problem| problem.at(item.place()))?;
                return alone(top);
            }
            pattern = Pattern::below(top.clone());
            if keep_folder && !is_whole && top.file_name().is_some() {
                top = top.folder().unwrap_or_default();
            }
        }
        let found =
            pattern.find(self.paths.files, Wanted::Files).map_err(|problem| problem.at(item.place()))?;
        let below = |path: &FilePath| FilePath::new(path.strip_prefix(&top).unwrap_or(path));
        let stays_inside =
            |below: FilePath| match below.iter().any(|part| part == "..") || below.is_absolute() {
                true => FilePath::new(below.file_name().unwrap_or_default()),
                false => below,
            };
        Ok(found.into_iter().map(|path| Listed { below: stays_inside(below(&path)), path }).collect())
    }

    /// Every file in a generator's folder, once it has run.
    pub(super) fn tree(&self, generator: NodeId) -> Result<Vec<FilePath>, Stop> {
        self.wait_for(Some(generator))?;
        Ok(Pattern::below(self.graph[generator].out()).find(self.paths.files, Wanted::Files)?)
    }

    pub(super) fn runtime_files(&mut self, id: NodeId) -> Result<(), Stop> {
        let (graph, folder) = (self.graph, self.graph[id].home.join("bin"));
        let is_windows =
            graph[id].prebuilt.is_none() && self.configs.platform(graph[id].config)?.os == Os::Windows;
        for used in graph.at_run_time(id) {
            let node = &graph[used];
            if node.config != graph[id].config || (used != id && node.kind == Kind::Program) {
                continue;
            }
            for item in node.own(Key::RuntimeFiles) {
                for Listed { path, below } in self.list(item, true)? {
                    self.copy(id, &path, &folder.join(below));
                }
                self.copy_soname(id, item, &folder)?;
            }
            if is_windows && node.kind == Kind::Shared {
                let file = self.layout.file(used)?;
                self.copy(id, &file, &folder.join(file.file_name().unwrap_or_default()));
            }
        }
        Ok(())
    }

    /// A shared library that is copied beside a program is loaded by its soname.
    fn copy_soname(&mut self, id: NodeId, item: &Item, folder: &FilePath) -> Result<(), Stop> {
        if let [Piece::File(used)] = item.value[..]
            && self.graph[used].kind == Kind::Shared
            && self.graph[used].prebuilt.is_none()
            && let Some(soname) = self.layout.shared_names(used)?.soname
        {
            self.copy(id, &self.layout.file(used)?, &folder.join(soname));
        }
        Ok(())
    }

    /// What running the program of `id` reads, and the actions that must be done first.
    pub(super) fn to_run(&self, id: NodeId) -> (Vec<FilePath>, Vec<FilePath>) {
        let binaries =
            self.graph.at_run_time(id).into_iter().filter(|&used| self.graph[used].kind.is_binary());
        let outcomes: Vec<_> = binaries.map(|used| &self.outcomes[used.0]).collect();
        let loads = outcomes.iter().flat_map(|outcome| outcome.loads.clone()).collect();
        (loads, outcomes.iter().flat_map(|outcome| outcome.made.clone()).collect())
    }
}
