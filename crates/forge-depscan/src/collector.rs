//! Collects the discovered dependencies of one command.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use forge_base::{Absences, DiscoveredDeps, FilePath};

use crate::Scan;

/// Equal for two paths that lead to one file or folder.
pub type FileIdentity = (u64, u64);

/// The caller's view of the file system. Its answers may be cached.
pub trait FileSystemView {
    /// Whether `name` in `folder` is a file.
    fn has(&self, folder: &FilePath, name: &FilePath) -> bool;
    fn identity(&self, path: &FilePath) -> Option<FileIdentity>;
    fn same_content(&self, a: &FilePath, b: &FilePath) -> bool;
    fn scan(&self, path: &FilePath) -> Option<Arc<Scan>>;
}

pub struct DepsCollector<'a> {
    pub(crate) fs_view: &'a dyn FileSystemView,
    pub(crate) read: BTreeSet<FilePath>,
    pub(crate) linked: BTreeSet<FilePath>,
    pub(crate) present: BTreeSet<FilePath>,
    pub(crate) deferred: BTreeSet<FilePath>,
    absent: HashMap<FilePath, HashSet<FilePath>>,
    /// Files that a search ended at, and that the command is taken not to have asked for.
    pub passed_over: Vec<FilePath>,
    /// Each folder and name at which a `__has_include` is assumed to have found nothing. No depfile confirms that.
    pub vacant: Vec<(FilePath, FilePath)>,
    /// Why the result must not be served from a cache.
    pub uncacheable: Option<String>,
    /// Why the dependencies are not all known.
    pub untracked: Option<String>,
    /// Where there is no depfile: a file with an include of a macro that could not be followed.
    pub unfollowed: Option<FilePath>,
}

/// The files that a depfile lists, to be recognised under any of their names.
pub(crate) struct Listed<'a> {
    by_path: HashSet<&'a FilePath>,
    by_identity: HashMap<FileIdentity, &'a FilePath>,
}

impl<'a> Listed<'a> {
    pub(crate) fn new(fs_view: &dyn FileSystemView, paths: &'a [FilePath]) -> Self {
        let by_identity = paths
            .iter()
            .filter_map(|path| Some((fs_view.identity(path)?, path)))
            .collect();
        Self {
            by_path: paths.iter().collect(),
            by_identity,
        }
    }

    /// The depfile's name for the file at `path`.
    pub(crate) fn get(
        &self,
        fs_view: &dyn FileSystemView,
        path: &FilePath,
    ) -> Option<&'a FilePath> {
        self.by_path
            .get(path)
            .or_else(|| self.by_identity.get(&fs_view.identity(path)?))
            .copied()
    }
}

impl<'a> DepsCollector<'a> {
    pub fn new(fs_view: &'a dyn FileSystemView) -> Self {
        Self {
            fs_view,
            read: BTreeSet::new(),
            linked: BTreeSet::new(),
            present: BTreeSet::new(),
            deferred: BTreeSet::new(),
            absent: HashMap::default(),
            passed_over: Vec::new(),
            vacant: Vec::new(),
            uncacheable: None,
            untracked: None,
            unfollowed: None,
        }
    }

    /// Records files that were read, with nothing known of how they were found.
    pub fn add_read(&mut self, paths: impl IntoIterator<Item = FilePath>) {
        self.read.extend(paths);
    }

    pub(crate) fn lacks(&mut self, folder: &FilePath, name: &FilePath) {
        // The folder is nearly always known, and then its path need not be cloned.
        if let Some(names) = self.absent.get_mut(folder) {
            names.insert(name.clone());
        } else {
            self.absent
                .insert(folder.clone(), HashSet::from_iter([name.clone()]));
        }
    }

    /// The path of `name` in `folder`. If it is not there, that is recorded.
    pub(crate) fn try_in(&mut self, folder: &FilePath, name: &FilePath) -> Option<FilePath> {
        if self.fs_view.has(folder, name) {
            return Some(folder.join(name));
        }
        self.lacks(folder, name);
        None
    }

    /// Where a search for `name` ends, recording each place before that as absent.
    pub(crate) fn first<'f>(
        &mut self,
        mut folders: impl Iterator<Item = &'f FilePath>,
        name: &FilePath,
    ) -> Option<FilePath> {
        folders.find_map(|folder| self.try_in(folder, name))
    }

    /// Returns the discovered dependencies, without the files that `known` accepts. The result does not depend on the
    /// order in which they were found.
    pub fn into_deps(self, known: &dyn Fn(&FilePath) -> bool) -> DiscoveredDeps {
        let folders: BTreeMap<FilePath, HashSet<FilePath>> = self.absent.into_iter().collect();
        let mut names: Vec<FilePath> = folders
            .values()
            .flatten()
            .collect::<HashSet<_>>()
            .into_iter()
            .cloned()
            .collect();
        names.sort_unstable();
        let numbers: HashMap<&FilePath, u32> = names.iter().zip(0..).collect();
        let numbered = |(folder, lacked): (FilePath, HashSet<FilePath>)| {
            let mut lacked: Vec<u32> = lacked.iter().map(|name| numbers[name]).collect();
            lacked.sort_unstable();
            (folder, lacked)
        };
        let folders = folders.into_iter().map(numbered).collect();
        let unknown = |paths: &BTreeSet<FilePath>| {
            paths.iter().filter(|path| !known(path)).cloned().collect()
        };
        DiscoveredDeps {
            read: unknown(&self.read),
            linked: unknown(&self.linked),
            present: unknown(&(&self.present - &self.read)),
            absent: Absences { names, folders },
            deferred: self.deferred.into_iter().collect(),
        }
    }
}
