//! Finds out what a compiler is, what it runs, and where it looks for headers, from one `-E -v` run and one `-###` run.

use std::collections::HashMap;
use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{FilePath, Problem, World};
use forge_host::paths::NULL_DEVICE;
use serde::{Deserialize, Serialize};

use super::programs::find_helper;
use super::scripts::{WrapperInfo, behind_cache_link, behind_script, with_compiled_names};
use super::{Driver, ProbeResult, commands, configuration, fields, processor, refusal};
use crate::flags::Flag;
use crate::lookup::{distinct, find_program, path_list, real_path};
use crate::probe_cache::{ProbeCache, ToolOutput};
use crate::tool::Tool;
use crate::{CompilerIdentity, Family, Language, Os, Platform, environment};

/// A placeholder folder that is passed with each search option. Its position shows where the user's folders would stand
/// among those that a wrapper or a specs file adds.
pub(crate) const MARKER: &str = "/.forge-marker";

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CompilerProbe {
    pub(crate) identity: CompilerIdentity,
    /// The line in which the compiler states its version, with its distributor's.
    pub(crate) banner: String,
    /// The real driver, behind any wrapper.
    pub(crate) driver: FilePath,
    /// The wrappers and the real driver, less the program that is started.
    pub(crate) driver_chain: Vec<FilePath>,
    /// The compiler proper, and the assembler if that is a program of its own.
    pub(crate) programs: Vec<FilePath>,
    /// Specs, configuration files and plugins.
    pub(crate) configuration: Vec<FilePath>,
    /// The arguments of the compiler proper, with [`MARKER`]s, and with `native` spelled out.
    pub(crate) front_end: Vec<String>,
    /// `None` for clang's built-in assembler.
    pub(crate) assembler: Option<Vec<String>>,
    /// The compiler's own include folders. Those that do not exist come first.
    pub(crate) built_in: Vec<FilePath>,
    /// What the wrappers of the driver and of the assembler read.
    pub(crate) wrapped: WrapperInfo,
    /// The driver or the assembler is started through a script or another program.
    is_wrapped: bool,
}

impl CompilerProbe {
    /// Whether a wrapper may read files that forge cannot find by looking at it. forge knows what the compiler caches,
    /// zig and Emscripten read.
    pub(crate) fn has_opaque_wrapper(&self) -> bool {
        self.is_wrapped
            && !self.wrapped.has_cache
            && !self.is_zig()
            && !self.identity.platform.is_emscripten()
    }

    /// Whether the driver is zig, which contains clang and lld and links in its own way.
    pub(crate) fn is_zig(&self) -> bool {
        crate::tool::file_name(&self.driver) == "zig"
    }

    /// The variables that only this kind of driver or target reads, or that a compiled wrapper may.
    pub(super) fn special_variables(&self) -> Vec<&'static str> {
        let platform = &self.identity.platform;
        let mut names = Vec::new();
        if platform.os == Os::Macos {
            names.extend(environment::APPLE);
        }
        if platform.triple.contains("-msvc") {
            names.extend(environment::MSVC);
        }
        if self.is_zig() {
            names.extend(environment::ZIG);
        }
        if platform.is_emscripten() {
            names.extend(environment::EMSCRIPTEN);
        }
        if !self.driver_chain.is_empty() {
            names.extend(environment::COMPILED_WRAPPERS);
        }
        names
    }

    /// The root of the target's headers and libraries, if it is not this machine's.
    pub(crate) fn sysroot(&self) -> Option<FilePath> {
        let pair = self
            .front_end
            .windows(2)
            .rfind(|pair| pair[0] == "-isysroot")?;
        Some(pair[1].as_str().into())
    }
}

pub(crate) fn compiler(
    probes: &ProbeCache<'_>,
    tool: &Tool,
    language: Language,
    flags: &[OsString],
) -> Result<Arc<ProbeResult<CompilerProbe>>, Problem> {
    let tool = &Tool {
        flags: Vec::new(),
        ..tool.clone()
    };
    probes.ask(
        "compiler",
        (tool, language, flags, processor(probes.world, flags)),
        |world| {
            let driver = Driver { world, tool, flags };
            world.depend(&tool.program);
            driver.depend_on_flags()?;
            let input = ["-x", language.row().x_name, NULL_DEVICE];
            let preprocessed = driver.run(&[&["-E", "-dM", "-v"], &input[..]].concat(), &[])?;
            let markers = ["-iquote", "-I", "-isystem", "-idirafter"]
                .map(|option| [option, MARKER])
                .concat();
            let planned = driver.run(
                &[&["-###", "-c", "-o", NULL_DEVICE], &markers[..], &input].concat(),
                &[],
            )?;
            let outcome = match [&preprocessed, &planned]
                .into_iter()
                .find(|printed| !printed.succeeded)
            {
                Some(failed) => Err(refusal(failed)?),
                None => interpret(&driver, &preprocessed, &planned).map(Arc::new),
            };
            match outcome {
                // With no flags, the installation must be at fault. It may be repaired at any time, so this is an error and
                // is not cached.
                Err(complaint) if flags.is_empty() => Err(unusable(tool, language, &complaint)),
                outcome => Ok(outcome),
            }
        },
    )
}

