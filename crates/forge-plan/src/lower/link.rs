//! Makes a target's archive or link from its objects and from what it uses.

use std::ffi::OsString;

use forge_base::{ActionKind, FilePath, OutputKind, Work};
use forge_graph::{NodeId, NodeKind, ResolvedEntry};
use forge_manifest::Key;
use forge_toolchain::{Language, Library, Link, LinkKind, Os};

use super::compile::LateSource;
use super::{Lowering, PlannedLink, Stop, distinct};

/// A link while it is being put together.
#[derive(Default)]
pub(super) struct LinkLine {
    pub link: Link,
    /// The folders in which its shared libraries are found when it runs.
    pub run_dirs: Vec<FilePath>,
    /// The `-l` names of each target, which follow all files.
    pub names: Vec<Vec<String>>,
    pub after: Vec<FilePath>,
    /// The link uses a prebuilt shared library, which may have no run path to its own dependencies.
    pub has_foreign: bool,
    late: Vec<LateSource>,
    pub has_non_pic_code: bool,
    /// The flags for the run-time libraries that its code calls.
    runtime: Vec<OsString>,
}

/// A library in the place where the manifests put it.
pub(super) struct PlacedLibrary {
    pub library: Library,
    pub role: LibraryRole,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum LibraryRole {
    /// forge builds it.
    Built,
    /// It is a file that was made elsewhere.
    Foreign,
    /// It is a name for `-l`.
    Name,
    /// It is a name for `-l`, and the target that wraps it lists the library's own dependencies in `deps`.
    NameWithDeps,
}

/// The libraries of one target, or of several that depend on one another.
struct LibraryGroup {
    members: Vec<PlacedLibrary>,
    /// It has several static libraries, which the linker must search again and again.
    is_cycle: bool,
}

/// Flattens the groups into the link's library list, keeping each cycle as one `Library::Group`. Every `-l` name is
/// repeated at the end of the line, so a name stays here only if it may need a file that follows it.
fn in_written_order(groups: Vec<LibraryGroup>) -> Vec<Library> {
    let (mut reversed, mut file_follows, mut foreign_follows) = (Vec::new(), false, false);
    for LibraryGroup {
        members: group,
        is_cycle,
    } in groups.into_iter().rev()
    {
        let mut members = Vec::new();
        for PlacedLibrary { library, role } in group.into_iter().rev() {
            let stays = match role {
                LibraryRole::Name => foreign_follows,
                LibraryRole::NameWithDeps => file_follows,
                LibraryRole::Built | LibraryRole::Foreign => true,
            };
            file_follows |= matches!(role, LibraryRole::Built | LibraryRole::Foreign);
            foreign_follows |= role == LibraryRole::Foreign;
            if stays {
                members.push(library);
            }
        }
        if is_cycle {
            members.reverse();
            reversed.push(Library::Group(members));
        } else {
            reversed.extend(members);
        }
    }
    reversed.reverse();
    reversed
}

impl<'a> Lowering<'a> {
    pub(super) fn combine(&mut self, id: NodeId) -> Result<(), Stop> {
        let node = &self.graph[id];
        match node.kind {
            _ if node.prebuilt.is_some() => self.outcomes[id.0].loads.extend(node.prebuilt.clone()),
            NodeKind::Object => self.outcomes[id.0].made = self.compiled[id.0].clone()?.objects,
            NodeKind::Static => {
                let (objects, lto) = self.all_objects(id)?;
                let step = self.configs.tools(node.config)?.toolchain.archive(
                    &objects,
                    &self.layout.file(id)?,
                    lto,
                )?;
                self.make(id, self.step(id, step));
                self.warn_of_unused_link_flags(id)?;
            }
            NodeKind::Program | NodeKind::Shared | NodeKind::Module => self.link(id)?,
            _ => {}
        }
        Ok(())
    }

    /// The objects of `id` and of its object libraries, and whether any holds intermediate code.
    fn all_objects(&self, id: NodeId) -> Result<(Vec<FilePath>, bool), Stop> {
        let (mut objects, mut lto) = (Vec::new(), false);
        for member in std::iter::once(id).chain(self.graph.objects(id)) {
            let compiled = self.compiled[member.0].as_ref().map_err(Clone::clone)?;
            objects.extend(
                compiled
                    .objects
                    .iter()
                    .chain(&self.graph[member].prebuilt)
                    .cloned(),
            );
            lto |= compiled.lto;
        }
        Ok((objects, lto))
    }

