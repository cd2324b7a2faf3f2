//! The kinds of work that are timed. In each, the two tools take turns, and their programs must agree.

use anyhow::Result;

use super::builder::{Builder, Tool};
use super::measure::Sample;
use super::pair::{Pair, SETTLE};
use super::synth::{Linkage, Tree};
use super::{Bench, Row, chain, real_code, remote, stand_in, traced};
use crate::shell;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum Scenario {
    /// Nothing to do, at 10,000 sources
    Noop,
    /// Nothing to do at ten times that size, against forge itself, with a stand-in compiler
    NoopLarge,
    /// One source edited, of 2,000
    Edit,
    /// The same with `linker = "auto"`
    EditAutoLinker,
    /// Outputs deleted, with a warm cache
    Warm,
    /// From nothing, filling the cache
    Cold,
    /// LevelDB with its tests, from nothing
    Leveldb,
    /// The same with `pch = "auto"`
    LeveldbPch,
    /// The same from its CMakeLists.txt
    LeveldbInPlace,
    /// A comment reworded in a common header of LevelDB
    LeveldbComment,
    /// An unused macro added to that header
    LeveldbMacro,
    /// A real edit to that header
    LeveldbHeader,
    /// A function's body edited in LevelDB
    LeveldbBody,
    /// libevent in place with its build folder deleted, and a warm cache
    LibeventWarm,
    /// Planning a chain of 3,000 shared libraries, against one of 300
    Chain,
    /// The same where each passes the next on to its users
    ChainPublic,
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
    /// Nothing to do in a CMake project that is built in place, at 10,000 sources
    InPlaceNoop,
    /// One source of 2,000 edited in such a project
    InPlaceEdit,
    /// Such a project from nothing, filling the cache
    InPlaceCold,
    /// A project with protoc, bison and a Python script, from nothing, against `FORGE_TRACE=0`
    TraceCold,
    /// Nothing to do in that project, against `FORGE_TRACE=0`
    TraceNoop,
    /// `forge test --changed` runs all of 50 tests, against `FORGE_TRACE=0`
    TraceTests,
    /// The same when it skips them all
    TraceTestsSkipped,
}

impl Scenario {
    pub(super) fn run(self, bench: &Bench<'_>) -> Result<Row> {
        let (work, peer, runs) = match self {
            Self::NoopLarge => return scaling(bench),
            Self::Remote => return remote::run(bench, "grpc"),
            Self::RemoteHttp => return remote::run(bench, "http"),
            Self::Leveldb => return real_code::leveldb_from_nothing(bench, Tool::Forge, false),
            Self::LeveldbPch => return real_code::leveldb_from_nothing(bench, Tool::Forge, true),
            Self::LeveldbInPlace => {
                return real_code::leveldb_from_nothing(bench, Tool::ForgeInPlace, false);
            }
            Self::LeveldbComment => return real_code::leveldb_edit(bench, &real_code::COMMENT),
            Self::LeveldbMacro => return real_code::leveldb_edit(bench, &real_code::MACRO),
            Self::LeveldbHeader => return real_code::leveldb_edit(bench, &real_code::HEADER),
            Self::LeveldbBody => return real_code::leveldb_edit(bench, &real_code::BODY),
            Self::LibeventWarm => return real_code::libevent_warm(bench),
            Self::Chain => return chain::run(bench, "deps"),
            Self::ChainPublic => return chain::run(bench, "public.deps"),
            Self::Watch => return super::watch::run(bench),
            Self::TraceCold => return traced::generators_from_nothing(bench),
            Self::TraceNoop => return traced::generators_noop(bench),
            Self::TraceTests => return traced::tests_all_run(bench),
            Self::TraceTestsSkipped => return traced::tests_all_skipped(bench),
            Self::Noop => ("Nothing to do", Tool::Ninja, 15),
            Self::InPlaceNoop => ("CMake project in place, nothing to do", Tool::Ninja, 15),
            Self::InPlaceEdit => ("CMake project in place, one source edited", Tool::Ninja, 9),
            Self::InPlaceCold => ("CMake project in place, from nothing", Tool::Ninja, 3),
            Self::Edit => ("One source edited", Tool::Ninja, 9),
            Self::EditAutoLinker => ("One source edited, `linker = \"auto\"`", Tool::Ninja, 9),
            Self::Warm => ("Outputs deleted, cache warm", Tool::NinjaCcache, 5),
            Self::Cold => ("From nothing, filling the cache", Tool::Ninja, 3),
            Self::Branch => ("Branch switch and back", Tool::NinjaCcache, 3),
            Self::Touch => ("Every file touched", Tool::NinjaCcache, 3),
            Self::Shared => ("Shared library's body edited", Tool::Ninja, 5),
        };
        let sources =
            bench
                .options
                .sources
                .unwrap_or(if matches!(self, Self::Noop | Self::InPlaceNoop) {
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
        tree.choose_linker(matches!(self, Self::EditAutoLinker))?;
        let mut pair = Pair::new(bench, &tree.home, peer, runs);
        if matches!(
            self,
            Self::InPlaceNoop | Self::InPlaceEdit | Self::InPlaceCold
        ) {
            pair.builders[0] = Builder::new(bench, Tool::ForgeInPlace, &tree.home);
        }
        let pair = if matches!(self, Self::Cold | Self::InPlaceCold) {
            pair
        } else {
            pair.settled()?
        };
        let samples = match self {
            Self::Cold | Self::InPlaceCold => pair.each_from_nothing()?,
            Self::Warm => {
                pair.after(|| pair.builders.iter().try_for_each(Builder::drop_outputs))?
            }
            Self::Edit | Self::EditAutoLinker | Self::InPlaceEdit | Self::Shared => {
                pair.after(|| tree.edit(50).map(drop))?
            }
            Self::Touch => pair.after(|| tree.touch().map(|()| std::thread::sleep(SETTLE)))?,
            Self::Branch => pair.medians(|run| switch_and_back(&tree, &pair, run))?,
            _ => pair.after(|| Ok(()))?,
        };
        let against = match (self, peer) {
            (Self::Cold | Self::InPlaceCold, _) => "CMake + Ninja",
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
        // forge would trace the stand-in as a wrapper, and then record more for each compile than it does for gcc.
        builder.is_traced = false;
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