pub(crate) fn unusable(tool: &Tool, language: Language, complaint: &str) -> Problem {
    let label = language.driver().label;
    Problem::new(format!(
        "{} does not work as a {label} compiler: {complaint}",
        tool.program
    ))
    .hint("forge works with gcc and clang, and with scripts that pass their arguments on to one")
}

fn interpret(
    driver: &Driver<'_>,
    preprocessed: &ToolOutput,
    planned: &ToolOutput,
) -> Result<CompilerProbe, String> {
    let Driver { world, tool, .. } = *driver;
    let identity =
        identify(preprocessed).ok_or("it defines the macros of neither gcc nor clang")?;
    let mut commands = commands(planned);
    let front = commands
        .iter()
        .position(|words| is_front_end(words))
        .ok_or("it does not say what it runs")?;
    let mut front_end = commands.remove(front);
    let intermediate = front_end
        .iter()
        .skip_while(|word| *word != "-o")
        .nth(1)
        .cloned();
    let mut assembler = commands
        .into_iter()
        .nth(front)
        .filter(|words| words.get(1).is_none_or(|w| w != "-cc1as"));

    let prefixes = helper_prefixes(driver, planned);
    let mut programs = Vec::new();
    for words in std::iter::once(&mut front_end).chain(&mut assembler) {
        let name = words.remove(0);
        // The driver has said which program it chose. The search runs anyway, so that the answer depends on the places
        // that are searched.
        let searched = find_helper(world, &prefixes, crate::tool::file_name(&name));
        let found = if name.contains('/') {
            find_program(world, &name)
        } else {
            searched
        };
        programs.push(found.ok_or_else(|| format!("it cannot find `{name}`"))?);
        words.retain(|word| Some(word) != intermediate.as_ref() && !varies(word));
    }
    let real = match fields(&planned.err, "COLLECT_GCC=").next() {
        Some(name) => find_program(world, name).unwrap_or_else(|| tool.program.clone()),
        None => programs[0].clone(),
    };

    let mut driver_chain: Vec<_> = tool.wrapper.iter().cloned().collect();
    let mut wrapped = behind_script(world, &tool.program);
    // A wrapper that has the compiler's name may seem to be the compiler that it runs.
    let mut is_wrapped = real_path(world, &real) != real_path(world, &tool.program)
        || wrapped.has_cache
        || wrapped.is_script;
    if is_wrapped {
        wrapped = with_compiled_names(world, &tool.program, wrapped);
        let named = tool
            .lead
            .iter()
            .filter_map(|word| find_program(world, word));
        for word in named.chain(behind_cache_link(world, &tool.program)) {
            wrapped.absorb(behind_script(world, &word));
            wrapped.files.push(word);
        }
        driver_chain.append(&mut wrapped.files);
        driver_chain.push(real.clone());
    }
    if let Some(assembler) = programs.get(1) {
        let behind = behind_script(world, assembler);
        is_wrapped |= behind.is_script;
        wrapped.absorb(behind);
    }
    let mut configuration = configuration::files_read(world, planned);
    configuration.extend(plugins(&front_end));
    // An assembler's wrapper may print a file of flags, which is not a program that could be asked anything.
    let (executed, read): (Vec<_>, Vec<_>) = wrapped
        .files
        .drain(..)
        .partition(|file| world.is_program(file));
    programs.extend(executed);
    configuration.extend(read);
    configuration::depend_on_absent(world, identity.family, &programs[0], preprocessed);
    let banner = planned
        .err
        .lines()
        .find(|line| line.contains(" version ") && !line.starts_with(' '));
    let mut probe = CompilerProbe {
        identity,
        banner: banner.unwrap_or_default().trim().to_owned(),
        driver: real,
        driver_chain,
        built_in: built_in(world, &preprocessed.err, &front_end),
        programs,
        configuration,
        front_end,
        assembler,
        wrapped,
        is_wrapped,
    };
    if probe.identity.platform.is_emscripten() {
        let started = [std::slice::from_ref(&tool.program), &probe.driver_chain].concat();
        probe.configuration.extend(configuration::of_emscripten(
            world,
            &started,
            probe.sysroot(),
        ));
    }
    depend_on_probe_inputs(world, &probe);
    Ok(probe)
}

/// Makes the current probe depend on every file and variable that decides what this driver does.
pub(super) fn depend_on_probe_inputs(world: &dyn World, probe: &CompilerProbe) {
    for file in probe
        .driver_chain
        .iter()
        .chain(&probe.programs)
        .chain(&probe.configuration)
    {
        world.depend(file);
    }
    for name in probe.special_variables() {
        world.env(name);
    }
    for name in &probe.wrapped.variables {
        world.env(name);
    }
    // A wrapper may add `-march=native` without forge seeing it, and zig uses it by default.
    if !probe.driver_chain.is_empty() || probe.is_zig() {
        world.cpu();
    }
}

