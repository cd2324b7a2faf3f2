//! Lowers targets to actions. It does not know how they run.

mod request;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use forge_base::{FilePath, Plan, Problem, World};
pub use request::{Goal, Request};

#[derive(Clone, Debug)]
pub struct Location {
    pub root: PathBuf,
    pub build_dir: FilePath,
}

#[derive(Clone, Debug, Default)]
pub struct LocalSettings {
    /// Absolute.
    pub cache_dir: Option<PathBuf>,
    pub cache_size: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GraphFormat {
    Tree,
    Dot,
    Json,
}

fn unfinished<T>() -> Result<T, Problem> {
    Err(Problem::new("planning is not supported yet"))
}

pub fn locate(_start: &Path) -> Result<Location, Problem> {
    unfinished()
}

pub fn local_settings(_root: &Path) -> Result<LocalSettings, Problem> {
    unfinished()
}

pub fn compile_commands(_plan: &Plan, _root: &Path) -> Vec<u8> {
    b"[]\n".to_vec()
}

pub fn schema() -> String {
    "{}\n".into()
}

pub struct Planner<'w> {
    _world: &'w dyn World,
}

impl<'w> Planner<'w> {
    pub fn new(world: &'w dyn World, _request: &Request) -> Result<Self, Problem> {
        Ok(Self { _world: world })
    }

    pub fn plan(&mut self, _done: &HashSet<FilePath>) -> Result<Plan, Problem> {
        unfinished()
    }

    /// After the final plan. With no `roots`, the whole project.
    pub fn graph(&self, _format: GraphFormat, _roots: &[String]) -> Result<String, Problem> {
        unfinished()
    }

    /// After the final plan. With no `target`, a list of the targets and options.
    pub fn describe(&self, _target: Option<&str>, _json: bool) -> Result<String, Problem> {
        unfinished()
    }
}
