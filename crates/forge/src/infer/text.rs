//! Writes inferred targets as a forge.toml.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use forge_base::FilePath;
use forge_toolchain::Language;
use forge_toolchain::diagnostics::is_cxx20_header;

use super::source_tree::{ScannedFile, SourceTree};
use super::{InferredKind, InferredTarget};
use crate::tree::quoted;

/// A system header, with the key and the value that link its library.
const LIBRARIES: [(&str, &str, &str); 8] = [
    ("math.h", "libs", "m"),
    ("complex.h", "libs", "m"),
    ("tgmath.h", "libs", "m"),
    ("dlfcn.h", "libs", "dl"),
    ("pthread.h", "deps", "threads"),
    ("threads.h", "deps", "threads"),
    ("thread", "deps", "threads"),
    ("future", "deps", "threads"),
];

/// A header that not every system has, with the library to link. Under `#ifdef`, it is taken to be switched off.
const INSTALLED: [(&str, &str); 18] = [
    ("curses.h", "ncurses"),
    ("ncurses.h", "ncurses"),
    ("zlib.h", "z"),
    ("bzlib.h", "bz2"),
    ("lzma.h", "lzma"),
    ("zstd.h", "zstd"),
    ("sqlite3.h", "sqlite3"),
    ("curl/curl.h", "curl"),
    ("png.h", "png"),
    ("jpeglib.h", "jpeg"),
    ("expat.h", "expat"),
    ("gmp.h", "gmp"),
    ("readline/readline.h", "readline"),
    ("openssl/ssl.h", "ssl"),
    ("openssl/", "crypto"),
    ("X11/Xlib.h", "X11"),
    ("GL/gl.h", "GL"),
    ("uuid/uuid.h", "uuid"),
];

/// Headers of libraries that need flags too, each with a dependency name and a pkg-config module.
const PACKAGES: [(&str, &str, &str); 10] = [
    ("gmock/", "gmock", "gmock_main"),
    ("gtest/", "gtest", "gtest_main"),
    ("catch2/catch_", "catch2", "catch2-with-main"),
    ("SDL.h", "sdl2", "sdl2"),
    ("SDL2/", "sdl2", "sdl2"),
    ("GLFW/", "glfw", "glfw3"),
    ("glib.h", "glib", "glib-2.0"),
    ("libxml/", "libxml2", "libxml-2.0"),
    ("ft2build.h", "freetype", "freetype2"),
    ("fmt/", "fmt", "fmt"),
];

fn always_includes<'t>(files: impl IntoIterator<Item = &'t ScannedFile>, start: &str) -> bool {
    files
        .into_iter()
        .flat_map(|file| &file.always_outside)
        .any(|name| name.starts_with(start))
}

/// The dependencies to declare, each with its module.
pub(super) fn packages(tree: &SourceTree) -> BTreeMap<&'static str, &'static str> {
    let used = PACKAGES
        .iter()
        .filter(|(start, ..)| always_includes(tree.files.values(), start));
    used.map(|&(_, name, module)| (name, module)).collect()
}

