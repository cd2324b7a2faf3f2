//! The long runs that CI has no time for: the differential test at length, and the fuzzers.

use anyhow::{Context, Result, ensure};

use crate::shell::{self, command};
use crate::tracing;

const FUZZ_TARGETS: [&str; 3] = ["depfile", "scanner", "import"];

/// `steps` with gcc, a fifth as many with clang, a quarter as many through watch mode, and a fifth as
/// many for each compiler with precompiled headers and unity builds.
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
        cargo
            .arg(format!("-max_total_time={seconds}"))
            .args((target == "scanner").then_some("-dict=fuzz/scanner.dict"));
        let status = cargo.status().context("cannot run cargo")?;
        ensure!(
            status.success(),
            "fuzzing `{target}` failed; if the command is missing, run `cargo install cargo-fuzz`"
        );
    }
    Ok(())
}
