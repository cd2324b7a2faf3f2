//! Lets a build that runs as a command of another one, in the same folder, know that it must not wait for the lock.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use forge_base::OrLog;

/// This variable tells a command which build folders are locked by the builds that it runs in, as a list like `PATH`.
const ENCLOSING_BUILDS: &str = "FORGE_ENCLOSING_BUILDS";

/// Whether this process is a command of a build in the folder `root`. That build holds the folder's lock.
pub(crate) fn is_inside_build_of(root: &Path) -> bool {
    enclosing_builds().iter().any(|folder| folder == root)
}

fn enclosing_builds() -> Vec<PathBuf> {
    let list = env::var_os(ENCLOSING_BUILDS);
    list.iter().flat_map(env::split_paths).collect()
}

/// Tells `command` that it runs in a build of the folder `root`.
pub(crate) fn announce_build(command: &mut Command, root: &Path) {
    let mut folders = enclosing_builds();
    folders.push(root.into());
    if let Some(list) = env::join_paths(folders).or_log("name the enclosing builds") {
        command.env(ENCLOSING_BUILDS, list);
    }
}