/// Escapes `path` so that none of it is read as a glob or a variable.
fn literal(path: &FilePath) -> String {
    let escape = |c: char| {
        if "*?[{}".contains(c) {
            format!("[{c}]")
        } else {
            c.into()
        }
    };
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
fn patterns(
    sources: &[FilePath],
    tree: &SourceTree,
    is_library: bool,
) -> (Vec<String>, Vec<String>) {
    let kind = |path: &FilePath| {
        (
            path.folder().unwrap_or_default(),
            path.extension()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
        )
    };
    let mut groups: BTreeMap<_, (Vec<String>, Vec<String>)> = sources
        .iter()
        .map(|path| (kind(path), Default::default()))
        .collect();
    let wanted: BTreeSet<&FilePath> = sources.iter().collect();
    for path in tree.files.keys() {
        if let Some((ours, others)) = groups.get_mut(&kind(path)) {
            let group = if wanted.contains(path) { ours } else { others };
            group.push(literal(path));
        }
    }
    let (mut listed, mut excluded) = (Vec::new(), Vec::new());
    for ((folder, extension), (ours, others)) in groups {
        if ours.len() + usize::from(is_library) > others.len() + 1 {
            listed.push(
                FilePath::from(literal(&folder).as_str())
                    .join(format!("*.{extension}"))
                    .to_string(),
            );
            excluded.extend(others);
        } else {
            listed.extend(ours);
        }
    }
    (listed, excluded)
}

pub(super) fn manifest(
    project: &str,
    version: &str,
    targets: &[InferredTarget],
    tree: &SourceTree,
) -> String {
    let mut text = format!(
        "[project]\nname = {}\nversion = {}\n",
        quoted(project),
        quoted(version)
    );
    text.push_str("\n[profile.debug]\nlinker = \"auto\"\n");
    let mut outside = tree.files.values().flat_map(|file| &file.outside);
    if outside.any(|name| is_cxx20_header(name)) {
        text.push_str("\n[defaults]\ncxx-std = \"gnu++20\"\n");
    }
    for (index, (name, module)) in packages(tree).into_iter().enumerate() {
        let heading = if index == 0 { "\n[dependencies]\n" } else { "" };
        _ = writeln!(
            text,
            "{heading}{name} = {{ pkg-config = {} }}",
            quoted(module)
        );
    }
    let mut offered = BTreeSet::new();
    for (index, target) in targets.iter().enumerate() {
        _ = writeln!(text, "\n[{}.{}]", target.kind, target.name);
        let is_library = target.kind == InferredKind::Lib;
        let (sources, exclude) = patterns(&target.sources, tree, is_library);
        list(&mut text, "sources", sources);
        list(&mut text, "exclude", exclude);
        let reached = if target.sources.is_empty() {
            tree.reached_from(tree.files.keys().filter(|path| Language::is_header(path)))
        } else {
            tree.reached_from(&target.sources)
        };
        let include = FilePath::from("include");
        let has_include =
            index == 0 && is_library && tree.files.keys().any(|path| path.starts_with(&include));
        let mut folders: BTreeSet<String> = reached
            .iter()
            .flat_map(|(_, file)| &file.folders)
            .map(literal)
            .collect();
        if has_include {
            folders.insert(include.to_string());
        }
        list(
            &mut text,
            if is_library {
                "public.include-dirs"
            } else {
                "include-dirs"
            },
            &folders - &offered,
        );
        if index == 0 && is_library {
            offered = folders;
        }
        let needs = |wanted: &str| -> BTreeSet<String> {
            let is_used = |header: &str| {
                reached
                    .iter()
                    .any(|(_, file)| file.outside.contains(header))
            };
            LIBRARIES
                .iter()
                .filter(|(header, key, _)| *key == wanted && is_used(header))
                .map(|(.., value)| (*value).into())
                .collect()
        };
        let uses = |start: &str| always_includes(reached.iter().map(|(_, file)| *file), start);
        let packages = PACKAGES
            .iter()
            .filter(|(start, ..)| uses(start))
            .map(|&(_, name, _)| name.to_owned());
        let deps: BTreeSet<String> = needs("deps").into_iter().chain(packages).collect();
        let mut libs: Vec<String> = INSTALLED
            .iter()
            .filter(|(start, _)| uses(start))
            .map(|&(_, name)| name.to_owned())
            .collect();
        libs.dedup();
        libs.extend(needs("libs"));
        let lead = if target.sources.is_empty() {
            "public."
        } else {
            ""
        };
        list(
            &mut text,
            &format!("{lead}deps"),
            target.deps.iter().cloned().chain(deps),
        );
        list(&mut text, &format!("{lead}libs"), libs);
        if is_library && index > 0 {
            text.push_str("default = false\n");
        }
    }
    text
}
