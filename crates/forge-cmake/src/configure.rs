//! Runs `cmake` on a project, together with forge's scripts that record what it does.

use std::fs;
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Duration;

use forge_base::{FilePath, GuardedFolder, OrLog, Problem, World};
use forge_ninja::NINJA_VERSION;
use forge_toolchain::find_program;

use crate::ToolchainDescription;
use crate::disk;
use crate::model::PARENT;
use crate::shell::quote;
use crate::trace::Trace;

/// How long an interrupted CMake is given to end before it is killed.
const KILL_GRACE: Duration = Duration::from_millis(20);

/// Environment variables that are removed for CMake. These settings reach it through [`ToolchainDescription`] or not at all.
const REMOVED_VARIABLES: [&str; 18] = [
    "CC",
    "CXX",
    "ASM",
    "CFLAGS",
    "CXXFLAGS",
    "ASMFLAGS",
    "LDFLAGS",
    "MAKEFLAGS",
    "MFLAGS",
    "CLICOLOR_FORCE",
    "CMAKE_GENERATOR",
    "CMAKE_TOOLCHAIN_FILE",
    "CMAKE_BUILD_TYPE",
    "CMAKE_COLOR_DIAGNOSTICS",
    "CMAKE_C_COMPILER_LAUNCHER",
    "CMAKE_CXX_COMPILER_LAUNCHER",
    "CMAKE_EXPORT_COMPILE_COMMANDS",
    "CMAKE_INSTALL_PREFIX",
];

const ALWAYS: [&str; 8] = [
    "-GNinja",
    "-DCMAKE_POLICY_VERSION_MINIMUM=3.5",
    "-DCMAKE_SKIP_RPATH=ON",
    "-DCMAKE_SUPPRESS_REGENERATION=ON",
    "-DCMAKE_CXX_SCAN_FOR_MODULES=OFF",
    "-DCMAKE_EXPORT_NO_PACKAGE_REGISTRY=ON",
    "--trace-expand",
    "--trace-format=json-v1",
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ConfigureMode {
    /// The project is added as a subdirectory of an empty one.
    Below,
    Top,
    /// There is no project, only a package to find.
    Package,
}

pub(crate) struct Cmake<'a> {
    pub program: FilePath,
    pub machine: &'a ToolchainDescription,
    pub source: String,
    /// forge's scratch directory for the scripts, the trace and the binary tree.
    pub work: String,
    pub variables: Vec<(String, String)>,
}

pub(crate) struct CmakeRun {
    pub trace: Trace,
    /// What CMake printed, with each place where it looked for something.
    pub log: String,
    pub succeeded: bool,
}

/// Finds `cmake` on PATH. `need` names what requires it, for the error message.
pub(crate) fn program(world: &dyn World, need: &str) -> Result<FilePath, Problem> {
    find_program(world, "cmake").ok_or_else(|| {
        Problem::new(format!("{need} needs `cmake`, which is not on PATH"))
            .hint("install it, for example with `apt install cmake`")
    })
}

/// The folder, in the scratch directory `work`, of the program that stands in for Ninja.
pub(crate) fn tools_folder(work: &str) -> String {
    format!("{work}/tools")
}

pub(crate) fn text_of(path: &Path) -> Result<String, Problem> {
    match path
        .to_str()
        .filter(|text| !text.contains([';', '\\', '\n']))
    {
        Some(text) => Ok(crate::path::join("/", text)),
        None => Err(
            Problem::new(format!("CMake cannot work in `{}`", path.display()))
                .hint("its path must be UTF-8, without `;` or `\\`"),
        ),
    }
}

/// Like [`Command::output`], but kills the child when forge is interrupted, since a project may be waiting for a
/// download of its own.
pub(crate) fn output_of(mut command: Command, world: &dyn World) -> io::Result<Output> {
    let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command
        .stdin(Stdio::null())
        .stdout(stdout.try_clone()?)
        .stderr(stderr.try_clone()?);
    let mut child = world.spawn(command)?;
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        if world.is_interrupted() {
            forge_host::process::kill_with_descendants(&mut child, KILL_GRACE);
            return Err(io::Error::other("it was ended by a signal"));
        }
        std::thread::sleep(Duration::from_millis(2));
    };
    if status.code().is_none() {
        // A signal says nothing about the project or the package, and must not be cached as a result.
        return Err(io::Error::other("it was ended by a signal"));
    }
    let read = |mut file: fs::File| -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        file.rewind()?;
        file.read_to_end(&mut bytes).map(|_| bytes)
    };
    Ok(Output {
        status,
        stdout: read(stdout)?,
        stderr: read(stderr)?,
    })
}

