//! Works out a manifest from a tree of sources: a program for each `main`, a library of the rest,
//! and the include folders that their includes need.

mod lines;
mod name;
mod omit;
mod source_tree;
mod text;

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use forge_base::FilePath;
use forge_toolchain::Language;

use name::{name_and_version, plain_name};
use omit::leave_out;
use source_tree::SourceTree;

/// The variants are in the order in which a manifest lists programs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum InferredKind {
    Lib,
    Bin,
    Test,
}

/// The name of the kind's table in a manifest.
impl fmt::Display for InferredKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lib => "lib",
            Self::Bin => "bin",
            Self::Test => "test",
        })
    }
}

struct InferredTarget {
    kind: InferredKind,
    name: String,
    sources: Vec<FilePath>,
    deps: Vec<String>,
}

pub(crate) struct InferredManifest {
    pub text: String,
    /// Each target's kind and name.
    pub targets: Vec<(InferredKind, String)>,
    /// Each source that is in no target, with why.
    pub left_out: Vec<(FilePath, &'static str)>,
}

fn is_in(path: &FilePath, folders: &[&str]) -> bool {
    path.parent()
        .into_iter()
        .flatten()
        .any(|part| folders.iter().any(|name| part.eq_ignore_ascii_case(name)))
}

fn words(path: &FilePath) -> Vec<String> {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    stem.split(['_', '-', '.']).map(str::to_lowercase).collect()
}

fn is_test(path: &FilePath) -> bool {
    const NAMES: [&str; 5] = ["test", "tests", "unittest", "unittests", "spec"];
    let words = words(path);
    is_in(path, &NAMES)
        || [words.first(), words.last()]
            .into_iter()
            .flatten()
            .any(|word| NAMES.contains(&word.as_str()))
}

/// Infers a manifest, or gives `None` if there is no source or header below `root`.
pub(crate) fn infer_manifest(root: &Path) -> Option<InferredManifest> {
    let tree = SourceTree::read(root);
    if tree.files.is_empty() {
        return None;
    }
    let (project, version) =
        name_and_version(&root.file_name().unwrap_or_default().to_string_lossy());
    let left_out = leave_out(&tree);
    let sources = tree
        .files
        .keys()
        .filter(|path| Language::of(path).is_some() && !left_out.contains_key(path));
    let is_entry_point = |path: &&FilePath| {
        tree.files[path].has_main || is_test(path) && tree.files[path].has_gtest_cases
    };
    let (mains, mut rest): (Vec<&FilePath>, Vec<&FilePath>) = sources.partition(is_entry_point);

    let mut taken = BTreeSet::from(["threads".to_owned(), "gtest".to_owned()]);
    taken.extend(text::packages(&tree).into_keys().map(str::to_owned));
    let mut name_for = |preferred: &[String]| {
        let numbered = (2..).map(|number| format!("{}-{number}", preferred[0]));
        preferred
            .iter()
            .cloned()
            .chain(numbered)
            .find(|name| taken.insert(name.clone()))
            .unwrap_or_default()
    };
    let mut programs = Vec::new();
    for &main in &mains {
        let (stem, folder) = (
            plain_name(&main.file_stem()?.to_string_lossy()),
            main.folder()?,
        );
        let own = folder
            .file_name()
            .filter(|name| *name != "src" && *name != "source");
        let own = own.map_or_else(
            || project.clone(),
            |name| name_and_version(&name.to_string_lossy()).0,
        );
        let name = name_for(&[
            if stem == "main" {
                own.clone()
            } else {
                stem.clone()
            },
            format!("{own}-{stem}"),
        ]);
        // If there are several programs, one that is alone in its folder gets that folder's other sources, unless a
        // file elsewhere includes from the folder.
        let is_alone = mains.len() > 1
            && mains
                .iter()
                .filter(|other| other.starts_with(&folder))
                .count()
                == 1;
        let owns_folder =
            is_alone && folder.iter().count() > 1 && !tree.is_included_from_outside(&folder);
        let helpers = rest.extract_if(.., |source| owns_folder && source.starts_with(&folder));
        let sources = std::iter::once(main).chain(helpers).cloned().collect();
        programs.push(InferredTarget {
            kind: if is_test(main) {
                InferredKind::Test
            } else {
                InferredKind::Bin
            },
            name,
            sources,
            deps: Vec::new(),
        });
    }
    keep_unreferenced(&tree, &mut programs, &mut rest);
    let has_tests = programs
        .iter()
        .any(|program| program.kind == InferredKind::Test);
    let (support, core): (Vec<&FilePath>, Vec<&FilePath>) = rest
        .into_iter()
        .partition(|path| has_tests && is_test(path));
    let mut library = |preferred: &[String], sources: Vec<&FilePath>| InferredTarget {
        kind: InferredKind::Lib,
        name: name_for(preferred),
        sources: sources.into_iter().cloned().collect(),
        deps: Vec::new(),
    };
    let mut targets = Vec::new();
    let mut core_deps = Vec::new();
    if !core.is_empty() || programs.is_empty() {
        let core = library(&[project.clone(), format!("{project}-core")], core);
        core_deps.push(core.name.clone());
        targets.push(core);
    }
    let mut test_deps = core_deps.clone();
    if !support.is_empty() {
        let mut support = library(&["test-support".into()], support);
        support.deps = core_deps.clone();
        test_deps.insert(0, support.name.clone());
        targets.push(support);
    }
    for program in &mut programs {
        program.deps = match program.kind {
            InferredKind::Test => test_deps.clone(),
            _ => core_deps.clone(),
        };
    }
    programs.sort_by_key(|program| program.kind);
    targets.extend(programs);
    Some(InferredManifest {
        text: text::manifest(
            &project,
            version.as_deref().unwrap_or("0.1.0"),
            &targets,
            &tree,
        ),
        targets: targets
            .into_iter()
            .map(|target| (target.kind, target.name))
            .collect(),
        left_out: left_out
            .into_iter()
            .map(|(path, why)| (path.clone(), why))
            .collect(),
    })
}

/// The linker takes from a library only what is referred to. So test cases, and sources that register
/// themselves, go to the programs and not to a library.
fn keep_unreferenced(
    tree: &SourceTree,
    programs: &mut [InferredTarget],
    rest: &mut Vec<&FilePath>,
) {
    rest.retain(|&source| {
        let is_of_tests = tree.files[source].has_test_cases || is_test(source);
        if !tree.files[source].has_test_cases && !tree.registers_itself(source) {
            return true;
        }
        let mut owners: Vec<&mut InferredTarget> = programs
            .iter_mut()
            .filter(|program| !is_of_tests || program.kind == InferredKind::Test)
            .collect();
        if is_of_tests {
            // The source goes to the nearest test. Among equally near ones, a test with no cases of its own is
            // preferred.
            owners.sort_by_key(|test| {
                let main = &test.sources[0];
                let shared = main
                    .iter()
                    .zip(source.iter())
                    .take_while(|(a, b)| a == b)
                    .count();
                (std::cmp::Reverse(shared), tree.files[main].has_test_cases)
            });
            owners.truncate(1);
        }
        for program in &mut owners {
            program.sources.push(source.clone());
        }
        owners.is_empty()
    });
}
