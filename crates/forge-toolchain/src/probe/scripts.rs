//! Finds what a wrapper reads and runs: the variables and files that it names, and the programs that it finally
//! executes.

use std::collections::BTreeSet;
use std::ffi::OsStr;

use forge_base::{FileKind, FilePath, World};
use forge_host::paths::is_process_info;
use serde::{Deserialize, Serialize};

use crate::lookup::{find_program, path_list, real_path};
use crate::probe_cache::run;
use crate::tool::{COMPILER_CACHES, file_name};

const MAX_FILES: usize = 32;
/// A compiled wrapper is small. In a larger program, too many strings look like the names of variables.
const LARGEST_COMPILED_WRAPPER: usize = 1 << 20;

/// The shell sets these by itself, or they differ from run to run.
#[rustfmt::skip]
const VOLATILE: &[&str] = &[
    "PWD", "OLDPWD", "SHLVL", "RANDOM", "PPID", "SHELLOPTS", "MAKEFLAGS", "MFLAGS", "CARGO_MAKEFLAGS",
];

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct WrapperInfo {
    /// The scripts that it runs or sources, the files that it prints, and the programs that it finally executes.
    pub(crate) files: Vec<FilePath>,
    /// The variables that it may read, whether they are set or not.
    pub(crate) variables: BTreeSet<String>,
    /// It is a compiler cache, or names one.
    pub(crate) has_cache: bool,
    pub(crate) is_script: bool,
}

impl WrapperInfo {
    pub(crate) fn absorb(&mut self, other: Self) {
        self.files.extend(other.files);
        self.variables.extend(other.variables);
        self.has_cache |= other.has_cache;
    }
}

fn is_script(world: &dyn World, program: &FilePath) -> bool {
    world
        .read(program)
        .is_ok_and(|text| text.starts_with(b"#!"))
}

/// Makes the probe depend on the variables and files that a wrapper script names, so that the flags that it adds are
/// probed again when one changes. A program that is not a script has none.
pub(super) fn behind_script(world: &dyn World, program: &FilePath) -> WrapperInfo {
    let mut wrapped = WrapperInfo {
        has_cache: COMPILER_CACHES.contains(&file_name(&real_path(world, program))),
        ..WrapperInfo::default()
    };
    // Each file comes with whether it is read as a script although it has no `#!` line.
    let mut found = vec![(program.clone(), false)];
    let (mut computes_names, mut written) = (false, Vec::new());
    for next in 0..MAX_FILES {
        let Some((current, is_sourced)) = found.get(next).cloned() else {
            break;
        };
        let Some(text) = world
            .read(&current)
            .ok()
            .filter(|text| is_sourced || text.starts_with(b"#!"))
        else {
            continue;
        };
        let home = current.folder().unwrap_or_default();
        wrapped.is_script = true;
        for line in String::from_utf8_lossy(&text)
            .lines()
            .filter(|line| !line.trim_start().starts_with('#'))
        {
            wrapped.variables.extend(
                expanded_names(line)
                    .chain(capitalised_names(line))
                    .map(str::to_owned),
            );
            wrapped.has_cache |= COMPILER_CACHES.iter().any(|cache| line.contains(cache));
            computes_names |= ["${!", "eval ", "printenv", "declare -n", "local -n"]
                .iter()
                .any(|sign| line.contains(sign));
            for (path, how) in files_named(world, line, &home) {
                if how == FileUse::Written {
                    written.push(path);
                    continue;
                }
                let is_new =
                    !is_process_info(&path) && found.iter().all(|(known, _)| *known != path);
                if is_new
                    && world.kind(&path) == FileKind::File
                    && (is_script(world, &path) || how != FileUse::Named)
                {
                    found.push((path, how == FileUse::Sourced));
                }
            }
        }
    }
    if computes_names {
        wrapped.variables.extend(traced_names(world, program));
    }
    // Nix's wrappers add these endings to each name when they build for another machine.
    let roles = wrapped
        .variables
        .iter()
        .filter(|name| name.starts_with("NIX_"));
    let roles: Vec<_> = roles
        .flat_map(|name| ["_FOR_BUILD", "_FOR_TARGET"].map(|end| format!("{name}{end}")))
        .collect();
    wrapped.variables.extend(roles);
    // A file that the wrapper itself writes, such as a log, is left out because it would change with every command.
    wrapped.files = found
        .into_iter()
        .skip(1)
        .map(|(path, _)| path)
        .filter(|path| !written.contains(path))
        .collect();
    depend_on_variables(world, wrapped)
}

/// The program that a compiler cache runs when it is started under the name of `link`: the next one of that name on `PATH`.
pub(super) fn behind_cache_link(world: &dyn World, link: &FilePath) -> Option<FilePath> {
    let is_cache =
        |program: &FilePath| COMPILER_CACHES.contains(&file_name(&real_path(world, program)));
    if !is_cache(link) {
        return None;
    }
    let folders = world.env("PATH")?;
    let mut programs = path_list(&folders).map(|folder| folder.join(file_name(link)));
    programs.find(|program| world.is_program(program) && !is_cache(program))
}

