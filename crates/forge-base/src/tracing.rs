//! Whether a command is traced: watched while it runs, to learn which files it uses.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::World;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Tracing {
    /// forge learns what the command reads in another way, or has no need to.
    #[default]
    NotNeeded,
    On,
    /// Only a trace could show all that the command reads, but there is none, for this reason.
    Off(String),
}

impl Tracing {
    /// For a command that needs a trace. `setting` is the value of its `trace` key.
    pub fn wanted(world: &dyn World, setting: Option<bool>) -> Self {
        if setting == Some(false) {
            return Self::Off("the manifest says `trace = false`".into());
        }
        match world.check_tracing() {
            Ok(()) => Self::On,
            Err(reason) => Self::Off(reason),
        }
    }
}

/// Whether `path` is in a folder that an interpreter keeps for itself. Python checks a file in `__pycache__` against its
/// script, which is then an input itself. Each Java process has a file of statistics in `hsperfdata_USER`.
pub fn is_harmless_leaving(path: &Path) -> bool {
    path.iter()
        .any(|part| part == "__pycache__" || part.as_encoded_bytes().starts_with(b"hsperfdata_"))
}
