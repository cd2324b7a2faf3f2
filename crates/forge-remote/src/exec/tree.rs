//! Builds an action's input root: files are added by path, and then each folder is hashed.

use std::collections::BTreeMap;
use std::path::{Component, Path};

use crate::api;
use crate::blob::{Blob, BlobData, encode_blob};

/// Names sort by their bytes, as the API requires.
#[derive(Default)]
pub(super) struct Tree(BTreeMap<String, Node>);

enum Node {
    File(Blob, bool),
    Link(String),
    Folder(Tree),
}

impl Tree {
    /// Makes `path` a folder, with each that it passes through, and gives the names that lead to it
    /// without `..`. `None` if it leaves the root or meets a file.
    pub(super) fn add_folder<'a>(&mut self, path: &'a Path) -> Option<Vec<&'a str>> {
        let mut place = Vec::new();
        for part in path.components() {
            match part {
                Component::Normal(name) => place.push(name.to_str()?),
                Component::ParentDir => {
                    // `a/..` resolves only if `a` exists.
                    self.folder(&place)?;
                    place.pop()?;
                }
                Component::CurDir => {}
                Component::RootDir | Component::Prefix(_) => return None,
            }
        }
        self.folder(&place).map(|_| place)
    }

    fn folder(&mut self, place: &[&str]) -> Option<&mut Self> {
        let mut tree = self;
        for &name in place {
            let node = tree
                .0
                .entry(name.into())
                .or_insert_with(|| Node::Folder(Self::default()));
            let Node::Folder(inner) = node else {
                return None;
            };
            tree = inner;
        }
        Some(tree)
    }

    fn slot(&mut self, path: &Path, node: Node) -> Option<&Node> {
        let place = self.add_folder(path.parent()?)?;
        Some(
            self.folder(&place)?
                .0
                .entry(path.file_name()?.to_str()?.into())
                .or_insert(node),
        )
    }

    /// Adds a file. It gives `None` if something else has that place, as when `link/../x` and `x` are two files.
    pub(super) fn add_file(&mut self, path: &Path, blob: Blob, executable: bool) -> Option<()> {
        match self.slot(path, Node::File(blob, executable))? {
            Node::File(there, _) if *there == blob => Some(()),
            _ => None,
        }
    }

    pub(super) fn add_link(&mut self, path: &Path, target: String) -> Option<()> {
        match self.slot(path, Node::Link(target))? {
            Node::Link(_) => Some(()),
            _ => None,
        }
    }

    /// The root's digest. Each `Directory` is added to `pieces`.
    pub(super) fn finish(self, pieces: &mut Vec<BlobData>) -> Blob {
        let mut folder = api::Directory::default();
        for (name, node) in self.0 {
            match node {
                Node::File(blob, is_executable) => folder.files.push(api::FileNode {
                    name,
                    digest: Some(blob.to_wire()),
                    is_executable,
                    node_properties: None,
                }),
                Node::Link(target) => folder.symlinks.push(api::SymlinkNode {
                    name,
                    target,
                    node_properties: None,
                }),
                Node::Folder(tree) => folder.directories.push(api::DirectoryNode {
                    name,
                    digest: Some(tree.finish(pieces).to_wire()),
                }),
            }
        }
        let (blob, bytes) = encode_blob(&folder);
        pieces.push((blob, bytes));
        blob
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    #[test]
    fn names_are_sorted_and_a_folder_that_is_passed_through_exists() {
        let (mut tree, mut pieces) = (Tree::default(), Vec::new());
        for path in ["b", "through/../a", "B"] {
            tree.add_file(path.as_ref(), Blob::of(b"x"), false).unwrap();
        }
        assert!(tree.add_file("a".as_ref(), Blob::of(b"y"), false).is_none());
        assert!(
            tree.add_file("../a".as_ref(), Blob::of(b"x"), false)
                .is_none()
        );
        tree.finish(&mut pieces);
        let root = api::Directory::decode(&pieces.pop().unwrap().1[..]).unwrap();
        assert_eq!(
            root.files.iter().map(|file| &file.name).collect::<Vec<_>>(),
            ["B", "a", "b"]
        );
        assert_eq!(root.directories[0].name, "through");
    }
}
