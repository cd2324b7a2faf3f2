//! Which linker a driver runs, what that can do, and where the two look for libraries.

mod fastest;
mod self_linking;

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{FilePath, Problem};
use forge_host::paths::NULL_DEVICE;
use serde::{Deserialize, Serialize};

pub(crate) use self::fastest::fastest;
use super::compiler::{CompilerProbe, depend_on_probe_inputs, helper_prefixes};
use super::programs::find_helper;
use super::scripts::{WrapperInfo, behind_script};
use super::{Driver, ProbeResult, commands, configuration, fields, processor, refusal};
use crate::flags::{Flags, tool_values};
use crate::lookup::{distinct, find_program, joined, path_list};
use crate::probe_cache::{ProbeCache, ToolOutput, run};
use crate::tool::{Tool, file_name};
use crate::{CompilerIdentity, Family, environment};

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct LinkerProbe {
    /// The linker, and under gcc's LTO the compiler and assembler that it calls back.
    pub(crate) programs: Vec<FilePath>,
    /// The other files that take part in the link and load no library that matters: collect2, plugins and specs.
    pub(crate) helpers: Vec<FilePath>,
    /// The arguments that the driver gives the linker by itself.
    pub(crate) arguments: Vec<String>,
    pub(crate) writes_depfile: bool,
    /// Folders that a wrapper or a specs file adds, taken to come before the user's.
    pub(crate) added_folders: Vec<FilePath>,
    /// The driver's folders and those of `LIBRARY_PATH`, which follow the user's `-L`.
    pub(crate) driver_folders: Vec<FilePath>,
    /// The linker's own, which come last.
    pub(crate) linker_folders: Vec<FilePath>,
    /// The libraries that the driver adds with `-l`.
    pub(crate) names: Vec<String>,
    /// What the linker's own wrapper reads.
    pub(crate) wrapped: WrapperInfo,
}

pub(crate) fn linker(
    probes: &ProbeCache<'_>,
    tool: &Tool,
    compiler: &CompilerProbe,
    flags: &[OsString],
) -> Result<Arc<ProbeResult<LinkerProbe>>, Problem> {
    let tool = &Tool {
        flags: Vec::new(),
        ..tool.clone()
    };
    let identity = &compiler.identity;
    // The compiler's configuration is part of the key, so that a new configuration file makes this probe run again.
    let about = (
        tool,
        identity,
        &compiler.configuration,
        &compiler.front_end,
        flags,
        processor(probes.world, flags),
    );
    probes.ask("linker", about, |world| {
        let driver = Driver { world, tool, flags };
        world.depend(&tool.program);
        driver.depend_on_flags()?;
        depend_on_probe_inputs(world, compiler);
        if let Some(found) = self_linking::describe(world, compiler) {
            return Ok(Ok(Arc::new(found)));
        }
        let given = Flags::read(world, flags.to_vec())?;
        let planned = driver.run(&["-###", NULL_DEVICE, "-o", NULL_DEVICE], &[])?;
        let prefixes = helper_prefixes(&driver, &planned);
        // The linker is looked up whatever the driver says, so that the probe runs again once this linker is installed.
        let wanted = given
            .last_after("--ld-path=")
            .or(given.last_after("-fuse-ld="))
            .unwrap_or_default();
        let name = if wanted.is_empty() {
            "ld".into()
        } else {
            format!("ld.{}", file_name(wanted))
        };
        find_helper(world, &prefixes, &name);
        if !wanted.is_empty() {
            find_program(world, wanted);
        }
        let refused = !planned.succeeded || planned.err.contains(": error: ");
        let mut line = match commands(&planned).pop() {
            Some(line) if !refused => line,
            _ => return Ok(Err(refusal(&planned)?)),
        };
        let first = line.remove(0);
        line.retain(|word| !word.contains("-fresolution=") && !word.starts_with('@'));
        let linker = match file_name(&first) {
            "collect2" => behind_collect2(&driver, identity, &prefixes, &line)?,
            _ => find_program(world, &first).ok_or(first.clone()),
        };
        let linker = match linker {
            Ok(linker) => linker,
            Err(name) => return Ok(Err(format!("the linker `{name}` was not found"))),
        };
        let mut found = describe(
            &driver,
            identity,
            &planned,
            [first.as_str().into(), linker],
            line,
        )?;
        if found.writes_depfile && !compiler.driver_chain.is_empty() {
            // A wrapper may know fewer options than the linker that it names.
            let args = [
                "-###",
                NULL_DEVICE,
                "-o",
                NULL_DEVICE,
                &format!("-Wl,--dependency-file={NULL_DEVICE}"),
            ];
            found.writes_depfile = driver.run(&args, &[])?.succeeded;
        }
        Ok(Ok(Arc::new(found)))
    })
}

