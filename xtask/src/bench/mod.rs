//! Times forge beside its peers, with the same compiler, flags and number of jobs.
//!
//! Trees, build folders and caches stay in `target/bench`, so a repeat starts from built state.

mod builder;
mod chain;
pub(crate) mod chart;
mod measure;
mod pair;
mod peers;
mod real_code;
mod remote;
mod scenarios;
pub(crate) mod stand_in;
mod synth;
mod traced;
mod watch;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ValueEnum;

use self::measure::Sample;
use self::peers::Peers;
use self::scenarios::Scenario;
use crate::shell::{self, Run, command};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// All of them, if none is named
    scenarios: Vec<Scenario>,
    /// Sources or tests in the generated project, in place of each scenario's own number
    #[arg(long)]
    sources: Option<usize>,
    /// Timed runs of each tool, in place of each scenario's own number
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    runs: Option<u32>,
    /// Jobs at a time [default: the number of cores]
    #[arg(short, long)]
    jobs: Option<usize>,
    /// The C compiler, such as gcc or clang
    #[arg(long, default_value = "gcc")]
    cc: String,
}

/// What every scenario runs with.
struct Bench<'a> {
    options: &'a Options,
    forge: PathBuf,
    peers: Peers,
    jobs: usize,
}

/// One row of the table: forge's medians, then its peer's.
struct Row {
    work: String,
    against: String,
    samples: [Sample; 2],
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let cores = std::thread::available_parallelism()?.get();
    let bench = Bench {
        options,
        forge: shell::forge()?,
        peers: Peers::install()?,
        jobs: options.jobs.unwrap_or(cores),
    };
    let scenarios = if options.scenarios.is_empty() {
        Scenario::value_variants()
    } else {
        &options.scenarios
    };
    let compiler = command(&options.cc, shell::root())
        .arg("--version")
        .text()?;
    let compiler = compiler.lines().next().unwrap_or_default();
    println!(
        "{}, {cores} cores, -j{}. {compiler}; {}.\n",
        processor(),
        bench.jobs,
        bench.peers.versions()?
    );
    println!(
        "| Work | Against | forge | Peer | Time ratio | forge's memory | Peer's memory | Memory ratio |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    for scenario in scenarios {
        let Row {
            work,
            against,
            samples: [ours, theirs],
        } = scenario
            .run(&bench)
            .with_context(|| format!("in the scenario {scenario:?}"))?;
        let (time, memory) = (
            ours.seconds / theirs.seconds,
            ours.megabytes / theirs.megabytes,
        );
        println!(
            "| {work} | {against} | {} | {} | {time:.2} | {:.0} MB | {:.0} MB | {memory:.2} |",
            duration(ours.seconds),
            duration(theirs.seconds),
            ours.megabytes,
            theirs.megabytes,
        );
    }
    println!(
        "\nFigures are medians. Memory is the peak of the largest process, which is a compiler if any runs."
    );
    Ok(())
}

/// The Ninja that the benchmarks compare with. It is installed if need be.
pub(crate) fn ninja() -> Result<PathBuf> {
    Ok(Peers::install()?.ninja)
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{:.1} ms", seconds * 1000.0)
    } else {
        format!("{seconds:.2} s")
    }
}

fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info
        .lines()
        .find(|line| line.starts_with("model name"))
        .and_then(|line| line.split_once(": "));
    model
        .map_or(std::env::consts::ARCH, |(_, name)| name)
        .to_owned()
}
