//! Writes a `.pc` file for each installed library. Each file derives the prefix from its own location.

use std::collections::BTreeMap;
use std::fmt::Write;

use forge_base::FilePath;
use forge_manifest::{Key, Project};
use forge_toolchain::LinkerFile;

use super::export::{Export, Owner, PREFIX};
use super::words::as_single_words;
use crate::lower::distinct;

fn escaped(word: &str) -> String {
    let mut text = String::new();
    for c in word.chars() {
        match c {
            PREFIX => text += "${prefix}",
            '\n' | '\r' => text += "\\ ",
            // pkgconf has no `$$`, but every reader drops this backslash once it has filled in the variables.
            '{' if text.ends_with('$') => text += "\\{",
            ' ' | '\t' | '"' | '\'' | '\\' | '#' => text.extend(['\\', c]),
            _ => text.push(c),
        }
    }
    // A reader would trim a space at the end of a line, or take a backslash there to continue it.
    if word.ends_with([' ', '\t', '\\']) {
        text + "''"
    } else {
        text
    }
}

fn line(words: impl IntoIterator<Item = String>) -> String {
    words
        .into_iter()
        .map(|word| escaped(&word))
        .collect::<Vec<_>>()
        .join(" ")
}

/// Escapes text for a field that is not split into words.
fn prose(text: &str) -> String {
    let text = text
        .replace(['\n', '\r'], " ")
        .replace('#', "\\#")
        .replace("${", "${forge_dollar}{");
    if text.ends_with('\\') {
        text + " "
    } else {
        text
    }
}

/// Returns the link argument for a `libs` entry or a library's file. A file in `libdir` with a conventional
/// name becomes `-lNAME`.
fn library(text: &str, libdir: &FilePath) -> String {
    let own = text
        .strip_prefix(PREFIX)
        .and_then(|path| path.strip_prefix(&format!("/{libdir}/")));
    let kinds = [
        LinkerFile::Shared,
        LinkerFile::ImportLibrary,
        LinkerFile::Archive,
    ];
    match own.and_then(|file| kinds.iter().find_map(|kind| kind.link_name(file))) {
        Some(name) => format!("-l{name}"),
        None if text.contains('/') && !text.starts_with(':') => text.to_owned(),
        None => format!("-l{text}"),
    }
}

/// Makes one word of each run from `--whole-archive` to its end. pkg-config and its users drop words that come twice.
fn with_whole_archives_joined(words: Vec<String>) -> Vec<String> {
    let (mut joined, mut rest) = (Vec::new(), &words[..]);
    while let [first, ..] = rest {
        let is_end =
            |word: &String| word.ends_with("-no-whole-archive") || word.ends_with("-pop-state");
        let opens = first.starts_with("-Wl,") && first.ends_with("-whole-archive");
        let length = match rest.iter().position(is_end) {
            Some(end) if opens => end + 1,
            _ => 1,
        };
        let parts = rest[..length]
            .iter()
            .map(|word| match word.strip_prefix("-Wl,") {
                None if word.contains(',') || word.starts_with('-') && !word.starts_with("-l") => {
                    None
                }
                passed => Some(passed.unwrap_or(word)),
            });
        match parts.collect::<Option<Vec<_>>>() {
            Some(parts) if length > 1 => joined.push(format!("-Wl,{}", parts.join(","))),
            _ => joined.extend_from_slice(&rest[..length]),
        }
        rest = &rest[length..];
    }
    joined
}

fn heading(project: &Project, name: &str) -> String {
    let about = prose(project.description.as_deref().unwrap_or(name));
    let version = prose(project.version.as_deref().unwrap_or("0"));
    let fields = format!(
        "\nName: {}\nDescription: {about}\nVersion: {version}\n",
        prose(name)
    );
    if fields.contains("${") {
        format!("forge_dollar=$\n{fields}")
    } else {
        fields
    }
}