/// The linker that collect2 would run, or the name that it would not find.
fn behind_collect2(
    driver: &Driver<'_>,
    identity: &CompilerIdentity,
    prefixes: &[OsString],
    line: &[String],
) -> Result<Result<FilePath, String>, Problem> {
    let world = driver.world;
    let flavour = line
        .iter()
        .rev()
        .find_map(|word| word.strip_prefix("-fuse-ld="));
    let name = flavour.map_or("ld".into(), |flavour| format!("ld.{flavour}"));
    let in_prefixes = |name: &str| {
        prefixes
            .iter()
            .map(|prefix| FilePath::new(prefix).join(name))
            .find(|path| world.is_program(path))
    };
    let overriding = in_prefixes("real-ld").or_else(|| in_prefixes("collect-ld"));
    let configured = helper(driver, &name)?.filter(|path| path.is_absolute());
    // The triple decides whether the compiler is native, since `gcc -m32` is not a cross compiler.
    let triple = &identity.platform.triple;
    let native =
        triple.starts_with(std::env::consts::ARCH) && triple.contains(std::env::consts::OS);
    let on_path = if native {
        name.clone()
    } else {
        format!("{triple}-{name}")
    };
    Ok(overriding
        .or(configured)
        .or_else(|| in_prefixes(&name))
        .or_else(|| find_program(world, &on_path))
        .ok_or(on_path))
}

/// What gcc answers when asked for one of its programs: a path, or the bare name for `PATH`.
fn helper(driver: &Driver<'_>, name: &str) -> Result<Option<FilePath>, Problem> {
    let printed = driver.run(&[&format!("-print-prog-name={name}")], &[])?;
    Ok(printed.out.lines().next().map(FilePath::from))
}

fn describe(
    driver: &Driver<'_>,
    identity: &CompilerIdentity,
    planned: &ToolOutput,
    [started, linker]: [FilePath; 2],
    arguments: Vec<String>,
) -> Result<LinkerProbe, Problem> {
    let world = driver.world;
    let words: Vec<OsString> = arguments.iter().map(Into::into).collect();
    let mut helpers = configuration::files_read(world, planned);
    if file_name(&started) == "collect2" {
        helpers.push(started);
    }
    let mut programs = vec![linker.clone()];
    let mut wrapped = behind_script(world, &linker);
    let (executed, read): (Vec<_>, Vec<_>) = wrapped
        .files
        .drain(..)
        .partition(|file| world.is_program(file));
    programs.extend(executed);
    helpers.extend(read);
    if identity.family == Family::Clang || arguments.iter().any(|word| word.starts_with("-flto")) {
        helpers.extend(
            tool_values(&words, &["plugin"])
                .into_iter()
                .map(FilePath::new),
        );
        helpers.extend(fields(&planned.err, "COLLECT_LTO_WRAPPER=").map(FilePath::from));
        if identity.family == Family::Gcc {
            for name in ["lto1", "as"] {
                programs.extend(helper(driver, name)?.and_then(|path| find_program(world, path)));
            }
        }
    }
    for file in programs.iter().chain(&helpers) {
        world.depend(file);
    }

    let emulation = arguments
        .iter()
        .skip_while(|word| *word != "-m")
        .take(2)
        .map(String::as_str);
    let help = run(world, &linker, emulation.clone().chain(["--help"]), &[])?.out;
    let sysroot = tool_values(&words, &["sysroot"]).pop().unwrap_or_default();
    let is_gnu_like = help.contains("supported emulations");
    let linker_folders = if is_gnu_like && help.contains("--default-script") {
        let script = run(world, &linker, emulation.chain(["--verbose"]), &[])?.out;
        search_dirs(&script, sysroot)
    } else if is_gnu_like && !help.contains("mold") {
        // gold does not print its folders.
        ["/lib", "/usr/lib"]
            .map(|folder| FilePath::new(joined(sysroot, folder)))
            .into()
    } else {
        Vec::new()
    };
    let driver_folders = driver_folders(driver, identity.family)?;
    let passed = tool_values(&words, &["L"]).into_iter().map(FilePath::new);
    Ok(LinkerProbe {
        programs,
        helpers,
        writes_depfile: help.contains("--dependency-file"),
        added_folders: passed
            .filter(|folder| !driver_folders.contains(folder))
            .collect(),
        driver_folders,
        linker_folders,
        names: distinct(
            arguments
                .iter()
                .filter_map(|word| word.strip_prefix("-l"))
                .map(Into::into),
        ),
        arguments,
        wrapped,
    })
}

fn driver_folders(driver: &Driver<'_>, family: Family) -> Result<Vec<FilePath>, Problem> {
    let variable = environment::folder_list(driver.world, "LIBRARY_PATH");
    let printed = driver.run(
        &["-print-search-dirs"],
        &[("LIBRARY_PATH", variable.as_deref())],
    )?;
    let list = fields(&printed.out, "libraries: =")
        .next()
        .unwrap_or_default();
    // clang searches `LIBRARY_PATH` too, but does not print it.
    let unlisted = match family {
        Family::Clang => variable.unwrap_or_default(),
        Family::Gcc => OsString::new(),
    };
    Ok(distinct(
        path_list(list.as_ref()).chain(path_list(&unlisted)),
    ))
}

/// The folders in GNU ld's built-in script.
fn search_dirs(script: &str, sysroot: &OsStr) -> Vec<FilePath> {
    let folders = script
        .split("SEARCH_DIR(\"")
        .skip(1)
        .filter_map(|rest| rest.split('"').next());
    folders
        .map(|folder| {
            FilePath::new(
                folder
                    .strip_prefix('=')
                    .map_or(folder.into(), |rest| joined(sysroot, rest)),
            )
        })
        .collect()
}
