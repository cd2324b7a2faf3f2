//! Times forge with tracing against forge without it. Each has its own copy of the project.

use std::fmt::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::Value;

use super::builder::{Builder, Tool};
use super::measure::Sample;
use super::pair::{Pair, SETTLE};
use super::{Bench, Row};
use crate::shell::{self, target};
use crate::tracing;

const TESTS: usize = 50;
const DATA_FILES_PER_TEST: usize = 3;

pub(super) fn generators_from_nothing(bench: &Bench<'_>) -> Result<Row> {
    let pair = generator_pair(bench, 40)?;
    // The first build reads the tools from disk, so it is not timed.
    std::thread::sleep(SETTLE);
    pair.build(0)?;
    Ok(row(
        "protoc, bison and Python, from nothing".into(),
        pair.each_from_nothing()?,
    ))
}

pub(super) fn generators_noop(bench: &Bench<'_>) -> Result<Row> {
    let pair = generator_pair(bench, 200)?.settled()?;
    Ok(row(
        "protoc, bison and Python, nothing to do".into(),
        pair.after(|| Ok(()))?,
    ))
}

pub(super) fn tests_all_run(bench: &Bench<'_>) -> Result<Row> {
    let (pair, tests) = test_pair(bench, 16)?;
    let samples = pair.medians(|run| {
        // Every test reads this file, so none can be skipped.
        for builder in &pair.builders {
            let path = builder.sources().join("data/common.txt");
            shell::write(&path, format!("{}\n", run + 1))?;
        }
        std::thread::sleep(SETTLE);
        run_tests(&pair, run, "passed", tests)
    })?;
    Ok(row(format!("`test --changed`, all {tests} run"), samples))
}

pub(super) fn tests_all_skipped(bench: &Bench<'_>) -> Result<Row> {
    let (pair, tests) = test_pair(bench, 100)?;
    let samples = pair.medians(|run| run_tests(&pair, run, "skipped", tests))?;
    Ok(row(
        format!("`test --changed`, all {tests} skipped"),
        samples,
    ))
}

/// The chart leaves this row out, because its peer is forge itself.
fn row(work: String, samples: [Sample; 2]) -> Row {
    Row {
        work,
        against: "forge with `FORGE_TRACE=0`".into(),
        samples,
    }
}

/// Two new copies of a folder of `fixtures/bench`. The first is built with tracing, and the second without.
fn fixture_pair<'a>(bench: &'a Bench<'a>, name: &str, runs: u32) -> Result<Pair<'a>> {
    tracing::ensure_available(&bench.forge)?;
    let home = target("bench").join(name);
    shell::remove(&home)?;
    let builders = [true, false].map(|is_traced| {
        let folder = format!("trace-{}", u8::from(is_traced));
        let mut builder = Builder::new(bench, Tool::Forge, &home.join(folder));
        builder.is_traced = is_traced;
        builder
    });
    let fixture = shell::root().join("fixtures/bench").join(name);
    for builder in &builders {
        shell::copy(&fixture, &builder.sources())?;
    }
    Ok(Pair {
        builders,
        program: None,
        runs: bench.options.runs.unwrap_or(runs),
    })
}

fn generator_pair<'a>(bench: &'a Bench<'a>, runs: u32) -> Result<Pair<'a>> {
    Ok(Pair {
        program: Some("app"),
        ..fixture_pair(bench, "generators", runs)?
    })
}

/// A suite that is built and has passed, and its number of tests.
fn test_pair<'a>(bench: &'a Bench<'a>, runs: u32) -> Result<(Pair<'a>, usize)> {
    let tests = bench.options.sources.unwrap_or(TESTS);
    let mut pair = fixture_pair(bench, "suite", runs)?;
    for builder in &mut pair.builders {
        write_suite(&builder.sources(), tests)?;
        builder.forge_arguments = &["test", "--changed", "--message-format", "json"];
    }
    Ok((pair.settled()?, tests))
}

/// Writes the manifest and the data. The data is declared, so that the same tests run without tracing.
fn write_suite(root: &Path, tests: usize) -> Result<()> {
    let mut manifest = String::from("[project]\nname = \"suite\"\n");
    let mut rng = fastrand::Rng::with_seed(1);
    shell::write(&root.join("data/common.txt"), "0\n")?;
    for test in 0..tests {
        let mut paths = vec!["data/common.txt".to_owned()];
        for file in 0..DATA_FILES_PER_TEST {
            let mut numbers = String::new();
            for _ in 0..5000 {
                writeln!(numbers, "{}", rng.u32(..1_000_000))?;
            }
            let path = format!("data/{test}/{file}.txt");
            shell::write(&root.join(&path), numbers)?;
            paths.push(path);
        }
        writeln!(
            manifest,
            "[test.sort{test}]\nsources = \"sort_test.c\"\ndefines = \"BIAS={test}\"\nargs = {paths:?}\ndata = {paths:?}"
        )?;
    }
    shell::write(&root.join("forge.toml"), manifest)
}

/// Runs both suites, and checks that each counts all its tests under `status`.
fn run_tests(pair: &Pair<'_>, run: u32, status: &str, tests: usize) -> Result<[Sample; 2]> {
    let samples = pair.build(run)?;
    for builder in &pair.builders {
        let log = builder.log()?;
        let is_expected = log
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .any(|message| message["type"] == "tests" && message[status] == tests);
        ensure!(
            is_expected,
            "expected {tests} tests {status} in {}:\n{}",
            builder.sources().display(),
            shell::tail(&log)
        );
    }
    Ok(samples)
}
