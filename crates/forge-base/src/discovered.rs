//! Discovered dependencies: what a command turned out to depend on, beyond its declared inputs.
//!
//! These types are stored in the cache, so a change to them is a new cache format.

use serde::{Deserialize, Serialize};

use crate::FilePath;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DiscoveredDeps {
    /// Files whose content counts, sorted.
    pub read: Vec<FilePath>,
    /// Shared libraries whose interface counts, sorted.
    pub linked: Vec<FilePath>,
    /// Files that were looked for and found, but not read. Sorted.
    pub present: Vec<FilePath>,
    pub absent: Absences,
    /// Those of `read` that are only read once the output is linked.
    pub deferred: Vec<FilePath>,
}

/// Paths that were searched and held no file. A search tries most names in most folders, so each name and each folder
/// is stored once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Absences {
    pub names: Vec<FilePath>,
    /// Each folder, with the indices in `names` of what it lacked.
    pub folders: Vec<(FilePath, Vec<u32>)>,
}

impl Absences {
    /// Each folder with the names that it lacked.
    pub fn by_folder(&self) -> impl Iterator<Item = (&FilePath, impl Iterator<Item = &FilePath>)> {
        let names = &self.names;
        self.folders.iter().map(move |(folder, lacked)| {
            (
                folder,
                lacked.iter().filter_map(move |&i| names.get(i as usize)),
            )
        })
    }
}
