//! The part of a command that many actions share, and how to find out what it read.

use std::ffi::OsString;

use serde::{Deserialize, Serialize};

use crate::{FilePath, Tracing};

/// A program with its leading arguments. One recipe serves all the sources of a target.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recipe {
    /// Words that go before the program, such as `distcc`. They are in no key.
    pub launcher: Vec<OsString>,
    /// The file to run, already looked up on `PATH`. Keys hold its name and content, not its folder.
    pub program: FilePath,
    pub args: Vec<OsString>,
    pub cwd: FilePath,
    /// The variables that are part of the key, each set or unset for the child. It inherits the rest.
    pub env: Vec<(String, Option<OsString>)>,
    /// What the program runs or loads in turn. Keys hold their content alone, in this order.
    pub tools: Vec<FilePath>,
    /// Files behind flags, by path and content. One that is absent counts as absent.
    pub files: Vec<FilePath>,
    /// Whatever else decides the result, as (what it is, its value): `("-march=native", "znver4 …")`.
    pub traits: Vec<(String, String)>,
    pub includes: Option<IncludeSearch>,
    pub libraries: Option<LibrarySearch>,
    /// The program reads `@file`, so a long command line can go through one.
    pub response_files: bool,
    /// The program may run jobs of its own, so it is offered the jobserver.
    pub jobserver: bool,
    /// Why no scan can tell what the command reads. Unless it can be traced, it then runs at every build and is not stored.
    pub untracked: Option<String>,
    pub tracing: Tracing,
}

/// Where a preprocessor and its assembler look for files. Folders that do not exist are listed too.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct IncludeSearch {
    /// Searched for `"name"` after the includer's own folder, and before `angled`.
    pub quoted: Vec<FilePath>,
    /// Searched for `<name>`, in the compiler's own order.
    pub angled: Vec<FilePath>,
    /// Names given by `-include` and `-imacros`.
    pub forced: Vec<FilePath>,
    /// Searched for `#embed`.
    pub embed: Vec<FilePath>,
    /// Searched for `.incbin` and `.include`, after the working folder.
    pub assembler: Vec<FilePath>,
    /// Each `-D`, as `NAME` or `NAME=value`.
    pub defines: Vec<String>,
    /// The object holds intermediate code, so inline assembly is read when it is linked.
    pub lto: bool,
}

/// Where a linker looks for libraries, start files and scripts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LibrarySearch {
    /// In the linker's own order, those that do not exist included.
    pub folders: Vec<FilePath>,
    /// The file names that `-lNAME` stands for, as (prefix, suffix), in the order tried in each folder.
    pub patterns: Vec<(String, String)>,
    /// Each `-l` argument less the `-l`.
    pub names: Vec<String>,
}

/// A file in Make's syntax in which a command lists what it read. forge removes it after reading it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Depfile {
    pub path: FilePath,
    pub kind: DepfileKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DepfileKind {
    /// gcc's `-MD`.
    Gcc,
    /// clang's `-MD`.
    Clang,
    /// GNU as's `--MD`.
    Assembler,
    /// A linker's `--dependency-file`.
    Linker,
    /// A generator's own. Its relative paths start at the recipe's working folder.
    Generator,
}

impl DepfileKind {
    /// Whether a preprocessor writes this kind of depfile.
    pub fn is_preprocessors(self) -> bool {
        matches!(self, Self::Gcc | Self::Clang)
    }
}
