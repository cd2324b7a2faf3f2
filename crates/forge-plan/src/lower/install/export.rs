//! Works out what a library's users need once it is installed, in a form that each kind of package file can spell.

use forge_base::{FilePath, Problem};
use forge_graph::{Item, Kind, NodeId, Piece};
use forge_manifest::Key;
use forge_toolchain::{Language, Standard};

use super::{Content, Stage};
use crate::lower::compile::brings_library;
use crate::lower::{Lowering, Stop, names_a_file};

/// In an export's text this stands for the prefix. No manifest can hold it.
pub(super) const PREFIX: char = '\0';

/// A library that was found on this machine, which a package file of the right kind names rather than spells out.
#[derive(Clone, Default, PartialEq)]
pub(super) enum Owner {
    #[default]
    Project,
    /// The modules that were asked for.
    PkgConfig(String),
    /// The arguments of `find_package`, and the imported target.
    Cmake(Vec<String>, String),
}

/// What one target adds. Paths are absolute, or start with [`PREFIX`].
#[derive(Default)]
pub(super) struct Share {
    pub owner: Owner,
    /// Its name, if the package has it as a target, and its file.
    pub target: Option<String>,
    pub file: Option<String>,
    pub is_visible: bool,
    pub settings: Vec<(Key, String)>,
    pub properties: Vec<(String, String)>,
}

impl Share {
    pub(super) fn all(&self, key: Key) -> impl Iterator<Item = &String> {
        self.settings.iter().filter(move |(own, _)| *own == key).map(|(_, text)| text)
    }
}

pub(super) struct Export {
    pub name: String,
    pub kind: Kind,
    pub soname: Option<String>,
    pub import_library: Option<String>,
    pub include_dirs: Vec<String>,
    /// The library first, and each before those that it needs. A cycle's members come twice.
    pub shares: Vec<Share>,
}

