//! The commands and the flags that they share. Each command's own flags are in its module.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::commands::{affected, build, cache, init, inspect, new, report, run, test, watch, why};

/// A fast, exact build tool for C and C++
#[derive(Parser)]
#[command(
    name = "forge",
    version,
    after_help = "Start with:\n  forge new hello\n  cd hello\n  forge run"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten, next_help_heading = "Shared options")]
    pub global: Global,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Build the default targets, or those named
    #[command(
        visible_alias = "b",
        after_help = "Examples:
  forge build --release
  forge build core src/main.c    one target and one source's object
  forge build -n --explain       what would run, and why"
    )]
    Build(build::Args),
    /// Build and run a program or a task
    #[command(visible_alias = "r")]
    Run(run::Args),
    /// Build and run the tests
    #[command(visible_alias = "t")]
    Test(test::Args),
    /// Build, test or run again after each change
    #[command(visible_alias = "w")]
    Watch(watch::Args),
    /// Say why something was rebuilt, and what would rebuild it now
    Why(why::Args),
    /// List the targets and tests that files reach
    Affected(affected::Args),
    /// Write a page on the last build: timeline, critical path and costliest headers
    Report(report::Args),
    /// Show which targets use which
    Graph(inspect::GraphArgs),
    /// Show a target's settings and where each came from
    Describe(inspect::DescribeArgs),
    /// Create a project in a new folder
    New(new::Args),
    /// Write a forge.toml for the sources in this folder
    Init(init::Args),
    /// Write forge.toml from the CMake project that is here
    #[command(after_help = "Here each -D sets a CMake cache variable.

Examples:
  forge import
  forge import -D BUILD_TESTING=OFF")]
    Import,
    /// Build, and copy programs, libraries, headers and package files below a prefix
    Install(crate::commands::install::Args),
    /// Download every git and url dependency, ahead of an --offline build
    Fetch,
    /// Move forge.lock to the newest commits of its branches and tags
    Update(crate::commands::update::Args),
    /// Remove what forge made in the build folder
    #[command(after_help = "Examples:
  forge clean
  forge clean --release    just that profile; also --profile, --toolchain and --preset")]
    Clean,
    /// Look after the cache that all projects share
    #[command(subcommand)]
    Cache(cache::Command),
    /// Print a script that completes forge's commands in a shell
    #[command(after_help = "Examples:
  forge completions bash > ~/.local/share/bash-completion/completions/forge
  forge completions fish > ~/.config/fish/completions/forge.fish")]
    Completions { shell: clap_complete::Shell },
    /// Print the JSON Schema of forge.toml
    Schema,
}

#[derive(Args, Clone)]
pub(crate) struct Global {
    /// Work as if started in DIR
    #[arg(short = 'C', long, global = true, value_name = "DIR", value_parser = path())]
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
    /// Use [toolchain.NAME]
    #[arg(long, global = true, value_name = "NAME")]
    pub toolchain: Option<String>,
    /// Use the profile, toolchain and options of [preset.NAME]
    #[arg(long, global = true, value_name = "NAME")]
    pub preset: Option<String>,
    /// Set one of [options]; a dependency's is DEP:OPTION
    #[arg(short = 'D', global = true, value_name = "OPTION=VALUE", value_parser = option)]
    pub options: Vec<(String, String)>,
    /// Build in DIR [default: build]
    #[arg(long, global = true, value_name = "DIR", value_parser = path())]
    pub build_dir: Option<PathBuf>,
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

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum MessageFormat {
    Human,
    Json,
}

pub(crate) fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut <Cli as clap::CommandFactory>::command(),
        "forge",
        &mut script,
    );
    String::from_utf8_lossy(&script).into_owned()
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
    text.parse()
        .ok()
        .filter(|jobs: &NonZeroUsize| jobs.get() <= 4096)
        .ok_or("give a whole number from 1 to 4096")
}

fn option(text: &str) -> Result<(String, String), String> {
    let (name, value) = text
        .split_once('=')
        .ok_or_else(|| format!("give it a value, as in `-D {text}=true`"))?;
    Ok((name.into(), value.into()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_two_flags_clash() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
