//! The vocabulary that forge's crates share: paths, problems, the planner's view of the machine,
//! and the plan that it hands to the scheduler. It knows no manifest, compiler or database.

mod action;
mod evidence;
mod lock;
mod path;
mod plan;
mod problem;
mod recipe;
mod workshop;
mod world;

pub use action::{Action, ActionKind, Command, Input, Output, OutputKind, Refresh, Work};
pub use evidence::{Absences, Evidence};
pub use lock::locked;
pub use path::FilePath;
pub use plan::{Plan, Product, ProductKind, Scope};
pub use problem::{Place, Problem, Source, nearest};
pub use recipe::{Depfile, DepfileKind, IncludeSearch, LibrarySearch, Recipe};
pub use workshop::{Voice, Workshop};
pub use world::{Disk, Entry, FileKind, Listing, MADE_MARKER, Question, World};
