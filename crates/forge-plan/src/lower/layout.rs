//! Decides where each target's files go, and how a value is written for the command that receives it.

use std::ffi::OsString;

use forge_base::{FilePath, Problem};
use forge_graph::{Graph, NodeId, NodeKind, Piece, ResolvedEntry};
use forge_host::OsStringBytes;
use forge_manifest::Key;
use forge_toolchain::{Os, SharedNames};

use crate::setup::Configs;

/// Where a command runs, which decides how it is given paths.
#[derive(Clone, Copy)]
pub(crate) enum PathBase<'a> {
    Root,
    /// The command runs in the root, and compiles this source.
    Compile(&'a FilePath),
    Folder(&'a FilePath),
    Anywhere,
}

#[derive(Clone, Copy)]
pub(crate) struct Layout<'a> {
    pub graph: &'a Graph,
    pub configs: &'a Configs<'a>,
}

/// Maps `path` to a path below `folder`, and appends a `suffix` such as `.o`. No two paths give the same result: `..`
/// and the file system's root become names that start with `@`, and a name that starts with `@` gets another.
pub(super) fn nested(folder: &FilePath, path: &FilePath, suffix: &str) -> FilePath {
    let mut bytes = Vec::with_capacity(folder.as_bytes().len() + path.as_bytes().len() + 8);
    bytes.extend_from_slice(folder.as_bytes());
    for part in path.as_bytes().split(|&b| b == b'/') {
        let (lead, part): (&[u8], &[u8]) = match part {
            b"" => (b"/@root", b""),
            b".." => (b"/@up", b""),
            [b'@', ..] => (b"/@", part),
            _ => (b"/", part),
        };
        bytes.extend_from_slice(lead);
        bytes.extend_from_slice(part);
    }
    bytes.extend_from_slice(suffix.as_bytes());
    FilePath::from_bytes(&bytes)
}

impl Layout<'_> {
    pub(super) fn objects(&self, id: NodeId) -> FilePath {
        self.graph[id].home.join("obj").join(&self.graph[id].name)
    }

    fn stem(&self, id: NodeId) -> &str {
        self.graph[id]
            .text(Key::OutputName)
            .unwrap_or(&self.graph[id].name)
    }

    pub(super) fn shared_names(&self, id: NodeId) -> Result<SharedNames, Problem> {
        let node = &self.graph[id];
        Ok(self.configs.platform(node.config)?.shared_library(
            self.stem(id),
            node.text(Key::Version),
            node.text(Key::Soversion),
        ))
    }

    /// Returns the target's main file, or a generator's folder. A target with neither gets a path that no action
    /// produces.
    pub(crate) fn file(&self, id: NodeId) -> Result<FilePath, Problem> {
        let (node, stem) = (&self.graph[id], self.stem(id));
        if let Some(path) = &node.prebuilt {
            return Ok(path.clone());
        }
        let platform = || self.configs.platform(node.config);
        let (folder, name) = match node.kind {
            NodeKind::Program => ("bin", platform()?.program(stem)),
            NodeKind::Static => ("lib", platform()?.static_library(stem)),
            NodeKind::Module => ("lib", platform()?.module(stem)),
            NodeKind::Shared => (
                if platform()?.os == Os::Windows {
                    "bin"
                } else {
                    "lib"
                },
                self.shared_names(id)?.file,
            ),
            NodeKind::Generator => return Ok(node.out()),
            _ => return Ok(self.objects(id)),
        };
        Ok(node.home.join(folder).join(name))
    }

    /// The files and folders, made by other targets, that `item` names.
    pub(super) fn made_for(&self, item: &ResolvedEntry) -> Result<Vec<FilePath>, Problem> {
        item.nodes()
            .filter(|&id| !self.graph[id].is_on_link())
            .map(|id| self.file(id))
            .collect()
    }

    pub(super) fn path(&self, path: &FilePath, from: PathBase<'_>) -> OsString {
        let path = match from {
            PathBase::Root | PathBase::Compile(_) => path.clone(),
            PathBase::Folder(folder) => self.configs.files.relative(path, folder),
            PathBase::Anywhere => self.configs.files.absolute(path),
        };
        let lead = if matches!(path.as_bytes().first(), Some(b'-' | b'@')) {
            "./"
        } else {
            ""
        };
        [lead.as_ref(), path.as_os_str()].into_iter().collect()
    }

    /// Renders a macro definition. Its paths are absolute, since the program that holds it may run in any folder.
    pub(super) fn render_define(
        &self,
        value: &[Piece],
        from: PathBase<'_>,
    ) -> Result<OsString, Problem> {
        let (mut text, mut is_quoted) = (Vec::new(), false);
        for piece in value {
            let is_path = matches!(piece, Piece::Path(_) | Piece::File(_) | Piece::Out(_));
            let part = self.render(
                std::slice::from_ref(piece),
                if is_path { PathBase::Anywhere } else { from },
            )?;
            for byte in part.into_vec() {
                if is_path && is_quoted && matches!(byte, b'"' | b'\\') {
                    text.push(b'\\');
                } else if !is_path && byte == b'"' && text.last() != Some(&b'\\') {
                    is_quoted = !is_quoted;
                }
                text.push(byte);
            }
        }
        Ok(OsString::from_vec(text))
    }

    pub(crate) fn render(&self, value: &[Piece], from: PathBase<'_>) -> Result<OsString, Problem> {
        let mut text = OsString::new();
        for piece in value {
            match (piece, from) {
                (Piece::Text(more), _) => text.push(more),
                (Piece::Path(path), _) => text.push(self.path(path, from)),
                (Piece::File(id) | Piece::Out(id), _) => {
                    // A shell would look for a bare name on PATH.
                    let path = self.path(&self.file(*id)?, from);
                    text.push(if path.as_encoded_bytes().contains(&b'/') {
                        ""
                    } else {
                        "./"
                    });
                    text.push(path);
                }
                (Piece::Target(id), _) => text.push(&*self.graph[*id].label),
                (Piece::Source, PathBase::Compile(source)) => text.push(source),
                (Piece::Source, _) => text.push("${source}"),
                (Piece::Input, _) => text.push("${input}"),
                (Piece::Stem, _) => text.push("${stem}"),
                (Piece::Inputs, _) => text.push("${inputs}"),
                (Piece::Property(name), _) => text.push(format!("${{property.{name}}}")),
            }
        }
        Ok(text)
    }
}