impl Export {
    /// The newest standard that is asked for under `key`, as the two digits of its year.
    pub(super) fn standard(&self, key: Key) -> Option<String> {
        let language = if key == Key::CStd { Language::C } else { Language::Cxx };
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
            for (round, &used) in
                (0..group.len().min(2)).flat_map(|round| group.iter().map(move |used| (round, used)))
            {
                let mut share = self.share_of(stage, used, visible.contains(&used))?;
                share.settings.retain(|_| round == 0);
                shares.push(share);
            }
        }
        let names = (graph[id].kind == Kind::Shared && graph[id].prebuilt.is_none())
            .then(|| self.layout.shared_names(id))
            .transpose()?;
        let (soname, import_library) =
            names.map_or((None, None), |names| (names.soname, names.import_library));
        Ok(Export {
            name: graph[id].name.clone(),
            kind: graph[id].kind,
            soname,
            import_library,
            include_dirs: folders.iter().map(prefixed).collect(),
            shares,
        })
    }

    fn share_of(&mut self, stage: &mut Stage, id: NodeId, is_visible: bool) -> Result<Share, Stop> {
        let (node, is_open) = (&self.graph[id], self.graph.is_open(id));
        let mut share = Share { is_visible, ..Share::default() };
        if let Some(request) = node.offered(Key::PkgConfig).next() {
            share.owner = Owner::PkgConfig(request.text().to_owned());
        } else if let Some(request) = &node.package.find_package {
            let target = node
                .package
                .project
                .aliases
                .iter()
                .find(|(_, alias)| alias.table.text(Key::Alias) == Some(&node.name));
            share.owner =
                target.map_or(Owner::Project, |(name, _)| Owner::Cmake(request.clone(), name.clone()));
        }
        if matches!(node.kind, Kind::Static | Kind::Shared) {
            let outside = node.prebuilt.as_ref().filter(|_| !stage.0.values().any(|(owner, _)| *owner == id));
            share.file = Some(outside.map_or(prefixed(&self.installed_file(id)?), FilePath::to_string));
            share.target =
                (node.package.is_top() && outside.is_none() && node.is_default()).then(|| node.name.clone());
        }
        if node.kind == Kind::Threads {
            share.settings.extend(is_visible.then(|| (Key::Flags, "-pthread".to_owned())));
            share.settings.push((Key::LinkFlags, "-pthread".to_owned()));
        }
        for item in node.items.iter().filter(|item| item.only.is_none()) {
            let (key, is_offered) = (item.entry.key, item.entry.reach.is_offered());
            let applies = match key {
                Key::Libs | Key::LinkDirs | Key::LinkFlags => is_open || is_offered,
                Key::Deps | Key::PkgConfig => false,
                _ => is_offered && is_visible,
            };
            match applies.then(|| self.exported(stage, id, item)).transpose()? {
                Some(Some(text)) if key == Key::Properties => {
                    share.properties.push((item.name().to_owned(), text))
                }
                Some(Some(text)) => share.settings.push((key, text)),
                Some(None) if !matches!(key, Key::IncludeDirs | Key::SystemIncludeDirs) => {
                    let problem = Problem::new(format!(
                        "this names files that are not installed, so the users of the installed `{}` do not get it",
                        node.label
                    ));
                    self.warnings.push(problem.at(item.place()).hint("`install-files` installs more files"));
                }
                _ => {}
            }
        }
        if let Some(compiled) = self.compiled[id.0].as_ref().ok().filter(|_| is_open) {
            let flags = compiled.flags.iter().filter(|flag| brings_library(flag));
            share.settings.extend(flags.map(|flag| (Key::LinkFlags, flag.to_string_lossy().into_owned())));
            let runtime =
                if compiled.flags.iter().any(|flag| flag == "-stdlib=libc++") { "c++" } else { "stdc++" };
            share.settings.extend(
                [runtime, "m"].into_iter().filter(|_| compiled.cxx).map(|name| (Key::Libs, name.to_owned())),
            );
        }
        Ok(share)
    }

    /// The text of `item` for the users of the installation, or `None` if it names what they will not have.
    fn exported(&self, stage: &mut Stage, id: NodeId, item: &Item) -> Result<Option<String>, Stop> {
        let key = item.entry.key;
        let is_file = key == Key::Libs && (item.text().is_empty() || names_a_file(item.text()));
        if is_file || matches!(key, Key::IncludeDirs | Key::SystemIncludeDirs | Key::LinkDirs) {
            let path = self.paths.pattern(item)?.0.base;
            if self.is_elsewhere(id, &path) || key == Key::LinkDirs {
                return Ok(Some(self.paths.files.absolute(&path).to_string()));
            }
            let copy = FilePath::from("lib").join(path.file_name().unwrap_or_default());
            if is_file {
                stage.0.entry(copy.clone()).or_insert((id, Content::Copy(path)));
            }
            return Ok(is_file.then(|| prefixed(&copy)));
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
            let rest = match pieces.next_if(|next| matches!(next, Piece::Text(rest) if rest.starts_with('/')))
            {
                Some(Piece::Text(rest)) => rest.as_str(),
                _ => "",
            };
            let (below, after) = rest.split_at(rest.find(['"', ',']).unwrap_or(rest.len()));
            let path = self.paths.files.join(&start, below.trim_start_matches('/'));
            match self.counterpart(stage, &path) {
                Some(installed) => text += &prefixed(&installed),
                None if self.is_elsewhere(id, &path) => text += &self.paths.files.absolute(&path).to_string(),
                None => return Ok(None),
            }
            text += after;
        }
        Ok(Some(text))
    }

    /// Where a file is installed, or the folder that holds installed files as `path` holds their originals.
    fn counterpart(&self, stage: &Stage, path: &FilePath) -> Option<FilePath> {
        stage.0.iter().find_map(|(to, (id, content))| {
            let from = match content {
                Content::Copy(from) => from.clone(),
                Content::Binary(_) => self.layout.file(*id).ok()?,
                _ => return None,
            };
            let below = if path.as_bytes() == b"." { &*from } else { from.strip_prefix(path).ok()? };
            to.ancestors()
                .nth(below.iter().count())
                .filter(|_| to.ends_with(below) || below.as_os_str().is_empty())
                .map(FilePath::new)
        })
    }
}
