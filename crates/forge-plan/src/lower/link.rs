//! Makes a target's archive or link from its objects and from what it uses.

use std::ffi::OsString;

use forge_base::{ActionKind, FilePath, OutputKind, Work};
use forge_graph::{Item, Kind, NodeId, Origin};
use forge_manifest::Key;
use forge_toolchain::{Library, Link, LinkKind, Os};

use super::compile::brings_library;
use super::{Lowering, Seen, Stop, distinct};

/// A link while it is being put together.
#[derive(Default)]
pub(super) struct Line {
    pub link: Link,
    /// The folders in which its shared libraries are found when it runs.
    pub run_dirs: Vec<FilePath>,
    /// The `-l` names of each target, which follow all files.
    pub names: Vec<Vec<String>>,
    pub after: Vec<FilePath>,
    /// It uses a shared library that forge did not link, and that may not know where its own are.
    pub has_foreign: bool,
    late: Vec<(FilePath, FilePath)>,
    has_fixed_code: bool,
}

impl<'a> Lowering<'a> {
    pub(super) fn combine(&mut self, id: NodeId) -> Result<(), Stop> {
        let node = &self.graph[id];
        match node.kind {
            _ if node.prebuilt.is_some() => self.outcomes[id.0].loads.extend(node.prebuilt.clone()),
            Kind::Object => self.outcomes[id.0].made = self.compiled[id.0].clone()?.objects,
            Kind::Static => {
                let (objects, lto) = self.all_objects(id)?;
                let step = self.configs.tools(node.config)?.toolchain.archive(
                    &objects,
                    &self.layout.file(id)?,
                    lto,
                )?;
                self.make(id, self.step(id, step));
            }
            Kind::Program | Kind::Shared | Kind::Module => self.link(id)?,
            _ => {}
        }
        Ok(())
    }

    /// The objects of `id` and of its object libraries, and whether any holds intermediate code.
    fn all_objects(&self, id: NodeId) -> Result<(Vec<FilePath>, bool), Stop> {
        let (mut objects, mut lto) = (Vec::new(), false);
        for member in std::iter::once(id).chain(self.graph.objects(id)) {
            let compiled = self.compiled[member.0].as_ref().map_err(Clone::clone)?;
            objects.extend(compiled.objects.iter().chain(&self.graph[member].prebuilt).cloned());
            lto |= compiled.lto;
        }
        Ok((objects, lto))
    }

    fn link(&mut self, id: NodeId) -> Result<(), Stop> {
        let (graph, node) = (self.graph, &self.graph[id]);
        let (tools, order) = (self.configs.tools(node.config)?, graph.link_order(id));
        let mut line = Line::default();
        line.link.output = self.layout.file(id)?;
        line.link.objects = self.all_objects(id)?.0;
        line.link.compile_flags = self.compiled[id.0].as_ref().map_err(Clone::clone)?.flags.clone();
        self.add_code(&mut line, id)?;
        let own: Vec<&Item> = node.items.iter().filter(|item| item.entry.reach.is_own()).collect();
        let mut libraries = self.add_libs(&mut line, id, &own)?;
        let mut inherited = Vec::new();
        for group in &order {
            let mut files = Vec::new();
            for &used in group {
                files.extend(self.add_library(&mut line, id, used)?);
                let items = self.reaching(id, used);
                files.extend(self.add_libs(&mut line, id, &items)?);
                inherited.extend(items);
            }
            let is_cycle = group.iter().filter(|&&used| graph[used].kind == Kind::Static).count() > 1;
            libraries.extend(if is_cycle { vec![Library::Group(files)] } else { files });
        }
        // A list that several targets have is needed only after the last of them.
        let names = distinct(line.names.drain(..).rev()).into_iter().rev().flatten();
        line.link.libraries = libraries.into_iter().chain(names.map(Library::Name)).collect();
        self.add_indirect(&mut line, id)?;
        self.add_dirs(&mut line, &[&own[..], &inherited].concat())?;
        line.link.flags = tools.flags.link();
        self.add_flags(&mut line, id, &own, &inherited)?;
        self.finish(line, id)
    }

