//! Decides which headers a target gives to moc.
//!
//! A header is a target's if it is listed in `sources`, or lies beside a source of the same stem. So is one of the
//! project's that those include without any condition, unless it is a library's that the target links.

use std::collections::BTreeSet;
use std::rc::Rc;

use forge_base::{FileKind, FilePath, Problem};
use forge_depscan::QtScan;
use forge_graph::{NodeId, NodeKind};
use forge_manifest::Key;
use forge_toolchain::Language;

use crate::lower::{Lowering, Stop};

const HEADER_SUFFIXES: [&str; 7] = [".h", ".hpp", ".hh", ".hxx", ".h++", "_p.h", "_p.hpp"];

/// The C++ files of one target, as far as Qt's tools are concerned.
#[derive(Default)]
pub(in crate::lower) struct Headers {
    pub sources: Vec<FilePath>,
    /// The headers that are listed, or that lie beside their sources.
    pub own: BTreeSet<FilePath>,
    /// The other headers that are included.
    pub included: BTreeSet<FilePath>,
    /// The target's own include folders.
    pub folders: Vec<FilePath>,
}

impl Lowering<'_> {
    pub(super) fn qt_headers(&mut self, id: NodeId) -> Result<Rc<Headers>, Stop> {
        if let Some(known) = self.scans.qt_headers.get(&id) {
            return Ok(known.clone());
        }
        let (node, mut headers) = (&self.graph[id], Headers::default());
        headers.sources = self.scannable(id)?;
        headers.own = self.headers_beside(id, &headers.sources);
        if node.flag(Key::Automoc) == Some(true) && node.kind != NodeKind::Interface {
            self.await_sources([id])?;
            for source in node.sources.iter().chain(&node.headers) {
                if !self.is_late(source) {
                    self.wait_for(source.generator)?;
                }
            }
            let listed = node.headers.iter().filter(|header| !self.is_late(header));
            headers.own.extend(listed.map(|header| header.path.clone()));
            for item in node
                .own(Key::IncludeDirs)
                .filter(|item| item.nodes().next().is_none())
            {
                headers.folders.extend(self.folders(item)?);
            }
            self.follow_includes(id, &mut headers)?;
        }
        let headers = Rc::new(headers);
        self.scans.qt_headers.insert(id, headers.clone());
        Ok(headers)
    }

    /// The headers of `id` that no library of its link gives to moc.
    pub(super) fn headers_for_moc(&mut self, id: NodeId) -> Result<BTreeSet<FilePath>, Stop> {
        let (graph, headers) = (self.graph, self.qt_headers(id)?);
        let mut included = headers.included.clone();
        // A plugin may use the classes of its program.
        let mut others = graph.libraries(id);
        others.extend(graph.direct(id));
        for other in others {
            if included.is_empty() || !Rc::ptr_eq(&graph[other].package, &graph[id].package) {
                continue;
            }
            let theirs = self.qt_headers(other)?;
            // Of two libraries that need each other, one must keep a header that both include.
            let yields =
                graph[other].label < graph[id].label || !graph.libraries(other).contains(&id);
            included.retain(|header| {
                !(theirs.own.contains(header) || yields && theirs.included.contains(header))
            });
        }
        Ok(&headers.own | &included)
    }

    /// The headers with the stem of one of `sources`. Those of a generator are left to its user to list.
    fn headers_beside(&self, id: NodeId, sources: &[FilePath]) -> BTreeSet<FilePath> {
        let build_dir = self.configs.folder(self.graph[id].config);
        let stems = sources
            .iter()
            .filter(|source| !source.starts_with(build_dir))
            .map(|source| FilePath::new(source.with_extension("")));
        stems
            .flat_map(|stem| HEADER_SUFFIXES.map(|suffix| stem.with_suffix(suffix)))
            .filter(|header| self.paths.files.world.kind(header) == FileKind::File)
            .collect()
    }

    fn follow_includes(&mut self, id: NodeId, headers: &mut Headers) -> Result<(), Problem> {
        let (node, files) = (&self.graph[id], self.paths.files);
        let (project, build_dir) = (&node.package.project.dir, self.configs.folder(node.config));
        let is_projects = |path: &FilePath| {
            let is_inside = if project.is_root() {
                !path.is_outside_root()
            } else {
                path.starts_with(project)
            };
            is_inside && !path.starts_with(build_dir) && Language::is_header(path)
        };
        let mut open: Vec<FilePath> = headers
            .sources
            .iter()
            .chain(&headers.own)
            .cloned()
            .collect();
        // A symlink or `..` can give one header many names.
        let mut seen: BTreeSet<_> = open.iter().map(|path| files.real(path)).collect();
        while let Some(file) = open.pop() {
            for include in self
                .qt_scan(&file)?
                .includes
                .iter()
                .filter(|include| include.is_certain)
            {
                if let Some(header) = self.find_beside(&file, &headers.folders, &include.name)
                    && is_projects(&header)
                    && seen.insert(files.real(&header))
                {
                    headers.included.insert(header.clone());
                    open.push(header);
                }
            }
        }
        Ok(())
    }

    /// Finds the file `name` beside `file`, or else in one of `folders`.
    pub(super) fn find_beside(
        &self,
        file: &FilePath,
        folders: &[FilePath],
        name: &FilePath,
    ) -> Option<FilePath> {
        let files = self.paths.files;
        let beside = file.folder();
        let mut paths = beside
            .iter()
            .chain(folders)
            .map(|folder| files.join(folder, name));
        paths.find(|path| files.world.kind(path) == FileKind::File)
    }

    pub(super) fn qt_scan(&mut self, path: &FilePath) -> Result<Rc<QtScan>, Problem> {
        if let Some(known) = self.scans.qt.get(path) {
            return Ok(known.clone());
        }
        let text = self
            .paths
            .files
            .world
            .read(path)
            .map_err(|error| Problem::io("read", path, &error))?;
        let scan = Rc::new(QtScan::of(&text));
        self.scans.qt.insert(path.clone(), scan.clone());
        Ok(scan)
    }
}
