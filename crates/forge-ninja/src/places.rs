//! Turns the absolute paths that a generator writes into paths from the build folder, which are the same in every checkout.

use std::path::{Path, PathBuf};

use forge_base::{FilePath, World};

/// Where a build folder and its sources are.
pub(crate) struct Places {
    /// The folders that the generator spells in full, each with its path from the root. The build folder comes first,
    /// because it often lies among the sources.
    spellings: Vec<(PathBuf, FilePath)>,
    /// The path from the top folder of the sources to the root.
    pub(crate) root_from_sources: Option<FilePath>,
}

impl Places {
    /// Asks the files that CMake and Meson leave in a build folder. In any other folder, only the root itself is known.
    pub(crate) fn of(world: &dyn World) -> Self {
        let root = world.root();
        let mut places = Self {
            spellings: Vec::new(),
            root_from_sources: None,
        };
        // Every absolute path lies below `/`, and system files must keep their full names.
        if root.parent().is_none() {
            return places;
        }
        places
            .spellings
            .push((root.to_owned(), FilePath::default()));
        let real = |folder: &Path| PathBuf::from(&*forge_toolchain::real_path(world, folder));
        if let Some((sources, build)) = cmake_folders(world) {
            if build != root && real(&build) == root {
                places.spellings.push((build, FilePath::default()));
            }
            let real_sources = real(&sources);
            places.root_from_sources = Some(FilePath::route(&real_sources, root));
            if real_sources.parent().is_some() {
                places
                    .spellings
                    .push((sources, FilePath::route(root, &real_sources)));
            }
        } else if let Some(sources) = meson_sources(world) {
            places.root_from_sources = Some(FilePath::route(&real(&sources), root));
        }
        places
    }

    /// The path by which a plan knows the file at `path`.
    pub(crate) fn portable(&self, path: &[u8]) -> FilePath {
        let path = FilePath::from_bytes(path);
        if path.is_absolute() {
            for (spelling, from_root) in &self.spellings {
                if let Ok(below) = path.strip_prefix(spelling) {
                    return from_root.join(below);
                }
            }
        }
        path
    }

    pub(crate) fn spellings(&self) -> &[(PathBuf, FilePath)] {
        &self.spellings
    }
}

/// The source folder and the build folder, as CMake spells them.
fn cmake_folders(world: &dyn World) -> Option<(PathBuf, PathBuf)> {
    let cache = world.read(&"CMakeCache.txt".into()).ok()?;
    let value = |key: &[u8]| {
        let mut lines = cache.split(|&byte| byte == b'\n');
        let path = FilePath::from_bytes(lines.find_map(|line| line.strip_prefix(key))?);
        path.is_absolute().then(|| path.to_path_buf())
    };
    value(b"CMAKE_HOME_DIRECTORY:INTERNAL=").zip(value(b"CMAKE_CACHEFILE_DIR:INTERNAL="))
}

fn meson_sources(world: &dyn World) -> Option<PathBuf> {
    let text = world.read(&"meson-info/meson-info.json".into()).ok()?;
    let info: serde_json::Value = serde_json::from_slice(&text).ok()?;
    Some(info["directories"]["source"].as_str()?.into())
}
