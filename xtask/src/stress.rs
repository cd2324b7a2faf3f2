//! The long runs that CI has no time for: the differential test at length, and the fuzzers.

use anyhow::{Context, Result, ensure};

use crate::shell::{self, Run, command};
use crate::tracing;

const FUZZ_TARGETS: [&str; 4] = ["depfile", "scanner", "import", "ninja"];

/// `steps` with gcc and as many in a CMake project, a fifth as many with clang, a quarter as many through watch mode, and a fifth as
/// many for each compiler with precompiled headers and unity builds. Comments, blanks and macros are edited
/// `steps` times with gcc, and half as often with clang.
pub(crate) fn differential(steps: u64, seed: u64) -> Result<()> {
    let forge = shell::forge()?;
    tracing::ensure_available(&forge)?;
    let mut cargo = command("cargo", shell::root());
    cargo.args([
        "test",
        "--package",
        "forge-tests",
        "--test",
        "e2e",
        "differential::",
    ]);
    cargo
        .env("FORGE", forge)
        .env("DIFFERENTIAL_STEPS", steps.to_string());
    ensure!(
        cargo
            .env("DIFFERENTIAL_SEED", seed.to_string())
            .status()?
            .success(),
        "a build differed from a clean one, or failed its audit"
    );
    Ok(())
}

/// Compares forge with the benchmarks' Ninja on random graphs.
pub(crate) fn ninja_graphs(graphs: u64, seed: u64) -> Result<()> {
    let mut cargo = command("cargo", shell::root());
    cargo
        .args([
            "test",
            "--package",
            "forge-tests",
            "--test",
            "e2e",
            "ninja::random_graphs",
        ])
        .env("FORGE", shell::forge()?)
        .env("NINJA", crate::bench::ninja()?)
        .env("NINJA_GRAPHS", graphs.to_string())
        .env("DIFFERENTIAL_SEED", seed.to_string());
    ensure!(cargo.status()?.success(), "a build differed from Ninja's");
    Ok(())
}

/// Compares the cut-off's view of random texts with that of gcc and clang.
pub(crate) fn fuzz_layouts(pairs: u64, seed: u64) -> Result<()> {
    command("cargo", shell::root())
        .args(["test", "--package", "forge-depscan", "--test", "layouts"])
        .env("LAYOUT_PAIRS", pairs.to_string())
        .env("DIFFERENTIAL_SEED", seed.to_string())
        .show()
}

pub(crate) fn fuzz(seconds: u64) -> Result<()> {
    for target in FUZZ_TARGETS {
        let mut cargo = command("cargo", shell::root());
        // The sanitizers need a nightly compiler, and the code under test has no `unsafe`.
        cargo.args([
            "fuzz",
            "run",
            "--sanitizer",
            "none",
            target,
            "--",
            "-timeout=10",
            "-verbosity=0",
            "-print_final_stats=1",
        ]);
        cargo.arg(format!("-max_total_time={seconds}"));
        let dictionary = format!("fuzz/{target}.dict");
        if shell::root().join(&dictionary).exists() {
            cargo.arg(format!("-dict={dictionary}"));
        }
        let status = cargo.status().context("cannot run cargo")?;
        ensure!(
            status.success(),
            "fuzzing `{target}` failed; if the command is missing, run `cargo install cargo-fuzz`"
        );
    }
    Ok(())
}
