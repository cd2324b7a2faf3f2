//! The parts of forge's own environment that decide whether commands are traced, and which files they look for.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use forge_cache::{Digest, Hasher};
use forge_trace::real_path;

/// The variables that a traced input's path may depend on.
pub(crate) const PATH_VARIABLES: [&str; 2] = ["PATH", "HOME"];

/// Says why commands are not traced, if they are not.
pub(crate) fn check_tracing() -> Result<(), String> {
    check_tracing_is_wanted()?;
    forge_trace::check_support()
}

/// Fails if the user has turned tracing off.
pub(crate) fn check_tracing_is_wanted() -> Result<(), String> {
    if let Some(value) = env::var_os("FORGE_TRACE")
        && ["0", "false", "off", "no"].iter().any(|off| value == *off)
    {
        return Err(format!("FORGE_TRACE is {}", value.display()));
    }
    Ok(())
}

/// The folders that the user's variables name, as real paths.
pub(crate) struct UserEnvironment {
    pub home: Option<PathBuf>,
    /// The absolute folders in `PATH`, in order.
    pub program_folders: Vec<PathBuf>,
    /// The entries of `PATH` as far as its last relative one. Which programs those lead to depends on where a command is.
    pub relative_part_of_path: Vec<PathBuf>,
    pub temporary_folder: PathBuf,
}

impl UserEnvironment {
    pub(crate) fn current() -> &'static Self {
        static CURRENT: OnceLock<UserEnvironment> = OnceLock::new();
        CURRENT.get_or_init(|| {
            let home = env::var_os("HOME")
                .map(PathBuf::from)
                .filter(|home| home.is_absolute());
            let path = env::var_os("PATH").unwrap_or_default();
            let folders = env::split_paths(&path).filter(|folder| folder.is_absolute());
            let mut relative_part_of_path: Vec<PathBuf> = env::split_paths(&path).collect();
            while relative_part_of_path
                .pop_if(|folder| folder.is_absolute())
                .is_some()
            {}
            Self {
                relative_part_of_path,
                // Some containers set `HOME` to `/`, which would put every file in the home folder.
                home: home
                    .map(|home| real_path(&home))
                    .filter(|home| home != Path::new("/")),
                program_folders: folders.map(|folder| real_path(&folder)).collect(),
                temporary_folder: real_path(&env::temp_dir()),
            }
        })
    }

    /// The digest of [`PATH_VARIABLES`]. It reads no file.
    pub(crate) fn digest() -> Digest {
        static DIGEST: OnceLock<Digest> = OnceLock::new();
        *DIGEST.get_or_init(|| {
            let mut hasher = Hasher::default();
            for name in PATH_VARIABLES {
                hasher.field(env::var_os(name).unwrap_or_default().as_encoded_bytes());
            }
            hasher.finish()
        })
    }
}
