//! Lists the files that an entry names, and copies beside a program those that it needs there.

use std::ffi::OsString;
use std::path::Component;

use forge_base::{
    Action, ActionKind, FileKind, FilePath, FolderInput, FolderMember, GlobBounds, OutputKind,
    Problem, Work,
};
use forge_graph::{NodeId, NodeKind, Piece, ResolvedEntry};
use forge_manifest::{Key, MatchKind, Pattern};
use forge_toolchain::Os;

use super::{Lowering, Stop};

/// A file, and its path relative to the named folder or to the folder in which a glob starts.
pub(super) struct Listed {
    pub path: FilePath,
    pub below: FilePath,
}

/// What an entry of the manifest names.
pub(super) enum NamedFiles {
    File(FilePath),
    Glob {
        pattern: Pattern,
        matches: Vec<FilePath>,
    },
    /// `is_generators` is true if this is the whole output folder of a generator.
    Folder {
        folder: FolderInput,
        is_generators: bool,
    },
}

/// The kind of one member of a copied file or folder.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Copied {
    File,
    EmptyFolder,
    /// A symlink with this target.
    Link(OsString),
}

/// Which symlinks in a folder stay symlinks in its copy. The others become what they lead to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum KeepLinks {
    /// Only symlinks that lead nowhere are kept.
    Dangling,
    /// Symlinks to something else in the same folder are kept too.
    Inner,
}

impl NamedFiles {
    /// Its regular files.
    pub(super) fn files(&self) -> Vec<FilePath> {
        match self {
            Self::File(path) => vec![path.clone()],
            Self::Glob { matches, .. } => matches.clone(),
            Self::Folder { folder, .. } => folder.files().cloned().collect(),
        }
    }
}

