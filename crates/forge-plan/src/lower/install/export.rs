//! Works out what a library's users need once it is installed, in a form from which both CMake and pkg-config files can
//! be written.

use forge_base::{FilePath, Problem};
use forge_graph::{NodeId, NodeKind, Piece, ResolvedEntry, Toolchains};
use forge_manifest::{Key, MatchKind};
use forge_toolchain::{Language, Standard, link_flags_for_users, names_a_file, split_link_flags};

use super::{Content, Stage};
use crate::lower::{Lowering, Stop};

/// The placeholder for the install prefix in an export's text. No manifest can contain this character.
pub(super) const PREFIX: char = '\0';

/// Who provides a library. If it was found on this machine, a package file of the same kind refers to it by name
/// instead of repeating its flags.
#[derive(Clone, Default, PartialEq)]
pub(super) enum Owner {
    #[default]
    Project,
    /// The modules that were asked for.
    PkgConfig(String),
    /// The arguments of `find_package`, and the imported target.
    Cmake(Vec<String>, String),
}

/// What one target contributes to an export. Paths are absolute, or start with [`PREFIX`].
#[derive(Default)]
pub(super) struct ExportedUsage {
    pub owner: Owner,
    /// The target's name, if the installed package has it as a target.
    pub target: Option<String>,
    pub file: Option<String>,
    /// The name by which `-l` finds that file in the `lib` folder.
    pub link_name: Option<String>,
    pub is_visible: bool,
    pub settings: Vec<(Key, String)>,
    pub properties: Vec<(String, String)>,
}

impl ExportedUsage {
    pub(super) fn all(&self, key: Key) -> impl Iterator<Item = &String> {
        self.settings
            .iter()
            .filter(move |(own, _)| *own == key)
            .map(|(_, text)| text)
    }

    /// The link flags that go before the libraries, and those that are of use only after them.
    pub(super) fn link_flags(&self) -> (Vec<String>, Vec<String>) {
        let (before, after) = split_link_flags(self.all(Key::LinkFlags).map(Into::into).collect());
        let texts = |words: Vec<std::ffi::OsString>| {
            words
                .iter()
                .map(|word| word.to_string_lossy().into_owned())
                .collect()
        };
        (texts(before), texts(after))
    }
}

pub(super) struct Export {
    pub name: String,
    pub kind: NodeKind,
    pub soname: Option<String>,
    pub import_library: Option<String>,
    pub include_dirs: Vec<String>,
    /// The exported library comes first, and each library precedes those that it needs. A cycle's members appear twice.
    pub shares: Vec<ExportedUsage>,
}

impl Export {
    /// The newest standard that is asked for under `key`, as the two digits of its year.
    pub(super) fn standard(&self, key: Key) -> Option<String> {
        let language = if key == Key::CStd {
            Language::C
        } else {
            Language::Cxx
        };
        let asked = self
            .shares
            .iter()
            .flat_map(|share| share.all(key))
            .filter_map(|text| Standard::parse(language, text).ok());
        asked.map(Standard::year).max().map(|year| match year {
            1989 => "90".to_owned(),
            2003 => "98".to_owned(),
            year => format!("{:02}", year % 100),
        })
    }
}

fn prefixed(path: &FilePath) -> String {
    format!("{PREFIX}/{path}")
}

