//! Finds the sources and headers below a folder, whether a manifest knows of them or not.

use std::path::Path;

use forge_base::{FileKind, FilePath, Listing, OrLog};
use forge_toolchain::Language;

/// The walk stops after this many entries, in case it was started in a home folder.
const MOST_ENTRIES: usize = 500_000;

/// Lists the sources and headers below `root`, sorted and relative to it.
/// Hidden entries, symlinked folders and any tool's build folder are left out.
pub(crate) fn code_files(root: &Path) -> Vec<FilePath> {
    const BUILD_MARKS: [&str; 4] = ["CMakeCache.txt", "meson-info", "CACHEDIR.TAG", "pyvenv.cfg"];
    let (mut open, mut files, mut seen) = (vec![FilePath::default()], Vec::new(), 0);
    while seen < MOST_ENTRIES
        && let Some(folder) = open.pop()
    {
        let entries = Listing::read(&root.join(&folder))
            .or_log(format_args!("list {folder}"))
            .unwrap_or_default()
            .entries;
        seen += entries.len();
        let is_root = folder.folder().is_none();
        let is_build = !is_root
            && entries
                .iter()
                .any(|entry| BUILD_MARKS.iter().any(|mark| entry.name == *mark));
        if is_build {
            continue;
        }
        for entry in &entries {
            let path = folder.join(&entry.name);
            if entry.kind == FileKind::Folder {
                if entry.name != "CMakeFiles" && entry.name != "node_modules" {
                    open.push(path);
                }
            } else if (Language::of(&path).is_some() || Language::is_header(&path))
                && root.join(&path).is_file()
            {
                files.push(path);
            }
        }
    }
    files.sort();
    files
}

/// Returns the include folder in which an include of `name` would find `file`.
pub(crate) fn folder_for(file: &FilePath, name: &Path) -> Option<FilePath> {
    if !file.ends_with(name) {
        return None;
    }
    file.ancestors()
        .nth(name.components().count())
        .map(FilePath::new)
}

/// `text` as a TOML string.
pub(crate) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
