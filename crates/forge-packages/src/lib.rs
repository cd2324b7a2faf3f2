//! Finds a project's dependencies, each once for the whole build and only when it is asked for.
//! It knows nothing of targets' settings, or of how anything is built.

mod installed;
mod options;
mod package;
mod registry;

pub use installed::{Installed, SearchPaths};
pub use options::{Choice, DEFAULT_LIBRARY};
pub use package::{Fixed, Package};
pub use registry::{Dependency, Packages, THREADS};
