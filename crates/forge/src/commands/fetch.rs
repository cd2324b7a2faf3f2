//! `forge fetch`: downloads the sources of git and url dependencies.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use forge_base::{Disk, FileKind, FilePath, Listing, Problem, Question, World};
use forge_plan::{Goal, Update};

use crate::failure::Failure;
use crate::invocation::Invocation;

/// Fetches every source into the cache, and resolves again the dependencies that `update` names.
pub(crate) fn run(call: &Invocation, update: Update) -> Result<(), Failure> {
    forge_host::signals::catch_interrupts(&call.interrupted);
    let project = call.project()?;
    if let Some(in_place) = &project.in_place {
        if !matches!(update, Update::None) {
            let cause = format!(
                "a {} project has no forge.lock to update",
                in_place.system.name()
            );
            return Err(Problem::new(cause).into());
        }
        // CMake and Meson download while they configure.
        call.plan(&Goal::Nothing, None)?;
        call.console.status(
            "Finished",
            "the project is configured, with all that it downloads for that",
        );
        return Ok(());
    }
    let _lock = call.open(&project)?;
    let mut request = call.planning(&project, &Goal::Nothing, false)?;
    request.policy.stock = true;
    request.policy.update = update;
    forge_plan::fetch(
        &Interruptible {
            disk: Disk::new(&project.root),
            flag: &call.interrupted,
        },
        &request,
    )?;
    call.console
        .status("Finished", "every source is fetched and pinned");
    Ok(())
}

/// A `World` that reports Ctrl-C, so that a fetch can stop its child processes and remove its partial files.
struct Interruptible<'a> {
    disk: Disk,
    flag: &'a AtomicBool,
}

impl World for Interruptible<'_> {
    fn is_interrupted(&self) -> bool {
        self.flag.load(Relaxed)
    }

    fn root(&self) -> &Path {
        self.disk.root()
    }

    fn env(&self, name: &str) -> Option<OsString> {
        self.disk.env(name)
    }

    fn cpu(&self) -> String {
        self.disk.cpu()
    }

    fn kind(&self, path: &FilePath) -> FileKind {
        self.disk.kind(path)
    }

    fn is_program(&self, path: &FilePath) -> bool {
        self.disk.is_program(path)
    }

    fn link(&self, path: &FilePath) -> Option<PathBuf> {
        self.disk.link(path)
    }

    fn read(&self, path: &FilePath) -> io::Result<Vec<u8>> {
        self.disk.read(path)
    }

    fn depend(&self, _: &FilePath) {}

    fn list(&self, folder: &FilePath) -> io::Result<Listing> {
        self.disk.list(folder)
    }

    fn remember(&self, _: &[u8], question: Question<'_>) -> Result<Vec<u8>, Problem> {
        question(self)
    }
}
