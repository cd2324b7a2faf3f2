//! Resolves paths through a [`World`]: it finds programs on `PATH`, follows symlinks, and makes paths relative to the
//! root.

use std::ffi::{OsStr, OsString};
use std::path::{Component, Path, PathBuf};

use forge_base::{FilePath, World};
use forge_host::OsStrBytes;

/// The absolute path of the program that a shell in the root would run for `name`. The answer
/// depends on the absence of every earlier candidate.
pub fn find_program(world: &dyn World, name: impl AsRef<OsStr>) -> Option<FilePath> {
    let name = name.as_ref();
    let absolute = |path: FilePath| FilePath::new(world.root().join(path));
    if name.as_bytes().contains(&b'/') {
        let path = FilePath::new(name);
        return world.is_program(&path).then(|| absolute(path));
    }
    let folders = world.env("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path_list(&folders)
        .map(|folder| folder.join(name))
        .find(|path| world.is_program(path))
        .map(absolute)
}

/// The folders in a variable such as `PATH`. An empty element is the working folder.
pub(crate) fn path_list(list: &OsStr) -> impl Iterator<Item = FilePath> {
    // Splitting an empty list would give one empty element, and so the working folder.
    let skipped = usize::from(list.is_empty());
    list.as_bytes()
        .split(|&b| b == b':')
        .skip(skipped)
        .map(FilePath::from_bytes)
}

/// `path` made absolute, with every symlink and `..` resolved.
pub fn real_path(world: &dyn World, path: &Path) -> FilePath {
    const MAX_LINKS: u32 = 40;
    fn walk(world: &dyn World, real: &mut PathBuf, path: &Path, links: &mut u32) {
        for part in path.components() {
            match part {
                Component::CurDir => {}
                Component::ParentDir => {
                    real.pop();
                }
                Component::RootDir | Component::Prefix(_) => real.push(part),
                Component::Normal(name) => {
                    real.push(name);
                    if let Some(to) = world.link(&FilePath::new(&real))
                        && *links < MAX_LINKS
                    {
                        *links += 1;
                        real.pop();
                        walk(world, real, &to, links);
                    }
                }
            }
        }
    }
    let mut real = world.root().to_owned();
    walk(world, &mut real, path, &mut 0);
    FilePath::new(real)
}

/// Like [`FilePath::from_root`], for a path that goes on a command line.
pub(crate) fn below_root(root: &Path, path: impl AsRef<Path>) -> FilePath {
    if root.parent().is_none() {
        // Every absolute path lies below `/`, and system files must keep their full names.
        return FilePath::new(path);
    }
    FilePath::from_root(root, path)
}

/// `path` as an argument that no tool can take for an option, a response file or a sysroot.
pub(crate) fn operand(path: &FilePath) -> OsString {
    joined(
        if matches!(path.as_bytes().first(), Some(b'-' | b'@' | b'=')) {
            "./"
        } else {
            ""
        },
        path,
    )
}

pub(crate) fn joined(head: impl AsRef<OsStr>, tail: impl AsRef<OsStr>) -> OsString {
    let mut word = OsString::with_capacity(head.as_ref().len() + tail.as_ref().len());
    word.push(head);
    word.push(tail);
    word
}

/// Drops every item that equals an earlier one.
pub(crate) fn distinct<T: Clone + Eq + std::hash::Hash>(
    items: impl IntoIterator<Item = T>,
) -> Vec<T> {
    let mut seen = std::collections::HashSet::new();
    items
        .into_iter()
        .filter(|item| seen.insert(item.clone()))
        .collect()
}
