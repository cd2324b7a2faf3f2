//! Works out what `forge add` has been given, and how each kind of build file says that.

pub(crate) mod edit;
mod installed;
pub(crate) mod snippet;

use std::path::Path;

use forge_base::{FilePath, Problem};

use crate::flags::expand_home;
use crate::project::resolved;

const BUILD_FILES: [&str; 3] = [forge_manifest::MANIFEST, "CMakeLists.txt", "meson.build"];

pub(crate) enum Source {
    /// `threads`, which needs no entry.
    BuiltIn,
    PkgConfig(String),
    CmakePackage(String),
    Library(String),
    /// From the top folder of the sources.
    Path(String),
    Git {
        address: String,
        pin: Option<Pin>,
    },
}

/// A `tag`, `branch` or `rev`, with its value.
pub(crate) type Pin = (&'static str, String);

pub(crate) struct Dependency {
    pub name: String,
    pub source: Source,
}

impl Dependency {
    /// `given` is a git address, a path from `cwd`, or the name of an installed library.
    pub(crate) fn find(
        given: &str,
        pin: Option<Pin>,
        cwd: &Path,
        sources: &Path,
    ) -> Result<Self, Problem> {
        let is_address = given.contains("://")
            || given
                .split('/')
                .next()
                .is_some_and(|it| it.contains('@') && it.contains(':'));
        if is_address {
            return Self::at_address(given, pin);
        }
        let folder = resolved(&cwd.join(expand_home(given.into()).map_err(Problem::new)?));
        let has_build_file = BUILD_FILES.iter().any(|name| folder.join(name).is_file());
        if given.contains('/') || given.starts_with('.') || has_build_file || pin.is_some() {
            if !folder.is_dir() {
                return Err(Problem::new(format!("there is no folder {given}")));
            }
            return Self::in_folder(&folder, pin, has_build_file, sources);
        }
        Ok(Self {
            name: name_from(given),
            source: installed::find(given)?,
        })
    }

    fn at_address(address: &str, pin: Option<Pin>) -> Result<Self, Problem> {
        let path = address.split(['?', '#']).next().unwrap_or_default();
        let last = path
            .trim_end_matches('/')
            .rsplit(['/', ':'])
            .next()
            .unwrap_or_default();
        if last.contains(".tar") || last.ends_with(".zip") || last.ends_with(".tgz") {
            return Err(Problem::new(format!(
                "`{last}` is an archive, and `forge add` takes a git address"
            ))
            .hint("write `NAME = { url = \"…\", sha256 = \"…\" }` under `[dependencies]`"));
        }
        Ok(Self {
            name: name_from(last),
            source: Source::Git {
                address: address.into(),
                pin,
            },
        })
    }

    fn in_folder(
        folder: &Path,
        pin: Option<Pin>,
        has_build_file: bool,
        sources: &Path,
    ) -> Result<Self, Problem> {
        if folder == sources {
            return Err(Problem::new("that folder is this project's own"));
        }
        let route = FilePath::route(sources, folder);
        let text = route
            .to_str()
            .ok_or_else(|| Problem::new(format!("the path {route} is not UTF-8")))?;
        // A `$` in a manifest may start a variable.
        let text = text.replace("${", "$${");
        let is_bare_repository = folder.join("HEAD").is_file() && folder.join("objects").is_dir();
        let source = if pin.is_some() || is_bare_repository {
            Source::Git { address: text, pin }
        } else if has_build_file {
            Source::Path(text)
        } else {
            return Err(
                Problem::new(format!("{route} has none of {}", BUILD_FILES.join(", ")))
                    .hint("`forge init` there writes a forge.toml"),
            );
        };
        Ok(Self {
            name: name_from(&folder.file_name().unwrap_or_default().to_string_lossy()),
            source,
        })
    }

    /// The keys of its entry under `[dependencies]`, with their values.
    pub(crate) fn keys(&self) -> Vec<(&'static str, &str)> {
        match &self.source {
            Source::BuiltIn => Vec::new(),
            Source::PkgConfig(module) => vec![("pkg-config", module)],
            Source::CmakePackage(package) => vec![("cmake-package", package)],
            Source::Library(name) => vec![("library", name)],
            Source::Path(path) => vec![("path", path)],
            Source::Git { address, pin: None } => vec![("git", address)],
            Source::Git {
                address,
                pin: Some((key, value)),
            } => vec![("git", address), (key, value)],
        }
    }

    pub(crate) fn is_project(&self) -> bool {
        matches!(self.source, Source::Path(_) | Source::Git { .. })
    }
}

/// A name that needs no quotes in a manifest.
fn name_from(text: &str) -> String {
    let is_plain = |it: char| it.is_ascii_alphanumeric() || it == '_';
    let text = text
        .strip_suffix(".git")
        .unwrap_or(text)
        .replace("++", "pp");
    let words: Vec<&str> = text
        .split(|it| !is_plain(it))
        .filter(|it| !it.is_empty())
        .collect();
    words.join("-")
}
