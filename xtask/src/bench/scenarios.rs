//! The kinds of work that are timed. In each, the two tools take turns, and their programs must agree.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::builder::{Builder, Tool};
use super::measure::Sample;
use super::synth::{Linkage, Tree};
use super::{Bench, Row, remote, stand_in};
use crate::real::Project;
use crate::shell::{self, target};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum Scenario {
    /// Nothing to do, at 10,000 sources
    Noop,
    /// Nothing to do at ten times that size, against forge itself, with a stand-in compiler
    NoopLarge,
    /// One source edited, of 2,000
    Edit,
    /// Outputs deleted, with a warm cache
    Warm,
    /// From nothing, filling the cache
    Cold,
    /// LevelDB with its tests, from nothing
    Leveldb,
    /// The same with `pch = "auto"`
    LeveldbPch,
    /// From a save to the compiler's start in watch mode, at 10,000 sources
    Watch,
    /// A switch to a branch that changes one source in twenty, and back
    Branch,
    /// Every file touched
    Touch,
    /// A function's body edited in a shared library that the others use
    Shared,
    /// A new machine restores 2,000 sources from a gRPC cache 20 ms away, against compiling them
    Remote,
    /// The same from an HTTP cache
    RemoteHttp,
}

/// How long to wait after an edit. Neither ccache nor forge trusts the timestamp of a younger file.
const SETTLE: Duration = Duration::from_millis(1100);

/// forge, then what it is compared with.
struct Pair<'a> {
    builders: [Builder<'a>; 2],
    /// The program whose output is compared.
    program: Option<&'static str>,
    runs: u32,
}

impl<'a> Pair<'a> {
    fn new(bench: &'a Bench<'a>, home: &Path, peer: Tool, runs: u32) -> Self {
        let builders = [Tool::Forge, peer].map(|tool| Builder::new(bench, tool, home));
        Self {
            builders,
            program: Some("app"),
            runs: bench.options.runs.unwrap_or(runs),
        }
    }

    /// Brings both up to date, untimed.
    fn settled(self) -> Result<Self> {
        for _ in 0..2 {
            std::thread::sleep(SETTLE);
            self.build(0)?;
        }
        Ok(self)
    }

    /// Builds with each. Who goes first changes with `run`.
    fn build(&self, run: u32) -> Result<[Sample; 2]> {
        let mut samples = [Sample::default(); 2];
        for index in if run.is_multiple_of(2) {
            [0, 1]
        } else {
            [1, 0]
        } {
            samples[index] = self.builders[index].build()?;
        }
        if let Some(program) = self.program {
            let (ours, theirs) = (
                self.builders[0].run(program)?,
                self.builders[1].run(program)?,
            );
            ensure!(
                ours == theirs,
                "forge's {program} prints {ours:?}, and the peer's prints {theirs:?}"
            );
        }
        Ok(samples)
    }

    fn medians(&self, once: impl FnMut(u32) -> Result<[Sample; 2]>) -> Result<[Sample; 2]> {
        let runs = (0..self.runs).map(once).collect::<Result<Vec<_>>>()?;
        Ok([0, 1]
            .map(|index| Sample::median(&runs.iter().map(|run| run[index]).collect::<Vec<_>>())))
    }

    /// The medians of the builds that follow `change`.
    fn after(&self, change: impl Fn() -> Result<()>) -> Result<[Sample; 2]> {
        self.medians(|run| change().and_then(|()| self.build(run)))
    }

    fn each_from_nothing(&self) -> Result<[Sample; 2]> {
        self.after(|| self.builders.iter().try_for_each(Builder::drop_everything))
    }
}

