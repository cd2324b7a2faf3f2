//! Looks at the disk and the environment without recording it in a `World`.
//!
//! CMake looks at both unseen, so this crate must too: to read what a run left behind, and to work out what the run
//! depended on. `inputs` then records that. Nothing else in the crate goes around the `World`.

#![expect(
    clippy::disallowed_methods,
    reason = "this module is the crate's one way around the `World`"
)]

use std::ffi::OsString;
use std::fs::{self, DirEntry};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::SystemTime;

use forge_base::OrLog;

use crate::path::extend;

pub(crate) fn exists(path: impl AsRef<Path>) -> bool {
    path.as_ref().exists()
}

pub(crate) fn is_file(path: impl AsRef<Path>) -> bool {
    path.as_ref().is_file()
}

pub(crate) fn is_dir(path: impl AsRef<Path>) -> bool {
    path.as_ref().is_dir()
}

pub(crate) fn is_executable(file: &str) -> bool {
    forge_base::World::is_program(&forge_base::Disk::new("/"), &file.into())
}

/// The absolute path to which `file` leads, if it is a symlink.
pub(crate) fn link_target(file: &str) -> Option<String> {
    let target = fs::read_link(file).ok()?;
    Some(crate::path::join(
        crate::path::folder(file),
        target.to_str()?,
    ))
}

pub(crate) fn real_path(file: &str) -> Option<std::path::PathBuf> {
    found(fs::canonicalize(file), file.as_ref())
}

pub(crate) fn modified(file: &str) -> Option<SystemTime> {
    found(
        fs::metadata(file).and_then(|meta| meta.modified()),
        file.as_ref(),
    )
}

pub(crate) fn try_read(file: impl AsRef<Path>) -> io::Result<Vec<u8>> {
    fs::read(file)
}

/// The bytes of `file`, which are empty if it cannot be read.
pub(crate) fn read(file: impl AsRef<Path>) -> Vec<u8> {
    found(fs::read(&file), file.as_ref()).unwrap_or_default()
}

/// What `folder` holds, which is nothing if it cannot be listed.
pub(crate) fn entries(folder: &str) -> Vec<DirEntry> {
    match found(fs::read_dir(folder), folder.as_ref()) {
        Some(entries) => entries.flatten().collect(),
        None => Vec::new(),
    }
}

/// Every file below `folder`, sorted, but for hidden ones and CMake's own.
pub(crate) fn files(folder: &str) -> Vec<String> {
    let mut found = Vec::new();
    for entry in entries(folder) {
        let Ok(name) = entry.file_name().into_string() else {
            continue;
        };
        match entry.file_type() {
            _ if name.starts_with('.') || name == "CMakeFiles" || name.ends_with("-subbuild") => {}
            Ok(kind) if kind.is_dir() => found.extend(files(&extend(folder, &name))),
            _ => found.push(extend(folder, &name)),
        }
    }
    found.sort();
    found
}

pub(crate) fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name)
}

pub(crate) fn own_program() -> io::Result<std::path::PathBuf> {
    std::env::current_exe()
}

/// Gives the value, and logs any error but the absence of `path`.
fn found<T>(result: io::Result<T>, path: &Path) -> Option<T> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        result => result.or_log(format_args!("read {}", path.display())),
    }
}
