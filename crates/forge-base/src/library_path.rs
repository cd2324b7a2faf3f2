//! Keeps `LD_LIBRARY_PATH` from giving a built program another copy of the project's own libraries.
//!
//! The dynamic loader searches that variable before a program's run path. So where one of its
//! folders has a library of the same name, the project's folders are put in front of it.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Command;

use forge_host::OsStrBytes;

use crate::FilePath;

const VARIABLE: &str = "LD_LIBRARY_PATH";

/// Has `command` load the shared libraries among `built` before any others of the same name. The
/// command's folder and variables must be set already. Relative paths in `built` start at `root`.
pub fn prefer_built_libraries<'a>(
    command: &mut Command,
    root: &Path,
    built: impl Iterator<Item = &'a FilePath>,
) {
    let value = match command.get_envs().find(|(name, _)| *name == VARIABLE) {
        Some((_, value)) => value.map(OsStr::to_owned),
        None => std::env::var_os(VARIABLE),
    };
    let Some(value) = value.filter(|value| !value.is_empty()) else {
        return;
    };
    let mut libraries: Vec<(&[u8], PathBuf)> = Vec::new();
    for path in built {
        if let Some((stem, folder)) = path.file_name().and_then(library_stem).zip(path.parent()) {
            libraries.push((stem, root.join(folder)));
        }
    }
    if libraries.is_empty() {
        return;
    }

    let cwd = root.join(command.get_current_dir().unwrap_or(root));
    let (mut own_folders, mut harmless): (Vec<&Path>, Vec<&OsStr>) = (Vec::new(), Vec::new());
    let mut can_go_first = true;
    for folder in value
        .as_bytes()
        .split(|byte| b":;".contains(byte))
        .map(OsStr::from_bytes)
    {
        let entries = std::fs::read_dir(cwd.join(folder))
            .into_iter()
            .flatten()
            .flatten();
        let names: Vec<OsString> = entries.map(|entry| entry.file_name()).collect();
        let mut hides_any = false;
        for (stem, own) in &libraries {
            if !names.iter().any(|name| library_stem(name) == Some(stem)) {
                continue;
            }
            hides_any = true;
            // The project's folders cannot go first if a path holds a character that is special in the variable, or if
            // two of the libraries have the same name.
            let has_namesake = libraries
                .iter()
                .any(|(other, folder)| other == stem && folder != own);
            can_go_first &= !has_namesake
                && !own
                    .as_os_str()
                    .as_bytes()
                    .iter()
                    .any(|byte| b":;$".contains(byte));
            if !own_folders.contains(&own.as_path()) {
                own_folders.push(own);
            }
        }
        if !hides_any {
            harmless.push(folder);
        }
    }
    if own_folders.is_empty() {
        return;
    }
    let folders: Vec<&OsStr> = if can_go_first {
        own_folders
            .iter()
            .map(|folder| folder.as_os_str())
            .chain([value.as_os_str()])
            .collect()
    } else {
        harmless
    };
    command.env(VARIABLE, folders.join(OsStr::new(":")));
}

/// `libfoo` for `libfoo.so` and for `libfoo.so.1.2`.
fn library_stem(name: &OsStr) -> Option<&[u8]> {
    let name = name.as_bytes();
    let versioned = || {
        name.windows(4)
            .position(|part| part == b".so.")
            .map(|end| &name[..end])
    };
    name.strip_suffix(b".so").or_else(versioned)
}
