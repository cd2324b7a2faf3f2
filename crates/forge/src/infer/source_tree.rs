//! Scans a source tree for what each file includes and defines.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};

use forge_base::{FilePath, OrLog};
use forge_depscan::{OutlineLine, definitions, outline};
use forge_toolchain::Language;
use forge_toolchain::diagnostics::is_foreign_header;
use rayon::prelude::*;

use super::lines::{Branch, Lines};
use crate::tree::{code_files, folder_for};

const TEST_MACROS: [&str; 6] = [
    "TEST",
    "TEST_F",
    "TEST_P",
    "TEST_CASE",
    "SCENARIO",
    "BOOST_AUTO_TEST_CASE",
];
/// With one of these, a test framework's header defines `main`.
const MAIN_MACROS: [&str; 4] = [
    "CATCH_CONFIG_MAIN",
    "DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN",
    "BOOST_TEST_MODULE",
    "BENCHMARK_MAIN",
];

#[derive(Default)]
pub(super) struct ScannedFile {
    /// The files of the tree that it includes.
    pub includes: Vec<FilePath>,
    /// The subset of `includes` that it may include on this system.
    pub native_includes: Vec<FilePath>,
    /// The include folders that `native_includes` need.
    pub folders: BTreeSet<FilePath>,
    /// The names that it includes and the tree does not have.
    pub outside: BTreeSet<String>,
    /// The subset of `outside` that it includes without any macro being set.
    pub always_outside: BTreeSet<String>,
    /// The names that it defines for other sources, and the identifiers that it uses.
    pub defined: BTreeSet<String>,
    pub words: HashSet<String>,
    /// What it defines if the right macros are set.
    pub may_define: BTreeSet<String>,
    pub has_main: bool,
    pub has_test_cases: bool,
    pub has_gtest_cases: bool,
    pub has_foreign_header: bool,
}

pub(super) struct SourceTree {
    pub files: BTreeMap<FilePath, ScannedFile>,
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

impl SourceTree {
    pub(super) fn read(root: &Path) -> Self {
        let paths = code_files(root);
        let mut by_name: HashMap<&OsStr, Vec<&FilePath>> = HashMap::new();
        for path in &paths {
            let name = path.file_name().unwrap_or_default();
            by_name.entry(name).or_default().push(path);
        }
        let read = |path: &FilePath| {
            (
                path.clone(),
                ScannedFile::of(
                    path,
                    &std::fs::read(root.join(path))
                        .or_log(format_args!("read {path}"))
                        .unwrap_or_default(),
                    &by_name,
                ),
            )
        };
        Self {
            files: paths.par_iter().map(read).collect(),
        }
    }

    pub(super) fn is_included_from_outside(&self, folder: &FilePath) -> bool {
        let mut outside = self
            .files
            .iter()
            .filter(|(path, _)| !path.starts_with(folder));
        outside.any(|(_, file)| {
            file.includes
                .iter()
                .any(|included| included.starts_with(folder))
        })
    }

    /// `source`, and the sources that it includes on this system.
    pub(super) fn compiled_with(&self, source: &FilePath) -> Vec<&ScannedFile> {
        let (mut paths, mut next) = (vec![source], 0);
        while let Some(path) = paths.get(next) {
            next += 1;
            for included in &self.files[path].native_includes {
                if Language::of(included).is_some() && !paths.contains(&included) {
                    paths.push(included);
                }
            }
        }
        paths.into_iter().map(|path| &self.files[path]).collect()
    }

    /// Whether `source` seems to do its work from a constructor, so that no other source refers to it.
    pub(super) fn registers_itself(&self, source: &FilePath) -> bool {
        let file = &self.files[source];
        let has = |word: &str| file.words.contains(word);
        let has_constructor =
            has("__attribute__") && (has("constructor") || has("__constructor__"));
        let registers = file
            .words
            .iter()
            .any(|word| word.to_lowercase().contains("regist") && word != "register");
        let has_objects = Language::of(source) == Some(Language::Cxx)
            && (registers || (file.defined.is_empty() && !file.words.is_empty()));
        let refers_to_it = |(path, other): (&FilePath, &ScannedFile)| {
            path != source
                && Language::of(path).is_some()
                && file
                    .defined
                    .iter()
                    .any(|name| other.words.contains(name) && !other.defined.contains(name))
        };
        (has_constructor || has_objects) && !self.files.iter().any(refers_to_it)
    }

