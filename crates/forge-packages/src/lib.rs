//! Finds a project's dependencies, each once for the whole build and only when it is asked for.
//! It knows nothing of targets' settings, or of how anything is built.

mod deprecated;
mod foreign;
mod installed;
mod options;
mod package;
mod per_source;
mod pkgconfig;
mod registry;
mod setting;
mod source;

#[allow(deprecated)]
pub use deprecated::*;
pub use foreign::CmakeDependency;
pub use forge_cmake::{Cross, OUTER, ToolchainDescription};
pub use forge_fetch::{FetchPolicy, Update};
pub use installed::{InstalledLibrary, SearchPaths};
pub use options::{DEFAULT_LIBRARY, OptionChoice};
pub use package::{FixedValue, Package};
pub use pkgconfig::pkg_config_folder;
pub use registry::{Dependency, Packages, THREADS};
pub use setting::LibrarySetting;
pub use source::PackageEnvironment;