/// The plugins that a wrapper or a specs file has the compiler load.
fn plugins(front_end: &[String]) -> impl Iterator<Item = FilePath> {
    let loaded = front_end
        .windows(2)
        .filter(|pair| pair[0] == "-load")
        .map(|pair| pair[1].as_str());
    let named = front_end.iter().filter_map(|word| {
        word.strip_prefix("-fplugin=")
            .or(word.strip_prefix("-fpass-plugin="))
    });
    loaded
        .chain(named)
        .filter(|path| path.contains('/'))
        .map(FilePath::from)
}

fn is_front_end(words: &[String]) -> bool {
    crate::tool::file_name(&words[0]).starts_with("cc1") || words.iter().any(|word| word == "-cc1")
}

/// Whether a word of the driver's comes from the terminal or the working folder.
fn varies(word: &str) -> bool {
    const PREFIXES: [&str; 5] = [
        "-fdebug-compilation-dir=",
        "-fcoverage-compilation-dir=",
        "-fmessage-length",
        "-fcolor-diagnostics",
        "@",
    ];
    PREFIXES.iter().any(|prefix| word.starts_with(prefix))
}

/// Where the driver looks for its helpers before it tries `PATH`.
pub(super) fn helper_prefixes(driver: &Driver<'_>, printed: &ToolOutput) -> Vec<OsString> {
    let flags = Flag::group(driver.flags.to_vec());
    let given = flags
        .iter()
        .filter_map(|flag| flag.value("-B"))
        .map(ToOwned::to_owned);
    let lists = [
        driver.world.env("COMPILER_PATH"),
        fields(&printed.err, "COMPILER_PATH=")
            .next()
            .map(Into::into),
    ];
    let listed = lists
        .iter()
        .flatten()
        .flat_map(|list| path_list(list))
        .map(|folder| crate::lookup::joined(folder, "/"));
    distinct(given.chain(listed))
}

fn identify(printed: &ToolOutput) -> Option<CompilerIdentity> {
    let macros: HashMap<_, _> = fields(&printed.out, "#define ")
        .filter_map(|line| line.split_once(' '))
        .collect();
    let has = |name: &str| macros.contains_key(name);
    let (family, numbers) = match has("__clang__") {
        true => (
            Family::Clang,
            ["__clang_major__", "__clang_minor__", "__clang_patchlevel__"],
        ),
        false => (
            Family::Gcc,
            ["__GNUC__", "__GNUC_MINOR__", "__GNUC_PATCHLEVEL__"],
        ),
    };
    let version = numbers
        .iter()
        .map(|name| macros.get(name).copied())
        .collect::<Option<Vec<_>>>()?
        .join(".");
    let triple = fields(&printed.err, "Target: ").next()?.trim().to_owned();
    let systems = [
        ("_WIN32", Os::Windows),
        ("__APPLE__", Os::Macos),
        ("__linux__", Os::Linux),
        ("__unix__", Os::Unix),
    ];
    let os = systems
        .into_iter()
        .find(|(name, _)| has(name))
        .map_or(Os::None, |(_, os)| os);
    // gcc names its default target even under -m32, so the macros come first.
    let machines = [
        ("__x86_64__", "x86_64"),
        ("__i386__", "x86"),
        ("__aarch64__", "aarch64"),
        ("__arm__", "arm"),
    ];
    let arch = machines
        .into_iter()
        .find(|(name, _)| has(name))
        .map(|(_, arch)| arch)
        .or(triple.split('-').next())?;
    Some(CompilerIdentity {
        family,
        version,
        platform: Platform {
            os,
            arch: arch.to_owned(),
            triple,
        },
    })
}

/// The folders that `-v` lists, less those that are there only because of an option.
fn built_in(world: &dyn World, text: &str, front_end: &[String]) -> Vec<FilePath> {
    let quoted =
        |prefix| fields(text, prefix).map(|rest| FilePath::from(rest.trim_end_matches('"')));
    let missing: Vec<_> = quoted("ignoring nonexistent directory \"").collect();
    // The probe must run again if one of them appears.
    for folder in &missing {
        world.kind(folder);
    }
    let repeated: Vec<_> = quoted("ignoring duplicate directory \"").collect();
    let listed = text
        .lines()
        .skip_while(|line| !line.starts_with("#include <...>"))
        .skip(1);
    let listed = listed.map_while(|line| line.strip_prefix(' '));
    let listed = listed.map(|line| FilePath::from(line.trim_end_matches(" (framework directory)")));
    let flags = Flag::group(front_end.iter().map(Into::into));
    let options = flags
        .iter()
        .filter(|flag| flag.has_option(&["-I", "-iquote", "-isystem", "-idirafter"]));
    let given: Vec<_> = options
        .filter_map(Flag::option)
        .map(|(_, folder)| FilePath::new(folder))
        .collect();
    distinct(
        missing
            .into_iter()
            .chain(listed)
            .filter(|folder| !given.contains(folder) || repeated.contains(folder)),
    )
}
