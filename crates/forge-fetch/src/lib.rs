//! Fetches a dependency's sources from git or from an archive, and pins them in forge.lock.
//! It knows nothing of manifests, or of what the sources hold.
//!
//! A tree is fetched once into the user's cache, under a name that stands for its content, and is
//! copied from there into each build folder. So compile commands name it in the same way for every user, and a
//! project that writes into its own sources cannot spoil the cache.

mod address;
mod archive;
mod deprecated;
mod download;
mod fetcher;
mod git;
mod lock;
mod retry;
mod tree;

pub use address::{GitReference, Locator, PlainLocator, SourceAddress};
#[allow(deprecated)]
pub use deprecated::*;
pub use fetcher::{FetchPolicy, Fetcher, Update};
pub use lock::LOCK;
