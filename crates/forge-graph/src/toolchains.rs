//! Declares what the resolver needs to know about toolchains. The planner implements it.

use std::rc::Rc;

use forge_base::{FilePath, Problem};
use forge_manifest::{NamedTable, Scalar};
use forge_packages::{Package, SearchPaths, ToolchainDescription};

use crate::{ConfigId, NodeKind, Piece};

#[derive(Clone, Debug)]
pub struct PlatformFacts {
    pub os: &'static str,
    pub is_unix: bool,
    pub arch: String,
    pub compiler: &'static str,
}

pub trait Toolchains {
    /// The configuration that the user chose.
    fn main(&self) -> ConfigId;

    /// The configuration of a toolchain. `host` is the one whose programs run here.
    fn config(&self, toolchain: &str) -> Result<ConfigId, Problem>;

    /// Like `config`, for a name in the manifest of `package`. That package's own toolchain table is used if the top
    /// project has none of that name.
    fn config_for(&self, package: &Rc<Package>, toolchain: &str) -> Result<ConfigId, Problem>;

    /// The configuration for the programs that generators run: `config` less its sanitizers and coverage.
    fn for_tools(&self, config: ConfigId) -> ConfigId {
        config
    }

    /// Whether `config` is one that `for_tools` gives in place of another.
    fn is_for_tools(&self, _config: ConfigId) -> bool {
        false
    }

    /// Whether the toolchain, the profile or the environment asks for a sanitizer, coverage or profiling.
    fn is_instrumented(&self, _config: ConfigId) -> bool {
        false
    }

    /// Whether a flag asks for a sanitizer, coverage or profiling.
    fn is_instrumenting(&self, _flag: &str) -> bool {
        false
    }

    /// Where a package's outputs go.
    fn home(&self, config: ConfigId, package: &Package) -> FilePath;

    fn facts(&self, config: ConfigId) -> Result<PlatformFacts, Problem>;

    /// The profile's name, then those of the profiles that it inherits.
    fn profiles(&self) -> &[String];

    /// A check's answer, or `None` until it has run.
    fn check(
        &self,
        config: ConfigId,
        package: &Rc<Package>,
        check: &NamedTable,
    ) -> Result<Option<Scalar>, Problem>;

    fn search_paths(&self, config: ConfigId) -> Result<SearchPaths, Problem>;

    /// The configuration as CMake and pkg-config are told of it.
    fn machine(&self, config: ConfigId) -> Result<Rc<ToolchainDescription>, Problem>;

    /// The words that start the C compiler or, with `is_cxx`, the C++ compiler.
    fn compiler_words(&self, _config: ConfigId, _is_cxx: bool) -> Result<Vec<Vec<Piece>>, Problem> {
        Err(Problem::new("no compiler is known here"))
    }

    /// The kind of a prebuilt file.
    fn prebuilt(&self, path: &FilePath) -> Result<NodeKind, Problem>;

    /// Whether the name is that of a file to compile.
    fn is_source(&self, path: &FilePath) -> bool;

    /// Whether the name is that of a source which a glob takes only if it spells out the extension. A glob such as
    /// `src/*` often matches such files where they are not meant to be built.
    fn is_explicit_source(&self, _path: &FilePath) -> bool {
        false
    }

    fn is_header(&self, path: &FilePath) -> bool;
}
