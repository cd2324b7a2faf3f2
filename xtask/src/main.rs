//! `cargo xtask`: the chores of forge's developers. It drives the `forge` binary from outside, and
//! links none of its crates.

mod bench;
mod cmake;
mod dist;
mod edges;
mod real;
mod shell;
mod stress;
mod tracing;

use anyhow::Result;
use clap::Parser;

/// Chores of forge's developers. Set FORGE to use that binary instead of building one.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Write a tarball, a wheel and a .deb into target/dist
    Dist,
    /// Install forge from each of those and with `cargo install --git`, and build a new project with each
    InstallCheck {
        /// Have cargo install a debug build, which is quicker to make
        #[arg(long)]
        debug: bool,
    },
    /// Time forge beside CMake, Ninja and ccache, and print a table
    Bench(bench::Options),
    /// Draw docs/benchmarks.svg from the table in docs/benchmarks.md
    Chart,
    /// Build real projects from the manifests in fixtures/real, and check the results
    Real(real::Options),
    /// Make random changes to a project, and compare each build with a clean one
    Differential {
        #[arg(long, default_value_t = 2000)]
        steps: u64,
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Edit random Ninja graphs, and compare each build with Ninja's
    NinjaGraphs {
        #[arg(long, default_value_t = 200)]
        graphs: u64,
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Fuzz the depfile parser, the source scanner, the cache import and the Ninja parser
    Fuzz {
        /// For each of the four
        #[arg(long, default_value_t = 180)]
        seconds: u64,
    },
    /// Have gcc and clang preprocess pairs of random texts that the cut-off takes for the same
    FuzzLayouts {
        #[arg(long, default_value_t = 20_000)]
        pairs: u64,
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Use real CMake projects as subprojects and through `forge import`, and check the results
    Cmake(cmake::Options),
    /// Check the dependencies between crates and between modules, host calls, and the sizes of structs
    Edges,
}

fn main() -> Result<()> {
    if bench::stand_in::is_running() {
        return bench::stand_in::main();
    }
    match Task::parse() {
        Task::Dist => {
            let packages = dist::package()?;
            for path in [packages.tarball, packages.wheel, packages.deb] {
                println!("{}", path.display());
            }
            Ok(())
        }
        Task::InstallCheck { debug } => dist::install_check(debug),
        Task::Bench(options) => bench::run(&options),
        Task::Real(options) => real::run(&options),
        Task::Differential { steps, seed } => stress::differential(steps, seed),
        Task::NinjaGraphs { graphs, seed } => stress::ninja_graphs(graphs, seed),
        Task::Fuzz { seconds } => stress::fuzz(seconds),
        Task::FuzzLayouts { pairs, seed } => stress::fuzz_layouts(pairs, seed),
        Task::Cmake(options) => cmake::run(&options),
        Task::Chart => bench::chart::draw(),
        Task::Edges => edges::check(),
    }
}
