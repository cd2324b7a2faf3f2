//! Decides which commit or archive a dependency stands for, and records that in forge.lock.

mod trees;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use forge_base::{FilePath, Problem, ScratchDir, StatusCallback, World};

use crate::lock::{self, LOCK, Pin, is_commit};
use crate::{GitReference, Locator, PlainLocator, git};
use trees::{is_placed, label_of};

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

fn outdated(how: &str) -> Problem {
    Problem::new(format!("{LOCK} {how}, and `--locked` forbids changing it"))
        .hint(format!("run once without `--locked`, and commit {LOCK}"))
}
