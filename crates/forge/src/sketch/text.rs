//! Writes sketched targets as a forge.toml.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use forge_base::FilePath;
use forge_toolchain::Language;

use super::Target;
use super::facts::Tree;
use crate::tree::quoted;

const CXX20: [&str; 10] = [
    "concepts",
    "ranges",
    "span",
    "compare",
    "bit",
    "numbers",
    "coroutine",
    "format",
    "latch",
    "source_location",
];

/// A system header, with the key and the value that link its library.
const LIBRARIES: [(&str, &str, &str); 9] = [
    ("math.h", "libs", "m"),
    ("complex.h", "libs", "m"),
    ("tgmath.h", "libs", "m"),
    ("dlfcn.h", "libs", "dl"),
    ("pthread.h", "deps", "threads"),
    ("threads.h", "deps", "threads"),
    ("thread", "deps", "threads"),
    ("future", "deps", "threads"),
    ("gtest/gtest.h", "deps", "gtest"),
];

/// A path that means only itself where globs and variables are read.
fn literal(path: &FilePath) -> String {
    let escape = |c: char| if "*?[{}".contains(c) { format!("[{c}]") } else { c.into() };
    path.to_string().chars().map(escape).collect()
}

fn list(text: &mut String, key: &str, values: impl IntoIterator<Item = String>) {
    let values: Vec<String> = values.into_iter().map(|value| quoted(&value)).collect();
    match values.iter().map(|value| value.len() + 2).sum::<usize>() {
        0 => {}
        1..=80 => _ = writeln!(text, "{key} = [{}]", values.join(", ")),
        _ => _ = writeln!(text, "{key} = [\n    {},\n]", values.join(",\n    ")),
    }
}

/// A glob for each folder and extension where that is shorter, with what it must then exclude.
fn patterns(sources: &[FilePath], tree: &Tree, is_library: bool) -> (Vec<String>, Vec<String>) {
    let kind = |path: &FilePath| {
        (
            path.folder().unwrap_or_default(),
            path.extension().unwrap_or_default().to_string_lossy().into_owned(),
        )
    };
    let mut groups: BTreeMap<_, (Vec<String>, Vec<String>)> =
        sources.iter().map(|path| (kind(path), Default::default())).collect();
    let wanted: BTreeSet<&FilePath> = sources.iter().collect();
    for path in tree.files.keys() {
        if let Some((ours, others)) = groups.get_mut(&kind(path)) {
            if wanted.contains(path) { ours } else { others }.push(literal(path));
        }
    }
    let (mut listed, mut excluded) = (Vec::new(), Vec::new());
    for ((folder, extension), (ours, others)) in groups {
        if ours.len() + usize::from(is_library) > others.len() + 1 {
            listed.push(FilePath::from(literal(&folder).as_str()).join(format!("*.{extension}")).to_string());
            excluded.extend(others);
        } else {
            listed.extend(ours);
        }
    }
    (listed, excluded)
}

pub(super) fn manifest(project: &str, targets: &[Target], tree: &Tree) -> String {
    let mut text = format!("[project]\nname = {}\nversion = \"0.1.0\"\n", quoted(project));
    let includes = |name: &str| tree.files.values().any(|file| file.outside.contains(name));
    if CXX20.into_iter().any(includes) {
        text.push_str("\n[defaults]\ncxx-std = \"gnu++20\"\n");
    }
    if includes("gtest/gtest.h") {
        text.push_str("\n[dependencies]\ngtest = { pkg-config = \"gtest_main\" }\n");
    }
    let mut offered = BTreeSet::new();
    for (index, target) in targets.iter().enumerate() {
        _ = writeln!(text, "\n[{}.{}]", target.kind, target.name);
        let is_library = target.kind == "lib";
        let (sources, exclude) = patterns(&target.sources, tree, is_library);
        list(&mut text, "sources", sources);
        list(&mut text, "exclude", exclude);
        let reached = match target.sources.is_empty() {
            true => tree.reached_from(tree.files.keys().filter(|path| Language::is_header(path))),
            false => tree.reached_from(&target.sources),
        };
        let include = FilePath::from("include");
        let has_include =
            index == 0 && is_library && tree.files.keys().any(|path| path.starts_with(&include));
        let mut folders: BTreeSet<String> =
            reached.iter().flat_map(|(_, file)| &file.folders).map(literal).collect();
        folders.extend(has_include.then(|| include.to_string()));
        list(&mut text, if is_library { "public.include-dirs" } else { "include-dirs" }, &folders - &offered);
        if index == 0 && is_library {
            offered = folders;
        }
        let needs = |wanted: &str| -> BTreeSet<String> {
            let is_used = |header: &str| reached.iter().any(|(_, file)| file.outside.contains(header));
            LIBRARIES
                .iter()
                .filter(|(header, key, _)| *key == wanted && is_used(header))
                .map(|(.., value)| (*value).into())
                .collect()
        };
        let lead = if target.sources.is_empty() { "public." } else { "" };
        list(&mut text, &format!("{lead}deps"), target.deps.iter().cloned().chain(needs("deps")));
        list(&mut text, &format!("{lead}libs"), needs("libs"));
        if is_library && index > 0 {
            text.push_str("default = false\n");
        }
    }
    text
}