    fn link(&mut self, id: NodeId) -> Result<(), Stop> {
        let (graph, node) = (self.graph, &self.graph[id]);
        let (tools, order) = (self.configs.tools(node.config)?, graph.link_order(id));
        let mut line = LinkLine::default();
        line.link.output = self.layout.file(id)?;
        line.link.objects = self.all_objects(id)?.0;
        self.add_code(&mut line, id)?;
        let mut items: Vec<&ResolvedEntry> = node
            .items
            .iter()
            .filter(|item| item.entry.reach.is_own())
            .collect();
        let mut groups = vec![LibraryGroup {
            members: self.add_libs(&mut line, id, id, &items)?,
            is_cycle: false,
        }];
        for group in &order {
            let mut members = Vec::new();
            for &used in group {
                let role = if graph[used].prebuilt.is_some() {
                    LibraryRole::Foreign
                } else {
                    LibraryRole::Built
                };
                if let Some(library) = self.add_library(&mut line, id, used)? {
                    members.push(PlacedLibrary { library, role });
                }
                let reaching = self.reaching(used);
                members.extend(self.add_libs(&mut line, id, used, &reaching)?);
                items.extend(reaching);
            }
            let is_cycle = group
                .iter()
                .filter(|&&used| graph[used].kind == NodeKind::Static)
                .count()
                > 1;
            groups.push(LibraryGroup { members, is_cycle });
        }
        // A list that several targets have is needed only after the last of them.
        let names = distinct(line.names.drain(..).rev())
            .into_iter()
            .rev()
            .flatten();
        line.link.libraries = in_written_order(groups)
            .into_iter()
            .chain(names.map(Library::Name))
            .collect();
        self.add_indirect(&mut line, id)?;
        self.add_dirs(&mut line, id, &items)?;

        let compiled = self.compiled[id.0].as_ref().map_err(Clone::clone)?;
        let more = line
            .runtime
            .iter()
            .filter(|flag| !compiled.own_runtime.contains(flag));
        line.link.compile_flags = compiled.flags.iter().chain(more).cloned().collect();
        if line.link.cxx && !compiled.cxx {
            // A library forces this link to use the C++ driver, so the link also takes the build's C++ flags.
            let for_cxx = tools.flags.compile(Language::Cxx);
            let missing = tools
                .toolchain
                .missing_at_link(for_cxx, line.link.compile_flags.clone())?;
            line.link.compile_flags.splice(0..0, missing);
        }
        line.link.flags = tools.flags.link();
        let used = order.concat();
        self.add_flags(&mut line, id, &used)?;
        let whole = self.mark_whole_libraries(&mut line.link, &used)?;
        self.add_windows_files(&mut line.link, id)?;
        if used
            .iter()
            .any(|&used| graph[used].kind == NodeKind::Object)
        {
            self.add_archived_objects(&mut line, id, &whole)?;
        }
        self.finish(line, id)
    }

    /// The libraries and library folders of `used` that reach the link of its users.
    fn reaching(&self, used: NodeId) -> Vec<&'a ResolvedEntry> {
        let is_open = self.graph.is_open(used);
        let reaches = |item: &&ResolvedEntry| {
            matches!(item.entry.key, Key::LinkDirs | Key::Libs)
                && (is_open || item.entry.reach.is_offered())
        };
        self.graph[used].items.iter().filter(reaches).collect()
    }

    /// Adds the object libraries inside static libraries. From an archive, the linker would take only
    /// the objects that something refers to.
    fn add_archived_objects(
        &self,
        line: &mut LinkLine,
        id: NodeId,
        whole: &[NodeId],
    ) -> Result<(), Stop> {
        let archived = self.graph.archived_objects(id);
        let mut is_linked = foldhash::HashSet::default();
        for &(archive, member) in &archived {
            if whole.contains(&archive) || self.takes_whole(&line.link.flags, archive)? {
                is_linked.insert(member);
            }
        }
        for (_, member) in archived
            .into_iter()
            .filter(|(_, member)| is_linked.insert(*member))
        {
            let compiled = self.compiled[member.0].as_ref().map_err(Clone::clone)?;
            line.link.objects.extend(
                compiled
                    .objects
                    .iter()
                    .chain(&self.graph[member].prebuilt)
                    .cloned(),
            );
        }
        Ok(())
    }

    /// Records what the code of `id` needs from any link that contains it.
    fn add_code(&self, line: &mut LinkLine, id: NodeId) -> Result<(), Stop> {
        let compiled = self.compiled[id.0].as_ref().map_err(Clone::clone)?;
        line.link.cxx |= compiled.cxx || compiled.has_cxx_object;
        line.link.lto |= compiled.lto;
        line.link.threads |= compiled.threads;
        line.has_non_pic_code |= self.graph[id].pic == Some(false) && !compiled.objects.is_empty();
        for late in &compiled.late {
            if line.late.iter().all(|known| known.source != late.source) {
                line.late.push(late.clone());
            }
        }
        for flag in &compiled.runtime {
            if !line.runtime.contains(flag) {
                line.runtime.push(flag.clone());
            }
        }
        Ok(())
    }

