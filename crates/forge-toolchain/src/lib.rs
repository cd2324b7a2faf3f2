//! Finds compilers and linkers, and builds their command lines. It knows nothing of targets.
//!
//! Make one [`Toolchain`] for each toolchain of a build. It looks for nothing until it is asked, and
//! asks each slow question once.
//!
//! | To | Call |
//! |---|---|
//! | learn the family, version, OS and file names | [`Toolchain::identity`] |
//! | compile | [`Toolchain::compiler`] once for a set of settings, then [`Compiler::compile`] for each source |
//! | assemble for nasm, compile resources | [`Toolchain::nasm`], [`Toolchain::preprocess_resources`] and [`Toolchain::windres`] |
//! | archive, link, check | [`Toolchain::archive`], [`Toolchain::link`], [`Toolchain::check`] |
//! | track another build system's command | [`DriverLine::parse`], then a method such as [`Toolchain::link_as_written`] |
//!
//! Each gives a [`Step`], which [`Step::into_action`] turns into an action. Commands run in the top
//! project's root, and relative paths start there.
//!
//! Two tables hold facts that other crates need too: [`Language`] has a row for each language, and [`LinkerFile`] says
//! how libraries and objects are named.

mod archive;
mod check;
mod compile;
mod database;
mod debug;
mod deprecated;
pub mod diagnostics;
mod environment;
mod flags;
mod includes;
mod language;
mod link;
mod linker_file;
mod lookup;
mod modules;
mod nasm;
mod platform;
mod prebuilt;
mod precompile;
mod probe;
mod probe_cache;
mod side;
mod standard;
mod step;
mod tool;
mod toolchain;
mod windres;
mod written;

pub use check::Check;
pub use compile::{CompileSettings, Compiler};
pub use database::database_arguments;
#[allow(deprecated)]
pub use deprecated::*;
pub use environment::env_flags;
pub use flags::{LinkerArguments, is_instrumenting, link_flags_for_users, response_file_words};
pub use language::Language;
pub use link::{Library, Link, split_link_flags};
pub use linker_file::{LinkerFile, is_shared_library, names_a_file};
pub use lookup::{find_program, real_path};
pub use modules::{ModuleUse, Scanner};
pub use platform::{CompilerIdentity, Family, LinkKind, Os, Platform, SharedNames};
pub use prebuilt::{Prebuilt, PrebuiltKind, needed_libraries};
pub use precompile::{PrefixHeader, include_first};
pub use standard::Standard;
pub use step::Step;
pub use toolchain::{Toolchain, ToolchainSpec};
pub use written::{ArchiveLine, CompileLine, DriverLine, LinkLine, is_compiler_cache};
