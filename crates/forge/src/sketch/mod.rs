//! Works out a manifest from a tree of sources: a program for each `main`, a library of the rest,
//! and the include folders that their includes need.

mod facts;
mod text;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use forge_base::FilePath;
use forge_toolchain::Language;

use facts::{File, Tree};

/// A source that includes this many others is all of them in one.
const AMALGAMATION: usize = 3;

#[derive(Default)]
struct Target {
    /// `bin`, `lib` or `test`.
    kind: &'static str,
    name: String,
    sources: Vec<FilePath>,
    deps: Vec<String>,
}

pub(crate) struct Sketch {
    pub text: String,
    /// Each target's kind and name.
    pub targets: Vec<(&'static str, String)>,
    /// Each source that is in no target, with why.
    pub left_out: Vec<(FilePath, &'static str)>,
}

fn is_in(path: &FilePath, folders: &[&str]) -> bool {
    path.parent().into_iter().flatten().any(|part| folders.iter().any(|name| part.eq_ignore_ascii_case(name)))
}

fn words(path: &FilePath) -> Vec<String> {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    stem.split(['_', '-', '.']).map(str::to_lowercase).collect()
}

fn is_test(path: &FilePath) -> bool {
    const NAMES: [&str; 5] = ["test", "tests", "unittest", "unittests", "spec"];
    let words = words(path);
    is_in(path, &NAMES)
        || [words.first(), words.last()].into_iter().flatten().any(|word| NAMES.contains(&word.as_str()))
}

fn is_for_another_system(path: &FilePath, file: &File) -> bool {
    const NAMES: [&str; 8] = ["win", "win32", "win64", "windows", "msvc", "darwin", "macos", "osx"];
    let words = words(path);
    is_in(path, &NAMES[1..])
        || words.len() > 1 && words.iter().any(|word| NAMES.contains(&word.as_str()))
        || file.needs_windows
}

/// Letters, digits, `-` and `_`.
fn plain_name(text: &str) -> String {
    let name: String =
        text.chars().map(|c| if c.is_ascii_alphanumeric() || c == '_' { c } else { '-' }).collect();
    Some(name.trim_matches('-')).filter(|name| !name.is_empty()).unwrap_or("app").to_owned()
}

/// `None` if there is no source or header below `root`.
pub(crate) fn sketch(root: &Path) -> Option<Sketch> {
    let tree = Some(Tree::read(root)).filter(|tree| !tree.files.is_empty())?;
    let project = plain_name(&root.file_name().unwrap_or_default().to_string_lossy());
    let left_out = leave_out(&tree);
    let sources =
        tree.files.keys().filter(|path| Language::of(path).is_some() && !left_out.contains_key(path));
    let starts =
        |path: &&FilePath| tree.files[path].has_main || is_test(path) && tree.files[path].has_gtest_cases;
    let (mains, mut rest): (Vec<&FilePath>, Vec<&FilePath>) = sources.partition(starts);

    let mut taken = BTreeSet::from(["threads".to_owned(), "gtest".to_owned()]);
    let mut name_for = |wishes: &[String]| {
        let numbered = (2..).map(|number| format!("{}-{number}", wishes[0]));
        wishes.iter().cloned().chain(numbered).find(|name| taken.insert(name.clone())).unwrap_or_default()
    };
    let mut programs = Vec::new();
    for &main in &mains {
        let (stem, folder) = (plain_name(&main.file_stem()?.to_string_lossy()), main.folder()?);
        let own = folder.file_name().filter(|name| *name != "src" && *name != "source");
        let own = own.map_or_else(|| project.clone(), |name| plain_name(&name.to_string_lossy()));
        let name =
            name_for(&[if stem == "main" { own.clone() } else { stem.clone() }, format!("{own}-{stem}")]);
        // One program among several, alone in a folder that no one else includes from, owns that folder.
        let is_alone =
            mains.len() > 1 && mains.iter().filter(|other| other.starts_with(&folder)).count() == 1;
        let owns_folder = is_alone && folder.iter().count() > 1 && !tree.is_included_from_outside(&folder);
        let helpers = rest.extract_if(.., |source| owns_folder && source.starts_with(&folder));
        let sources = std::iter::once(main).chain(helpers).cloned().collect();
        programs.push(Target {
            kind: if is_test(main) { "test" } else { "bin" },
            name,
            sources,
            deps: Vec::new(),
        });
    }
    let has_tests = programs.iter().any(|program| program.kind == "test");
    let (support, core): (Vec<&FilePath>, Vec<&FilePath>) =
        rest.into_iter().partition(|path| has_tests && is_test(path));
    let mut library = |wishes: &[String], sources: Vec<&FilePath>| Target {
        kind: "lib",
        name: name_for(wishes),
        sources: sources.into_iter().cloned().collect(),
        deps: Vec::new(),
    };
    let core = (!core.is_empty() || programs.is_empty())
        .then(|| library(&[project.clone(), format!("{project}-core")], core));
    let mut support = (!support.is_empty()).then(|| library(&["test-support".into()], support));
    let core_name = core.as_ref().map(|core| core.name.clone());
    support.iter_mut().for_each(|support| support.deps.extend(core_name.clone()));
    for program in &mut programs {
        program
            .deps
            .extend(support.as_ref().filter(|_| program.kind == "test").map(|support| support.name.clone()));
        program.deps.extend(core_name.clone());
    }
    programs.sort_by_key(|program| program.kind);
    let targets: Vec<Target> = core.into_iter().chain(support).chain(programs).collect();
    Some(Sketch {
        text: text::manifest(&project, &targets, &tree),
        targets: targets.into_iter().map(|target| (target.kind, target.name)).collect(),
        left_out: left_out.into_iter().map(|(path, why)| (path.clone(), why)).collect(),
    })
}

fn leave_out(tree: &Tree) -> BTreeMap<&FilePath, &'static str> {
    let mut left_out = BTreeMap::new();
    for (path, file) in &tree.files {
        let included: Vec<&FilePath> =
            file.includes.iter().filter(|other| Language::of(other).is_some()).collect();
        let is_source = Language::of(path).is_some();
        let stands_alone = |other: &&&FilePath| tree.files[other].includes.iter().any(Language::is_header);
        if is_source && path.to_str().is_none() {
            left_out.insert(path, "a manifest cannot hold its name");
        } else if is_source && is_for_another_system(path, file) {
            left_out.insert(path, "it seems to be for another system");
        } else if is_source && included.iter().filter(stands_alone).count() >= AMALGAMATION {
            left_out.insert(path, "it includes sources that are compiled by themselves");
        } else if !is_test(path) {
            left_out.extend(included.into_iter().map(|other| (other, "another file includes it")));
        }
    }
    left_out
}
