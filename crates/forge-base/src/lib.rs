//! The vocabulary that forge's crates share: paths, problems, the planner's view of the machine,
//! and the plan that it hands to the scheduler. It knows no manifest, compiler or database.

mod action;
pub mod build_folder;
mod command_output;
mod deprecated;
mod discovered;
mod folder;
mod foreign;
mod guard;
mod ignored;
mod library_path;
mod lock;
mod path;
mod plan;
mod problem;
mod recipe;
mod scratch;
mod test_rules;
mod tool_libraries;
mod tracing;
mod world;

pub use action::{
    Action, ActionKind, CheckControls, Command, Input, Output, OutputKind, Refresh, Work,
};
pub use command_output::shorten_log;
#[allow(deprecated)]
pub use deprecated::*;
pub use discovered::{Absences, DiscoveredDeps};
pub use folder::{FolderInput, FolderMember, GlobBounds};
pub use foreign::{ForeignCommand, ForeignMode, Pool, missing_source};
pub use guard::GuardedFolder;
pub use ignored::OrLog;
pub use library_path::prefer_built_libraries;
pub use lock::locked;
pub use path::FilePath;
pub use plan::{Plan, Product, ProductKind, Scope};
pub use problem::{Place, Problem, Source, nearest};
pub use recipe::{Depfile, DepfileKind, IncludeSearch, LibrarySearch, Recipe};
pub use scratch::{ScratchDir, StatusCallback};
pub use test_rules::TestRules;
pub use tool_libraries::is_ignored_tool_library;
pub use tracing::{Tracing, is_harmless_leaving};
pub use world::{
    BuildFolderUse, Disk, FileKind, FolderQuestion, Listing, ListingEntry, MADE_MARKER, Question,
    World,
};
