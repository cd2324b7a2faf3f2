//! Starts CMake or Meson under a trace, and changes files in the folder that it configures.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{FileKind, FilePath, GuardedFolder, Problem, StatusCallback, World};

use crate::InPlaceProject;

/// This variable is set while a project is configured. A build that the tool starts meanwhile keeps away from the cache,
/// whose files would otherwise count among what the tool has read.
pub const CONFIGURING: &str = "FORGE_CONFIGURING";

/// This variable is for the tool's install step alone. Configuring never sees it, and so need not be repeated for it.
pub(crate) const STAGING_VARIABLE: &str = "DESTDIR";

/// How long an interrupted tool is given to end before it is killed.
const KILL_GRACE: Duration = Duration::from_millis(20);

/// One run of the tool.
pub(crate) struct Configure<'a> {
    pub world: &'a dyn World,
    pub project: &'a InPlaceProject,
    pub status: &'a StatusCallback,
}

/// How the tool ended, and what it printed.
pub(crate) struct ToolRun {
    pub succeeded: bool,
    pub output: String,
    pub errors: String,
}

impl Configure<'_> {
    /// Where no trace shows what the tool has read, this depends on `files`, which the tool itself lists. If it `has_globs`,
    /// any name that comes or goes among the sources counts too.
    pub(crate) fn depend_without_trace(
        &self,
        files: &[FilePath],
        has_globs: bool,
    ) -> Result<(), Problem> {
        if self.world.check_tracing().is_ok() {
            return Ok(());
        }
        self.world
            .depend(&self.project.system.find_tool(self.world)?);
        for file in files
            .iter()
            .filter(|file| !file.starts_with(self.world.root()))
        {
            self.world.depend(file);
        }
        let mut folders = Vec::from_iter(has_globs.then(|| FilePath::new(&self.project.sources)));
        while let Some(folder) = folders.pop() {
            for entry in self.world.list(&folder).unwrap_or_default().entries {
                let below = folder.join(&entry.name);
                if entry.kind == FileKind::Folder && *below != self.project.build_dir {
                    folders.push(below);
                }
            }
        }
        Ok(())
    }

    /// The name under which the tool starts forge as its Ninja.
    pub(crate) fn ninja(&self) -> FilePath {
        FilePath::new(self.world.root())
            .join(STATE_FOLDER)
            .join("ninja")
    }

    pub(crate) fn guard(&self) -> GuardedFolder {
        GuardedFolder::new(self.world.root())
    }

    /// Removes a file, or a folder with all that it holds, from the configuration's folder.
    pub(crate) fn remove(&self, path: &Path) -> Result<(), Problem> {
        let path = self.world.root().join(path);
        let removed = self.guard().remove_tree(&path);
        removed
            .map(drop)
            .map_err(|error| Problem::io("remove", &path, &error))
    }

    pub(crate) fn write(&self, path: &Path, text: &str) -> Result<(), Problem> {
        let path = self.world.root().join(path);
        let written = self.guard().write(&path, text);
        written.map_err(|error| Problem::io("write", &path, &error))
    }

    /// The tool, ready for its arguments.
    pub(crate) fn command(&self) -> Result<Command, Problem> {
        let mut command = Command::new(&*self.project.system.find_tool(self.world)?);
        command
            .current_dir(&self.project.sources)
            .env("PWD", &self.project.sources)
            .env(CONFIGURING, "1")
            // A compiler cache would count among the files that were read, and it changes with every compile.
            .env("CCACHE_DISABLE", "1")
            .env_remove("MAKEFLAGS")
            .env_remove(STAGING_VARIABLE)
            .stdin(Stdio::null());
        if let Some(compilers) = &self.project.compilers {
            command.env("CC", &compilers.cc).env("CXX", &compilers.cxx);
        }
        Ok(command)
    }

    /// Runs the tool under a trace. What it prints stays in two files in the state folder.
    pub(crate) fn run_tool(&self, mut command: Command) -> Result<ToolRun, Problem> {
        let program = self.project.system.program();
        let logs = ["configure.log", "configure-errors.log"]
            .map(|name| self.world.root().join(STATE_FOLDER).join(name));
        let create = |path: &Path| -> Result<File, Problem> {
            let file = self.guard().replace(path, 0o666, |file| file.try_clone());
            file.map_err(|error| Problem::io("create", path, &error))
        };
        command.stdout(create(&logs[0])?).stderr(create(&logs[1])?);
        log::debug!("running {command:?}");
        let cannot_run = |error| Problem::io("run", program, &error);
        let mut child = self.world.spawn_unaided(command).map_err(cannot_run)?;
        let status = loop {
            if let Some(status) = child.try_wait().map_err(cannot_run)? {
                break status;
            }
            if self.world.is_interrupted() {
                forge_host::process::kill_with_descendants(&mut child, KILL_GRACE);
                return Err(Problem::new("interrupted"));
            }
            std::thread::sleep(Duration::from_millis(2));
        };
        let [output, errors] = logs
            .map(|path| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned());
        Ok(ToolRun {
            succeeded: status.success(),
            output,
            errors,
        })
    }

    /// The error for a run that failed, around the tool's own `message`.
    pub(crate) fn failure(&self, message: &str) -> Problem {
        let log = FilePath::route(&self.project.sources, self.world.root())
            .join(STATE_FOLDER)
            .join("configure.log");
        Problem::new(format!(
            "{} could not configure the project",
            self.project.system.name()
        ))
        .hint(message.trim_matches('\n'))
        .hint(format!("the rest of its output is in {log}"))
    }
}
