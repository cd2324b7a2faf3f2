//! What lies behind a program: the libraries that it loads, and what a script goes on to run.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{FileKind, FilePath, Problem, World};

use crate::lookup::{distinct, find_program, path_list};
use crate::machine::{Machine, run};
use crate::tool::{Tool, file_name, name_parts};

/// The C and C++ run-time libraries, and those that tools load for work other than making code.
#[rustfmt::skip]
const IGNORED: &[&str] = &[
    "libc", "libm", "libdl", "librt", "libpthread", "libutil", "libgcc_s", "libstdc++", "libc++", "libc++abi",
    "libunwind", "libatomic", "libedit", "libtinfo", "libncurses", "libbsd", "libmd", "libffi", "libxml2",
    "libicuuc", "libicudata", "libz3", "liblzma", "libcrypto", "libjansson",
];

/// The shared libraries that `programs` load, in a fixed order.
pub(crate) fn loaded_by(machine: &Machine<'_>, programs: &[FilePath]) -> Result<Vec<FilePath>, Problem> {
    let mut libraries = Vec::new();
    for program in programs {
        libraries
            .extend_from_slice(&machine.ask("loaded libraries", program, |world| trace(world, program))?);
    }
    Ok(distinct(libraries))
}

/// The loader lists the libraries and stops. A static program starts, and only prints its version.
fn trace(world: &dyn World, program: &FilePath) -> Result<Vec<FilePath>, Problem> {
    let env = [("LD_TRACE_LOADED_OBJECTS", Some(OsStr::new("1"))), ("LD_PRELOAD", None)];
    let said = run(world, program, ["--version"], &env)?;
    let preferred: Vec<_> = path_list(&world.env("LD_LIBRARY_PATH").unwrap_or_default()).collect();
    let mut libraries = Vec::new();
    for (name, rest) in said.out.lines().filter_map(|line| line.trim_start().split_once(" => ")) {
        let Some((path, _address)) = rest.rsplit_once(" (0x") else { continue };
        let stem = name.split(".so").next().unwrap_or(name);
        if !IGNORED.contains(&stem) && !name.contains('/') {
            preferred.iter().for_each(|folder| _ = world.kind(&folder.join(name)));
            libraries.push(FilePath::from(path));
        }
    }
    libraries.iter().for_each(|library| world.depend(library));
    Ok(libraries)
}

/// Makes the question depend on the variables and files that a wrapper script names, so that the
/// flags that it adds are looked at again when one changes. Gives the scripts that it names and
/// the programs that it ends in.
pub(super) fn behind_script(world: &dyn World, program: &FilePath) -> Vec<FilePath> {
    const MOST_SCRIPTS: usize = 16;
    let script = |path: &FilePath| world.read(path).ok().filter(|text| text.starts_with(b"#!"));
    let mut found = vec![program.clone()];
    for next in 0..MOST_SCRIPTS {
        let Some(current) = found.get(next) else { break };
        let (Some(text), Some(home)) = (script(current), current.folder()) else { continue };
        for line in String::from_utf8_lossy(&text).lines().filter(|line| !line.trim_start().starts_with('#'))
        {
            variables(line).for_each(|name| _ = world.env(name));
            for (path, executed) in files_named(world, line, &home) {
                let is_new = !path.starts_with("/proc") && !found.contains(&path);
                if is_new && world.kind(&path) == FileKind::File && (script(&path).is_some() || executed) {
                    found.push(path);
                }
            }
        }
    }
    found.split_off(1)
}

/// The variables that a line of a script reads, less those that the shell sets by itself.
fn variables(line: &str) -> impl Iterator<Item = &str> {
    const SHELL_OWN: [&str; 5] = ["PWD", "OLDPWD", "SHLVL", "RANDOM", "PPID"];
    let ends_name = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let names =
        line.split('$').skip(1).filter_map(move |rest| rest.trim_start_matches('{').split(ends_name).next());
    names.filter(|name| name.starts_with(char::is_alphabetic) && !SHELL_OWN.contains(name))
}

/// The files that a line of a script in `home` may stand for, each with whether `exec` starts it.
fn files_named(world: &dyn World, line: &str, home: &FilePath) -> Vec<(FilePath, bool)> {
    let passes_arguments = line.contains("$@") || line.contains("$*");
    let words =
        line.split(|c: char| c.is_whitespace() || "\"'`();|&<=@".contains(c)).filter(|word| !word.is_empty());
    let (mut files, mut before) = (Vec::new(), "");
    for word in words {
        let paths = match before {
            ">" | ">>" | "2>" | "2>>" => Vec::new(),
            // `$(dirname "$0")/flags` leaves `/flags`, and `${0%/*}/flags` ends in it.
            _ if word.contains('/') || matches!(before, "cat" | "." | "source") => {
                vec![FilePath::from(word), home.join(file_name(word))]
            }
            _ if (before == "exec" || passes_arguments) && word.starts_with(char::is_alphanumeric) => {
                find_program(world, word).into_iter().collect()
            }
            _ => Vec::new(),
        };
        files.extend(paths.into_iter().map(|path| (path, before == "exec")));
        before = word;
    }
    files
}

/// The helper program `name` as gcc or clang finds it: under each of `prefixes`, then on `PATH`.
pub(super) fn find_helper(world: &dyn World, prefixes: &[OsString], name: &str) -> Option<FilePath> {
    let candidates = prefixes.iter().flat_map(|prefix| {
        [FilePath::new(prefix).join(name), FilePath::new(crate::lookup::joined(prefix, name))]
    });
    distinct(candidates).into_iter().find(|path| world.is_program(path)).or_else(|| find_program(world, name))
}

/// What an archiver runs and loads in turn.
pub(crate) fn archiver(machine: &Machine<'_>, tool: &Tool) -> Result<Vec<FilePath>, Problem> {
    let behind: Arc<Vec<FilePath>> = machine.ask("archiver", tool, |world| {
        let mut programs = behind_script(world, &tool.program);
        programs.extend(tool.lead.iter().filter_map(|word| find_program(world, word)));
        let name = file_name(&tool.program);
        if let Some((prefix, "gcc", _)) = name_parts(name) {
            programs.extend(find_program(world, format!("{prefix}ar")));
        } else if world.read(&tool.program).is_ok_and(|text| text.starts_with(b"#!")) {
            programs.extend(find_program(world, "ar"));
        }
        Ok(programs)
    })?;
    let programs = [std::slice::from_ref(&tool.program), &behind].concat();
    Ok([behind.to_vec(), loaded_by(machine, &programs)?].concat())
}

/// The first object format of a GNU ar that loads plugins. `None` for any other archiver.
pub(crate) fn archiver_format(machine: &Machine<'_>, tool: &Tool) -> Result<Arc<Option<String>>, Problem> {
    machine.ask("archiver's format", tool, |world| {
        let help = run(world, &tool.program, ["--help"], &[])?.out;
        let formats =
            help.lines().find_map(|line| line.split_once("supported targets: ")).unwrap_or_default().1;
        Ok(formats.split(' ').next().filter(|_| formats.ends_with(" plugin")).map(Into::into))
    })
}
