//! What a project's tool says of its targets.

use forge_base::FilePath;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TargetKind {
    Bin,
    Static,
    Shared,
    Module,
    Objects,
    /// It runs commands of the project's own.
    Custom,
}

impl TargetKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Bin => "bin",
            Self::Static => "static",
            Self::Shared => "shared",
            Self::Module => "module",
            Self::Objects => "objects",
            Self::Custom => "custom",
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Target {
    pub name: String,
    pub kind: TargetKind,
    /// What it makes, from the configuration's folder.
    pub files: Vec<String>,
    /// The names of the targets that it uses.
    pub deps: Vec<String>,
    /// The file that declares it, with the line if that is known.
    pub declared: String,
    pub sources: Vec<String>,
}

impl Target {
    pub(crate) fn paths(&self) -> impl Iterator<Item = FilePath> {
        self.files.iter().map(FilePath::new)
    }
}

/// What is kept of a configure run.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Model {
    pub name: String,
    pub targets: Vec<Target>,
}

impl Model {
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.targets.iter().map(|target| target.name.as_str())
    }

    /// Meson lets several targets have one name, as a library's static and shared forms do.
    pub(crate) fn named(&self, name: &str) -> impl Iterator<Item = &Target> {
        self.targets
            .iter()
            .filter(move |target| target.name == name)
    }

    /// `roots` and all that they use, each once.
    pub(crate) fn reached_from<'m>(&'m self, roots: Vec<&'m Target>) -> Vec<&'m Target> {
        let mut reached = roots;
        let mut seen: std::collections::HashSet<&str> =
            reached.iter().map(|it| it.name.as_str()).collect();
        let mut next = 0;
        while let Some(&target) = reached.get(next) {
            for name in target.deps.iter().filter(|name| seen.insert(name)) {
                reached.extend(self.named(name));
            }
            next += 1;
        }
        reached
    }
}
