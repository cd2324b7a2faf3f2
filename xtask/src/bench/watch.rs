//! How soon after a save watch mode starts the compiler, and what it costs at rest.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::builder::{Builder, Tool};
use super::measure::Sample;
use super::synth::{Linkage, Tree};
use super::{Bench, Row};
use crate::shell;

const REST: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(120);

/// A running `forge watch`, which is killed when this is dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

impl Running {
    fn start(command: &mut Command) -> Result<Self> {
        Ok(Self(command.stdin(Stdio::null()).spawn()?))
    }

    /// The file `name` of each thread.
    fn threads(&self, name: &str) -> Vec<String> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.0.id()))
            .into_iter()
            .flatten()
            .flatten();
        threads
            .filter_map(|thread| fs::read_to_string(thread.path().join(name)).ok())
            .collect()
    }

    /// The time from `save` until a child has become the compiler, and the memory in use then.
    fn until_compiling(&self, save: Instant) -> Result<Sample> {
        let is_compiler = |id: &str| {
            fs::read(format!("/proc/{id}/cmdline"))
                .is_ok_and(|line| line.split(|&b| b == 0).any(|word| word == b"-c"))
        };
        while !self
            .threads("children")
            .iter()
            .any(|ids| ids.split_whitespace().any(is_compiler))
        {
            ensure!(save.elapsed() < TIMEOUT, "no compiler was started");
            std::thread::sleep(Duration::from_micros(500));
        }
        let (seconds, status) = (
            save.elapsed().as_secs_f64(),
            self.threads("status").concat(),
        );
        let peak = status.lines().find_map(|line| {
            line.strip_prefix("VmHWM:")?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        });
        Ok(Sample {
            seconds,
            megabytes: peak.unwrap_or(0.0) / 1024.0,
        })
    }

    /// The time that its threads have spent on a core.
    fn cpu(&self) -> Duration {
        let nanos = |text: &String| text.split_whitespace().next()?.parse::<u64>().ok();
        Duration::from_nanos(self.threads("schedstat").iter().filter_map(nanos).sum())
    }
}

pub(super) fn run(bench: &Bench<'_>) -> Result<Row> {
    let tree = Tree::new(
        &bench.options.cc,
        bench.options.sources.unwrap_or(10_000),
        Linkage::Static,
    )?;
    let (builder, log) = (
        Builder::new(bench, Tool::Forge, &tree.home),
        tree.home.join("watch.log"),
    );
    let forge = |command: &str| {
        let mut forge = builder.command(&bench.forge);
        forge
            .args([command, &format!("-j{}", bench.jobs)])
            .stderr(fs::File::create(&log)?);
        Running::start(&mut forge)
    };
    let save = || {
        let now = Instant::now();
        tree.edit(50).map(|_| now)
    };
    builder.build()?;
    let (runs, mut watched, mut plain) = (
        bench.options.runs.unwrap_or(9) as usize,
        Vec::new(),
        Vec::new(),
    );
    for _ in 0..runs.min(5) {
        let (saved, mut build) = (save()?, forge("build")?);
        plain.push(build.until_compiling(saved)?);
        ensure!(build.0.wait()?.success(), "{}", shell::read(&log)?);
    }
    let watcher = forge("watch")?;
    let await_rest = |count: usize| -> Result<()> {
        let began = Instant::now();
        while shell::read(&log)?.matches("Watching").count() < count {
            ensure!(began.elapsed() < TIMEOUT, "{}", shell::read(&log)?);
            std::thread::sleep(Duration::from_millis(20));
        }
        std::thread::sleep(Duration::from_millis(300));
        Ok(())
    };
    for run in 1..=runs {
        await_rest(run)?;
        watched.push(watcher.until_compiling(save()?)?);
    }
    await_rest(runs + 1)?;
    let before = watcher.cpu();
    std::thread::sleep(REST);
    let idle = watcher.cpu().saturating_sub(before).as_secs_f64() * 1000.0;
    Ok(Row {
        work: format!(
            "Save to compiler's start in watch mode, {} sources ({idle:.1} ms of CPU in {REST:?} at rest)",
            tree.sources
        ),
        against: "`forge build`".into(),
        samples: [Sample::median(&watched), Sample::median(&plain)],
    })
}
