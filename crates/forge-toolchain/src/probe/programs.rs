//! Finds the libraries that a program loads, and the programs that it starts.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{FilePath, Problem, World, is_ignored_tool_library};

use super::scripts::{WrapperInfo, behind_script};
use crate::lookup::{distinct, find_program, path_list};
use crate::probe_cache::{ProbeCache, run};
use crate::tool::{Tool, file_name, name_parts};

/// The shared libraries that `programs` load, in a fixed order.
pub(crate) fn loaded_by(
    probes: &ProbeCache<'_>,
    programs: &[FilePath],
) -> Result<Vec<FilePath>, Problem> {
    let mut libraries = Vec::new();
    for program in programs {
        libraries.extend_from_slice(
            &probes.ask("loaded libraries", program, |world| trace(world, program))?,
        );
    }
    Ok(distinct(libraries))
}

/// Lists the libraries that `program` loads. With `LD_TRACE_LOADED_OBJECTS` the loader prints them and stops. A static
/// program does start, but only prints its version.
fn trace(world: &dyn World, program: &FilePath) -> Result<Vec<FilePath>, Problem> {
    let env = [
        ("LD_TRACE_LOADED_OBJECTS", Some(OsStr::new("1"))),
        ("LD_PRELOAD", None),
    ];
    let printed = run(world, program, ["--version"], &env)?;
    let preferred: Vec<_> = path_list(&world.env("LD_LIBRARY_PATH").unwrap_or_default()).collect();
    let mut libraries = Vec::new();
    for (name, rest) in printed
        .out
        .lines()
        .filter_map(|line| line.trim_start().split_once(" => "))
    {
        let Some((path, _address)) = rest.rsplit_once(" (0x") else {
            continue;
        };
        if !is_ignored_tool_library(name.as_ref()) && !name.contains('/') {
            for folder in &preferred {
                world.kind(&folder.join(name));
            }
            libraries.push(FilePath::from(path));
        }
    }
    for library in &libraries {
        world.depend(library);
    }
    Ok(libraries)
}

/// Finds out whether a launcher runs a compiler cache. Nothing else about a launcher is in a key.
pub(crate) fn launcher(probes: &ProbeCache<'_>, tool: &Tool) -> Result<Arc<WrapperInfo>, Problem> {
    probes.ask("launcher", tool, |world| {
        let later = tool
            .lead
            .iter()
            .chain(&tool.flags)
            .filter_map(|word| find_program(world, word));
        let mut programs = tool
            .wrapper
            .iter()
            .cloned()
            .chain([tool.program.clone()])
            .chain(later);
        let has_cache = programs.any(|program| behind_script(world, &program).has_cache);
        Ok(WrapperInfo {
            has_cache,
            ..WrapperInfo::default()
        })
    })
}

/// The helper program `name` as gcc or clang finds it: under each of `prefixes`, then on `PATH`.
pub(super) fn find_helper(
    world: &dyn World,
    prefixes: &[OsString],
    name: &str,
) -> Option<FilePath> {
    let candidates = prefixes.iter().flat_map(|prefix| {
        [
            FilePath::new(prefix).join(name),
            FilePath::new(crate::lookup::joined(prefix, name)),
        ]
    });
    distinct(candidates)
        .into_iter()
        .find(|path| world.is_program(path))
        .or_else(|| find_program(world, name))
}

/// What an archiver runs and loads in turn.
pub(crate) fn archiver(probes: &ProbeCache<'_>, tool: &Tool) -> Result<Vec<FilePath>, Problem> {
    let behind: Arc<Vec<FilePath>> = probes.ask("archiver", tool, |world| {
        let mut programs = behind_script(world, &tool.program).files;
        programs.extend(
            tool.lead
                .iter()
                .filter_map(|word| find_program(world, word)),
        );
        let name = file_name(&tool.program);
        if let Some((prefix, "gcc", _)) = name_parts(name) {
            programs.extend(find_program(world, format!("{prefix}ar")));
        } else if world
            .read(&tool.program)
            .is_ok_and(|text| text.starts_with(b"#!"))
        {
            programs.extend(find_program(world, "ar"));
        }
        Ok(programs)
    })?;
    let mut programs = [std::slice::from_ref(&tool.program), &behind].concat();
    programs.retain(|file| probes.world.is_program(file));
    Ok([behind.to_vec(), loaded_by(probes, &programs)?].concat())
}

/// The first object format of a GNU ar that loads plugins. `None` for any other archiver.
pub(crate) fn archiver_format(
    probes: &ProbeCache<'_>,
    tool: &Tool,
) -> Result<Arc<Option<String>>, Problem> {
    probes.ask("archiver's format", tool, |world| {
        let help = run(world, &tool.program, ["--help"], &[])?.out;
        let formats = help
            .lines()
            .find_map(|line| line.split_once("supported targets: "))
            .unwrap_or_default()
            .1;
        if !formats.ends_with(" plugin") {
            return Ok(None);
        }
        Ok(formats.split(' ').next().map(Into::into))
    })
}

pub(crate) fn is_script(probes: &ProbeCache<'_>, program: &FilePath) -> Result<Arc<bool>, Problem> {
    probes.ask("kind of program", program, |world| {
        Ok(world
            .read(program)
            .is_ok_and(|text| text.starts_with(b"#!")))
    })
}

/// What `tool` prints for `-h`.
pub(crate) fn help(probes: &ProbeCache<'_>, tool: &Tool) -> Result<Arc<String>, Problem> {
    probes.ask("tool's help", tool, |world| {
        let args = tool
            .lead
            .iter()
            .map(OsString::as_os_str)
            .chain(["-h".as_ref()]);
        Ok(run(world, &tool.program, args, &[])?.out)
    })
}
