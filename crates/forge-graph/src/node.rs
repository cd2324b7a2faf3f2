//! The resolved graph: one node for each target in each configuration that needs it.

use std::ops::{Index, IndexMut};
use std::rc::Rc;
use std::sync::Arc;

use forge_base::{FilePath, Place};
use forge_manifest::{Key, ManifestEntry, Reach, TargetKind};
use forge_packages::Package;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeKind {
    Program,
    Static,
    Shared,
    Module,
    Object,
    Interface,
    /// The built-in dependency `threads`.
    Threads,
    Generator,
    /// A task, or a test that is only a command.
    Command,
}

impl NodeKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Program => "program",
            Self::Static => "static",
            Self::Shared => "shared",
            Self::Module => "module",
            Self::Object => "object",
            Self::Interface | Self::Threads => "interface",
            Self::Generator => "generator",
            Self::Command => "command",
        }
    }

    /// It is made by a link, and is loaded or run.
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Program | Self::Shared | Self::Module)
    }
}

/// Part of a value. Paths are kept apart from text, so that each can be written as the command needs it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    Text(String),
    Path(FilePath),
    /// An entry of `deps`.
    Target(NodeId),
    File(NodeId),
    /// A generator's folder.
    Out(NodeId),
    Inputs,
    Source,
    /// A `${property.K}`. A finished graph contains none.
    Property(String),
    /// The file that one run of a generator with `for-each` is for.
    Input,
    Stem,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryOrigin {
    Defaults,
    Target,
    Override,
}

/// A manifest's entry that applies, with its variables filled in.
#[derive(Clone, Debug)]
pub struct ResolvedEntry {
    pub entry: ManifestEntry,
    pub origin: EntryOrigin,
    pub value: Vec<Piece>,
    /// The glob of its `files` table.
    pub only: Option<Vec<Piece>>,
}

impl ResolvedEntry {
    pub fn place(&self) -> &Place {
        &self.entry.text.place
    }

    /// The user's own key, as in `env.NAME`.
    pub fn name(&self) -> &str {
        self.entry.name.as_ref().map_or("", |name| &name.value)
    }

    /// The value, for a key that takes no paths.
    pub fn text(&self) -> &str {
        match &self.value[..] {
            [Piece::Text(text)] => text,
            _ => "",
        }
    }

    /// The targets that the value names.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.value.iter().filter_map(|piece| match piece {
            Piece::Target(node) | Piece::File(node) | Piece::Out(node) => Some(*node),
            _ => None,
        })
    }
}

/// The use of a target through `deps`, or of a generator's folder for compiling.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub to: NodeId,
    pub reach: Reach,
}

#[derive(Clone, Debug)]
pub struct NodeSource {
    pub path: FilePath,
    /// The generator in whose folder it lies.
    pub generator: Option<NodeId>,
}

#[derive(Debug)]
pub struct Node {
    /// Its name in its own project.
    pub name: String,
    /// Its name as the user types it.
    pub label: Arc<str>,
    pub place: Place,
    pub package: Rc<Package>,
    pub config: ConfigId,
    /// Its manifest's folder.
    pub dir: FilePath,
    /// The folder of its package's outputs.
    pub home: FilePath,
    /// `None` for a library that was found on the machine.
    pub declared: Option<TargetKind>,
    pub kind: NodeKind,
    /// Defaults come first, then the target's own items, then overrides. A single value that a later one replaces is
    /// dropped.
    pub items: Vec<ResolvedEntry>,
    pub edges: Vec<Edge>,
    /// What it compiles, as far as that is known.
    pub sources: Vec<NodeSource>,
    /// The headers among its `sources`, if `automoc` looks into them, and its `.def` files.
    pub headers: Vec<NodeSource>,
    /// Generators that must run before all its sources are known.
    pub awaits: Vec<NodeId>,
    pub prebuilt: Option<FilePath>,
    /// Whether it must be, or must not be, position-independent.
    pub pic: Option<bool>,
}

