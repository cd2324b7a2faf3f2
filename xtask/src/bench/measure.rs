//! Wall time and peak memory of one command.

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::shell;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Sample {
    pub(super) seconds: f64,
    /// The peak resident size of the command, or of its largest descendant.
    pub(super) megabytes: f64,
}

impl Sample {
    /// This and `next`, one after the other.
    pub(super) fn then(self, next: Self) -> Self {
        Self {
            seconds: self.seconds + next.seconds,
            megabytes: self.megabytes.max(next.megabytes),
        }
    }

    pub(super) fn median(samples: &[Self]) -> Self {
        let middle = |field: fn(&Self) -> f64| {
            let mut values: Vec<_> = samples.iter().map(field).collect();
            values.sort_by(f64::total_cmp);
            f64::midpoint(values[(values.len() - 1) / 2], values[values.len() / 2])
        };
        Self {
            seconds: middle(|sample| sample.seconds),
            megabytes: middle(|sample| sample.megabytes),
        }
    }
}

/// Runs `command` to success, with all that it prints going to `log`.
#[expect(unsafe_code, reason = "only wait4 gives the peak memory of one child")]
pub(super) fn measure(command: &mut Command, log: &Path) -> Result<Sample> {
    let file = File::create(log).with_context(|| format!("cannot write {}", log.display()))?;
    command.stdout(file.try_clone()?).stderr(file);
    let start = Instant::now();
    let child = command
        .spawn()
        .with_context(|| format!("cannot start {command:?}"))?
        .id()
        .cast_signed();
    let mut status = 0;
    // SAFETY: `rusage` is plain integers, for which zero is valid, and both pointers outlive the call.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (
            libc::wait4(child, &raw mut status, 0, &raw mut usage),
            usage,
        )
    };
    let seconds = start.elapsed().as_secs_f64();
    ensure!(
        waited == child && status == 0,
        "{command:?} failed:\n{}",
        shell::tail(&shell::read(log)?)
    );
    Ok(Sample {
        seconds,
        megabytes: usage.ru_maxrss as f64 / 1024.0,
    })
}

#[cfg(test)]
mod tests {
    use super::Sample;

    #[test]
    fn time_and_memory_have_medians_of_their_own() {
        let sample = |seconds, megabytes| Sample { seconds, megabytes };
        let samples = [sample(9.0, 2.0), sample(1.0, 7.0), sample(3.0, 1.0)];
        assert_eq!(Sample::median(&samples), sample(3.0, 2.0));
        assert_eq!(Sample::median(&samples[..2]), sample(5.0, 4.5));
    }
}