impl Lowering<'_> {
    pub(super) fn export(
        &mut self,
        stage: &mut Stage,
        id: NodeId,
        folders: &[FilePath],
    ) -> Result<Export, Stop> {
        let (graph, visible, mut shares) = (self.graph, self.graph.seen_by_user(id), Vec::new());
        for mut group in graph.link_order_of_user(id) {
            group.sort_by_key(|&used| used != id);
            for (round, &used) in (0..group.len().min(2))
                .flat_map(|round| group.iter().map(move |used| (round, used)))
            {
                let mut share = self.share_of(stage, used, visible.contains(&used))?;
                // A shared library holds such an archive itself, and a second copy would register its code twice.
                if graph[id].kind != NodeKind::Shared {
                    share
                        .settings
                        .extend(self.whole_archive_flags(used, &share));
                }
                if round > 0 {
                    (share.settings, share.properties) = Default::default();
                }
                shares.push(share);
            }
        }
        let (soname, import_library) = match (graph[id].kind, &graph[id].prebuilt) {
            (NodeKind::Shared, Some(file)) => (
                self.configs
                    .inspect(file)
                    .ok()
                    .and_then(|found| found.soname),
                None,
            ),
            (NodeKind::Shared, None) => self
                .layout
                .shared_names(id)
                .map(|names| (names.soname, names.import_library))?,
            _ => (None, None),
        };
        Ok(Export {
            name: graph[id].name.clone(),
            kind: graph[id].kind,
            soname,
            import_library,
            include_dirs: folders.iter().map(prefixed).collect(),
            shares,
        })
    }

    /// The flags that have a user link all of the archive of `id`, if it says `whole-archive`.
    fn whole_archive_flags(&self, id: NodeId, share: &ExportedUsage) -> Vec<(Key, String)> {
        let node = &self.graph[id];
        match &share.file {
            Some(file)
                if node.kind == NodeKind::Static && node.flag(Key::WholeArchive) == Some(true) =>
            {
                let words = ["-Wl,--whole-archive", file, "-Wl,--no-whole-archive"];
                words.map(|word| (Key::LinkFlags, word.to_owned())).into()
            }
            _ => Vec::new(),
        }
    }

    fn share_of(
        &mut self,
        stage: &mut Stage,
        id: NodeId,
        is_visible: bool,
    ) -> Result<ExportedUsage, Stop> {
        let (node, is_open) = (&self.graph[id], self.graph.is_open(id));
        let mut share = ExportedUsage {
            is_visible,
            ..ExportedUsage::default()
        };
        if let Some(request) = node.offered(Key::PkgConfig).next() {
            share.owner = Owner::PkgConfig(request.text().to_owned());
        } else if let Some(request) = &node.package.find_package {
            let target = node
                .package
                .project
                .aliases
                .iter()
                .find(|(_, alias)| alias.table.text(Key::Alias) == Some(&node.name));
            share.owner = target.map_or(Owner::Project, |(name, _)| {
                Owner::Cmake(request.clone(), name.clone())
            });
        }
        if matches!(node.kind, NodeKind::Static | NodeKind::Shared) {
            let installed = self.installed_file(stage, id)?;
            let outside = node
                .prebuilt
                .as_ref()
                .filter(|file| file.is_absolute() && !stage.files.contains_key(&installed));
            share.file = Some(outside.map_or(prefixed(&installed), FilePath::to_string));
            if node.prebuilt.is_none() {
                share.link_name = Some(node.text(Key::OutputName).unwrap_or(&node.name).to_owned());
            }
            share.target = (node.package.is_top() && outside.is_none() && node.is_default())
                .then(|| node.name.clone());
        }
        if node.kind == NodeKind::Threads {
            if is_visible {
                share.settings.push((Key::Flags, "-pthread".to_owned()));
            }
            share.settings.push((Key::LinkFlags, "-pthread".to_owned()));
        }
        let link_flags = self.link_flags_of_users(id)?;
        for item in node.items.iter().filter(|item| item.only.is_none()) {
            let (key, is_offered) = (item.entry.key, item.entry.reach.is_offered());
            let applies = match key {
                Key::Libs | Key::LinkDirs => is_open || is_offered,
                Key::LinkFlags => link_flags
                    .iter()
                    .any(|(passed, _)| std::ptr::eq(*passed, item)),
                Key::Deps | Key::PkgConfig => false,
                _ => is_offered && is_visible,
            };
            if !applies {
                continue;
            }
            match self.exported(stage, id, item)? {
                Some(text) if key == Key::Properties => {
                    share.properties.push((item.name().to_owned(), text))
                }
                // One word may hold both an option for the users and one that stays with the library.
                Some(text)
                    if key == Key::LinkFlags
                        && !is_offered
                        && node.kind == NodeKind::Static
                        && text.starts_with("-Wl,") =>
                {
                    let left = link_flags_for_users(&[text.into()], self.is_always_static(id)?)
                        .into_iter()
                        .flatten();
                    share
                        .settings
                        .extend(left.map(|word| (key, word.to_string_lossy().into_owned())));
                }
                Some(text)
                    if key == Key::SystemIncludeDirs && self.is_searched_anyway(id, &text)? => {}
                Some(text) => share.settings.push((key, text)),
                None if !matches!(key, Key::IncludeDirs | Key::SystemIncludeDirs) => {
                    let problem = Problem::new(format!(
                        "this names files that are not installed, so the users of the installed `{}` do not get it",
                        node.label
                    ));
                    self.warnings.push(
                        problem
                            .at(item.place())
                            .hint("`install-files` installs more files"),
                    );
                }
                _ => {}
            }
        }
        if is_open && let Ok(compiled) = &self.compiled[id.0] {
            // Only a link that is told to optimise can read intermediate code.
            let lto = compiled.lto.then(|| "-flto".to_owned());
            let flags = compiled
                .runtime
                .iter()
                .map(|flag| flag.to_string_lossy().into_owned())
                .chain(lto);
            let new: Vec<_> = flags
                .filter(|flag| share.all(Key::LinkFlags).all(|given| given != flag))
                .collect();
            share
                .settings
                .splice(0..0, new.into_iter().map(|flag| (Key::LinkFlags, flag)));
            let runtime = if compiled.runtime.iter().any(|flag| flag == "-stdlib=libc++") {
                "c++"
            } else {
                "stdc++"
            };
            if compiled.cxx {
                for name in [runtime, "m"] {
                    share.settings.push((Key::Libs, name.to_owned()));
                }
            }
        }
        Ok(share)
    }

    /// Whether the compiler searches this folder by itself, and would be harmed by an `-isystem` for it.
    fn is_searched_anyway(&self, id: NodeId, folder: &str) -> Result<bool, Problem> {
        let real = self.paths.files.real(&folder.into());
        let own = self.configs.search_paths(self.graph[id].config)?.headers;
        Ok(own
            .iter()
            .any(|folder| self.paths.files.real(folder) == real))
    }

    /// Adds a vendored library that the users of `id` link with, and gives its path below the prefix.
    fn add_for_users(
        &self,
        stage: &mut Stage,
        id: NodeId,
        file: FilePath,
    ) -> Result<FilePath, Stop> {
        let installed = stage.libdir.join(file.file_name().unwrap_or_default());
        let read = |path| self.paths.files.world.read(path).ok();
        match stage.files.get(&installed) {
            Some((_, Content::Link(_))) => {}
            Some((_, Content::Copy(other))) if *other == file || read(other) == read(&file) => {}
            _ => self.put(stage, id, installed.clone(), Content::Copy(file.clone()))?,
        }
        stage.vendored.push((id, file));
        Ok(installed)
    }

    /// Returns the installed form of a `link-dirs` entry. If the folder is in the checkout, the libraries that `id`
    /// links from it are installed too.
    fn exported_link_folder(
        &self,
        stage: &mut Stage,
        id: NodeId,
        item: &ResolvedEntry,
    ) -> Result<String, Stop> {
        let found = self.paths.find(item, MatchKind::Folders)?;
        if self.is_elsewhere(id, &found.pattern.base) || !self.is_in_checkout(&found.pattern.base) {
            return Ok(self.paths.files.absolute(&found.pattern.base).to_string());
        }
        self.wait_for(found.generator)?;
        let folders = found.paths.unwrap_or_default();
        for named in &self.graph[id].items {
            let name = match named.entry.key {
                Key::Libs if !names_a_file(named.text()) => Some(named.text()),
                Key::LinkFlags => named.text().strip_prefix("-l"),
                _ => None,
            };
            let Some(name) = name.filter(|name| !name.is_empty()) else {
                continue;
            };
            if let Some(file) = self
                .find_library(name, &folders)?
                .filter(|file| self.is_vendored(file))
            {
                self.add_for_users(stage, id, file)?;
            }
        }
        Ok(prefixed(&stage.libdir))
    }

    /// The text of `item` for the users of the installation, or `None` if it names what they will not have.
    fn exported(
        &self,
        stage: &mut Stage,
        id: NodeId,
        item: &ResolvedEntry,
    ) -> Result<Option<String>, Stop> {
        let key = item.entry.key;
        let is_file = key == Key::Libs && (item.text().is_empty() || names_a_file(item.text()));
        if key == Key::LinkDirs {
            return self.exported_link_folder(stage, id, item).map(Some);
        }
        if is_file || matches!(key, Key::IncludeDirs | Key::SystemIncludeDirs) {
            let (pattern, generator) = self.paths.pattern(item)?;
            if self.is_elsewhere(id, &pattern.base) {
                return Ok(Some(self.paths.files.absolute(&pattern.base).to_string()));
            }
            if !is_file {
                return Ok(None);
            }
            self.wait_for(generator)?;
            return Ok(Some(prefixed(&self.add_for_users(
                stage,
                id,
                pattern.base,
            )?)));
        }
        let (mut text, mut pieces) = (String::new(), item.value.iter().peekable());
        while let Some(piece) = pieces.next() {
            let start = match piece {
                _ if matches!(key, Key::Sources | Key::IncludeAliases) => return Ok(None),
                Piece::Text(more) => {
                    text += more;
                    continue;
                }
                Piece::Path(path) => path.clone(),
                Piece::File(to) | Piece::Out(to) => self.layout.file(*to)?,
                _ => return Ok(None),
            };
            let rest = match pieces
                .next_if(|next| matches!(next, Piece::Text(rest) if rest.starts_with('/')))
            {
                Some(Piece::Text(rest)) => rest.as_str(),
                _ => "",
            };
            let (below, after) = rest.split_at(rest.find(['"', ',']).unwrap_or(rest.len()));
            let path = self.paths.files.join(&start, below.trim_start_matches('/'));
            match self.counterpart(stage, &path) {
                Some(installed) => text += &prefixed(&installed),
                None if self.is_elsewhere(id, &path) => {
                    text += &self.paths.files.absolute(&path).to_string()
                }
                None => return Ok(None),
            }
            text += after;
        }
        Ok(Some(text))
    }

    /// Returns where the file `path` is installed. For a folder, it returns the installed folder that holds files from
    /// it in the same layout.
    fn counterpart(&self, stage: &Stage, path: &FilePath) -> Option<FilePath> {
        stage.files.iter().find_map(|(to, (_, content))| {
            let from = match content {
                Content::Copy(from) => from.clone(),
                Content::Binary(id) => self.layout.file(*id).ok()?,
                _ => return None,
            };
            let below = if path.is_root() {
                &*from
            } else {
                from.strip_prefix(path).ok()?
            };
            if !to.ends_with(below) && !below.as_os_str().is_empty() {
                return None;
            }
            to.ancestors().nth(below.iter().count()).map(FilePath::new)
        })
    }
}
