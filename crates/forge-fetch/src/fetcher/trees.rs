//! Fetches source trees into the store of trees, and copies them from there to the build folder.

use std::fs;
use std::path::{Path, PathBuf};

use forge_base::{FileKind, FilePath, GuardedFolder, OrLog, Problem, World};

use super::Fetcher;
use crate::retry::{self, FetchError, Transfer};
use crate::{GitReference, Locator, archive, download, git, tree};

/// The folder of source trees in the user's cache. A tree in `sources-v1` may lack empty folders or have been altered
/// by the user's git settings, so it is used only while its source cannot be fetched.
const TREES: &str = "sources-v2";
const EARLIER_TREES: &str = "sources-v1";
/// The folders in the build folder that are used instead of those two when there is no cache.
const DOWNLOADS: &str = "downloads-v2";
const EARLIER_DOWNLOADS: &str = "downloads";

impl Fetcher {
    /// Returns the folder that stores source trees: the user's cache if it is writable or has `id`, and otherwise one
    /// in the build folder.
    fn tree_store(&self, world: &dyn World, id: Option<&str>) -> Result<PathBuf, Problem> {
        if let Some(cache) = &self.policy.cache {
            let tree_store = cache.join(TREES);
            if id.is_some_and(|id| tree_store.join(id).is_dir()) {
                return Ok(tree_store);
            }
            let probe =
                fs::create_dir_all(&tree_store).and_then(|()| tempfile::tempfile_in(&tree_store));
            if probe
                .or_log(format_args!("write in {}", tree_store.display()))
                .is_some()
            {
                return Ok(tree_store);
            }
        }
        self.scratch.make(world, DOWNLOADS)
    }

    /// Fetches a tree into the tree store, and returns its commit or digest.
    pub(super) fn fetch(
        &self,
        world: &dyn World,
        name: &str,
        locator: &Locator,
        id: Option<&str>,
        base: &Path,
    ) -> Result<String, Problem> {
        let address = locator.address();
        if self.policy.offline {
            return Err(Problem::new(format!(
                "dependency `{name}` must be fetched from {address}, and `--offline` forbids that"
            ))
            .hint("run `forge fetch` while there is a network"));
        }
        log::debug!("fetching `{name}` from {address}");
        let is_interrupted = &|| world.is_interrupted();
        let transfer = Transfer {
            name,
            timeout: retry::timeout()?,
            is_interrupted,
            status: &self.status,
        };
        self.status
            .say("Fetching", &format!("{name} from {address}"));
        let tree_store = self.tree_store(world, None)?;
        let draft = tempfile::tempdir_in(&tree_store)
            .map_err(|error| Problem::io("write in", &tree_store, &error))?;
        // Every failure of a fetch is redacted here, so that no message can show a secret.
        let (id, top) =
            fetch_into(locator, id, base, draft.path(), &transfer).map_err(|fault| {
                let (problem, secrets) = (transfer.problem(fault), address.secrets());
                Problem {
                    hints: problem
                        .hints
                        .iter()
                        .map(|hint| secrets.redact(hint))
                        .collect(),
                    ..Problem::new(format!(
                        "cannot fetch `{name}` from {address}: {}",
                        secrets.redact(&problem.cause)
                    ))
                }
            })?;
        match GuardedFolder::new(&tree_store).rename(&top, &tree_store.join(&id)) {
            Err(error) if !tree_store.join(&id).is_dir() => {
                Err(Problem::io("write in", &tree_store, &error))
            }
            _ => Ok(id),
        }
    }

    /// The copy of a tree in the build folder, and the file beside it that says which tree it is.
    pub(super) fn copy_of(&self, name: &str) -> (FilePath, FilePath) {
        let sources = self.scratch.path("sources");
        (sources.join(name), sources.join(format!(".{name}")))
    }

    /// Makes sure that the build folder has the tree `id`.
    pub(super) fn place(
        &self,
        world: &dyn World,
        name: &str,
        locator: &Locator,
        id: &str,
        base: &Path,
    ) -> Result<FilePath, Problem> {
        let (folder, label) = self.copy_of(name);
        let is_there = is_placed(world, &folder, &label, &label_of(id));
        log::debug!(
            "`{name}` is {id}, which the build folder {}",
            if is_there { "has" } else { "lacks" }
        );
        if !is_there || self.policy.stock {
            let stored = self.tree_store(world, Some(id))?.join(id);
            if !stored.is_dir()
                && let Err(problem) = self.fetch(world, name, locator, Some(id), base)
            {
                if world.is_interrupted()
                    || is_there
                    || !self.place_earlier_tree(world, name, id)?
                {
                    return Err(problem);
                }
                if !self.policy.offline {
                    let note = format!(
                        "{}; the copy that an earlier forge fetched is used",
                        problem.cause
                    );
                    self.status.say("Note", &note);
                }
            } else if !is_there {
                self.copy_in(world, name, &stored, &label_of(id))?;
            }
        }
        world.depend(&label);
        match world.kind(&folder) {
            FileKind::Folder => Ok(folder),
            _ => Err(Problem::new(format!(
                "`{folder}` was removed during the build"
            ))),
        }
    }

