//! Works out which files a compiler or linker read, and which it looked for and did not find.
//!
//! A depfile is the authority on what was read. Sources are scanned only for what it leaves out: the names that were
//! searched for, and the files that the assembler took in. Where the two cannot be matched up, more is recorded, never
//! less. This crate knows nothing of the cache.

mod assembly;
mod collector;
mod definitions;
mod depfile;
mod deprecated;
mod includes;
mod interface;
mod lexer;
mod libraries;
mod outline;
mod probes;
mod scan;

pub use collector::{DepsCollector, FileIdentity, FileSystemView};
pub use definitions::{Definition, definitions};
pub use depfile::parse_depfile;
#[allow(deprecated)]
pub use deprecated::*;
pub use includes::CompilerRun;
pub use interface::interface_of;
pub use outline::{OutlineLine, outline, outline_of};
pub use scan::Scan;
