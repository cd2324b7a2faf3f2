//! Decides which commit or archive a dependency stands for, and puts its tree in the build folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use forge_base::{FileKind, FilePath, Problem, Voice, Workshop, World};

use crate::lock::{self, LOCK, Pin, is_commit};
use crate::{Origin, Reference, archive, download, git, tree};

/// The pins that are to be looked up again.
#[derive(Clone, Debug, Default)]
pub enum Update {
    #[default]
    None,
    All,
    Named(Vec<String>),
}

#[derive(Clone, Debug, Default)]
pub struct Policy {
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

pub struct Fetcher {
    policy: Policy,
    workshop: Workshop,
    voice: Voice,
    /// What each name has come to in this run.
    placed: BTreeMap<String, FilePath>,
}

impl Fetcher {
    pub fn new(policy: Policy, workshop: Workshop, voice: Voice) -> Self {
        Self { policy, workshop, voice, placed: BTreeMap::new() }
    }

    /// The folder that holds the sources of `name`. A relative address starts at the absolute `base`.
    pub fn provide(
        &mut self,
        world: &dyn World,
        name: &str,
        origin: &Origin,
        base: &Path,
    ) -> Result<FilePath, Problem> {
        if let Some(folder) = self.placed.get(name) {
            return Ok(folder.clone());
        }
        if let Origin::Git { url, reference } = origin {
            git::check(url, reference)?;
        }
        let (mut pins, request) = (lock::read(world.root())?, Pin::new(name, origin));
        let old = pins.iter().find(|pin| pin.answers(&request)).cloned();
        if old.is_none() && self.policy.locked {
            return Err(outdated(&format!("does not pin `{name}` as the manifest describes it")));
        }
        let moves = match &self.policy.update {
            Update::None => false,
            Update::All => true,
            Update::Named(names) => names.iter().any(|named| named == name),
        };
        let known = match origin {
            Origin::Archive { sha256, .. } => Some(sha256.clone()),
            Origin::Git { reference: Reference::Rev(rev), .. } if is_commit(rev) => Some(rev.to_lowercase()),
            Origin::Git { .. } => old.as_ref().filter(|_| !moves).and_then(|pin| pin.commit.clone()),
        };
        let id = match known {
            Some(id) => id,
            None => self.fetch(world, name, origin, None, base)?,
        };
        let mut pin = request;
        pin.commit = matches!(origin, Origin::Git { .. }).then(|| id.clone());
        if old.as_ref() != Some(&pin) && self.policy.locked {
            return Err(outdated(&format!("pins `{name}` to an earlier commit")));
        }
        let folder = self.place(world, name, origin, &id, base)?;
        if old.as_ref() != Some(&pin) && !self.policy.dry_run {
            let before = old.and_then(|old| old.commit).map(|commit| format!(", from {commit:.12}"));
            self.voice.say("Pinning", &format!("{name} to {id:.12}{}", before.unwrap_or_default()));
            pins.retain(|other| other.name != name);
            pins.push(pin);
            lock::write(world.root(), pins)?;
            world.look_again();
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
        let (kept, stale): (Vec<Pin>, Vec<Pin>) =
            lock::read(world.root())?.into_iter().partition(|pin| self.has(&pin.name));
        match stale.first() {
            None => Ok(()),
            Some(pin) if self.policy.locked => {
                Err(outdated(&format!("pins `{}`, which nothing asks for", pin.name)))
            }
            Some(_) => lock::write(world.root(), kept),
        }
    }

    /// The user's cache if it can be written or has `id`, and otherwise a folder of this build's.
    fn shelf(&self, world: &dyn World, id: Option<&str>) -> Result<PathBuf, Problem> {
        let serves = |shelf: &PathBuf| {
            id.is_some_and(|id| shelf.join(id).is_dir())
                || (fs::create_dir_all(shelf).is_ok() && tempfile::tempfile_in(shelf).is_ok())
        };
        match self.policy.cache.as_ref().map(|cache| cache.join("sources-v1")).filter(serves) {
            Some(shelf) => Ok(shelf),
            None => self.workshop.make(world, "downloads"),
        }
    }

    /// Brings a tree to the shelf, and gives its commit or digest.
    fn fetch(
        &self,
        world: &dyn World,
        name: &str,
        origin: &Origin,
        id: Option<&str>,
        base: &Path,
    ) -> Result<String, Problem> {
        let (Origin::Git { url, .. } | Origin::Archive { url, .. }) = origin;
        if self.policy.offline {
            return Err(Problem::new(format!(
                "dependency `{name}` must be fetched from {url}, and `--offline` forbids that"
            ))
            .hint("run `forge fetch` while there is a network"));
        }
        self.voice.say("Fetching", &format!("{name} from {url}"));
        let shelf = self.shelf(world, None)?;
        let draft = tempfile::tempdir_in(&shelf).map_err(|error| Problem::io("write in", &shelf, &error))?;
        let inner = draft.path().join("tree");
        fs::create_dir(&inner).map_err(|error| Problem::io("create", &inner, &error))?;
        let (id, top) = match origin {
            Origin::Git { reference, .. } => {
                let reference = id.map_or(reference.clone(), |commit| Reference::Rev(commit.to_owned()));
                let commit = git::check_out(url, &reference, base, &inner).map_err(|problem| Problem {
                    cause: format!("cannot fetch `{name}` from {url}: {}", problem.cause),
                    ..problem
                })?;
                (id.map_or(commit, str::to_owned), inner)
            }
            Origin::Archive { sha256, .. } => {
                let file = download::verified(url, sha256, base, draft.path())?;
                (
                    sha256.clone(),
                    archive::unpack(file, &inner).map_err(|error| Problem::io("unpack", url, &error))?,
                )
            }
        };
        match fs::rename(top, shelf.join(&id)) {
            Err(error) if !shelf.join(&id).is_dir() => Err(Problem::io("write in", &shelf, &error)),
            _ => Ok(id),
        }
    }

    /// Sees that the build folder has the tree `id`. A file beside the copy says which tree it is.
    fn place(
        &self,
        world: &dyn World,
        name: &str,
        origin: &Origin,
        id: &str,
        base: &Path,
    ) -> Result<FilePath, Problem> {
        let sources = self.workshop.path("sources");
        let (folder, label) = (sources.join(name), sources.join(format!(".{name}")));
        let (copy, label_file) = (world.root().join(&folder), world.root().join(&label));
        let is_there = copy.is_dir() && fs::read(&label_file).is_ok_and(|text| text == id.as_bytes());
        if !is_there || self.policy.stock {
            let stored = self.shelf(world, Some(id))?.join(id);
            if !stored.is_dir() {
                self.fetch(world, name, origin, Some(id), base)?;
            }
            if !is_there {
                _ = fs::remove_file(&label_file);
                self.workshop.renew(world, &format!("sources/{name}"))?;
                let copied = tree::copy(&stored, &copy).and_then(|()| fs::write(&label_file, id));
                copied.map_err(|error| Problem::io("copy sources to", &folder, &error))?;
                world.look_again();
            }
        }
        world.depend(&label);
        match world.kind(&folder) {
            FileKind::Folder => Ok(folder),
            _ => Err(Problem::new(format!("`{folder}` was removed during the build"))),
        }
    }
}

fn outdated(how: &str) -> Problem {
    Problem::new(format!("{LOCK} {how}, and `--locked` forbids changing it"))
        .hint(format!("run once without `--locked`, and commit {LOCK}"))
}