    /// The link settings of `used` that reach the link of `id`.
    fn reaching(&self, id: NodeId, used: NodeId) -> Vec<&'a Item> {
        let (is_open, takes_defaults) =
            (self.graph.is_open(used), self.graph[id].flag(Key::Defaults) != Some(false));
        let reaches = |item: &&Item| match item.entry.key {
            Key::LinkFlags if item.origin == Origin::Defaults && !takes_defaults => false,
            Key::LinkFlags | Key::LinkDirs | Key::Libs => is_open || item.entry.reach.is_offered(),
            _ => false,
        };
        self.graph[used].items.iter().filter(reaches).collect()
    }

    /// Takes note of what the code of `id` needs from any link that holds it.
    fn add_code(&self, line: &mut Line, id: NodeId) -> Result<(), Stop> {
        let compiled = self.compiled[id.0].as_ref().map_err(Clone::clone)?;
        line.link.cxx |= compiled.cxx;
        line.link.lto |= compiled.lto;
        line.link.threads |= compiled.threads;
        line.has_fixed_code |= self.graph[id].pic == Some(false) && !compiled.objects.is_empty();
        for late in &compiled.late {
            if line.late.iter().all(|(source, _)| *source != late.0) {
                line.late.push(late.clone());
            }
        }
        for flag in compiled.flags.iter().filter(|flag| brings_library(flag)) {
            if !line.link.compile_flags.contains(flag) {
                line.link.compile_flags.push(flag.clone());
            }
        }
        Ok(())
    }

    fn add_library(&mut self, line: &mut Line, id: NodeId, used: NodeId) -> Result<Option<Library>, Stop> {
        let node = &self.graph[used];
        if self.graph.is_open(used) {
            self.add_code(line, used)?;
        }
        line.link.threads |= node.kind == Kind::Threads;
        if !matches!(node.kind, Kind::Static | Kind::Shared) {
            return Ok(None);
        }
        if let Some(item) = node.item(Key::Prebuilt) {
            return self.add_foreign(line, id, item).map(Some);
        }
        let file = self.layout.file(used)?;
        if node.kind == Kind::Static {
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
    fn add_indirect(&mut self, line: &mut Line, id: NodeId) -> Result<(), Stop> {
        let graph = self.graph;
        let direct: foldhash::HashSet<NodeId> = graph.link_order(id).into_iter().flatten().collect();
        for used in graph.libraries(id) {
            let node = &graph[used];
            if node.kind == Kind::Shared && node.prebuilt.is_none() {
                let (file, names) = (self.layout.file(used)?, self.layout.shared_names(used)?);
                line.after.extend(names.links.iter().map(|(name, _)| node.home.join("lib").join(name)));
                line.link
                    .indirect
                    .extend((!direct.contains(&used) && names.soname.is_some()).then_some(file));
            }
            if !direct.contains(&used) || !graph.is_open(used) {
                let prebuilt =
                    node.item(Key::Prebuilt).filter(|_| node.kind == Kind::Shared && !direct.contains(&used));
                for item in node.items.iter().filter(|item| item.entry.key == Key::Libs).chain(prebuilt) {
                    self.add_loaded(line, id, item)?;
                }
            }
        }
        Ok(())
    }

    /// Defaults, then dependencies, then the target. An entry that arrives by several ways counts once.
    fn add_flags(&self, line: &mut Line, id: NodeId, own: &[&Item], inherited: &[&Item]) -> Result<(), Stop> {
        let (defaults, own): (Vec<&Item>, Vec<&Item>) =
            own.iter().partition(|item| item.origin == Origin::Defaults);
        let mut seen = foldhash::HashSet::default();
        for item in
            defaults.iter().chain(inherited).chain(&own).filter(|item| item.entry.key == Key::LinkFlags)
        {
            self.wait_for_response_file(item)?;
            let flag = self.layout.render(&item.value, Seen::Root)?;
            // Only defaults arrive twice. The flags of an installed library share one place, and may repeat.
            if item.origin != Origin::Defaults
                || seen.insert((item.place().source.path.clone(), item.place().span.start, flag.clone()))
            {
                line.link.flags.push(flag);
            }
            for to in item.nodes().filter(|&to| to != id) {
                line.after.push(self.layout.file(to)?);
            }
        }
        let says_pie = |flag: &OsString| flag.as_encoded_bytes().ends_with(b"-pie");
        if line.has_fixed_code
            && self.graph[id].kind == Kind::Program
            && !line.link.flags.iter().any(says_pie)
        {
            line.link.flags.push("-no-pie".into());
        }
        Ok(())
    }

    fn finish(&mut self, line: Line, id: NodeId) -> Result<(), Stop> {
        let Line { mut link, run_dirs, after, late, has_foreign, .. } = line;
        let node = &self.graph[id];
        let (platform, mut links) = (self.configs.platform(node.config)?, Vec::new());
        match node.kind {
            Kind::Shared => {
                let names = self.layout.shared_names(id)?;
                link.import_library = names.import_library.map(|name| node.home.join("lib").join(name));
                (link.kind, link.soname, links) = (LinkKind::Shared, names.soname, names.links);
            }
            Kind::Module => link.kind = LinkKind::Module,
            _ => {}
        }
        let home = link.output.folder().unwrap_or_default();
        for folder in distinct(run_dirs.iter().cloned()) {
            let files = self.paths.files;
            // Beyond the build folder, the way there depends on where symlinks really lead.
            let way = if folder.starts_with(self.configs.folder(node.config).folder().unwrap_or_default()) {
                platform.run_path(&link.output, &folder)
            } else {
                platform.run_path(&"file".into(), &files.relative(&folder, &home))
            };
            link.run_paths.push(way.unwrap_or_else(|| files.absolute(&folder).as_os_str().to_owned()));
        }
        if has_foreign && matches!(platform.os, Os::Linux | Os::Unix) {
            // Unlike a RUNPATH, an RPATH also serves the libraries that those libraries need.
            link.flags.insert(0, "-Wl,--disable-new-dtags".into());
        }
        let late: Vec<FilePath> = late.into_iter().map(|(_, object)| object).collect();
        link.objects.extend_from_slice(&late);
        (link.indirect, link.link_dirs) = (distinct(link.indirect), distinct(link.link_dirs));
        let mut action = self.step(id, self.configs.tools(node.config)?.link(&link)?);
        action.inputs.retain(|input| !late.contains(&input.path));
        (action.after, action.late) = (distinct(after), late);
        self.make(id, action);
        self.outcomes[id.0].loads.push(link.output.clone());
        self.links.extend((!run_dirs.is_empty()).then_some((id, (link, run_dirs))));
        for (name, to) in links {
            let mut action =
                self.action(id, ActionKind::Symlink, Work::Symlink(to.as_str().into()), home.join(name));
            action.outputs[0].kind = OutputKind::Symlink;
            action.after.push(home.join(to));
            self.make(id, action);
        }
        Ok(())
    }
}
