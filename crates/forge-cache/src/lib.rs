//! What forge keeps between builds: what it last saw of each file, the state of a build folder,
//! and the result cache that all builds share. It knows nothing of C or C++.

mod codec;
mod digest;
mod files;
mod os;
mod state;
mod store;

pub use digest::{Digest, Hasher};
pub use files::{Clock, FileId, FileSet, Files, Lenses, Mark, Moment, Value, View};
pub use os::{create_new, hard_linked};
pub use state::{Lock, Record, Records, Run, STATE_FOLDER, Shelf, State, Status, make_own_folder};
pub use store::{Entry, Imported, Item, Made, Removed, Stats, Store, Verified};