/// Adds the variables that a compiled wrapper may read, which are among its strings.
pub(super) fn with_compiled_names(
    world: &dyn World,
    program: &FilePath,
    mut wrapped: WrapperInfo,
) -> WrapperInfo {
    if !wrapped.has_cache
        && !wrapped.is_script
        && let Ok(data) = world.read(program)
        && data.len() <= LARGEST_COMPILED_WRAPPER
    {
        let strings = data
            .split(|&byte| byte == 0)
            .filter_map(|text| str::from_utf8(text).ok());
        let names = strings.filter(|text| capitalised_names(text).next() == Some(text));
        wrapped.variables.extend(names.map(str::to_owned));
    }
    depend_on_variables(world, wrapped)
}

fn depend_on_variables(world: &dyn World, mut wrapped: WrapperInfo) -> WrapperInfo {
    wrapped
        .variables
        .retain(|name| !VOLATILE.contains(&name.as_str()));
    for name in &wrapped.variables {
        world.env(name);
    }
    wrapped
}

fn ends_name(c: char) -> bool {
    !c.is_ascii_alphanumeric() && c != '_'
}

/// The names that follow a `$`.
fn expanded_names(line: &str) -> impl Iterator<Item = &str> {
    let names = line
        .split('$')
        .skip(1)
        .filter_map(|rest| rest.trim_start_matches('{').split(ends_name).next());
    names.filter(|name| name.starts_with(char::is_alphabetic))
}

/// The words that look like the names of environment variables. A script may read one without a `$`
/// before it, as with `${!name}`, `printenv` or Python's `os.environ`.
fn capitalised_names(line: &str) -> impl Iterator<Item = &str> {
    line.split(ends_name).filter(|word| match word.as_bytes() {
        [first, second, ..] => first.is_ascii_uppercase() && !second.is_ascii_lowercase(),
        _ => false,
    })
}

/// The names that a shell script puts together as it runs, which its trace shows.
fn traced_names(world: &dyn World, script: &FilePath) -> Vec<String> {
    let text = world.read(script).unwrap_or_default();
    let first_line =
        String::from_utf8_lossy(text.split(|&byte| byte == b'\n').next().unwrap_or_default());
    let shell = first_line
        .trim_start_matches("#!")
        .split_whitespace()
        .find(|word| file_name(word).ends_with("sh"));
    let Some(shell) = shell.and_then(|name| find_program(world, name)) else {
        return Vec::new();
    };
    let args = [
        OsStr::new("-x"),
        script.as_os_str(),
        OsStr::new("--version"),
    ];
    // The variable turns the trace on in the bash scripts that this one starts.
    let Ok(printed) = run(
        world,
        &shell,
        args,
        &[("SHELLOPTS", Some(OsStr::new("xtrace"))), ("PS4", None)],
    ) else {
        return Vec::new();
    };
    let traced = printed.err.lines().filter(|line| line.starts_with('+'));
    traced
        .flat_map(capitalised_names)
        .map(str::to_owned)
        .collect()
}

/// What a line of a script does with a file.
#[derive(Clone, Copy, PartialEq)]
enum FileUse {
    Named,
    Executed,
    Printed,
    Sourced,
    Written,
}

/// The files that a line of a script in `home` may stand for.
fn files_named(world: &dyn World, line: &str, home: &FilePath) -> Vec<(FilePath, FileUse)> {
    let passes_arguments = line.contains("$@") || line.contains("$*");
    let line = line.replace('<', " cat ").replace('>', " > ");
    let words = line
        .split(|c: char| c.is_whitespace() || "\"'`();|&=@".contains(c))
        .filter(|word| !word.is_empty());
    let (mut files, mut before, mut how) = (Vec::new(), "", FileUse::Named);
    for word in words {
        // In `. "$(dirname "$0")/flags"`, the file is not the next word.
        let leads_to_file = word.starts_with('$') && !word.contains('/') || word == "dirname";
        let paths = match before {
            _ if leads_to_file => Vec::new(),
            // `$(dirname "$0")/flags` leaves `/flags`, and `${0%/*}/flags` ends in it.
            _ if word.contains('/')
                || matches!(how, FileUse::Printed | FileUse::Sourced | FileUse::Written) =>
            {
                vec![FilePath::from(word), home.join(file_name(word))]
            }
            _ if (before == "exec" || passes_arguments)
                && word.starts_with(char::is_alphanumeric) =>
            {
                find_program(world, word).into_iter().collect()
            }
            _ => Vec::new(),
        };
        files.extend(paths.into_iter().map(|path| (path, how)));
        how = match word {
            "exec" => FileUse::Executed,
            ">" => FileUse::Written,
            "cat" => FileUse::Printed,
            "." | "source" => FileUse::Sourced,
            _ if leads_to_file && matches!(how, FileUse::Printed | FileUse::Sourced) => how,
            _ => FileUse::Named,
        };
        before = word;
    }
    files
}
