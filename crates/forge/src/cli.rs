//! Lists the commands. Each command's own flags are in its module, and the shared ones are in `flags`.

use std::path::{Path, PathBuf};

use clap::{CommandFactory, Parser, Subcommand};
use forge_base::Problem;

use crate::commands::{
    add, affected, analyse, build, cache, coverage, debug, init, inspect, new, report, run, test,
    watch, why,
};
use crate::flags::SharedFlags;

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
    pub global: SharedFlags,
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
    /// Build a program, and start it in gdb or lldb
    Debug(debug::Args),
    /// Run the tests, and report which lines they reach
    Coverage(coverage::Args),
    /// Check syntax and types, and make no objects
    Check(analyse::CheckArgs),
    /// Run clang-tidy on the project's own sources
    Tidy(analyse::TidyArgs),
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
    /// Add an installed library, a git repository or a folder as a dependency
    Add(add::Args),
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
    /// Stand in for Ninja, with its flags; `forge ninja -h` lists them
    Ninja {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<std::ffi::OsString>,
    },
    /// Print a script that completes forge's commands and the project's names in a shell
    #[command(after_help = "Examples:
  forge completions bash > ~/.local/share/bash-completion/completions/forge
  forge completions fish > ~/.config/fish/completions/forge.fish")]
    Completions { shell: clap_complete::Shell },
    /// Print the JSON Schema of forge.toml
    Schema,
    /// Write the manual pages into a folder, for packagers
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

impl Command {
    /// Sets the shared flags that this command stands for.
    pub(crate) fn imply_flags(&self, flags: &mut SharedFlags) {
        if matches!(self, Self::Coverage(_)) && flags.profile_name().is_none() {
            flags.profile = Some("coverage".into());
        }
    }
}

/// Writes forge.1, and a page such as forge-build.1 for each command.
pub(crate) fn write_manual(folder: &Path) -> Result<(), Problem> {
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), folder))
        .map_err(|error| Problem::io("write the manual into", folder, &error))
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_two_flags_clash() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }

    #[test]
    fn the_help_names_every_built_in_profile() {
        let command = <super::Cli as clap::CommandFactory>::command();
        let flag = command
            .get_arguments()
            .find(|it| it.get_id() == "profile")
            .unwrap();
        let help = flag.get_help().unwrap().to_string();
        for profile in forge_manifest::BuiltInProfile::ALL {
            assert!(
                help.split(", ").any(|word| word == profile.name),
                "{}",
                profile.name
            );
        }
    }
}