impl Lowering<'_> {
    /// Finds what a path, a folder, a glob or a `${file:T}` names.
    pub(super) fn named(&self, item: &ResolvedEntry) -> Result<NamedFiles, Stop> {
        if let [Piece::File(id)] = item.value[..] {
            return Ok(NamedFiles::File(self.layout.file(id)?));
        }
        let (mut pattern, generator) = self.paths.pattern(item)?;
        let is_known_file =
            pattern.is_plain() && generator.is_some_and(|id| self.makes_file(id, &pattern.base));
        if is_known_file || self.graph.foretold.contains(&pattern.base) {
            return Ok(NamedFiles::File(pattern.base));
        }
        self.wait_for(generator)?;
        let (world, placed) = (self.paths.files.world, |problem: Problem| {
            problem.at(item.place())
        });
        // A name such as `[id]` is taken literally if the generator has made such a file or folder.
        if generator.is_some()
            && !pattern.is_plain()
            && world.kind(&pattern.written()) != FileKind::Absent
        {
            pattern = Pattern::plain(pattern.written());
        }
        if !pattern.is_plain() {
            let matches = pattern
                .find(self.paths.files, MatchKind::Files)
                .map_err(placed)?;
            return Ok(NamedFiles::Glob { pattern, matches });
        }
        if world.kind(&pattern.base) != FileKind::Folder {
            self.paths
                .require_file("the file", &pattern.base)
                .map_err(placed)?;
            return Ok(NamedFiles::File(pattern.base));
        }
        Ok(NamedFiles::Folder {
            folder: FolderInput::whole(world, &pattern.base).map_err(placed)?,
            is_generators: generator.is_some_and(|id| self.graph[id].out() == pattern.base),
        })
    }

    /// Whether the generator is known, before it has run, to produce the file `path`.
    fn makes_file(&self, generator: NodeId, path: &FilePath) -> bool {
        let node = &self.graph[generator];
        let names_it = |item: &ResolvedEntry| {
            self.inside(generator, item)
                .is_ok_and(|named| named == *path)
        };
        *path != node.out()
            && node.item(Key::ForEach).is_none()
            && (node.is_on_link()
                || node.item(Key::Template).is_some()
                    && path.folder() == Some(node.out())
                    && node.item(Key::Output).is_none()
                || node
                    .own(Key::Stdout)
                    .chain(node.own(Key::Output))
                    .any(names_it))
    }

    /// The files that `item` names, and the empty folders and symlinks of a folder. With
    /// `keep_folder`, a folder's name is part of `below`.
    pub(super) fn list_whole(
        &self,
        item: &ResolvedEntry,
        keep_folder: bool,
        keep_links: KeepLinks,
    ) -> Result<Vec<(Listed, Copied)>, Stop> {
        let as_file = |path| (path, Copied::File);
        let (top, found) = match self.named(item)? {
            NamedFiles::File(path) => (path.folder().unwrap_or_default(), vec![as_file(path)]),
            NamedFiles::Glob { pattern, matches } => {
                (pattern.base, matches.into_iter().map(as_file).collect())
            }
            NamedFiles::Folder {
                folder,
                is_generators,
            } => {
                let mut found = copied_members(&folder, keep_links);
                let mut top = folder.path;
                if keep_folder && !is_generators && top.file_name().is_some() {
                    if found.is_empty() {
                        found.push((top.clone(), Copied::EmptyFolder));
                    }
                    top = top.folder().unwrap_or_default();
                }
                (top, found)
            }
        };
        let listed = |path: FilePath| {
            let mut below = path.strip_prefix(&top).unwrap_or(&path);
            if below.is_absolute() || below.iter().any(|part| part == "..") {
                below = below.file_name().unwrap_or_default().as_ref();
            }
            Listed {
                below: FilePath::new(below),
                path,
            }
        };
        Ok(found
            .into_iter()
            .map(|(path, copied)| (listed(path), copied))
            .collect())
    }

    /// A generator's folder with all that is in it, once it has run.
    pub(super) fn tree(&self, generator: NodeId) -> Result<FolderInput, Stop> {
        self.wait_for(Some(generator))?;
        Ok(FolderInput::whole(
            self.paths.files.world,
            &self.graph[generator].out(),
        )?)
    }

    /// The files that `pattern` may match, in a form that the scheduler can list again.
    pub(super) fn glob_input(&self, pattern: &Pattern) -> Result<FolderInput, Problem> {
        let written = pattern.written();
        let glob = written
            .strip_prefix(&pattern.base)
            .unwrap_or(&written)
            .to_string_lossy();
        let suffix = glob
            .rsplit(['*', '?', ']', '}', '/'])
            .next()
            .unwrap_or_default()
            .to_owned();
        let depth = if glob.contains("**") {
            usize::MAX
        } else {
            glob.matches('/').count()
        };
        FolderInput::within(
            self.paths.files.world,
            &pattern.base,
            GlobBounds { suffix, depth },
        )
    }

    /// The action that makes `to` a copy of `from`.
    pub(super) fn copy_action(
        &self,
        id: NodeId,
        from: &FilePath,
        copied: &Copied,
        to: FilePath,
    ) -> Action {
        let (kind, work, output) = match copied {
            Copied::File => (
                ActionKind::Copy,
                Work::Copy(vec![(from.clone(), to.clone())]),
                OutputKind::File,
            ),
            Copied::EmptyFolder => (ActionKind::Copy, Work::Copy(Vec::new()), OutputKind::Folder),
            Copied::Link(target) => (
                ActionKind::Symlink,
                Work::Symlink(FilePath::new(target)),
                OutputKind::Symlink,
            ),
        };
        let mut action = self.action(id, kind, work, to);
        action.outputs[0].kind = output;
        if *copied == Copied::File {
            action.inputs.push(from.clone().into());
        }
        action
    }

    pub(super) fn runtime_files(&mut self, id: NodeId) -> Result<(), Stop> {
        let (graph, folder) = (self.graph, self.graph[id].home.join("bin"));
        let is_windows = graph[id].prebuilt.is_none()
            && self.configs.platform(graph[id].config)?.os == Os::Windows;
        for used in graph.at_run_time(id) {
            let node = &graph[used];
            if node.config != graph[id].config || (used != id && node.kind == NodeKind::Program) {
                continue;
            }
            for item in node.own(Key::RuntimeFiles) {
                for (Listed { path, below }, copied) in
                    self.list_whole(item, true, KeepLinks::Dangling)?
                {
                    let to = folder.join(below);
                    if copied == Copied::File {
                        self.copy(id, &path, &to);
                    } else {
                        self.share(self.copy_action(id, &path, &copied, to.clone()));
                        self.outcomes[id.0].made.push(to);
                    }
                }
                self.copy_soname(id, item, &folder)?;
            }
            if is_windows && node.kind == NodeKind::Shared {
                let file = self.layout.file(used)?;
                self.copy(
                    id,
                    &file,
                    &folder.join(file.file_name().unwrap_or_default()),
                );
            }
        }
        Ok(())
    }

    /// Also copies a shared library in `runtime-files` under its soname, because that is the name by which it is
    /// loaded.
    fn copy_soname(
        &mut self,
        id: NodeId,
        item: &ResolvedEntry,
        folder: &FilePath,
    ) -> Result<(), Stop> {
        if let [Piece::File(used)] = item.value[..]
            && self.graph[used].kind == NodeKind::Shared
            && self.graph[used].prebuilt.is_none()
            && let Some(soname) = self.layout.shared_names(used)?.soname
        {
            self.copy(id, &self.layout.file(used)?, &folder.join(soname));
        }
        Ok(())
    }

    /// What running the program of `id` reads, and the actions that must be done first.
    pub(super) fn to_run(&self, id: NodeId) -> (Vec<FilePath>, Vec<FilePath>) {
        let binaries = self
            .graph
            .at_run_time(id)
            .into_iter()
            .filter(|&used| self.graph[used].kind.is_binary());
        let outcomes: Vec<_> = binaries.map(|used| &self.outcomes[used.0]).collect();
        let loads = outcomes
            .iter()
            .flat_map(|outcome| outcome.loads.clone())
            .collect();
        (
            loads,
            outcomes
                .iter()
                .flat_map(|outcome| outcome.made.clone())
                .collect(),
        )
    }
}

