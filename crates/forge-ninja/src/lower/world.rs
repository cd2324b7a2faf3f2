//! The machine as it will be once the build has run.
//!
//! A toolchain asks which of a command's words are files. If the answer changed when an output appeared, the second build
//! would have other commands than the first, and would run them again.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use foldhash::HashSet;
use forge_base::{FileKind, FilePath, Listing, Problem, Question, World};

pub(super) struct WorldAfterBuild<'w> {
    now: &'w dyn World,
    outputs: HashSet<FilePath>,
}

impl<'w> WorldAfterBuild<'w> {
    pub(super) fn new(now: &'w dyn World, outputs: HashSet<FilePath>) -> Self {
        Self { now, outputs }
    }

    pub(super) fn is_output(&self, path: &Path) -> bool {
        self.outputs
            .contains(&FilePath::from_root(self.root(), path))
    }
}

impl World for WorldAfterBuild<'_> {
    fn kind(&self, path: &FilePath) -> FileKind {
        if self.is_output(path) {
            FileKind::File
        } else {
            self.now.kind(path)
        }
    }

    fn root(&self) -> &Path {
        self.now.root()
    }

    fn env(&self, name: &str) -> Option<OsString> {
        self.now.env(name)
    }

    fn cpu(&self) -> String {
        self.now.cpu()
    }

    fn is_program(&self, path: &FilePath) -> bool {
        self.now.is_program(path)
    }

    fn link(&self, path: &FilePath) -> Option<PathBuf> {
        self.now.link(path)
    }

    fn read(&self, path: &FilePath) -> io::Result<Vec<u8>> {
        self.now.read(path)
    }

    fn depend(&self, path: &FilePath) {
        self.now.depend(path);
    }

    fn list(&self, folder: &FilePath) -> io::Result<Listing> {
        self.now.list(folder)
    }

    fn list_all(&self, folder: &FilePath) -> io::Result<Listing> {
        self.now.list_all(folder)
    }

    fn is_interrupted(&self) -> bool {
        self.now.is_interrupted()
    }

    fn check_tracing(&self) -> Result<(), String> {
        self.now.check_tracing()
    }

    fn spawn(&self, command: Command) -> io::Result<Child> {
        self.now.spawn(command)
    }

    fn remember(&self, key: &[u8], question: Question<'_>) -> Result<Vec<u8>, Problem> {
        self.now.remember(key, question)
    }
}
