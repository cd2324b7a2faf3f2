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
    const SHELL_OWN: [&str; 6] = ["PWD", "OLDPWD", "SHLVL", "RANDOM", "PPID", "_"];
    let script = |path: &FilePath| world.read(path).ok().filter(|text| text.starts_with(b"#!"));
    let mut found = vec![program.clone()];
    let mut next = 0;
    while let Some(current) = found.get(next).filter(|_| next < MOST_SCRIPTS).cloned() {
        next += 1;
        let Some(text) = script(&current) else { continue };
        let text = String::from_utf8_lossy(&text);
        let body =
            text.lines().filter(|line| !line.trim_start().starts_with('#')).collect::<Vec<_>>().join("\n");
        for after in body.split('$').skip(1) {
            let name =
                after.trim_start_matches('{').split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next();
            if let Some(name) =
                name.filter(|name| name.starts_with(char::is_alphabetic) && !SHELL_OWN.contains(name))
            {
                world.env(name);
            }
        }
        let is_separator = |c: char| c.is_whitespace() || "\"'`();|&<=@".contains(c);
        let words: Vec<_> = body.split(is_separator).filter(|word| !word.is_empty()).collect();
        let home = current.folder().unwrap_or_default();
        for (index, word) in words.iter().enumerate() {
            let before = index.checked_sub(1).map_or("", |before| words[before]);
            let candidates = match before {
                ">" | ">>" | "2>" | "2>>" => Vec::new(),
                "exec" if !word.contains('/') => find_program(world, word).into_iter().collect(),
                // `$(dirname "$0")/flags` leaves `/flags`, and `${0%/*}/flags` ends in it.
                _ if word.contains('/') || matches!(before, "cat" | "." | "source") => {
                    vec![FilePath::from(*word), home.join(file_name(word))]
                }
                _ => Vec::new(),
            };
            for path in candidates.into_iter().filter(|path| !path.starts_with("/proc")) {
                if world.kind(&path) == FileKind::File
                    && !found.contains(&path)
                    && (script(&path).is_some() || before == "exec")
                {
                    found.push(path);
                }
            }
        }
    }
    found.split_off(1)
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
