//! Lowers targets to actions. It does not know how they run.
//!
//! Each call of [`Planner::plan`] starts from the manifests that are already loaded:
//!
//! 1. `forge-graph` resolves the targets, asking `setup` about toolchains and checks. If a check has
//!    not run, the plan holds the checks and no more.
//! 2. `lower` turns each target into actions, or into a gap where it must wait or has failed.
//! 3. `assemble` leaves out what depends on a gap, and waits for or reports the gaps that the goals reach.

mod assemble;
mod database;
mod deprecated;
mod fetch_import;
mod globs;
mod goals;
mod locate;
mod lower;
mod overview;
mod planner;
mod remote;
mod request;
mod setup;
mod show;
mod source_kind;
mod wanted;

pub use database::compile_commands;
#[allow(deprecated)]
pub use deprecated::*;
pub use fetch_import::{fetch, import};
pub use forge_manifest::schema;
pub use forge_packages::{FetchPolicy, Update};
pub use locate::{LocalSettings, ProjectLocation, local_settings, locate};
pub use overview::{DependencyOverview, TargetOverview};
pub use planner::Planner;
pub use remote::RemoteSettings;
pub use request::{Goal, InstallLayout, Request};
pub use show::GraphFormat;
