//! Ninja's command line.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Parser, ValueEnum};
use forge_scheduler::BuildLimits;

use crate::flags::SharedFlags;

/// `-j 0` sets no limit, but each job has a thread.
const MOST_JOBS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// Builds a Ninja file, with forge's tracking and cache
#[derive(Parser)]
#[command(
    name = "ninja",
    bin_name = "ninja",
    no_binary_name = true,
    args_override_self = true
)]
pub(super) struct Args {
    /// What to build [default: the file's default targets]
    #[arg(value_name = "TARGET")]
    pub targets: Vec<OsString>,
    /// Print the version of Ninja that forge stands in for
    #[arg(long)]
    pub version: bool,
    /// Show each command
    #[arg(short, long)]
    pub verbose: bool,
    /// Show only what the commands print
    #[arg(long)]
    pub quiet: bool,
    /// Change to DIR first
    #[arg(short = 'C', value_name = "DIR")]
    pub directory: Option<PathBuf>,
    /// Read this build file
    #[arg(short, value_name = "FILE", default_value = "build.ninja")]
    pub file: PathBuf,
    /// Run at most N commands at once; 0 is no limit [default: the number of cores]
    #[arg(short, value_name = "N")]
    jobs: Option<usize>,
    /// Keep going until N commands have failed; 0 is no limit
    #[arg(
        short = 'k',
        value_name = "N",
        default_value = "1",
        allow_negative_numbers = true
    )]
    failures: isize,
    /// Run one command at a time while the load average is above N
    #[arg(short, value_name = "N", allow_negative_numbers = true)]
    load: Option<f64>,
    /// Say what would run, and run nothing
    #[arg(short = 'n')]
    pub dry_run: bool,
    /// Turn on a debugging mode
    #[arg(short, value_name = "MODE")]
    pub debug: Vec<DebugMode>,
    /// Choose whether a flaw in the build file is an error
    #[arg(short, value_name = "FLAG")]
    pub warnings: Vec<WarningFlag>,
    /// Run a tool, which takes the rest of the line; `-t list` names them
    #[arg(short, value_name = "TOOL", num_args = 1.., allow_hyphen_values = true)]
    pub tool: Vec<OsString>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
#[value(rename_all = "lower")]
pub(super) enum DebugMode {
    /// Say why each command runs
    Explain,
    /// Count what ran, what came from the cache and what was up to date
    Stats,
    /// Keep each depfile after it is read
    KeepDepfile,
    /// Keep each response file after its command succeeds
    KeepRsp,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum WarningFlag {
    #[value(name = "phonycycle=warn")]
    PhonyCycleWarns,
    #[value(name = "phonycycle=err")]
    PhonyCycleFails,
    /// Two edges with one output are always an error
    #[value(name = "dupbuild=err")]
    DuplicateFails,
}

impl Args {
    /// The flags of forge's that mean the same.
    pub(super) fn shared_flags(&self) -> SharedFlags {
        let jobs = self
            .jobs
            .map(|jobs| NonZeroUsize::new(jobs).map_or(MOST_JOBS, |jobs| jobs.min(MOST_JOBS)));
        SharedFlags {
            directory: self.directory.clone(),
            jobs,
            keep_going: self.failures != 1,
            ..SharedFlags::unset()
        }
    }

    pub(super) fn limits(&self) -> BuildLimits {
        BuildLimits {
            failures: usize::try_from(self.failures)
                .ok()
                .and_then(NonZeroUsize::new),
            load: self.load.filter(|&load| load > 0.0),
        }
    }

    /// Whether this builds one of the small projects with which CMake tries out the compiler. Each is built only once.
    pub(super) fn is_trial_build(&self) -> bool {
        let is_trial = |target: &OsString| target.as_encoded_bytes().starts_with(b"cmTC_");
        self.targets.iter().any(is_trial)
    }

    /// Whether this build is a part of configuring another one.
    pub(super) fn serves_generator(&self) -> bool {
        self.is_trial_build() || std::env::var_os(forge_inplace::CONFIGURING).is_some()
    }

    /// Whether nothing of this build is worth keeping for a later one.
    pub(super) fn keeps_no_state(&self) -> bool {
        self.dry_run || self.is_trial_build()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_may_follow_targets_and_a_tool_takes_the_rest() {
        let args = Args::parse_from(["all", "-j4", "-l", "3.0", "-k", "0", "-j", "2", "-Cout"]);
        assert_eq!(
            (&args.targets[..], args.jobs),
            (&["all".into()][..], Some(2))
        );
        assert_eq!(
            (args.limits().failures, args.limits().load),
            (None, Some(3.0))
        );
        let args = Args::parse_from(["-C", "out", "-t", "compdb", "-x", "-v"]);
        assert_eq!(args.tool, ["compdb", "-x", "-v"]);
        assert!(!args.verbose);
    }
}
