//! A scratch directory and a status callback, for work that is done during planning.

use std::path::PathBuf;
use std::sync::Arc;
use std::{fmt, io};

use crate::build_folder::STATE_FOLDER;
use crate::{FilePath, GuardedFolder, MADE_MARKER, Problem, World};

/// The scratch directory: forge's private folder in a build folder. `forge clean` removes all of it.
#[derive(Clone, Debug)]
pub struct ScratchDir(FilePath);

impl ScratchDir {
    pub fn new(build_dir: &FilePath) -> Self {
        Self(build_dir.join(STATE_FOLDER))
    }

    pub fn path(&self, name: &str) -> FilePath {
        self.0.join(name)
    }

    /// The guard for changing files in the scratch directory. It takes absolute paths.
    pub fn guard(&self, world: &dyn World) -> GuardedFolder {
        GuardedFolder::build_folder(world.root().join(self.0.folder().unwrap_or_default()))
    }

    /// Makes the folder `name` if it is not there, and gives its absolute path.
    pub fn make(&self, world: &dyn World, name: &str) -> Result<PathBuf, Problem> {
        let (top, folder) = (
            world.root().join(&self.0),
            world.root().join(self.path(name)),
        );
        let guard = self.guard(world);
        let make = || -> io::Result<()> {
            let is_new = !top.exists();
            guard.make_folder(&folder)?;
            if is_new {
                guard.write(&top.join(MADE_MARKER), "")?;
                guard.write(&top.join(".gitignore"), "*\n")?;
            }
            Ok(())
        };
        make().map_err(|error| Problem::io("create", self.path(name), &error))?;
        Ok(folder)
    }

    /// Does what [`ScratchDir::make`] does, and empties the folder.
    pub fn renew(&self, world: &dyn World, name: &str) -> Result<PathBuf, Problem> {
        let folder = self.make(world, name)?;
        self.guard(world)
            .remove_tree(&folder)
            .map_err(|error| Problem::io("remove", self.path(name), &error))?;
        self.make(world, name)
    }
}

type Listener = dyn Fn(&str, &str) + Send + Sync;

/// A status callback that tells the user of slow work, as a verb and its object. The default does nothing.
#[derive(Clone, Default)]
pub struct StatusCallback(Option<Arc<Listener>>);

impl StatusCallback {
    pub fn new(listener: impl Fn(&str, &str) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(listener)))
    }

    pub fn say(&self, verb: &str, text: &str) {
        if let Some(listener) = &self.0 {
            listener(verb, text);
        }
    }
}

impl fmt::Debug for StatusCallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StatusCallback")
    }
}
