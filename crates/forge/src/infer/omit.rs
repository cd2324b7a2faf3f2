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
    let mut unless_needed = BTreeMap::new();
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
                unless_needed.insert(path, FOREIGN);
            } else if !file.has_main && file.defined.contains("LLVMFuzzerTestOneInput") {
                unless_needed.insert(path, FUZZER);
            }
            for other in file
                .includes
                .iter()
                .filter(|other| Language::of(other).is_some() && !is_test(path))
            {
                unless_needed.entry(other).or_insert(INCLUDED);
            }
        }
    }
    unless_needed.retain(|path, _| !left_out.contains_key(path));
    loop {
        let is_kept = |path: &&FilePath| {
            Language::of(path).is_some()
                && !left_out.contains_key(path)
                && !unless_needed.contains_key(path)
        };
        let kept: Vec<&FilePath> = tree.files.keys().filter(is_kept).collect();
        let needed = undefined(tree, &kept);
        let has_program = kept
            .iter()
            .any(|path| tree.files[path].has_main && !is_test(path));
        let is_needed = |(path, why): &(&&FilePath, &&str)| {
            let file = &tree.files[path];
            let is_foreign = |header: &FilePath| tree.files[header].has_foreign_header;
            if file.native_includes.iter().any(is_foreign) {
                false
            } else if file.has_main {
                !has_program && **why == FOREIGN
            } else {
                file.may_define
                    .iter()
                    .any(|name| needed.contains(name.as_str()))
            }
        };
        // If two sources define the same name, the one that is not named after another system is kept.
        match unless_needed
            .iter()
            .filter(is_needed)
            .min_by_key(|(_, why)| **why == FOREIGN)
        {
            Some((&path, _)) => _ = unless_needed.remove(path),
            None => break,
        }
    }
    left_out.extend(unless_needed);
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