    fn copy_in(
        &self,
        world: &dyn World,
        name: &str,
        stored: &Path,
        label_text: &str,
    ) -> Result<(), Problem> {
        let (folder, label) = self.copy_of(name);
        let (copy, label_file) = (world.root().join(&folder), world.root().join(&label));
        let guard = self.scratch.guard(world);
        guard
            .remove(&label_file)
            .or_log(format_args!("remove {label}"));
        self.scratch.renew(world, &format!("sources/{name}"))?;
        let copied =
            tree::copy(stored, &copy, &guard).and_then(|()| guard.write(&label_file, label_text));
        copied.map_err(|error| Problem::io("copy sources to", &folder, &error))?;
        world.look_again();
        Ok(())
    }

    /// Puts the tree `id`, as forge 0.1.0 fetched it, in the build folder, and returns whether there is such a tree.
    /// The copy keeps that version's label, the bare `id`, so it is never mistaken for a tree in the current format.
    fn place_earlier_tree(&self, world: &dyn World, name: &str, id: &str) -> Result<bool, Problem> {
        let (folder, label) = self.copy_of(name);
        let is_sound = |tree: &PathBuf| git::holds_lfs_pointer(tree).is_ok_and(|holds| !holds);
        if !is_placed(world, &folder, &label, id) || !is_sound(&world.root().join(&folder)) {
            let cached = self
                .policy
                .cache
                .iter()
                .map(|cache| cache.join(EARLIER_TREES));
            let tree_stores =
                cached.chain([world.root().join(self.scratch.path(EARLIER_DOWNLOADS))]);
            let Some(stored) = tree_stores
                .map(|tree_store| tree_store.join(id))
                .find(is_sound)
            else {
                return Ok(false);
            };
            self.copy_in(world, name, &stored, id)?;
        }
        // The plan depends on a file that is then removed. So the next build plans again, and tries to fetch.
        let marker = self
            .scratch
            .path("sources")
            .join(format!(".{name}.provisional"));
        let (guard, marker_file) = (self.scratch.guard(world), world.root().join(&marker));
        guard
            .write(&marker_file, id)
            .map_err(|error| Problem::io("write", &marker, &error))?;
        world.look_again();
        world.depend(&marker);
        guard
            .remove(&marker_file)
            .map_err(|error| Problem::io("remove", &marker, &error))?;
        Ok(true)
    }
}

/// The text of the label file that marks a copy as the tree `id`.
pub(super) fn label_of(id: &str) -> String {
    format!("{TREES}/{id}")
}

/// Whether `folder` exists and its label file has this text.
pub(super) fn is_placed(
    world: &dyn World,
    folder: &FilePath,
    label: &FilePath,
    label_text: &str,
) -> bool {
    world
        .root()
        .join(folder)
        .symlink_metadata()
        .is_ok_and(|meta| meta.is_dir())
        && fs::read_to_string(world.root().join(label)).is_ok_and(|text| text == label_text)
}

/// Puts a tree below `draft`, and gives its commit or digest, and its folder.
fn fetch_into(
    locator: &Locator,
    id: Option<&str>,
    base: &Path,
    draft: &Path,
    transfer: &Transfer<'_>,
) -> Result<(String, PathBuf), FetchError> {
    let inner = draft.join("tree");
    fs::create_dir(&inner)?;
    match locator {
        Locator::Git { address, reference } => {
            let reference = id.map_or(reference.clone(), |commit| {
                GitReference::Rev(commit.to_owned())
            });
            let commit = git::check_out(address, &reference, base, &inner, draft, transfer)?;
            Ok((id.map_or(commit, str::to_owned), inner))
        }
        Locator::Archive { address, sha256 } => {
            let file = download::verified(address, sha256, base, draft, transfer)?;
            Ok((sha256.clone(), archive::unpack(file, &inner)?))
        }
    }
}
