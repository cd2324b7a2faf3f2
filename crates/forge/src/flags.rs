//! Defines the flags that every command takes, and parses the values that several flags share.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Args, Parser, ValueEnum, ValueHint};
use forge_base::{Disk, Problem};
use forge_manifest::BuiltInProfile;

#[derive(Args, Clone)]
pub(crate) struct SharedFlags {
    /// Work as if started in DIR
    #[arg(short = 'C', long, global = true, value_name = "DIR", value_parser = path(), value_hint = ValueHint::DirPath)]
    pub directory: Option<PathBuf>,
    /// Run at most N commands at once [default: the number of cores]
    #[arg(short, long, global = true, value_name = "N", value_parser = jobs)]
    pub jobs: Option<NonZeroUsize>,
    /// After a failure, go on with all that does not depend on it
    #[arg(short, long, global = true)]
    pub keep_going: bool,
    /// Show each command
    #[arg(short, long, global = true, conflicts_with = "quiet")]
    pub verbose: bool,
    /// Show only warnings and errors
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Say why each action is not up to date
    #[arg(long, global = true)]
    pub explain: bool,
    /// The same as --profile release
    #[arg(short, long, global = true, conflicts_with = "profile")]
    pub release: bool,
    /// debug, release, relwithdebinfo, minsize, asan, tsan, coverage, or one of the project's
    #[arg(long, global = true, value_name = "NAME")]
    pub profile: Option<String>,
    /// Use gcc, clang, [toolchain.NAME], or this CMake toolchain file or Meson cross file
    #[arg(long, global = true, value_name = "NAME")]
    pub toolchain: Option<String>,
    /// Use the profile, toolchain and options of [preset.NAME], or this CMake preset
    #[arg(long, global = true, value_name = "NAME")]
    pub preset: Option<String>,
    /// Set one of [options], or of CMake's or Meson's; a dependency's is DEP:OPTION
    #[arg(short = 'D', global = true, value_name = "OPTION=VALUE", value_parser = option)]
    pub options: Vec<(String, String)>,
    /// Build in DIR [default: build]
    #[arg(long, global = true, value_name = "DIR", value_parser = path())]
    pub build_dir: Option<PathBuf>,
    /// Whose files describe the build [default: the first of these that the project has]
    #[arg(long, global = true, value_name = "NAME")]
    pub build_system: Option<BuildSystemFlag>,
    /// Fail rather than fetch a dependency
    #[arg(long, global = true)]
    pub offline: bool,
    /// Fail rather than change forge.lock
    #[arg(long, global = true)]
    pub locked: bool,
    /// Neither read nor fill the cache
    #[arg(long, global = true)]
    pub no_cache: bool,
    /// With json, print a line on stdout for each action that was not up to date
    #[arg(long, global = true, value_name = "FORMAT", default_value = "human")]
    pub message_format: MessageFormat,
    /// When to use colour
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    pub color: clap::ColorChoice,
    #[command(flatten)]
    pub remote: crate::remote::Flags,
}

impl SharedFlags {
    /// The flags of a command line that has none.
    pub(crate) fn unset() -> Self {
        #[derive(Parser)]
        struct Alone {
            #[command(flatten)]
            flags: SharedFlags,
        }
        Alone::parse_from(["forge"]).flags
    }

    /// The profile that `--profile` or `--release` asks for.
    pub(crate) fn profile_name(&self) -> Option<String> {
        match &self.profile {
            None if self.release => Some(BuiltInProfile::RELEASE.into()),
            profile => profile.clone(),
        }
    }
}

/// What `forge install` has been told.
pub(crate) struct InstallFlags {
    /// It is absolute.
    pub prefix: Option<PathBuf>,
    pub layout: forge_plan::InstallLayout,
}

/// The flag by which `run` and `test` start a program under another.
#[derive(Args, Clone, Default)]
pub(crate) struct Under {
    /// Run it under this command, such as 'valgrind -q'
    #[arg(long, value_name = "COMMAND")]
    under: Option<String>,
}

impl Under {
    /// The command's words, with its program as a full path, since a test runs in a folder of its own.
    pub(crate) fn words(&self, cwd: &Path) -> Result<Vec<OsString>, Problem> {
        let Some(text) = &self.under else {
            return Ok(Vec::new());
        };
        let words = shlex::split(text).ok_or_else(|| {
            Problem::new(format!("`--under` has a quote that is not closed: {text}"))
        })?;
        let Some((name, arguments)) = words.split_first() else {
            return Err(Problem::new("`--under` is empty").hint("write `--under 'valgrind -q'`"));
        };
        let program = find_tool(name, cwd)?.ok_or_else(|| {
            Problem::new(format!("`--under` names `{name}`, which was not found"))
                .hint("install it, or give its path")
        })?;
        let arguments = arguments.iter().map(Into::into);
        Ok(std::iter::once(program.into()).chain(arguments).collect())
    }
}

/// The full path of a program that the user has named by a path from `cwd`, or by its name on `PATH`.
pub(crate) fn find_tool(name: &str, cwd: &Path) -> Result<Option<PathBuf>, Problem> {
    let name = expand_home(name.into()).map_err(Problem::new)?;
    let found = forge_toolchain::find_program(&Disk::new(cwd), name);
    Ok(found.map(|path| cwd.join(path)))
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum BuildSystemFlag {
    Forge,
    Cmake,
    Meson,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum MessageFormat {
    Human,
    Json,
}

/// Reads a flag's path. A shell leaves the tilde of `--flag=~/x` alone, so it is expanded here.
pub(crate) fn path() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(expand_home)
}

/// `path` with a leading `~` replaced by the home folder. `./~` names a folder that is called so.
pub(crate) fn expand_home(path: PathBuf) -> Result<PathBuf, String> {
    let first = path.iter().next().unwrap_or_default();
    if !first.as_encoded_bytes().starts_with(b"~")
        || first != "~" && std::path::Path::new(first).exists()
    {
        return Ok(path);
    }
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(below), Some(home)) => Ok(home.join(below)),
        _ => Err(format!(
            "`{}` is not a home folder that forge knows; write the whole path",
            first.display()
        )),
    }
}

fn jobs(text: &str) -> Result<NonZeroUsize, &'static str> {
    match text.parse::<NonZeroUsize>() {
        Ok(jobs) if jobs.get() <= 4096 => Ok(jobs),
        _ => Err("give a whole number from 1 to 4096"),
    }
}

fn option(text: &str) -> Result<(String, String), String> {
    let (name, value) = text
        .split_once('=')
        .ok_or_else(|| format!("give it a value, as in `-D {text}=true`"))?;
    Ok((name.into(), value.into()))
}
