//! Gathers what a target is compiled with, from itself and from what it uses.

use std::ffi::OsString;
use std::rc::Rc;

use forge_base::{ActionKind, FileKind, FilePath, OutputKind, Problem, Work};
use forge_graph::{EntryOrigin, Graph, Node, NodeId, NodeKind, Piece, ResolvedEntry};
use forge_manifest::{Key, MatchKind};
use forge_toolchain::{CompilerIdentity, Family, Language, Standard};

use super::layout::nested;
use super::{Lowering, PathBase, Stop, distinct};
use crate::setup::{flag_keys, spell, standard_key};

#[derive(Clone, Default)]
pub(super) struct Usage<'a> {
    pub include_dirs: Vec<FilePath>,
    pub system_include_dirs: Vec<FilePath>,
    /// What must be made before a compile that has these settings.
    pub after: Vec<FilePath>,
    /// Defines and flags, in the order in which they apply.
    pub flags: Vec<&'a ResolvedEntry>,
    /// The standards that dependencies ask for.
    pub standards: Vec<&'a ResolvedEntry>,
    pub threads: bool,
}

impl<'a> Lowering<'a> {
    pub(super) fn usage(&mut self, id: NodeId) -> Result<Usage<'a>, Stop> {
        let graph = self.graph;
        let own = graph[id]
            .items
            .iter()
            .filter(|item| item.entry.reach.is_own() && item.only.is_none());
        let (defaults, own): (Vec<&ResolvedEntry>, Vec<&ResolvedEntry>) =
            own.partition(|item| item.origin == EntryOrigin::Defaults);
        let (defaults, mut all) = (self.gather(id, &defaults)?, self.gather(id, &own)?);
        let own_flags = std::mem::take(&mut all.flags);
        let mut add = |more: &Usage<'a>, is_system: Option<bool>| {
            for (folders, usually) in [
                (&more.include_dirs, false),
                (&more.system_include_dirs, true),
            ] {
                if is_system.unwrap_or(usually) {
                    all.system_include_dirs.extend_from_slice(folders);
                } else {
                    all.include_dirs.extend_from_slice(folders);
                }
            }
            all.after.extend_from_slice(&more.after);
            all.flags.extend_from_slice(&more.flags);
            all.standards.extend_from_slice(&more.standards);
            all.threads |= more.threads;
        };
        add(&defaults, None);
        for used in graph.visible(id) {
            add(&*self.offer(used)?, graph.is_system(id, used));
        }
        all.flags.extend(own_flags);
        Ok(Usage {
            include_dirs: distinct(all.include_dirs),
            system_include_dirs: distinct(all.system_include_dirs),
            after: distinct(all.after),
            ..all
        })
    }

    /// Returns the settings that `id` itself offers its users, without those of its dependencies.
    fn offer(&mut self, id: NodeId) -> Result<Rc<Usage<'a>>, Stop> {
        if let Some(known) = &self.offers[id.0] {
            return known.clone();
        }
        let node = &self.graph[id];
        let items: Vec<&ResolvedEntry> = node
            .items
            .iter()
            .filter(|item| item.entry.reach.is_offered())
            .collect();
        let offer = self.gather(id, &items).map(|mut offer| {
            offer.standards = Key::STANDARDS
                .into_iter()
                .flat_map(|key| node.offered(key))
                .collect();
            offer.threads = node.kind == NodeKind::Threads;
            if node.kind == NodeKind::Generator && !node.is_on_link() {
                if !node.is_in_place() {
                    offer.include_dirs.push(node.out());
                }
                offer.after.push(node.out());
            }
            Rc::new(offer)
        });
        self.offers[id.0].insert(offer).clone()
    }

    fn gather(&mut self, id: NodeId, items: &[&'a ResolvedEntry]) -> Result<Usage<'a>, Stop> {
        let mut usage = Usage::default();
        for key in Key::COMPILE_FLAGS {
            usage
                .flags
                .extend(items.iter().filter(|item| item.entry.key == key));
        }
        for item in items {
            match item.entry.key {
                Key::IncludeDirs => usage.include_dirs.extend(self.folders(item)?),
                Key::SystemIncludeDirs => usage.system_include_dirs.extend(self.folders(item)?),
                Key::IncludeAliases => {
                    let (folder, link) = self.alias(id, item)?;
                    usage.include_dirs.push(folder);
                    usage.after.push(link);
                }
                key if Key::COMPILE_FLAGS.contains(&key) => self.wait_for_response_file(item)?,
                _ => continue,
            }
            usage.after.extend(self.made_before(id, item)?);
        }
        Ok(usage)
    }

    /// The flags in a response file are read when the command is planned, so it must exist by then.
    pub(super) fn wait_for_response_file(&self, item: &ResolvedEntry) -> Result<(), Stop> {
        for pair in item.value.windows(2) {
            if let [Piece::Text(text), Piece::Out(generator)] = pair
                && text.ends_with('@')
            {
                self.wait_for(Some(*generator))?;
            }
        }
        Ok(())
    }

    /// Returns `Stop::Waits` until planning can look into the include `folders` of a compile that comes `after` these
    /// actions. Generators fill some of those folders, and an alias has a symlink in one.
    pub(super) fn wait_for_includes(
        &self,
        folders: &[FilePath],
        after: &[FilePath],
    ) -> Result<(), Stop> {
        let generators = self
            .graph
            .nodes
            .iter()
            .filter(|node| node.kind == NodeKind::Generator);
        let mut waits: Vec<FilePath> = generators
            .map(Node::out)
            .filter(|out| after.contains(out))
            .collect();
        let is_alias = |id: &&FilePath| {
            self.shared.contains_key(*id) && folders.iter().any(|folder| id.starts_with(folder))
        };
        waits.extend(after.iter().filter(is_alias).cloned());
        waits.retain(|id| !(self.paths.has_run)(id));
        if waits.is_empty() {
            Ok(())
        } else {
            Err(Stop::Waits(waits))
        }
    }

    /// Returns the files that a compile of `id` must wait for because `item` names them. A define may name a file that
    /// depends on this compile, such as a program's own plugin. Then only the path is needed, and nothing is waited
    /// for.
    pub(super) fn made_before(
        &self,
        id: NodeId,
        item: &ResolvedEntry,
    ) -> Result<Vec<FilePath>, Problem> {
        let comes_later = |to| {
            self.graph[to].kind != NodeKind::Generator && self.graph.needed(&[to]).contains(&id)
        };
        if item.entry.key == Key::Defines && item.nodes().any(comes_later) {
            return Ok(Vec::new());
        }
        self.layout.made_for(item)
    }

    pub(super) fn folders(&mut self, item: &ResolvedEntry) -> Result<Vec<FilePath>, Stop> {
        let found = self.paths.find(item, MatchKind::Folders)?;
        let (files, base) = (self.paths.files, &found.pattern.base);
        if found.pattern.is_plain() && found.generator.is_none() {
            match files.world.kind(base) {
                FileKind::File => {
                    let problem = Problem::new(format!(
                        "`{}` takes folders, and `{base}` is a file",
                        item.entry.key
                    ));
                    return Err(problem
                        .at(item.place())
                        .hint(format!(
                            "write the folder that holds it: `{}`",
                            base.folder().unwrap_or_default()
                        ))
                        .into());
                }
                FileKind::Absent if base.is_relative() => {
                    let problem = files.missing("the folder", base).at(item.place());
                    let is_misspelt = problem
                        .hints
                        .iter()
                        .any(|hint| hint.contains("Letter case"));
                    if is_misspelt {
                        self.warnings.push(problem);
                    }
                }
                _ => {}
            }
        }
        match found.paths {
            Some(paths) => Ok(paths),
            None => self.wait_for(found.generator).map(|()| Vec::new()),
        }
    }

    /// Adds the symlink for an include alias, and returns its include folder and the symlink. Neither path contains a
    /// target's name, so two targets with the same alias still get the same compile command.
    fn alias(&mut self, id: NodeId, item: &ResolvedEntry) -> Result<(FilePath, FilePath), Stop> {
        let refuse = |cause: String| Stop::Failed(Problem::new(cause).at(item.place()));
        let (name, found) = (item.name(), self.folders(item)?);
        if name.split('/').any(|part| matches!(part, "" | "." | "..")) {
            return Err(refuse(format!(
                "`{name}` cannot be the name of an include folder"
            )));
        }
        let target = match &found[..] {
            [only]
                if item.nodes().next().is_some()
                    || self.paths.files.world.kind(only) == FileKind::Folder =>
            {
                only
            }
            [only] => {
                return Err(self
                    .paths
                    .files
                    .missing("the folder", only)
                    .at(item.place())
                    .into());
            }
            [] => return Err(refuse(format!("no folder matches the alias `{name}`"))),
            [first, second, ..] => {
                return Err(refuse(format!(
                    "several folders match the alias `{name}`, such as `{first}` and `{second}`"
                )));
            }
        };
        let aliases = self.configs.folder(self.graph[id].config).join("aliases");
        let folder = nested(
            &aliases,
            target,
            &format!("/@as-{}", name.replace('/', "@")),
        );
        let link = folder.join(name);
        let points_to = self
            .paths
            .files
            .relative(target, &link.folder().unwrap_or_default());
        let mut action = self.action(
            id,
            ActionKind::Symlink,
            Work::Symlink(points_to),
            link.clone(),
        );
        action.outputs[0].kind = OutputKind::Symlink;
        self.share(action);
        Ok((folder, link))
    }

    pub(super) fn flags(
        &self,
        items: &[&ResolvedEntry],
        language: Language,
        from: PathBase<'_>,
    ) -> Result<Vec<OsString>, Problem> {
        self.flags_under(&flag_keys(language), items, from)
    }

    /// The arguments for those of `items` that have one of `keys`.
    pub(super) fn flags_under(
        &self,
        keys: &[Key],
        items: &[&ResolvedEntry],
        from: PathBase<'_>,
    ) -> Result<Vec<OsString>, Problem> {
        let applying = items.iter().filter(|item| keys.contains(&item.entry.key));
        let word = |item: &&ResolvedEntry| {
            let is_define = item.entry.key == Key::Defines
                || matches!(item.value.first(), Some(Piece::Text(text)) if text.starts_with("-D"));
            let value = match is_define {
                true => self.layout.render_define(&item.value, from)?,
                false => self.layout.render(&item.value, from)?,
            };
            Ok(spell(item.entry.key, value))
        };
        applying.map(word).collect()
    }

    /// The target's own standard or else the default one, raised by those of its dependencies.
    pub(super) fn standard(
        &self,
        id: NodeId,
        usage: &Usage<'_>,
        language: Language,
    ) -> Result<Option<Standard>, Problem> {
        let Some(key) = standard_key(language) else {
            return Ok(None);
        };
        let node = &self.graph[id];
        let mut own: Vec<&ResolvedEntry> = node.own(key).collect();
        if own.iter().any(|item| item.origin != EntryOrigin::Defaults) {
            own.retain(|item| item.origin != EntryOrigin::Defaults);
        }
        own.sort_by_key(|item| item.entry.reach.is_offered());
        let asked = own
            .iter()
            .chain(usage.standards.iter().filter(|item| item.entry.key == key));
        let standards = asked
            .map(|item| parse(item))
            .collect::<Result<Vec<_>, _>>()?;
        if own.is_empty() && !standards.is_empty() {
            let usual = Standard::parse(
                language,
                usual_standard(self.configs.identity(node.config)?, language),
            )?;
            let raised = standards.into_iter().fold(usual, Standard::raised_to);
            return Ok((raised != usual).then_some(raised));
        }
        Ok(standards.into_iter().reduce(Standard::raised_to))
    }
}

/// Returns the standard that a compiler uses when it is given no `-std`.
fn usual_standard(compiler: &CompilerIdentity, language: Language) -> &'static str {
    match (language, compiler.family, compiler.major()) {
        (Language::Cxx, Family::Gcc, 16..) => "gnu++20",
        (Language::Cxx, Family::Gcc, 11..) | (Language::Cxx, Family::Clang, 16..) => "gnu++17",
        (Language::Cxx, ..) => "gnu++14",
        (_, Family::Gcc, 15..) => "gnu23",
        (_, Family::Gcc, 8..) | (_, Family::Clang, 11..) => "gnu17",
        _ => "gnu11",
    }
}

fn parse(item: &ResolvedEntry) -> Result<Standard, Problem> {
    let language = language_with_standard(item.entry.key).expect("the item names a standard");
    Standard::parse(language, item.text()).map_err(|problem| problem.at(item.place()))
}

/// The language whose standard `key` chooses.
fn language_with_standard(key: Key) -> Option<Language> {
    Language::all().find(|language| language.standard_key() == Some(key.name()))
}

/// A misspelt standard is an error even where nothing is compiled in its language.
pub(super) fn check_standards(graph: &Graph) -> Result<(), Problem> {
    for item in graph.nodes.iter().flat_map(|node| &node.items) {
        if Key::STANDARDS.contains(&item.entry.key) {
            parse(item)?;
        }
    }
    Ok(())
}

/// The last value that `files` items give a boolean key.
pub(super) fn switch(selected: &[&ResolvedEntry], key: Key) -> Option<bool> {
    selected
        .iter()
        .rfind(|item| item.entry.key == key)
        .map(|item| item.entry.text.value == "true")
}