    fn add_library(
        &mut self,
        line: &mut LinkLine,
        id: NodeId,
        used: NodeId,
    ) -> Result<Option<Library>, Stop> {
        let node = &self.graph[used];
        if self.graph.is_open(used) {
            self.add_code(line, used)?;
        }
        line.link.threads |= node.kind == NodeKind::Threads;
        if !matches!(node.kind, NodeKind::Static | NodeKind::Shared) {
            return Ok(None);
        }
        if let Some(item) = node.item(Key::Prebuilt) {
            return self.add_foreign(line, id, item).map(Some);
        }
        let file = self.layout.file(used)?;
        if node.kind == NodeKind::Static {
            return Ok(Some(Library::File(file)));
        }
        line.run_dirs.extend(file.folder());
        Ok(Some(match self.layout.shared_names(used)?.import_library {
            Some(name) => {
                line.after.push(file);
                Library::File(node.home.join("lib").join(name))
            }
            None => Library::Shared(file),
        }))
    }

    /// Adds the shared libraries that are loaded only through others, and waits for every soname link.
    fn add_indirect(&mut self, line: &mut LinkLine, id: NodeId) -> Result<(), Stop> {
        let graph = self.graph;
        let direct: foldhash::HashSet<NodeId> =
            graph.link_order(id).into_iter().flatten().collect();
        for used in graph.libraries(id) {
            let node = &graph[used];
            if node.kind == NodeKind::Shared && node.prebuilt.is_none() {
                let (file, names) = (self.layout.file(used)?, self.layout.shared_names(used)?);
                line.after.extend(
                    names
                        .links
                        .iter()
                        .map(|(name, _)| node.home.join("lib").join(name)),
                );
                if !direct.contains(&used) && names.soname.is_some() {
                    line.link.indirect.push(file);
                }
            }
            if !direct.contains(&used) || !graph.is_open(used) {
                let is_indirect = node.kind == NodeKind::Shared && !direct.contains(&used);
                let prebuilt = if is_indirect {
                    node.item(Key::Prebuilt)
                } else {
                    None
                };
                for item in node
                    .items
                    .iter()
                    .filter(|item| item.entry.key == Key::Libs)
                    .chain(prebuilt)
                {
                    self.add_loaded(line, id, item)?;
                }
            }
        }
        Ok(())
    }

    fn finish(&mut self, line: LinkLine, id: NodeId) -> Result<(), Stop> {
        let LinkLine {
            mut link,
            run_dirs,
            after,
            late,
            has_foreign,
            ..
        } = line;
        let node = &self.graph[id];
        let (platform, mut links) = (self.configs.platform(node.config)?, Vec::new());
        match node.kind {
            NodeKind::Shared => {
                let names = self.layout.shared_names(id)?;
                link.import_library = names
                    .import_library
                    .map(|name| node.home.join("lib").join(name));
                (link.kind, link.soname, links) = (LinkKind::Shared, names.soname, names.links);
            }
            NodeKind::Module => link.kind = LinkKind::Module,
            _ => {}
        }
        let home = link.output.folder().unwrap_or_default();
        for folder in distinct(run_dirs.iter().cloned()) {
            let files = self.paths.files;
            // Outside the build folder, the relative path depends on where symlinks really lead.
            let way = if folder.starts_with(
                self.configs
                    .folder(node.config)
                    .folder()
                    .unwrap_or_default(),
            ) {
                platform.run_path(&link.output, &folder)
            } else {
                platform.run_path(&"file".into(), &files.relative(&folder, &home))
            };
            link.run_paths
                .push(way.unwrap_or_else(|| files.absolute(&folder).as_os_str().to_owned()));
        }
        if has_foreign && matches!(platform.os, Os::Linux | Os::Unix) {
            // Unlike a RUNPATH, an RPATH also serves the libraries that those libraries need.
            link.flags.insert(0, "-Wl,--disable-new-dtags".into());
        }
        let late: Vec<FilePath> = late.into_iter().map(|late| late.object).collect();
        link.objects.extend_from_slice(&late);
        (link.indirect, link.link_dirs) = (distinct(link.indirect), distinct(link.link_dirs));
        let mut action = self.step(id, self.configs.tools(node.config)?.link(&link)?);
        action.inputs.retain(|input| !late.contains(&input.path));
        (action.after, action.late) = (distinct(after), late);
        // A program may be more than one file, as Emscripten's is.
        let parts = action
            .outputs
            .iter()
            .filter(|output| output.kind == OutputKind::File);
        let parts = parts
            .map(|output| &output.path)
            .filter(|path| link.import_library.as_ref() != Some(path));
        self.outcomes[id.0].loads.extend(parts.cloned());
        self.make(id, action);
        // An installation may have to link it again.
        self.links.insert(id, PlannedLink { link, run_dirs });
        for (name, to) in links {
            let mut action = self.action(
                id,
                ActionKind::Symlink,
                Work::Symlink(to.as_str().into()),
                home.join(name),
            );
            action.outputs[0].kind = OutputKind::Symlink;
            action.after.push(home.join(to));
            self.make(id, action);
        }
        Ok(())
    }
}