impl Node {
    /// The items of `key` that apply to all of the target itself.
    pub fn own(&self, key: Key) -> impl Iterator<Item = &ResolvedEntry> {
        self.items.iter().filter(move |item| {
            item.entry.key == key && item.entry.reach.is_own() && item.only.is_none()
        })
    }

    /// The items of `key` that its users get.
    pub fn offered(&self, key: Key) -> impl Iterator<Item = &ResolvedEntry> {
        self.items
            .iter()
            .filter(move |item| item.entry.key == key && item.entry.reach.is_offered())
    }

    pub fn item(&self, key: Key) -> Option<&ResolvedEntry> {
        self.own(key).last()
    }

    pub fn text(&self, key: Key) -> Option<&str> {
        self.item(key).map(ResolvedEntry::text)
    }

    pub fn flag(&self, key: Key) -> Option<bool> {
        self.item(key).map(|item| item.entry.text.value == "true")
    }

    /// The folder that a generator fills.
    pub fn out(&self) -> FilePath {
        self.home.join("gen").join(&self.name)
    }

    /// It is a generator that runs only when a program with its sources is linked.
    pub fn is_on_link(&self) -> bool {
        self.kind == NodeKind::Generator && self.text(Key::Refresh) == Some("on-link")
    }

    /// It is a CMake project's command, which writes where CMake meant it to and not in its own folder.
    pub fn is_in_place(&self) -> bool {
        self.kind == NodeKind::Generator && self.package.cmake.is_some()
    }

    /// The kind that its `kind` key names.
    pub(crate) fn stated_kind(&self) -> Option<NodeKind> {
        let kinds = [
            NodeKind::Static,
            NodeKind::Shared,
            NodeKind::Module,
            NodeKind::Object,
            NodeKind::Interface,
        ];
        let name = self.text(Key::Kind)?;
        kinds.into_iter().find(|kind| kind.name() == name)
    }

    /// An entry by which it lists sources, if it has any.
    pub(crate) fn listed_sources(&self) -> Option<&ResolvedEntry> {
        self.item(Key::Sources)
            .or_else(|| self.item(Key::SourceLists))
    }

    /// Whether it would compile a source if it were given one.
    pub(crate) fn may_compile(&self) -> bool {
        if self.item(Key::Prebuilt).is_some() {
            return false;
        }
        match self.declared {
            Some(TargetKind::Bin) => true,
            Some(TargetKind::Lib) => self.stated_kind() != Some(NodeKind::Interface),
            Some(TargetKind::Test) => {
                self.item(Key::Command).is_none() || self.listed_sources().is_some()
            }
            _ => false,
        }
    }

    pub fn is_default(&self) -> bool {
        let usual = matches!(self.declared, Some(TargetKind::Bin | TargetKind::Lib));
        self.flag(Key::Default).unwrap_or(usual)
    }
}

#[derive(Debug, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    /// The top project's enabled targets.
    pub top: Vec<NodeId>,
    /// The labels of the targets that were found to be disabled, or pinned to another configuration.
    pub absent: Vec<(ConfigId, String)>,
    /// The declared outputs of generators that write in place. They count as present, and are not looked up on disk.
    pub foretold: foldhash::HashSet<FilePath>,
}

impl Graph {
    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len()).map(NodeId)
    }
}

impl Index<NodeId> for Graph {
    type Output = Node;
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0]
    }
}

impl IndexMut<NodeId> for Graph {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0]
    }
}

/// Adds a piece, joining text to text.
pub(crate) fn append(value: &mut Vec<Piece>, piece: Piece) {
    match (value.last_mut(), piece) {
        (Some(Piece::Text(text)), Piece::Text(more)) => *text += &more,
        (_, Piece::Text(text)) if text.is_empty() => {}
        (_, piece) => value.push(piece),
    }
}

/// One toolchain under the build's profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ConfigId(pub usize);
