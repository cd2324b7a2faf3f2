//! Finds the project that a folder belongs to. This runs before the root is known, so it reads the disk directly.

#![expect(
    clippy::disallowed_methods,
    reason = "there is no `World` until the root is known, and no plan depends on this"
)]

use std::path::{Path, PathBuf};

use forge_base::{Disk, FilePath, Problem};
use forge_manifest::{Key, LOCAL_MANIFEST, MANIFEST, Manifest, NamedTable, ProjectFiles};

use crate::remote::{RemoteSettings, without_excerpt};

#[derive(Clone, Debug)]
pub struct ProjectLocation {
    /// Absolute, with symlinks resolved.
    pub root: PathBuf,
    pub build_dir: FilePath,
}

/// What forge.local.toml says to a project of any kind.
#[derive(Clone, Debug, Default)]
pub struct LocalSettings {
    /// Absolute.
    pub cache_dir: Option<PathBuf>,
    pub cache_size: Option<String>,
    pub remote: RemoteSettings,
    pub default_preset: Option<String>,
}

/// The nearest folder, at or above `start`, whose forge.toml has a `[project]`.
pub fn locate(start: &Path) -> Result<ProjectLocation, Problem> {
    let start = start
        .canonicalize()
        .map_err(|error| Problem::io("enter", start, &error))?;
    let mut nearest = None;
    for (height, folder) in start.ancestors().enumerate() {
        let path = folder.join(MANIFEST);
        if !path.is_file() {
            continue;
        }
        let shown = FilePath::new(format!("{}{MANIFEST}", "../".repeat(height)));
        let bytes = std::fs::read(&path).map_err(|error| Problem::io("read", &shown, &error))?;
        match Manifest::parse(&shown, &bytes)?.project {
            Some(project) => {
                return Ok(ProjectLocation {
                    root: folder.to_owned(),
                    build_dir: build_dir(folder, &project)?,
                });
            }
            None => nearest = nearest.or(Some(shown)),
        }
    }
    Err(match nearest {
        Some(path) => Problem::new(format!(
            "{path} has no `[project]`, and no folder above it has a project"
        ))
        .hint("start the file with `[project]`, and `name = \"hello\"` on the next line"),
        None => no_manifest(&start),
    })
}

fn no_manifest(start: &Path) -> Problem {
    let problem = Problem::new(format!(
        "no {MANIFEST} in {} or any folder above it",
        start.display()
    ));
    let names = std::fs::read_dir(start)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name());
    let is_like = |name: &String| {
        name.to_lowercase().starts_with(MANIFEST)
            || forge_base::nearest(MANIFEST, [name.as_str()])
                .is_some_and(|n| n.to_lowercase().starts_with("forge"))
    };
    match names
        .filter_map(|name| name.into_string().ok())
        .filter(is_like)
        .min()
    {
        Some(name) => problem.hint(format!(
            "there is `{name}`: the file must be named exactly {MANIFEST}, in lower case"
        )),
        None if start.join("CMakeLists.txt").is_file() => {
            problem.hint("`forge import` writes one from the CMake project that is here")
        }
        None if has_sources(start) || has_sources(&start.join("src")) => {
            problem.hint("`forge init` writes one for the sources that are here")
        }
        None => problem.hint("`forge new NAME` starts a project, and `-C DIR` goes to one"),
    }
}

fn has_sources(folder: &Path) -> bool {
    std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .any(|entry| forge_toolchain::Language::of(entry.path()).is_some())
}

fn build_dir(root: &Path, project: &NamedTable) -> Result<FilePath, Problem> {
    let Some(entry) = project.table.entry(Key::BuildDir) else {
        return Ok("build".into());
    };
    let refuse = |cause: &str| Err(Problem::new(cause).at(&entry.text.place));
    if entry.text.value.contains("${") {
        return refuse("`build-dir` cannot use variables; `--build-dir` sets it for one build");
    }
    let disk = Disk::new(root);
    let files = ProjectFiles::new(&disk);
    let folder = files.join(&FilePath::default(), entry.text.value.replace('\\', "/"));
    if root.starts_with(files.real(&folder)) {
        return refuse("`build-dir` cannot be the project's folder, or one above it");
    }
    Ok(FilePath::from_root(root, folder))
}

pub fn local_settings(root: &Path) -> Result<LocalSettings, Problem> {
    if !root.join(LOCAL_MANIFEST).is_file() {
        return Ok(LocalSettings::default());
    }
    let Manifest {
        cache,
        remote,
        default_preset,
        ..
    } = Manifest::read(&ProjectFiles::new(&Disk::new(root)), &LOCAL_MANIFEST.into())
        .map_err(without_excerpt)?;
    if let Some(entry) = cache
        .entries
        .iter()
        .find(|entry| entry.text.value.contains("${"))
    {
        return Err(Problem::new("`[cache]` cannot use variables")
            .at(&entry.text.place)
            .hint("`~/` is your home folder"));
    }
    let folder = |text: String| match text.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((below, home)) => home.join(below),
        None => root.join(text),
    };
    Ok(LocalSettings {
        cache_dir: cache
            .text(Key::Dir)
            .map(|text| folder(text.replace('\\', "/"))),
        cache_size: cache.text(Key::Size).map(str::to_owned),
        remote: RemoteSettings::of(&remote),
        default_preset: default_preset.map(|name| name.value),
    })
}