impl Cmake<'_> {
    pub(crate) fn binary(&self) -> String {
        format!("{}/build", self.work)
    }

    pub(crate) fn guard(&self) -> GuardedFolder {
        GuardedFolder::new(&self.work)
    }

    /// Drops the binary tree, so that no answer of an earlier run is carried over.
    pub(crate) fn reset(&self) -> Result<(), Problem> {
        match self.guard().remove_tree(self.binary().as_ref()) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(Problem::io("remove", self.binary(), &error))
            }
            _ => Ok(()),
        }
    }

    /// The flags with which a second forge builds the project in place, as it was configured in this `role`.
    pub(crate) fn in_place_flags(&self, role: ConfigureMode) -> Result<Vec<String>, Problem> {
        let mut top = self.source.clone();
        if role == ConfigureMode::Below {
            top = format!("{}/in-place", self.work);
            let lists = format!("{top}/CMakeLists.txt");
            let written = self
                .guard()
                .write(lists.as_ref(), include_str!("scripts/in_place.cmake"));
            written.map_err(|error| Problem::io("write", &lists, &error))?;
        }
        let mut flags = vec![
            "-C".to_owned(),
            top,
            "--build-system".into(),
            "cmake".into(),
        ];
        flags.push(format!("-DFORGE_SOURCE={}", self.source));
        // The result may go into a shared library, and it is used from other folders than the one in which it is built.
        flags.extend([
            "-DCMAKE_POSITION_INDEPENDENT_CODE=ON".into(),
            "-DCMAKE_BUILD_RPATH_USE_ORIGIN=ON".into(),
        ]);
        let variables = self.machine.variables();
        flags.extend(
            variables
                .iter()
                .chain(&self.variables)
                .map(|(name, value)| format!("-D{name}={value}")),
        );
        Ok(flags)
    }

    fn write_scripts(&self, scripts: &str, role: ConfigureMode) -> std::io::Result<()> {
        let query = format!("{}/.cmake/api/v1/query", self.binary());
        let lists = match role {
            ConfigureMode::Package => include_str!("scripts/package.cmake"),
            _ => include_str!("scripts/parent.cmake"),
        };
        let files = [
            (scripts, "CMakeLists.txt", lists),
            (
                scripts,
                "observe.cmake",
                include_str!("scripts/observe.cmake"),
            ),
            (scripts, "top.cmake", include_str!("scripts/top.cmake")),
            (scripts, "probe.c", ""),
            (scripts, "probe.cpp", ""),
            (&query, "codemodel-v2", ""),
            (&query, "cmakeFiles-v1", ""),
        ];
        for (folder, name, text) in files {
            self.guard()
                .write(format!("{folder}/{name}").as_ref(), text)?;
        }
        Ok(())
    }

    /// Writes the program that CMake starts as Ninja for its checks, and returns its path. It ignores the tools with
    /// which CMake tidies Ninja's logs, because nothing is built from the project's own Ninja file.
    fn write_ninja(&self) -> io::Result<String> {
        let file = format!("{}/ninja", tools_folder(&self.work));
        let forge = quote(&disk::own_program()?.to_string_lossy());
        let script = format!(
            "#!/bin/sh\ncase \" $* \" in\n\
             ' --version ') echo {NINJA_VERSION} ;;\n\
             *' -t '*) ;;\n\
             *) FORGE_CONFIGURING=1 exec {forge} ninja \"$@\" ;;\nesac\n"
        );
        let write = |file: &mut fs::File| file.write_all(script.as_bytes());
        self.guard().replace(file.as_ref(), 0o777, write)?;
        Ok(file)
    }

    pub(crate) fn run(&self, world: &dyn World, role: ConfigureMode) -> Result<CmakeRun, Problem> {
        let (scripts, trace) = (
            format!("{}/{PARENT}", self.work),
            format!("{}/trace.json", self.work),
        );
        let ninja = self
            .write_scripts(&scripts, role)
            .and_then(|()| self.write_ninja())
            .map_err(|error| Problem::io("write in", &self.work, &error))?;
        log::debug!(
            "running {} on {} in {}",
            self.program,
            self.source,
            self.work
        );
        #[expect(
            clippy::disallowed_methods,
            reason = "`inputs` records what the run depended on"
        )]
        let mut command = Command::new(self.program.as_os_str());
        command.args([
            "-S",
            if role == ConfigureMode::Top {
                &self.source
            } else {
                &scripts
            },
            "-B",
            &self.binary(),
        ]);
        command
            .args(ALWAYS)
            .args(["--debug-find", "-Wno-dev"])
            .arg(format!("--trace-redirect={trace}"));
        command.args([
            format!("-DCMAKE_MAKE_PROGRAM={ninja}"),
            format!("-DFORGE_SCRIPTS={scripts}"),
            format!("-DFORGE_SOURCE={}", self.source),
        ]);
        if role == ConfigureMode::Top {
            command.arg(format!("-DCMAKE_PROJECT_INCLUDE={scripts}/top.cmake"));
        }
        let variables = self.machine.variables();
        command.args(
            variables
                .iter()
                .chain(&self.variables)
                .map(|(name, value)| format!("-D{name}={value}")),
        );
        for name in &REMOVED_VARIABLES {
            command.env_remove(name);
        }
        for (name, value) in self.machine.pkg_config_env() {
            if disk::variable(name).is_none() {
                command.env(name, value);
            }
        }
        // Fetched sources are not part of the repository whose build folder holds them, so git must not search above
        // them.
        if let Some((private, _)) = self.source.split_once("/.forge/") {
            command.env("GIT_CEILING_DIRECTORIES", format!("{private}/.forge"));
        }
        // A project may start a second CMake with the same generator, and that one looks for Ninja on PATH.
        if let Some(mut folders) = disk::variable("PATH") {
            folders.push(format!(":{}", tools_folder(&self.work)));
            command.env("PATH", folders);
        }
        command.current_dir(&self.work);
        let output = output_of(command, world);
        let output = output.map_err(|error| Problem::io("run", &self.program, &error))?;
        let text = disk::read(&trace);
        self.guard()
            .remove(trace.as_ref())
            .or_log(format_args!("remove {trace}"));
        let run = CmakeRun {
            trace: Trace::parse(&String::from_utf8_lossy(&text), &self.source, &self.work),
            log: String::from_utf8_lossy(&output.stderr).into_owned(),
            succeeded: output.status.success(),
        };
        self.guard()
            .write(
                format!("{}/log.txt", self.work).as_ref(),
                [output.stdout, output.stderr].concat(),
            )
            .or_log("write CMake's log");
        Ok(run)
    }
}