fn file(project: &Project, export: &Export, libdir: &FilePath) -> String {
    let mut cflags: Vec<String> = export
        .include_dirs
        .iter()
        .map(|folder| format!("-I{folder}"))
        .collect();
    let (mut flags, mut libs, mut requires) = (Vec::new(), Vec::new(), Vec::new());
    let mut folders = vec![format!("-L{PREFIX}/{libdir}")];
    let mut variables = BTreeMap::<String, Vec<String>>::new();
    for share in &export.shares {
        if let Owner::PkgConfig(modules) = &share.owner {
            requires.push(modules.clone());
            continue;
        }
        let (before, after) = share.link_flags();
        let (before, after) = (as_single_words(before), as_single_words(after));
        if before.iter().any(|word| word.contains("whole-archive")) {
            // If the run stood apart from the other flags, pkg-config would drop the copy that a second package gives.
            libs.extend(with_whole_archives_joined(before));
        } else {
            flags.extend(before);
        }
        // A library that was built here is linked by name, so that the user may choose between static and shared.
        libs.extend(
            share
                .link_name
                .as_ref()
                .or(share.file.as_ref())
                .map(|text| library(text, libdir)),
        );
        libs.extend(
            share
                .all(Key::Libs)
                .map(|text| library(text, libdir))
                .chain(after),
        );
        for (key, text) in &share.settings {
            match key {
                Key::IncludeDirs => cflags.push(format!("-I{text}")),
                Key::SystemIncludeDirs => cflags.extend(["-isystem".to_owned(), text.clone()]),
                Key::Defines => cflags.push(format!("-D{text}")),
                Key::Flags => cflags.push(text.clone()),
                // The file has one list for every language, and any of them takes a define.
                Key::CFlags | Key::CxxFlags if text.starts_with("-D") => cflags.push(text.clone()),
                Key::LinkDirs => folders.push(format!("-L{text}")),
                _ => {}
            }
        }
        for (name, value) in &share.properties {
            let name = name
                .replace('-', ".")
                .replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "_");
            variables
                .entry(format!("forge_property_{name}"))
                .or_default()
                .push(value.clone());
        }
    }
    for (key, name) in [(Key::CStd, "forge_c_std"), (Key::CxxStd, "forge_cxx_std")] {
        if let Some(year) = export.standard(key) {
            variables.insert(name.to_owned(), vec![year]);
        }
    }
    let mut text = format!(
        "prefix=${{pcfiledir}}/..{}\nexec_prefix=${{prefix}}\nlibdir={}\nincludedir=${{prefix}}/include\n",
        "/..".repeat(libdir.iter().count()),
        escaped(&format!("{PREFIX}/{libdir}"))
    );
    for (name, values) in variables {
        _ = writeln!(text, "{name}={}", line(values));
    }
    text += &heading(project, &export.name);
    if !requires.is_empty() {
        _ = writeln!(text, "Requires: {}", distinct(requires).join(", "));
    }
    if libs.is_empty() {
        folders.remove(0);
    }
    let link = distinct(folders).into_iter().chain(flags).chain(libs);
    text + &format!(
        "Cflags: {}\nLibs: {}\n",
        line(as_single_words(cflags)),
        line(link)
    )
}

/// Returns the path below the prefix and the text of each `.pc` file. An extra file named after the project requires
/// all the libraries, unless a library has that name.
pub(super) fn files(
    project: &Project,
    exports: &[Export],
    libdir: &FilePath,
) -> Vec<(String, String)> {
    let path = |name: &str| format!("{libdir}/pkgconfig/{}.pc", name.replace('/', "-"));
    let mut files: Vec<_> = exports
        .iter()
        .map(|export| (path(&export.name), file(project, export, libdir)))
        .collect();
    let names: Vec<&str> = exports.iter().map(|export| export.name.as_str()).collect();
    if !names.is_empty() && !names.contains(&project.name.as_str()) {
        files.push((
            path(&project.name),
            format!(
                "{}Requires: {}\n",
                heading(project, &project.name).trim_start(),
                names.join(", ")
            ),
        ));
    }
    files
}
