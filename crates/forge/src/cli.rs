//! Lists the commands. Each command's own flags are in its module, and the shared ones are in `flags`.

use clap::{Parser, Subcommand};

use crate::commands::{affected, build, cache, init, inspect, new, report, run, test, watch, why};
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
    /// Stand in for Ninja, with its flags; `forge ninja -h` lists them
    Ninja {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<std::ffi::OsString>,
    },
    /// Print a script that completes forge's commands in a shell
    #[command(after_help = "Examples:
  forge completions bash > ~/.local/share/bash-completion/completions/forge
  forge completions fish > ~/.config/fish/completions/forge.fish")]
    Completions { shell: clap_complete::Shell },
    /// Print the JSON Schema of forge.toml
    Schema,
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
