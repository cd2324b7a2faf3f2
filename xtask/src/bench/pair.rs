//! Two builders that take turns, so that a change in the machine's speed affects both alike.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::Bench;
use super::builder::{Builder, Tool};
use super::measure::Sample;

/// How long to wait after an edit. Neither ccache nor forge trusts the timestamp of a younger file.
pub(super) const SETTLE: Duration = Duration::from_millis(1100);

/// forge, then what it is compared with.
pub(super) struct Pair<'a> {
    pub(super) builders: [Builder<'a>; 2],
    /// The program whose output is compared.
    pub(super) program: Option<&'static str>,
    pub(super) runs: u32,
}

impl<'a> Pair<'a> {
    pub(super) fn new(bench: &'a Bench<'a>, home: &Path, peer: Tool, runs: u32) -> Self {
        let builders = [Tool::Forge, peer].map(|tool| Builder::new(bench, tool, home));
        Self {
            builders,
            program: Some("app"),
            runs: bench.options.runs.unwrap_or(runs),
        }
    }

    /// Brings both up to date, untimed.
    pub(super) fn settled(self) -> Result<Self> {
        for _ in 0..2 {
            std::thread::sleep(SETTLE);
            self.build(0)?;
        }
        Ok(self)
    }

    /// Builds with each. Who goes first changes with `run`.
    pub(super) fn build(&self, run: u32) -> Result<[Sample; 2]> {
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

    pub(super) fn medians(
        &self,
        once: impl FnMut(u32) -> Result<[Sample; 2]>,
    ) -> Result<[Sample; 2]> {
        let runs = (0..self.runs).map(once).collect::<Result<Vec<_>>>()?;
        Ok([0, 1]
            .map(|index| Sample::median(&runs.iter().map(|run| run[index]).collect::<Vec<_>>())))
    }

    /// The medians of the builds that follow `change`.
    pub(super) fn after(&self, change: impl Fn() -> Result<()>) -> Result<[Sample; 2]> {
        self.medians(|run| change().and_then(|()| self.build(run)))
    }

    pub(super) fn each_from_nothing(&self) -> Result<[Sample; 2]> {
        self.after(|| self.builders.iter().try_for_each(Builder::drop_everything))
    }
}
