//! One cached result. With [`DiscoveredDeps`], these types are cache format 1: an enum may gain a
//! variant at its end, and nothing else may change.

use std::path::Component;

use forge_base::{DiscoveredDeps, FilePath};
use serde::{Deserialize, Serialize};

use crate::{Digest, Hasher};

/// A key has one entry for each state of the files that its command turned out to read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheEntry {
    pub key: Digest,
    /// The discovered dependencies.
    pub evidence: DiscoveredDeps,
    /// The digest of the content of all discovered dependencies. A single digest keeps the entry small.
    pub found_digest: Digest,
    /// If the outputs contain the checkout's path, this is the digest of that path. No other checkout may use them.
    pub checkout: Option<Digest>,
    pub outputs: Vec<CachedOutput>,
    /// What the command printed.
    pub log: Vec<u8>,
    pub ms: u32,
    pub peak_kb: u32,
}

/// A file, folder or link that a command made. Its place is relative to the action's outputs, so an entry cannot name a
/// path of its own to write to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CachedOutput {
    /// Which of the action's outputs it is, or is in.
    pub output: u32,
    /// Where in that output, if the output is a folder.
    pub below: Option<FilePath>,
    pub item: OutputContent,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum OutputContent {
    File {
        digest: Digest,
        size: u64,
        executable: bool,
    },
    Folder,
    Link(Vec<u8>),
    /// The permissions of the file or folder before it in the list. It is there only if they are
    /// narrower than the usual `644` or `755`.
    Mode(u32),
}

impl CacheEntry {
    /// No reader accepts a larger entry, so no writer keeps one.
    pub const MAX_BYTES: usize = 64 << 20;
    /// A longer log is shortened before it is stored.
    pub const MAX_LOG_BYTES: usize = 1 << 20;

    /// Each file, folder and link, with the most permissions that it may have when it is restored.
    pub fn outputs_with_modes(&self) -> impl Iterator<Item = (&CachedOutput, u32)> {
        self.outputs.iter().enumerate().filter_map(|(index, made)| {
            let usual = match made.item {
                OutputContent::Mode(_) => return None,
                OutputContent::File {
                    executable: false, ..
                } => 0o666,
                OutputContent::File { .. } | OutputContent::Folder | OutputContent::Link(_) => {
                    0o777
                }
            };
            match self.outputs.get(index + 1) {
                Some(CachedOutput {
                    item: OutputContent::Mode(mode),
                    ..
                }) => Some((made, usual & mode)),
                _ => Some((made, usual)),
            }
        })
    }

    /// Whether part of an output folder is less readable than the folder itself, as when a command generates a private
    /// key. Such a result stays on this machine.
    pub fn is_private(&self) -> bool {
        let mut folder_readers = 0;
        for (made, mode) in self.outputs_with_modes() {
            if made.below.is_none() {
                folder_readers = mode & 0o044;
            } else if folder_readers & !mode != 0 {
                return true;
            }
        }
        false
    }

    /// Returns an id that is equal for two results of the same command on the same inputs.
    pub fn id(&self) -> Digest {
        let deps = crate::codec::encode(&(&self.evidence, self.checkout));
        Hasher::default()
            .field(self.key)
            .field(self.found_digest)
            .field(deps)
            .finish()
    }

    /// Each blob that it needs, with its size.
    pub fn blobs(&self) -> impl Iterator<Item = (Digest, u64)> {
        self.outputs.iter().filter_map(|made| match made.item {
            OutputContent::File { digest, size, .. } => Some((digest, size)),
            _ => None,
        })
    }

    /// The bytes that [`CacheEntry::decode`] reads.
    pub fn encode(&self) -> Vec<u8> {
        crate::codec::encode(self)
    }

    /// Reads a stored entry, unless it is damaged or restoring it could write outside its outputs.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        crate::codec::decode(bytes).filter(Self::stays_inside)
    }

    /// Whether every item stays inside its output. Each must come after its folder, so no path leads through a link.
    fn stays_inside(&self) -> bool {
        let mut folders = foldhash::HashSet::default();
        for made in &self.outputs {
            if let Some(path) = &made.below {
                let is_downward = path
                    .components()
                    .all(|part| matches!(part, Component::Normal(_)));
                let follows_its_folder = path
                    .folder()
                    .is_some_and(|folder| folders.contains(&(made.output, folder)));
                if !is_downward || !follows_its_folder {
                    return false;
                }
            }
            if made.item == OutputContent::Folder {
                folders.insert((made.output, made.below.clone().unwrap_or_default()));
            }
        }
        true
    }
}
