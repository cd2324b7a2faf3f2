//! Finds a project's dependencies, each once for the whole build and only when it is asked for.
//! It knows nothing of targets' settings, or of how anything is built.

mod foreign;
mod installed;
mod options;
mod package;
mod pkgconfig;
mod registry;
mod source;

pub use foreign::Foreign;
pub use forge_cmake::{Cross, Machine, OUTER};
pub use forge_fetch::{Policy, Update};
pub use installed::{Installed, Offer, SearchPaths};
pub use options::{Choice, DEFAULT_LIBRARY};
pub use package::{Fixed, Package};
pub use registry::{Dependency, Packages, THREADS};
pub use source::Surroundings;
