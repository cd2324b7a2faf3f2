//! The files that configure a driver: gcc's specs, clang's configuration files and Emscripten's.

use forge_base::{FileKind, FilePath, World};

use super::fields;
use crate::Family;
use crate::lookup::{path_list, real_path};
use crate::probe_cache::ToolOutput;

/// The limit on configuration files that are followed. Reporting a cycle of includes is left to the driver.
const MAX_FILES: usize = 64;

/// The specs and configuration files that the driver says it read, and those that they include.
pub(super) fn files_read(world: &dyn World, printed: &ToolOutput) -> Vec<FilePath> {
    let mut files: Vec<FilePath> = fields(&printed.err, "Reading specs from ")
        .map(FilePath::from)
        .collect();
    for specs in &files {
        let text = world.read(specs).unwrap_or_default();
        for call in String::from_utf8_lossy(&text).split("%:getenv(").skip(1) {
            world.env(call.split([' ', ')']).next().unwrap_or_default());
        }
    }
    let mut next = files.len();
    files.extend(fields(&printed.err, "Configuration file: ").map(FilePath::from));
    while next < MAX_FILES
        && let Some(file) = files.get(next)
    {
        for included in included_by(world, file, printed) {
            if world.kind(&included) == FileKind::File && !files.contains(&included) {
                files.push(included);
            }
        }
        next += 1;
    }
    files
}

/// The places of the files that one of clang's configuration files names with `@` or `--config=`.
fn included_by(world: &dyn World, file: &FilePath, printed: &ToolOutput) -> Vec<FilePath> {
    let home = file.folder().unwrap_or_default();
    let text = String::from_utf8_lossy(&world.read(file).unwrap_or_default()).into_owned();
    let mut places = Vec::new();
    for line in text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'))
    {
        for word in shlex::split(line).unwrap_or_default() {
            let word = word.replace("<CFGDIR>", &format!("{home}/"));
            if let Some(name) = word.strip_prefix('@') {
                places.push(home.join(name));
            } else if let Some(name) = word.strip_prefix("--config=") {
                places.extend(
                    clang_folders(printed)
                        .chain([home.clone()])
                        .map(|folder| folder.join(name)),
                );
            }
        }
    }
    places
}

/// The folders in which clang says that it looks for configuration files.
fn clang_folders(printed: &ToolOutput) -> impl Iterator<Item = FilePath> {
    let labels = [
        "User configuration file directory: ",
        "System configuration file directory: ",
        "InstalledDir: ",
    ];
    labels
        .into_iter()
        .flat_map(|label| fields(&printed.err, label))
        .map(FilePath::from)
}

/// Makes the probe depend on the places where a new file would change the driver's choices. `printed` is the driver's
/// output under `-v`.
pub(super) fn depend_on_absent(
    world: &dyn World,
    family: Family,
    front_end: &FilePath,
    printed: &ToolOutput,
) {
    let home = front_end.folder().unwrap_or_default();
    if family == Family::Gcc {
        // Its own library folder is the first in the list, unless `-B` adds others before it.
        let listed = fields(&printed.err, "LIBRARY_PATH=")
            .next()
            .unwrap_or_default();
        for folder in path_list(listed.as_ref()).take(1).chain([home]) {
            world.kind(&folder.join("specs"));
        }
        return;
    }
    // The names that clang tries depend on its version, its own name and the target, so any new file counts.
    let real_home = real_path(world, front_end).folder();
    // Only the recording of each listing matters here, and a folder that is missing is recorded too.
    for folder in clang_folders(printed).chain([home]).chain(real_home) {
        _ = world.list(&folder);
    }
    // clang takes its C++ library from the newest gcc that is installed.
    for installation in fields(&printed.err, "Selected GCC installation: ") {
        if let Some(versions) = FilePath::from(installation).folder() {
            _ = world.list(&versions);
        }
    }
}

/// The files that say which Emscripten stands behind `programs`, and how it is set up.
pub(super) fn of_emscripten(
    world: &dyn World,
    programs: &[FilePath],
    sysroot: Option<FilePath>,
) -> Vec<FilePath> {
    let beside_programs = programs
        .iter()
        .filter_map(|program| real_path(world, program).folder());
    let above_cache = sysroot.and_then(|sysroot| sysroot.folder()?.folder());
    let mut homes = beside_programs.chain(above_cache);
    let Some(home) = homes.find(|home| world.kind(&home.join("emcc.py")) == FileKind::File) else {
        return Vec::new();
    };
    let is_file = |path: &FilePath| world.kind(path) == FileKind::File;
    // The SDK keeps the settings two folders above the driver.
    let usual = [home.join(".emscripten"), home.join("../../.emscripten")];
    let personal =
        std::iter::once_with(|| Some(FilePath::new(world.env("HOME")?).join(".emscripten")))
            .flatten();
    let settings = world
        .env("EM_CONFIG")
        .map(FilePath::new)
        .into_iter()
        .chain(usual)
        .chain(personal)
        .find(is_file);
    let own = [
        "emcc.py",
        "emscripten-version.txt",
        "emscripten-revision.txt",
    ]
    .map(|name| home.join(name));
    own.into_iter().filter(is_file).chain(settings).collect()
}