impl Scenario {
    pub(super) fn run(self, bench: &Bench<'_>) -> Result<Row> {
        let (work, peer, runs) = match self {
            Self::NoopLarge => return scaling(bench),
            Self::Remote => return remote::run(bench, "grpc"),
            Self::RemoteHttp => return remote::run(bench, "http"),
            Self::Leveldb => return leveldb(bench, false),
            Self::LeveldbPch => return leveldb(bench, true),
            Self::Watch => return super::watch::run(bench),
            Self::Noop => ("Nothing to do", Tool::Ninja, 15),
            Self::Edit => ("One source edited", Tool::Ninja, 9),
            Self::Warm => ("Outputs deleted, cache warm", Tool::NinjaCcache, 5),
            Self::Cold => ("From nothing, filling the cache", Tool::Ninja, 3),
            Self::Branch => ("Branch switch and back", Tool::NinjaCcache, 3),
            Self::Touch => ("Every file touched", Tool::NinjaCcache, 3),
            Self::Shared => ("Shared library's body edited", Tool::Ninja, 5),
        };
        let sources = bench
            .options
            .sources
            .unwrap_or(if matches!(self, Self::Noop) {
                10_000
            } else {
                2000
            });
        let linkage = if matches!(self, Self::Shared) {
            Linkage::Shared
        } else {
            Linkage::Static
        };
        let tree = Tree::new(&bench.options.cc, sources, linkage)?;
        let pair = Pair::new(bench, &tree.home, peer, runs);
        let pair = if matches!(self, Self::Cold) {
            pair
        } else {
            pair.settled()?
        };
        let samples = match self {
            Self::Cold => pair.each_from_nothing()?,
            Self::Warm => {
                pair.after(|| pair.builders.iter().try_for_each(Builder::drop_outputs))?
            }
            Self::Edit | Self::Shared => pair.after(|| tree.edit(50).map(drop))?,
            Self::Touch => pair.after(|| tree.touch().map(|()| std::thread::sleep(SETTLE)))?,
            Self::Branch => pair.medians(|run| switch_and_back(&tree, &pair, run))?,
            _ => pair.after(|| Ok(()))?,
        };
        let against = match (self, peer) {
            (Self::Cold, _) => "CMake + Ninja",
            (_, Tool::NinjaCcache) => "Ninja + ccache",
            _ => "Ninja",
        };
        Ok(Row {
            work: format!("{work}, {} sources", tree.sources),
            against: against.into(),
            samples,
        })
    }
}

fn switch_and_back(tree: &Tree, pair: &Pair<'_>, run: u32) -> Result<[Sample; 2]> {
    let before = (0..tree.sources)
        .step_by(20)
        .map(|index| tree.edit(index))
        .collect::<Result<Vec<_>>>()?;
    std::thread::sleep(SETTLE);
    let there = pair.build(run)?;
    for (path, text) in &before {
        shell::write(path, text)?;
    }
    std::thread::sleep(SETTLE);
    let back = pair.build(run)?;
    Ok([0, 1].map(|index| there[index].then(back[index])))
}

fn scaling(bench: &Bench<'_>) -> Result<Row> {
    let small = bench.options.sources.unwrap_or(10_000);
    let cc = stand_in::install()?;
    let trees = [
        Tree::new("stand-in", 10 * small, Linkage::Static)?,
        Tree::new("stand-in", small, Linkage::Static)?,
    ];
    let mut builders = trees
        .each_ref()
        .map(|tree| Builder::new(bench, Tool::Forge, &tree.home));
    for builder in &mut builders {
        builder.cc = cc.clone().into();
    }
    let pair = Pair {
        builders,
        program: None,
        runs: bench.options.runs.unwrap_or(9),
    }
    .settled()?;
    Ok(Row {
        work: format!("Nothing to do, {} sources", trees[0].sources),
        against: format!("forge at {}", trees[1].sources),
        samples: pair.after(|| Ok(()))?,
    })
}

fn leveldb(bench: &Bench<'_>, pch: bool) -> Result<Row> {
    let home = target("bench/leveldb");
    shell::remove(&home)?;
    Project::Leveldb.copy_to(&home.join("src"))?;
    if pch {
        let manifest = home.join("src/forge.toml");
        shell::write(
            &manifest,
            shell::read(&manifest)?.replace("[defaults]\n", "[defaults]\npch = \"auto\"\n"),
        )?;
    }
    let mut pair = Pair {
        program: Some("coding_test"),
        ..Pair::new(bench, &home, Tool::Ninja, 3)
    };
    pair.builders[1].cmake_options = &["-DLEVELDB_BUILD_BENCHMARKS=OFF"];
    let more = if pch { ", `pch = \"auto\"`" } else { "" };
    let work = format!("LevelDB with its tests, from nothing{more}");
    Ok(Row {
        work,
        against: "CMake + Ninja".into(),
        samples: pair.each_from_nothing()?,
    })
}