impl CmakeRun {
    /// The messages whose first line starts with `kind`, each with its indented lines.
    pub(crate) fn messages(&self, kind: &str) -> Vec<String> {
        let (mut messages, mut is_open) = (Vec::<String>::new(), false);
        for line in self.log.lines().filter(|line| !line.trim().is_empty()) {
            if line.starts_with(kind) {
                messages.push(String::new());
                is_open = true;
            } else if !line.starts_with(' ') && !line.starts_with("Call Stack") {
                is_open = false;
            }
            if is_open && let Some(message) = messages.last_mut() {
                *message += if message.is_empty() { "" } else { "\n" };
                *message += line;
            }
        }
        messages
    }

    /// Returns the run if it succeeded, and otherwise an error with CMake's messages. `what` names the project or the
    /// package.
    pub(crate) fn checked(self, what: &str) -> Result<Self, Problem> {
        if self.succeeded {
            return Ok(self);
        }
        let mut hints = self.messages("CMake Error");
        hints.truncate(5);
        if hints.is_empty() {
            let lines: Vec<&str> = self.log.lines().collect();
            hints.push(lines[lines.len().saturating_sub(10)..].join("\n"));
        }
        Err(Problem {
            hints,
            ..Problem::new(format!("CMake could not configure {what}"))
        })
    }

    /// The name of one of CMake's find modules that differs from `package` only in letter case.
    pub(crate) fn module_like(&self, package: &str) -> Option<String> {
        let wanted = format!("Find{package}.cmake");
        let mut tried = self
            .log
            .lines()
            .map(str::trim)
            .filter(|line| line.starts_with('/') && line.ends_with(&wanted));
        tried.find_map(|file| {
            let names = disk::entries(crate::path::folder(file))
                .into_iter()
                .map(|entry| entry.file_name());
            let name = names
                .filter_map(|name| name.into_string().ok())
                .find(|name| name.eq_ignore_ascii_case(&wanted) && *name != wanted)?;
            Some(name["Find".len()..name.len() - ".cmake".len()].to_owned())
        })
    }

    /// Those of `names` that the project never looked at.
    pub(crate) fn unused<'n>(&self, names: impl Iterator<Item = &'n str>) -> Vec<&'n str> {
        let warnings = self.messages("CMake Warning");
        let listed = warnings
            .iter()
            .filter(|text| text.contains("Manually-specified"))
            .flat_map(|text| text.lines());
        let listed: Vec<&str> = listed.map(str::trim).collect();
        names.filter(|name| listed.contains(name)).collect()
    }
}
