//! Repeats the searches of a CMake run whose places cannot be listed beforehand: those along `PATH`, and those for
//! packages, whose folders match patterns such as `<prefix>/lib/<name>*`.
//!
//! If CMake's answer depended on `PATH` and on the listing of `/usr/lib`, CMake would run again in each new terminal
//! and after any installation. So forge repeats these searches itself, which is quick, and runs CMake again only if
//! they find different files than before.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use forge_base::{FileKind, FilePath, Listing, OrLog, World};
use serde::{Deserialize, Serialize};

use crate::{disk, path};

/// The file, in a dependency's working folder, that holds its [`Searches`].
pub(crate) const FILE: &str = "searches.json";
/// The folders of CMake's search patterns, apart from those named after the package or the architecture.
const PATTERN_FOLDERS: [&str; 7] = ["cmake", "cps", "lib", "lib32", "lib64", "libx32", "share"];
/// The longest pattern is `<name>*/lib/<arch>/cmake/<name>*`, and a `PATH_SUFFIXES` entry may follow it.
const MAX_DEPTH: usize = 7;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Searches {
    /// Programs, libraries and headers that were looked for in the folders of `PATH`.
    pub on_path: BTreeSet<String>,
    /// Each name of a package, with the prefixes that were searched for it.
    pub packages: BTreeMap<String, BTreeSet<String>>,
    /// More folders to enter below a prefix, in lower case.
    pub suffixes: BTreeSet<String>,
    /// What [`Searches::repeat`] gave when CMake ran.
    pub found: Vec<String>,
}

/// The absolute folders of `PATH`.
pub(crate) fn path_folders(list: Option<std::ffi::OsString>) -> Vec<String> {
    let list = list.unwrap_or_default().to_string_lossy().into_owned();
    list.split(':')
        .filter(|folder| folder.starts_with('/'))
        .map(|folder| path::join("/", folder))
        .collect()
}

impl Searches {
    pub(crate) fn read(file: &Path) -> Option<Self> {
        if !disk::exists(file) {
            return None;
        }
        serde_json::from_slice(&disk::read(file)).or_log(format_args!("parse {}", file.display()))
    }

    /// The files that these searches can find now, in an order that changes when their precedence does.
    pub(crate) fn repeat(&self, world: &dyn World) -> Vec<String> {
        let mut walker = Walker {
            world,
            suffixes: &self.suffixes,
            listings: HashMap::new(),
        };
        let mut folders = path_folders(world.env("PATH"));
        let mut found = Vec::new();
        let mut names: Vec<&String> = self.on_path.iter().collect();
        for folder in &folders {
            if !names.is_empty() && walker.kind(folder) == FileKind::Folder {
                let held = names.extract_if(.., |name| {
                    walker.kind(&path::extend(folder, name)) == FileKind::File
                });
                found.extend(held.map(|name| path::extend(folder, name)));
            }
        }
        for folder in &mut folders {
            if matches!(path::name(folder), "bin" | "sbin") {
                *folder = path::folder(folder).to_owned();
            }
        }
        for (name, prefixes) in &self.packages {
            let registered = walker.registered(name);
            for prefixes in [&folders, &registered, &prefixes.iter().cloned().collect()] {
                let mut files = Vec::new();
                for prefix in prefixes {
                    walker.walk(prefix, &name.to_lowercase(), MAX_DEPTH, &mut files);
                }
                found.extend(files);
                found.push(String::new());
            }
        }
        found
    }
}

struct Walker<'a> {
    world: &'a dyn World,
    suffixes: &'a BTreeSet<String>,
    listings: HashMap<String, Listing>,
}

impl Walker<'_> {
    fn short(&self, file: &str) -> FilePath {
        FilePath::from_root(self.world.root(), file)
    }

    fn kind(&self, file: &str) -> FileKind {
        self.world.kind(&self.short(file))
    }

    fn list(&mut self, folder: &str) -> &Listing {
        let (world, short) = (self.world, self.short(folder));
        self.listings
            .entry(folder.to_owned())
            .or_insert_with(|| match world.kind(&short) {
                FileKind::Folder => world.list(&short).unwrap_or_default(),
                _ => Listing::default(),
            })
    }

    /// The folders that the user's package registry gives for `name`.
    fn registered(&mut self, name: &str) -> Vec<String> {
        let Some(home) = self.world.env("HOME") else {
            return Vec::new();
        };
        let registry = path::join(
            "/",
            &format!("{}/.cmake/packages/{name}", home.to_string_lossy()),
        );
        let mut folders = Vec::new();
        for entry in self.list(&registry).entries.clone() {
            let text = self
                .world
                .read(&self.short(&registry).join(entry.name))
                .unwrap_or_default();
            folders.extend(
                String::from_utf8_lossy(&text)
                    .lines()
                    .next()
                    .map(|line| path::join("/", line)),
            );
        }
        folders
    }

    /// Adds the files at or below `folder` that may describe the package `name`.
    fn walk(&mut self, folder: &str, name: &str, depth: usize, files: &mut Vec<String>) {
        let (suffixes, mut inner) = (self.suffixes, Vec::new());
        for entry in &self.list(folder).entries {
            let own = entry.name.to_string_lossy();
            let lower = own.to_lowercase();
            if lower.starts_with(name) && (lower.ends_with(".cmake") || lower.ends_with(".cps")) {
                let file = path::extend(folder, &own);
                if !files.contains(&file) {
                    files.push(file);
                }
            } else if depth > 0 && entry.kind != FileKind::File {
                let is_architecture = path::name(folder) == "lib"
                    && lower.contains("-linux-")
                    && !lower.contains(".so");
                let is_pattern =
                    PATTERN_FOLDERS.contains(&lower.as_str()) || suffixes.contains(&lower);
                if is_architecture || is_pattern || lower.starts_with(name) {
                    inner.push(path::extend(folder, &own));
                }
            }
        }
        for folder in inner {
            self.walk(&folder, name, depth - 1, files);
        }
    }
}