/// Lists the members that a copy of `folder` needs. A folder that is not empty is left out, because copying its
/// contents creates it.
pub(super) fn copied_members(
    folder: &FolderInput,
    keep_links: KeepLinks,
) -> Vec<(FilePath, Copied)> {
    let mut found: Vec<(FilePath, Copied)> = Vec::new();
    for member in &folder.members {
        match found.last() {
            Some((last, Copied::Link(_))) if member.path.starts_with(last) => continue,
            Some((last, Copied::EmptyFolder)) if member.path.starts_with(last) => {
                found.pop();
            }
            _ => {}
        }
        let stays_a_link = member.kind == FileKind::Link
            || keep_links == KeepLinks::Inner && is_inner_link(folder, member);
        let copied = match (&member.link, member.kind) {
            (Some(target), _) if stays_a_link => Copied::Link(target.clone()),
            (_, FileKind::File) => Copied::File,
            (_, FileKind::Folder) => Copied::EmptyFolder,
            // A socket, a pipe or a device cannot be copied.
            _ => continue,
        };
        found.push((member.path.clone(), copied));
    }
    found
}

/// Whether `member` is a symlink whose target never climbs out of `folder`.
fn is_inner_link(folder: &FolderInput, member: &FolderMember) -> bool {
    let Some(target) = &member.link else {
        return false;
    };
    let below = member
        .path
        .strip_prefix(&folder.path)
        .unwrap_or(&member.path);
    let mut depth = below.iter().count() - 1;
    for part in std::path::Path::new(target).components() {
        match part {
            Component::Normal(_) => depth += 1,
            Component::CurDir => {}
            Component::ParentDir if depth > 0 => depth -= 1,
            _ => return false,
        }
    }
    true
}
