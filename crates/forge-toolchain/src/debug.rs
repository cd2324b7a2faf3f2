//! Decides which folder the debug information names as the one in which a compile ran.
//!
//! forge makes it `.`, so that checkouts can share objects. A user's prefix map for the checkout overrides that. Split
//! debug information needs the real folder, since a debugger has no other way to find it.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use forge_base::{FileKind, FilePath, World};
use forge_host::OsStrBytes;

use crate::flags::Flags;
use crate::lookup::{joined, real_path};

const DEBUG_MAP: &str = "-fdebug-prefix-map=";
const MAPS: [&str; 3] = [DEBUG_MAP, "-ffile-prefix-map=", "-fmacro-prefix-map="];

pub(crate) struct DebugPaths {
    /// What stands for the root in debug information.
    pub(crate) root: OsString,
    /// The user's maps for folders below or beside the root, spelled for the relative paths that the compiler is given.
    pub(crate) relative_maps: Vec<OsString>,
}

impl DebugPaths {
    pub(crate) fn of(world: &dyn World, flags: &Flags) -> Self {
        let root = if flags.splits_dwarf() {
            world.root().as_os_str()
        } else {
            OsStr::new(".")
        };
        let mut paths = Self {
            root: root.to_owned(),
            relative_maps: Vec::new(),
        };
        for flag in &flags.all {
            for option in MAPS {
                if let Some(map) = flag.after(option) {
                    paths.add(world, option, map.as_bytes());
                }
            }
        }
        paths
    }

    /// Adds one `OLD=NEW` map. Either side may contain a `=` too, so each `=` is tried as the separator.
    fn add(&mut self, world: &dyn World, option: &str, map: &[u8]) {
        // `${root}` gives `.`. Any other relative path matches the compiler's own names as it is.
        let is_full_path = |old: &[u8]| old.starts_with(b"/") || old == b".";
        for at in (0..map.len())
            .rev()
            .filter(|&at| map[at] == b'=' && is_full_path(&map[..at]))
        {
            // The shell's name for the checkout may lead through a symlink.
            let old = real_path(world, Path::new(OsStr::from_bytes(&map[..at])));
            let new = OsStr::from_bytes(&map[at + 1..]);
            if let Ok(rest) = world.root().strip_prefix(&old) {
                if option != "-fmacro-prefix-map=" {
                    self.root = match rest.as_os_str().is_empty() {
                        true if new.is_empty() => ".".into(),
                        true => new.to_owned(),
                        false => Path::new(new).join(rest).into(),
                    };
                }
                return;
            }
            // Splitting at the wrong `=` gives a folder that does not exist.
            let is_known = old.starts_with(world.root()) || world.kind(&old) == FileKind::Folder;
            if is_known && let Some(below) = relative_from_root(world.root(), &old) {
                let new = joined(FilePath::new(new), "/");
                self.relative_maps
                    .push(joined(joined(joined(option, below), "/="), new));
                return;
            }
        }
    }

    /// The flag that renames the root, which the tool knows as `folder`.
    pub(crate) fn root_map(&self, folder: &OsStr) -> OsString {
        joined(map_from(folder), &self.root)
    }
}

/// Returns the relative path from the root to `folder`, which is how a compile names files of the project or of a path
/// dependency. A folder that shares only `/` with the root gives `None`: it is taken to be a system folder, which is
/// named by its full path.
fn relative_from_root(root: &Path, folder: &Path) -> Option<PathBuf> {
    let shared = root.iter().zip(folder).take_while(|(a, b)| a == b).count();
    let up = root.iter().skip(shared).map(|_| OsStr::new(".."));
    let is_near = shared > 1 || root.iter().count() <= 2;
    is_near.then(|| up.chain(folder.iter().skip(shared)).collect())
}

/// The start of a flag that renames `folder` in debug information.
pub(crate) fn map_from(folder: &OsStr) -> OsString {
    joined(joined(DEBUG_MAP, folder), "=")
}
