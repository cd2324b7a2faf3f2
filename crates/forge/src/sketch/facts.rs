//! What each file of a tree includes and defines.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};

use forge_base::FilePath;
use forge_depscan::{Line, definitions, outline};
use forge_toolchain::Language;
use rayon::prelude::*;

use crate::tree::{code_files, folder_for};

#[derive(Default)]
pub(super) struct File {
    /// The files of the tree that it includes.
    pub includes: Vec<FilePath>,
    /// The include folders that those need.
    pub folders: BTreeSet<FilePath>,
    /// The names that it includes and the tree does not have.
    pub outside: BTreeSet<String>,
    pub has_main: bool,
    pub has_gtest_cases: bool,
    pub needs_windows: bool,
}

pub(super) struct Tree {
    pub files: BTreeMap<FilePath, File>,
}

/// `..` is folded by text, which is good enough for a guess.
fn folded(path: &Path) -> FilePath {
    let mut out = PathBuf::new();
    for part in path.components() {
        if part != Component::ParentDir || !out.pop() {
            out.push(part);
        }
    }
    FilePath::new(out)
}

impl Tree {
    pub(super) fn read(root: &Path) -> Self {
        let paths = code_files(root);
        let mut by_name: HashMap<&OsStr, Vec<&FilePath>> = HashMap::new();
        paths
            .iter()
            .for_each(|path| by_name.entry(path.file_name().unwrap_or_default()).or_default().push(path));
        let read = |path: &FilePath| {
            (path.clone(), File::of(path, &std::fs::read(root.join(path)).unwrap_or_default(), &by_name))
        };
        Self { files: paths.par_iter().map(read).collect() }
    }

    pub(super) fn is_included_from_outside(&self, folder: &FilePath) -> bool {
        let mut outside = self.files.iter().filter(|(path, _)| !path.starts_with(folder));
        outside.any(|(_, file)| file.includes.iter().any(|included| included.starts_with(folder)))
    }

    /// `sources` and all that they include.
    pub(super) fn reached_from<'t>(
        &'t self,
        sources: impl IntoIterator<Item = &'t FilePath>,
    ) -> Vec<(&'t FilePath, &'t File)> {
        let mut seen: BTreeSet<&FilePath> = sources.into_iter().collect();
        let mut open: Vec<&FilePath> = seen.iter().copied().collect();
        while let Some(path) = open.pop() {
            open.extend(self.files[path].includes.iter().filter(|included| seen.insert(included)));
        }
        seen.into_iter().map(|path| (path, &self.files[path])).collect()
    }
}

impl File {
    fn of(path: &FilePath, text: &[u8], by_name: &HashMap<&OsStr, Vec<&FilePath>>) -> Self {
        let (mut file, beside) = (Self::default(), path.folder().unwrap_or_default());
        for line in outline(text) {
            let Line::Include { name, quoted, is_sure } = line else { continue };
            let namesakes = by_name.get(name.file_name().unwrap_or_default()).map_or(&[][..], Vec::as_slice);
            let near = folded(&beside.join(&name));
            if quoted && namesakes.contains(&&near) {
                file.includes.push(near);
                continue;
            }
            // A stand-in for a system header, kept for another platform, must not hide the real one.
            let is_systems =
                !quoted && Path::new("/usr/include").join(&name).exists() && name.iter().count() == 1;
            let is_public = |folder: &FilePath| folder.ends_with("include") || folder.ends_with("inc");
            let candidates = namesakes.iter().filter_map(|&other| Some((other, folder_for(other, &name)?)));
            let shared = |other: &FilePath| other.iter().zip(path.iter()).take_while(|(a, b)| a == b).count();
            let best = candidates
                .filter(|(_, folder)| !is_systems || folder.as_bytes() == b"include")
                .min_by_key(|(other, folder)| {
                    (std::cmp::Reverse(shared(other)), !is_public(folder), folder.as_bytes().len())
                });
            match best {
                Some((other, folder)) => {
                    file.includes.push(other.clone());
                    file.folders.insert(folder);
                }
                None => {
                    file.needs_windows |= is_sure && name.as_os_str().eq_ignore_ascii_case("windows.h");
                    file.outside.insert(name.to_string());
                }
            }
        }
        if Language::of(path).is_some_and(|language| !language.is_assembly()) {
            let defined = definitions(text);
            let has =
                |names: &[&str]| defined.iter().any(|d| !d.is_optional && names.contains(&d.name.as_str()));
            file.has_main = has(&["main"]);
            file.has_gtest_cases = has(&["TEST", "TEST_F", "TEST_P"])
                && file.outside.iter().any(|name| name.starts_with("gtest/"));
        }
        file
    }
}
