//! Times a machine with an empty cache against a real server, behind a network with some latency.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use forge_tests::{Network, Proxy, Server};
use serde_json::Value;

use super::measure::{Sample, measure};
use super::synth::{Linkage, Tree};
use super::{Bench, Row};
use crate::shell::{self, Run, command};

const ROUND_TRIP: Duration = Duration::from_millis(20);

/// `scheme` is `grpc`, for buildbox-casd, or `http`, for nginx.
pub(super) fn run(bench: &Bench<'_>, scheme: &str) -> Result<Row> {
    let server = match scheme {
        "grpc" => Server::buildbox(&[]),
        _ => Server::nginx("", "dav_methods PUT; create_full_put_path on;"),
    };
    let server = server.context("the server is not installed")?;
    let tree = Tree::new(
        &bench.options.cc,
        bench.options.sources.unwrap_or(2000),
        Linkage::Static,
    )?;
    let (root, cache, log) = (
        tree.home.join("src"),
        tree.home.join("remote-cache"),
        tree.home.join("remote.log"),
    );
    // Gives the time, the summary, and what the program prints.
    let from_nothing = |url: &str| -> Result<(Sample, Value, String)> {
        shell::remove(&root.join("build"))?;
        shell::remove(&cache)?;
        let mut forge = command(&bench.forge, &root);
        forge.args([
            "build",
            "--all",
            "-q",
            "--message-format",
            "json",
            "--remote-cache",
            url,
        ]);
        forge
            .arg(format!("-j{}", bench.jobs))
            .env("CC", &bench.options.cc)
            .env("FORGE_CACHE_DIR", &cache);
        let (sample, said) = (measure(&mut forge, &log)?, shell::read(&log)?);
        ensure!(
            !said.contains("warning"),
            "the build warned:\n{}",
            shell::tail(&said)
        );
        let summary = serde_json::from_str(said.lines().last().unwrap_or_default())?;
        Ok((
            sample,
            summary,
            command(root.join("build/debug/bin/app"), &root).text()?,
        ))
    };
    from_nothing(&server.url(scheme))?;

    let (mut restoring, mut compiling, mut traffic) = (Vec::new(), Vec::new(), String::new());
    for _ in 0..bench.options.runs.unwrap_or(3) {
        let proxy = Proxy::start(
            server.port,
            Network {
                round_trip: ROUND_TRIP,
                ..Network::default()
            },
        );
        let (restored, summary, printed) = from_nothing(&proxy.url(scheme))?;
        let (compiled, _, expected) = from_nothing("none")?;
        ensure!(
            summary["ran"] == 0,
            "not everything was restored: {summary}"
        );
        ensure!(
            printed == expected,
            "the restored app prints {printed:?}, and the compiled one {expected:?}"
        );
        let ([up, down], trips) = (
            proxy.bytes().map(|bytes| bytes as f64 / 1e6),
            &summary["remote"]["requests"],
        );
        traffic = format!("{trips} round trips, {up:.1} MB up, {down:.1} MB down");
        restoring.push(restored);
        compiling.push(compiled);
    }
    Ok(Row {
        work: format!(
            "Restored over {scheme} at {ROUND_TRIP:?}, {} sources ({traffic})",
            tree.sources
        ),
        against: "forge compiling".into(),
        samples: [Sample::median(&restoring), Sample::median(&compiling)],
    })
}
