//! The vocabulary that forge's crates share: paths, problems, the planner's view of the machine,
//! and the plan that it hands to the scheduler. It knows no manifest, compiler or database.

mod action;
mod evidence;
mod folder;
mod guard;
mod library_path;
mod lock;
mod log;
mod path;
mod plan;
mod problem;
mod recipe;
mod scratch;
mod world;

pub use action::{
    Action, ActionKind, CheckControls, Command, Input, Output, OutputKind, Refresh, Work,
};
pub use evidence::{Absences, Evidence};
pub use folder::{FolderInput, FolderMember, GlobBounds};
pub use guard::GuardedFolder;
pub use library_path::prefer_built_libraries;
pub use lock::locked;
pub use log::shorten_log;
pub use path::FilePath;
pub use plan::{Plan, Product, ProductKind, Scope};
pub use problem::{Place, Problem, Source, nearest};
pub use recipe::{Depfile, DepfileKind, IncludeSearch, LibrarySearch, Recipe};
pub use scratch::{Voice, Workshop};
pub use world::{Disk, Entry, FileKind, Listing, MADE_MARKER, Question, World};
