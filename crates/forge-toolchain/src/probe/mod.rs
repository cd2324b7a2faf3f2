//! Probes the tools. Every process that this crate starts is started from here, and each result is recorded as
//! depending on everything that it came from.

mod compiler;
mod configuration;
mod linker;
mod programs;
mod scripts;
mod variables;

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{FilePath, OrLog, Problem, World};

pub(crate) use self::compiler::{CompilerProbe, MARKER, compiler, unusable};
pub(crate) use self::linker::{LinkerProbe, fastest, linker};
pub(crate) use self::programs::{archiver, archiver_format, help, is_script, launcher, loaded_by};
pub(crate) use self::scripts::WrapperInfo;
pub(crate) use self::variables::add_variables;
use crate::probe_cache::{ProbeCache, ToolOutput, run};
use crate::tool::Tool;

/// A probe's result, or the tool's error message about the flags. Both are cached.
pub(crate) type ProbeResult<T> = Result<Arc<T>, String>;

/// The name of this platform's usual C compiler, as the `cc` crate knows it.
///
/// The crate is asked nothing else, because its other answers would be unrecorded or different from forge's:
///
/// - It tests for files and searches `PATH` by itself, so a `World` cannot record what it found or missed. That covers
///   its choice among cross prefixes, its archivers, and its test of whether `CC` is one path or several words.
/// - Its cross prefixes and `CC_<target>` are looked up by a Rust target name. A toolchain has none: forge starts from
///   the compiler and learns the target from it. Those variables are also often set for Rust's build scripts alone.
/// - It splits `CC="ccache gcc"` at white space, with no quoting, and only as text. forge splits it as a shell does,
///   and also takes the words from a manifest.
pub(crate) fn default_compiler(probes: &ProbeCache<'_>) -> Result<Arc<FilePath>, Problem> {
    use std::env::consts::{ARCH, OS};
    let host = match OS {
        "linux" => format!("{ARCH}-unknown-linux-gnu"),
        "macos" => format!("{ARCH}-apple-darwin"),
        _ => format!("{ARCH}-unknown-{OS}"),
    };
    probes.ask("default compiler", &host, |world| {
        // The cc crate would take these from the process. They are meant for Rust's build scripts.
        let overrides = [
            "CC".into(),
            "HOST_CC".into(),
            format!("CC_{host}"),
            format!("CC_{}", host.replace(['-', '.'], "_")),
        ];
        let overridden = overrides.iter().any(|name| world.env(name).is_some());
        let mut build = cc::Build::new();
        build
            .host(&host)
            .target(&host)
            .opt_level(0)
            .debug(false)
            .cargo_metadata(false)
            .cargo_warnings(false);
        if overridden {
            return Ok("cc".into());
        }
        // The crate prefers clang if this asks for cross-language LTO, so the answer depends on it.
        world.env("CARGO_ENCODED_RUSTFLAGS");
        let found = build
            .cargo_output(false)
            .try_get_compiler()
            .or_log("ask the cc crate for the default compiler");
        Ok(found.map_or_else(|| "cc".into(), |tool| FilePath::new(tool.path())))
    })
}

/// A driver with the flags under which it is being asked.
struct Driver<'a> {
    world: &'a dyn World,
    tool: &'a Tool,
    flags: &'a [OsString],
}

impl Driver<'_> {
    fn run(&self, args: &[&str], env: &[(&str, Option<&OsStr>)]) -> Result<ToolOutput, Problem> {
        let (program, lead) = self.tool.command();
        let args = lead
            .iter()
            .chain(self.flags)
            .map(OsString::as_os_str)
            .chain(args.iter().map(OsStr::new));
        run(self.world, program, args, env)
    }

    /// Makes the probe depend on the files that the flags name, so that an error about a missing one is not cached once
    /// it exists.
    fn depend_on_flags(&self) -> Result<(), Problem> {
        let flags = crate::flags::Flags::read(self.world, self.flags.to_vec())?;
        for name in ["-specs", "--specs", "--config"] {
            for file in flags.values(name) {
                self.world.depend(&FilePath::new(file));
            }
        }
        for name in ["--sysroot", "-isysroot", "-B"] {
            for folder in flags.values(name) {
                self.world.kind(&FilePath::new(folder));
            }
        }
        // gcc uses these if they exist.
        for folder in flags.values("-B").map(FilePath::new) {
            self.world.kind(&folder.join("include"));
            self.world.kind(&folder.join("specs"));
        }
        Ok(())
    }
}

/// What `-march=native` and its like depend on, for the key of a probe with `flags`.
fn processor(world: &dyn World, flags: &[OsString]) -> Option<String> {
    flags
        .iter()
        .any(|flag| flag.to_string_lossy().contains("=native"))
        .then(|| world.cpu())
}

/// The commands that a driver printed for `-###`, each as its words.
fn commands(printed: &ToolOutput) -> Vec<Vec<String>> {
    let lines = printed
        .err
        .lines()
        .filter(|line| line.starts_with(' ') && !line.starts_with(" ("));
    lines
        .filter_map(shlex::split)
        .filter(|words| !words.is_empty())
        .collect()
}

/// What follows `prefix` on each line that starts with it.
fn fields<'a>(text: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines()
        .filter_map(move |line| line.strip_prefix(prefix))
}

/// Returns the error message of a driver that failed. A full or missing temporary folder gives an `Err` instead, since
/// the message would be cached as the driver's answer to these flags.
fn refusal(printed: &ToolOutput) -> Result<String, Problem> {
    let tried = tempfile::tempfile()
        .and_then(|mut file| std::io::Write::write_all(&mut file, &[0; 1 << 16]));
    tried.map(|()| complaint(printed)).map_err(|error| {
        #[expect(
            clippy::disallowed_methods,
            reason = "it is only named in an error, which is never stored"
        )]
        let folder = FilePath::new(std::env::temp_dir());
        Problem::io("write to the temporary folder", &folder, &error)
            .hint("make room there, or correct TMPDIR")
    })
}

/// The line in which a tool says what is wrong.
fn complaint(printed: &ToolOutput) -> String {
    let lines = || printed.err.lines().chain(printed.out.lines());
    let line = lines()
        .find(|line| line.contains("error"))
        .or_else(|| printed.err.lines().last());
    line.unwrap_or("it printed no message").trim().to_owned()
}
