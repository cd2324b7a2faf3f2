//! Writes a `.pc` file for each installed library. Each finds the prefix from where it lies.

use std::collections::BTreeMap;
use std::fmt::Write;

use forge_manifest::{Key, Project};

use super::export::{Export, Owner, PREFIX};
use crate::lower::distinct;

fn escaped(word: &str) -> String {
    let plain = |c: char| match c {
        PREFIX => "${prefix}".to_owned(),
        '\n' => " ".to_owned(),
        ' ' | '\t' | '"' | '\'' | '\\' | '#' => format!("\\{c}"),
        _ => c.to_string(),
    };
    word.replace("${", "$${").chars().map(plain).collect()
}

fn line(words: impl IntoIterator<Item = String>) -> String {
    words.into_iter().map(|word| escaped(&word)).collect::<Vec<_>>().join(" ")
}

/// An installed library goes by its name, so that the user may choose between static and shared.
fn library(text: &str) -> String {
    let own = text
        .strip_prefix(PREFIX)
        .and_then(|path| path.strip_prefix("/lib/lib").or(path.strip_prefix("/bin/lib")));
    let name = own.and_then(|file| {
        file.strip_suffix(".a").or(file.strip_suffix(".dll")).or(file.split_once(".so").map(|(name, _)| name))
    });
    match name {
        Some(name) => format!("-l{name}"),
        None if text.contains('/') => text.to_owned(),
        None => format!("-l{text}"),
    }
}

fn heading(project: &Project, name: &str) -> String {
    let about = project
        .description
        .as_deref()
        .unwrap_or(name)
        .replace(['\n', '\r'], " ")
        .replace('#', "\\#")
        .replace("${", "$${");
    format!(
        "\nName: {name}\nDescription: {about}\nVersion: {}\n",
        project.version.as_deref().unwrap_or("0").replace('\n', " ")
    )
}

fn file(project: &Project, export: &Export) -> String {
    let mut cflags: Vec<String> = export.include_dirs.iter().map(|folder| format!("-I{folder}")).collect();
    let (mut flags, mut libs, mut requires) = (vec![format!("-L{PREFIX}/lib")], Vec::new(), Vec::new());
    let mut variables = BTreeMap::<String, Vec<String>>::new();
    for share in &export.shares {
        if let Owner::PkgConfig(modules) = &share.owner {
            requires.push(modules.clone());
            continue;
        }
        libs.extend(share.file.iter().chain(share.all(Key::Libs)).map(|text| library(text)));
        for (key, text) in &share.settings {
            match key {
                Key::IncludeDirs | Key::SystemIncludeDirs => cflags.push(format!("-I{text}")),
                Key::Defines => cflags.push(format!("-D{text}")),
                Key::Flags => cflags.push(text.clone()),
                // The file has one list for every language, and any of them takes a define.
                Key::CFlags | Key::CxxFlags if text.starts_with("-D") => cflags.push(text.clone()),
                Key::LinkDirs => flags.push(format!("-L{text}")),
                Key::LinkFlags => flags.push(text.clone()),
                _ => {}
            }
        }
        for (name, value) in &share.properties {
            let name = name.replace('-', ".").replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "_");
            variables.entry(format!("forge_property_{name}")).or_default().push(value.clone());
        }
    }
    for (key, name) in [(Key::CStd, "forge_c_std"), (Key::CxxStd, "forge_cxx_std")] {
        variables.extend(export.standard(key).map(|year| (name.to_owned(), vec![year])));
    }
    let mut text = "prefix=${pcfiledir}/../..\nexec_prefix=${prefix}\nlibdir=${prefix}/lib\nincludedir=${prefix}/include\n".to_owned();
    for (name, values) in variables {
        _ = writeln!(text, "{name}={}", line(distinct(values)));
    }
    text += &heading(project, &export.name);
    if !requires.is_empty() {
        _ = writeln!(text, "Requires: {}", distinct(requires).join(", "));
    }
    text + &format!("Cflags: {}\nLibs: {}\n", line(cflags), line(flags.into_iter().chain(libs)))
}

/// Each file with its path below the prefix. One named after the project stands for all, unless a library has that name.
pub(super) fn files(project: &Project, exports: &[Export]) -> Vec<(String, String)> {
    let path = |name: &str| format!("lib/pkgconfig/{}.pc", name.replace('/', "-"));
    let mut files: Vec<_> =
        exports.iter().map(|export| (path(&export.name), file(project, export))).collect();
    let names: Vec<&str> = exports.iter().map(|export| export.name.as_str()).collect();
    if !names.is_empty() && !names.contains(&project.name.as_str()) {
        files.push((
            path(&project.name),
            format!("{}Requires: {}\n", heading(project, &project.name).trim_start(), names.join(", ")),
        ));
    }
    files
}
