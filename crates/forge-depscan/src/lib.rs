//! Works out which files a compiler or linker read, and which it looked for and did not find.
//!
//! A depfile is the authority on what was read. Sources are scanned only for what it leaves out: the names that were
//! searched for, and the files that the assembler took in. Where the two cannot be matched up, more is recorded, never
//! less. This crate knows nothing of the cache.
//!
//! It also holds what else a running build must know of compilers: their suffixes, response files and
//! failures. The scheduler asks here, and knows none of that itself.

mod assembler_search;
mod assembly;
mod audit;
mod collector;
mod cutoff;
mod definitions;
mod depfile;
mod deprecated;
mod driver;
mod failures;
mod header;
mod includes;
mod interface;
mod lexer;
mod libraries;
mod line_marks;
mod nasm;
mod outline;
mod probes;
mod qt;
mod resources;
mod scan;
mod suffixes;

pub use audit::is_irrelevant_to_output;
pub use collector::{DepsCollector, FileIdentity, FileSystemView};
pub use cutoff::{
    Define, Hazards, LayoutRules, MacroNames, Mention, NameUses, Syntax, TokenLayout,
    arguments_for_other_source,
};
pub use definitions::{Definition, definitions};
pub use depfile::parse_depfile;
#[allow(deprecated)]
pub use deprecated::*;
pub use driver::{
    IMPLIED_HEADER, has_fixed_clock, is_driver_temporary, may_be_script_name, preprocess_arguments,
    response_file_argument, response_file_text, targets_own_processor,
};
pub use failures::{has_unread_settings, is_rejection, names_a_line};
pub use includes::CompilerRun;
pub use interface::interface_of;
pub use line_marks::rebase_line_marks;
pub use nasm::NasmScan;
pub use outline::{OutlineLine, outline, outline_of};
pub use qt::{QtInclude, QtScan, qrc_files};
pub use resources::{ResourceScan, is_module_definition};
pub use scan::Scan;
pub use suffixes::{coverage_counts_beside, estimate_compile_ms, is_precompiled, is_preprocessed};
