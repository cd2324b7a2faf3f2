//! Decides which commit or archive a dependency stands for, and puts its tree in the build folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use forge_base::{
    FileKind, FilePath, GuardedFolder, OrLog, Problem, ScratchDir, StatusCallback, World,
};

use crate::lock::{self, LOCK, Pin, is_commit};
use crate::retry::{self, FetchError, Transfer};
use crate::{GitReference, Locator, PlainLocator, archive, download, git, tree};

/// The folder of source trees in the user's cache. A tree in `sources-v1` may lack empty folders or have been altered
/// by the user's git settings, so it is used only while its source cannot be fetched.
const TREES: &str = "sources-v2";
const EARLIER_TREES: &str = "sources-v1";
/// The folders in the build folder that are used instead of those two when there is no cache.
const DOWNLOADS: &str = "downloads-v2";
const EARLIER_DOWNLOADS: &str = "downloads";

/// The pins that are to be looked up again.
#[derive(Clone, Debug, Default)]
pub enum Update {
    #[default]
    None,
    All,
    Named(Vec<String>),
}

/// What a fetch may do, and where it keeps what it gets.
#[derive(Clone, Debug, Default)]
pub struct FetchPolicy {
    /// The user's cache. Without one, sources are kept in the build folder alone.
    pub cache: Option<PathBuf>,
    pub offline: bool,
    /// A change to forge.lock is an error.
    pub locked: bool,
    /// forge.lock is left as it is.
    pub dry_run: bool,
    /// The cache is filled even if the build folder has the tree already.
    pub stock: bool,
    pub update: Update,
}

/// Provides the sources of dependencies during one run of the planner.
pub struct Fetcher {
    policy: FetchPolicy,
    scratch: ScratchDir,
    status: StatusCallback,
    /// The source folder of each dependency that has been provided in this run.
    placed: BTreeMap<String, FilePath>,
}

impl Fetcher {
    pub fn new(policy: FetchPolicy, scratch: ScratchDir, status: StatusCallback) -> Self {
        Self {
            policy,
            scratch,
            status,
            placed: BTreeMap::new(),
        }
    }

    /// [`Fetcher::obtain`] for an address that has no variables.
    pub fn provide(
        &mut self,
        world: &dyn World,
        name: &str,
        origin: &PlainLocator,
        base: &Path,
    ) -> Result<FilePath, Problem> {
        self.obtain(world, name, &origin.into(), base)
    }

    /// The folder that holds the sources of `name`, if they are pinned and in the build folder already.
    pub fn present(&self, world: &dyn World, name: &str, locator: &Locator) -> Option<FilePath> {
        if let Some(folder) = self.placed.get(name) {
            return Some(folder.clone());
        }
        let pin = lock::read(world.root())
            .ok()?
            .into_iter()
            .find(|pin| pin.matches_request(name, locator))?;
        let (folder, label) = self.copy_of(name);
        // A lock entry that still has its whole address is left for `obtain`, which rewrites it.
        let is_current = pin == Pin::new(name, locator).at(pin.commit.clone());
        if !is_current
            || !is_placed(
                world,
                &folder,
                &label,
                &label_of(&known_id(locator, Some(&pin))?),
            )
        {
            return None;
        }
        world.depend(&LOCK.into());
        world.depend(&label);
        Some(folder)
    }

    /// The folder that holds the sources of `name`. A relative address starts at the absolute `base`.
    pub fn obtain(
        &mut self,
        world: &dyn World,
        name: &str,
        locator: &Locator,
        base: &Path,
    ) -> Result<FilePath, Problem> {
        if let Some(folder) = self.placed.get(name) {
            return Ok(folder.clone());
        }
        if let Locator::Git { address, reference } = locator {
            git::check(address, reference)?;
        }
        let mut pins = lock::read(world.root())?;
        let old = pins
            .iter()
            .find(|pin| pin.matches_request(name, locator))
            .cloned();
        if old.is_none() && self.policy.locked {
            return Err(outdated(&format!(
                "does not pin `{name}` as the manifest describes it"
            )));
        }
        let is_updated = match &self.policy.update {
            Update::None => false,
            Update::All => true,
            Update::Named(names) => names.iter().any(|named| named == name),
        };
        let kept_pin = if is_updated { None } else { old.as_ref() };
        let id = match known_id(locator, kept_pin) {
            Some(id) => id,
            None => self.fetch(world, name, locator, None, base)?,
        };
        let commit = match locator {
            Locator::Git { .. } => Some(id.clone()),
            Locator::Archive { .. } => None,
        };
        let pin = Pin::new(name, locator).at(commit);
        let is_new = old.as_ref().is_none_or(|old| old.commit != pin.commit);
        if is_new && self.policy.locked {
            return Err(outdated(&format!("pins `{name}` to an earlier commit")));
        }
        let folder = self.place(world, name, locator, &id, base)?;
        if old.as_ref() != Some(&pin) && !self.policy.dry_run && !self.policy.locked {
            let before = match old.and_then(|old| old.commit) {
                Some(commit) if is_new => format!(", from {commit:.12}"),
                _ => String::new(),
            };
            self.status
                .say("Pinning", &format!("{name} to {id:.12}{before}"));
            pins.retain(|other| other.name != name);
            pins.push(pin);
            lock::write(world.root(), pins.clone())?;
            world.look_again();
        }
        if self.policy.locked
            && pins
                .iter()
                .any(|pin| pin.name == name && pin.has_credentials())
        {
            self.status.say(
                "Note",
                &format!("{LOCK} holds the login or query of `{name}`; `forge fetch` takes it out"),
            );
        }
        world.depend(&LOCK.into());
        Ok(self.placed.entry(name.to_owned()).or_insert(folder).clone())
    }

    /// Whether `name` has been provided.
    pub fn has(&self, name: &str) -> bool {
        self.placed.contains_key(name)
    }

    /// Drops the pins of all that has not been provided.
    pub fn prune(&self, world: &dyn World) -> Result<(), Problem> {
        let (kept, stale): (Vec<Pin>, Vec<Pin>) = lock::read(world.root())?
            .into_iter()
            .partition(|pin| self.has(&pin.name));
        match stale.first() {
            None => Ok(()),
            Some(pin) if self.policy.locked => Err(outdated(&format!(
                "pins `{}`, which nothing asks for",
                pin.name
            ))),
            Some(_) => lock::write(world.root(), kept),
        }
    }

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
    fn fetch(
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
    fn copy_of(&self, name: &str) -> (FilePath, FilePath) {
        let sources = self.scratch.path("sources");
        (sources.join(name), sources.join(format!(".{name}")))
    }

    /// Makes sure that the build folder has the tree `id`.
    fn place(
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

/// The commit or the digest that `locator` stands for, if that can be told without the network.
fn known_id(locator: &Locator, pin: Option<&Pin>) -> Option<String> {
    match locator {
        Locator::Archive { sha256, .. } => Some(sha256.clone()),
        Locator::Git {
            reference: GitReference::Rev(rev),
            ..
        } if is_commit(rev) => Some(rev.to_lowercase()),
        Locator::Git { .. } => pin?.commit.clone(),
    }
}

fn label_of(id: &str) -> String {
    format!("{TREES}/{id}")
}

fn is_placed(world: &dyn World, folder: &FilePath, label: &FilePath, label_text: &str) -> bool {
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

fn outdated(how: &str) -> Problem {
    Problem::new(format!("{LOCK} {how}, and `--locked` forbids changing it"))
        .hint(format!("run once without `--locked`, and commit {LOCK}"))
}
