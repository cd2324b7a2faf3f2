//! Decides which sources belong in no target. A source whose name suggests leaving it out is still kept if the program
//! needs it.

use std::collections::{BTreeMap, HashSet};

use forge_base::FilePath;
use forge_toolchain::Language;

use super::source_tree::SourceTree;
use super::{is_in, is_test, words};

/// A source that includes this many other sources is taken to be an amalgamation of them.
const AMALGAMATION: usize = 3;

const FOREIGN: &str = "it seems to be for another system";
const INCLUDED: &str = "another file includes it";
const FUZZER: &str = "it is a fuzzer's entry point";

fn has_foreign_name(path: &FilePath) -> bool {
    const NAMES: [&str; 12] = [
        "win",
        "win32",
        "win64",
        "windows",
        "msvc",
        "darwin",
        "macos",
        "osx",
        "emscripten",
        "wasi",
        "freebsd",
        "solaris",
    ];
    let words = words(path);
    is_in(path, &NAMES[1..])
        || words.len() > 1 && words.iter().any(|word| NAMES.contains(&word.as_str()))
}

/// Each source that is left out, with why.
pub(super) fn leave_out(tree: &SourceTree) -> BTreeMap<&FilePath, &'static str> {
    let mut left_out = BTreeMap::new();
    // These are left out only if nothing needs them.
    let mut doubtful = BTreeMap::new();
    for (path, file) in &tree.files {
        let is_source = Language::of(path).is_some();
        let stands_alone = |other: &&FilePath| {
            Language::of(other).is_some()
                && tree.files[other].includes.iter().any(Language::is_header)
        };
        if is_source && path.to_str().is_none() {
            left_out.insert(path, "a manifest cannot hold its name");
        } else if is_source && file.has_foreign_header {
            left_out.insert(path, FOREIGN);
        } else if is_source
            && !file.has_main
            && file.native_includes.iter().filter(stands_alone).count() >= AMALGAMATION
        {
            left_out.insert(path, "it includes sources that are compiled by themselves");
        } else {
            if is_source && has_foreign_name(path) {
                doubtful.insert(path, FOREIGN);
            } else if !file.has_main && file.defined.contains("LLVMFuzzerTestOneInput") {
                doubtful.insert(path, FUZZER);
            }
            for other in file
                .includes
                .iter()
                .filter(|other| Language::of(other).is_some() && !is_test(path))
            {
                doubtful.entry(other).or_insert(INCLUDED);
            }
        }
    }
    doubtful.retain(|path, _| !left_out.contains_key(path));
    loop {
        let is_kept = |path: &&FilePath| {
            Language::of(path).is_some()
                && !left_out.contains_key(path)
                && !doubtful.contains_key(path)
        };
        let kept: Vec<&FilePath> = tree.files.keys().filter(is_kept).collect();
        let needed = undefined(tree, &kept);
        let has_program = kept
            .iter()
            .any(|path| tree.files[path].has_main && !is_test(path));
        let is_needed = |(path, why): &(&&FilePath, &&str)| {
            let file = &tree.files[path];
            match file.has_main {
                _ if file
                    .native_includes
                    .iter()
                    .any(|header| tree.files[header].has_foreign_header) =>
                {
                    false
                }
                true => !has_program && **why == FOREIGN,
                false => file
                    .may_define
                    .iter()
                    .any(|name| needed.contains(name.as_str())),
            }
        };
        // If two sources define the same name, the one that is not named after another system is kept.
        match doubtful
            .iter()
            .filter(is_needed)
            .min_by_key(|(_, why)| **why == FOREIGN)
        {
            Some((&path, _)) => _ = doubtful.remove(path),
            None => break,
        }
    }
    left_out.extend(doubtful);
    left_out
}

/// The names that `sources` use, and that neither the one that uses them nor the shared ones define.
fn undefined<'t>(tree: &'t SourceTree, sources: &[&'t FilePath]) -> HashSet<&'t str> {
    let (mut needed, mut shared) = (HashSet::new(), HashSet::new());
    for &source in sources {
        let unit = tree.compiled_with(source);
        let own: HashSet<&str> = unit
            .iter()
            .flat_map(|file| &file.may_define)
            .map(String::as_str)
            .collect();
        let used = unit.iter().flat_map(|file| &file.words).map(String::as_str);
        needed.extend(used.filter(|word| !own.contains(word)));
        if !tree.files[source].has_main {
            shared.extend(own);
        }
    }
    &needed - &shared
}