    /// `sources` and all that they include.
    pub(super) fn reached_from<'t>(
        &'t self,
        sources: impl IntoIterator<Item = &'t FilePath>,
    ) -> Vec<(&'t FilePath, &'t ScannedFile)> {
        let mut seen: BTreeSet<&FilePath> = sources.into_iter().collect();
        let mut open: Vec<&FilePath> = seen.iter().copied().collect();
        while let Some(path) = open.pop() {
            for included in &self.files[path].includes {
                if seen.insert(included) {
                    open.push(included);
                }
            }
        }
        seen.into_iter()
            .map(|path| (path, &self.files[path]))
            .collect()
    }
}

impl ScannedFile {
    fn of(path: &FilePath, text: &[u8], by_name: &HashMap<&OsStr, Vec<&FilePath>>) -> Self {
        let (mut file, beside) = (Self::default(), path.folder().unwrap_or_default());
        let lines = Lines::of(text);
        for line in outline(text) {
            let OutlineLine::Include { name, quoted, .. } = line else {
                continue;
            };
            let branch = lines.branch_of(&name.to_string());
            let namesakes = by_name
                .get(name.file_name().unwrap_or_default())
                .map_or(&[][..], Vec::as_slice);
            let near = folded(&beside.join(&name));
            if quoted && namesakes.contains(&&near) {
                file.include(near, branch);
                continue;
            }
            // A stand-in for a system header, kept for another platform, must not hide the real one.
            let is_systems = !quoted
                && Path::new("/usr/include").join(&name).exists()
                && name.iter().count() == 1;
            let is_public =
                |folder: &FilePath| folder.ends_with("include") || folder.ends_with("inc");
            let candidates = namesakes
                .iter()
                .filter_map(|&other| Some((other, folder_for(other, &name)?)));
            let shared = |other: &FilePath| {
                other
                    .iter()
                    .zip(path.iter())
                    .take_while(|(a, b)| a == b)
                    .count()
            };
            let best = candidates
                .filter(|(_, folder)| !is_systems || folder.as_bytes() == b"include")
                .min_by_key(|(other, folder)| {
                    (
                        std::cmp::Reverse(shared(other)),
                        !is_public(folder),
                        folder.as_bytes().len(),
                    )
                });
            match best {
                Some((other, folder)) => {
                    file.include(other.clone(), branch);
                    if branch != Branch::Foreign {
                        file.folders.insert(folder);
                    }
                }
                None if branch == Branch::Foreign => {}
                None => {
                    let name = name.to_string();
                    if branch == Branch::Plain {
                        file.has_foreign_header |= is_foreign_header(&name);
                        file.always_outside.insert(name.clone());
                    }
                    file.outside.insert(name);
                }
            }
        }
        if Language::of(path).is_some_and(|language| !language.is_assembly()) {
            for definition in definitions(text)
                .into_iter()
                .filter(|it| lines.words.contains(&it.name))
            {
                if !definition.is_optional {
                    file.defined.insert(definition.name.clone());
                }
                file.may_define.insert(definition.name);
            }
            file.has_main = file.defined.contains("main")
                || lines.has_old_main
                || MAIN_MACROS.iter().any(|name| lines.words.contains(*name));
            file.has_test_cases = TEST_MACROS.iter().any(|name| file.defined.contains(*name));
            file.has_gtest_cases = file.has_test_cases
                && file
                    .outside
                    .iter()
                    .any(|name| name.starts_with("gtest/") || name.starts_with("gmock/"));
            file.words = lines.words;
        }
        file
    }

    fn include(&mut self, other: FilePath, branch: Branch) {
        if branch != Branch::Foreign {
            self.native_includes.push(other.clone());
        }
        self.includes.push(other);
    }
}
