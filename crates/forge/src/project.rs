//! Finds the project and its build folder, and moves into its root.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use forge_base::build_folder::{COMPILE_COMMANDS, LOOSE_FILES};
use forge_base::{FilePath, OrLog, Problem};
use forge_cache::BuildState;
use forge_manifest::MANIFEST;

/// The `.gitignore` of the build folder. It names forge's files one by one, as the user's may be there too.
fn ignore_text() -> String {
    let mut text = "# Written by forge.\n".to_owned();
    for name in LOOSE_FILES {
        text += &format!("/{name}\n");
    }
    text
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Project {
    pub root: PathBuf,
    pub build_dir: FilePath,
}

impl Project {
    /// The project that `cwd` is in, by its manifests. `build_dir` is absolute.
    pub(crate) fn locate(cwd: &Path, build_dir: Option<&Path>) -> Result<Self, Problem> {
        let forge_plan::ProjectLocation {
            root,
            build_dir: own,
        } = forge_plan::locate(cwd)?;
        let build_dir = build_dir.map_or(Ok(own), |given| build_dir_for(&root, given))?;
        Ok(Self { root, build_dir })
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
        BuildState::exists(&root.join(&build_dir)).then_some(Self { root, build_dir })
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
        match File::create_new(self.build_dir.join(".gitignore")) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            created => {
                created
                    .and_then(|mut file| file.write_all(ignore_text().as_bytes()))
                    .or_log("write the build folder's .gitignore");
            }
        }
    }

    /// The file that [`Project::hide_from_git`] wrote, if it is still as written.
    pub(crate) fn own_ignore_file(&self) -> Option<FilePath> {
        let path = self.build_dir.join(".gitignore");
        let is_own = std::fs::read(&path).is_ok_and(|text| text == ignore_text().as_bytes());
        is_own.then_some(path)
    }

    /// Shortens a word of a command for display, by dropping the project's root from its start.
    pub(crate) fn shown<'w>(&self, word: &'w OsStr) -> &'w OsStr {
        match Path::new(word).strip_prefix(&self.root) {
            Ok(below) if !below.as_os_str().is_empty() => below.as_os_str(),
            _ => word,
        }
    }

    /// Where a path of the build leads, for comparing it with one that the user gave.
    pub(crate) fn real(&self, path: &FilePath) -> PathBuf {
        resolved(&self.root.join(path))
    }

    /// An absolute path as the build spells it: from the root, if it is below.
    pub(crate) fn relative(&self, path: &Path) -> FilePath {
        FilePath::new(path.strip_prefix(&self.root).unwrap_or(path))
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
fn build_dir_for(root: &Path, given: &Path) -> Result<FilePath, Problem> {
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
