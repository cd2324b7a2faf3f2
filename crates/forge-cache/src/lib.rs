//! What forge keeps between builds: what it last saw of each file, the state of a build folder,
//! and the result cache that all builds share. It knows nothing of C or C++.

mod codec;
mod deprecated;
mod digest;
mod files;
mod stamp;
mod state;
mod store;

#[allow(deprecated)]
pub use deprecated::*;
pub use digest::{Digest, Hasher};
pub use files::{
    Clock, CommandEnd, CommandStart, DigestFunctions, FileId, FileSet, FileStat, FileSystem,
    FileTable, FileValue, FileView,
};
pub use forge_host::fs::create_new;
pub use stamp::hard_linked;
pub use state::{
    BuildLock, BuildState, NoteTable, Record, RecordStatus, Records, RunTiming, STATE_FOLDER,
    make_own_folder,
};
pub use store::{
    CacheEntry, CacheStats, CachedOutput, ImportSummary, OutputContent, Removed, Store, Verified,
};
