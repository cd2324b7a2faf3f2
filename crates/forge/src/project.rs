//! Finds the project and its build folder, and moves into its root.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use forge_base::build_folder::{COMPILE_COMMANDS, LOOSE_FILES, loose_files};
use forge_base::{FilePath, GuardedFolder, OrLog, Problem, Product};
use forge_cache::BuildState;
use forge_inplace::InPlaceProject;
use forge_manifest::MANIFEST;

use crate::output::PathDisplay;

/// The `.gitignore` of the build folder. It names forge's files one by one, as the user's may be there too.
fn ignore_text(names: impl IntoIterator<Item = &'static str>) -> String {
    let mut text = "# Written by forge.\n".to_owned();
    for name in names {
        text += &format!("/{name}\n");
    }
    text
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Project {
    /// Where the plan's paths start. For a Ninja file that is the folder which holds it.
    pub root: PathBuf,
    /// The folder that holds the state and the outputs, from the root.
    pub build_dir: FilePath,
    /// Set if CMake or Meson describes the build.
    pub in_place: Option<InPlaceProject>,
}

impl Project {
    pub(crate) fn of_manifest(root: PathBuf, build_dir: FilePath) -> Self {
        Self {
            root,
            build_dir,
            in_place: None,
        }
    }

    pub(crate) fn of_ninja_file(folder: &Path) -> Self {
        Self::of_manifest(folder.into(), FilePath::default())
    }

    pub(crate) fn in_place(project: InPlaceProject) -> Self {
        Self {
            root: resolved(&project.folder()),
            build_dir: FilePath::default(),
            in_place: Some(project),
        }
    }

    /// The top folder of the sources.
    pub(crate) fn sources(&self) -> &Path {
        self.in_place
            .as_ref()
            .map_or(&self.root, |project| &project.sources)
    }

    /// The name of the project's folder.
    pub(crate) fn name(&self) -> Cow<'_, str> {
        self.sources()
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
    }

    /// The folder that holds the configurations and the loose files.
    pub(crate) fn top_build_dir(&self) -> PathBuf {
        match &self.in_place {
            Some(project) => project.build_dir.clone(),
            None => self.root.join(&self.build_dir),
        }
    }

    pub(crate) fn paths(&self) -> PathDisplay {
        match &self.in_place {
            Some(project) => PathDisplay::in_place(&project.sources, &self.root),
            None => PathDisplay::default(),
        }
    }

    /// The project that `cwd` is in, by its manifests. `build_dir` is absolute.
    pub(crate) fn locate(cwd: &Path, build_dir: Option<&Path>) -> Result<Self, Problem> {
        let forge_plan::ProjectLocation {
            root,
            build_dir: own,
        } = forge_plan::locate(cwd)?;
        let build_dir = build_dir.map_or(Ok(own), |given| build_dir_for(&root, given))?;
        Ok(Self::of_manifest(root, build_dir))
    }

    /// Guesses the project without reading a manifest: it is the nearest one, if that has been built. Until the guess
    /// is confirmed, only its no-op stamp may be used, because the stamp depends on the manifests.
    pub(crate) fn guess(cwd: &Path, build_dir: Option<&Path>) -> Option<Self> {
        let root = cwd
            .ancestors()
            .find(|folder| folder.join(MANIFEST).exists())?
            .to_owned();
        let build_dir = build_dir
            .map_or(Ok("build".into()), |given| build_dir_for(&root, given))
            .ok()?;
        BuildState::exists(&root.join(&build_dir)).then(|| Self::of_manifest(root, build_dir))
    }

    pub(crate) fn enter(&self) -> Result<(), Problem> {
        std::env::set_current_dir(&self.root)
            .map_err(|error| Problem::io("enter", &self.root, &error))
    }

    pub(crate) fn compile_commands(&self) -> FilePath {
        self.build_dir.join(COMPILE_COMMANDS)
    }

    /// Hides forge's loose files from git, unless the user has a .gitignore there. A failure does no harm.
    pub(crate) fn hide_from_git(&self) {
        let (path, text) = (
            self.top_build_dir().join(".gitignore"),
            ignore_text(loose_files()),
        );
        let written = match std::fs::read(&path) {
            Ok(old) if old == ignore_text(LOOSE_FILES).as_bytes() => {
                GuardedFolder::around(&path).write(&path, text)
            }
            Ok(_) => Ok(()),
            Err(_) => File::create_new(&path).and_then(|mut file| file.write_all(text.as_bytes())),
        };
        written.or_log("write the build folder's .gitignore");
    }

    /// The file that [`Project::hide_from_git`] wrote, in this release or an earlier one, if it is still as written.
    pub(crate) fn own_ignore_file(&self) -> Option<PathBuf> {
        let path = self.top_build_dir().join(".gitignore");
        let text = std::fs::read_to_string(&path).ok()?;
        (text == ignore_text(loose_files()) || text == ignore_text(LOOSE_FILES)).then_some(path)
    }

    /// Whether `path` is among the project's sources, and neither in the build folder nor in a subproject of Meson.
    pub(crate) fn is_own_file(&self, path: &FilePath) -> bool {
        let real = self.real(path);
        let is_subproject =
            self.in_place.is_some() && real.starts_with(self.sources().join("subprojects"));
        real.starts_with(self.sources())
            && !real.starts_with(resolved(&self.top_build_dir()))
            && !is_subproject
    }

    /// Whether `program` is one of the files that the build has made for `product`.
    pub(crate) fn has_built(&self, product: &Product, program: &Path) -> bool {
        product.files.iter().any(|file| {
            file.file_name() == program.file_name()
                && file.is_in(&self.build_dir)
                && self.real(file) == resolved(program)
        })
    }

    /// Shortens a word of a command for display, by dropping the top folder of the sources from its start.
    pub(crate) fn shown<'w>(&self, word: &'w OsStr) -> &'w OsStr {
        match Path::new(word).strip_prefix(self.sources()) {
            Ok(below) if !below.as_os_str().is_empty() => below.as_os_str(),
            _ => word,
        }
    }

    /// Where a path of the build leads, for comparing it with one that the user gave.
    pub(crate) fn real(&self, path: &FilePath) -> PathBuf {
        resolved(&self.root.join(path))
    }

    /// An absolute path as the build spells it: from the root, if it is below that or among the sources.
    pub(crate) fn relative(&self, path: &Path) -> FilePath {
        if path.starts_with(&self.root) || path.starts_with(self.sources()) {
            FilePath::route(&self.root, path)
        } else {
            FilePath::new(path)
        }
    }
}

/// `path` with symlinks and `..` resolved, as far as it exists.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    for above in path.ancestors() {
        if let Ok(real) = above.canonicalize()
            && let Ok(below) = path.strip_prefix(above)
        {
            return real.join(below).components().collect();
        }
    }
    path.components().collect()
}

/// Returns the build folder relative to the root if it is inside or beside the project, so that cache keys are the same
/// in another checkout.
pub(crate) fn build_dir_for(root: &Path, given: &Path) -> Result<FilePath, Problem> {
    let real = resolved(given);
    if root.starts_with(&real) {
        let cause = format!(
            "the build folder {} holds the project itself",
            real.display()
        );
        return Err(
            Problem::new(cause).hint("give `--build-dir` a folder of its own, such as `out`")
        );
    }
    let beside = root
        .parent()
        .filter(|parent| parent.parent().is_some())
        .and_then(|parent| real.strip_prefix(parent).ok());
    Ok(match (real.strip_prefix(root), beside) {
        (Ok(below), _) => FilePath::new(below),
        (_, Some(beside)) => FilePath::from("..").join(beside),
        _ => FilePath::new(&real),
    })
}
