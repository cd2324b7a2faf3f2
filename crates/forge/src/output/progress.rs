//! Draws the progress bar, with a line below it for each job that is running.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use forge_base::locked;
use indicatif::{ProgressBar, ProgressState, ProgressStyle};

use super::Console;
use super::console::{CYAN, status_line};

const MOST_JOBS_SHOWN: usize = 8;
const LONGEST_NAME: usize = 56;

/// The running jobs, by slot.
type Jobs = Arc<Mutex<BTreeMap<usize, RunningJob>>>;

struct RunningJob {
    verb: &'static str,
    name: String,
    since: Instant,
}

/// Draws nothing unless stderr is a terminal, and nothing until the first job starts.
pub(crate) struct Progress {
    console: Console,
    verb: &'static str,
    bar: Option<ProgressBar>,
    jobs: Jobs,
    is_hidden: bool,
}

impl Progress {
    pub(crate) fn new(console: &Console, verb: &'static str) -> Self {
        Self {
            console: console.clone(),
            verb,
            bar: None,
            jobs: Jobs::default(),
            is_hidden: false,
        }
    }

    pub(crate) fn is_drawn(&self) -> bool {
        self.console.is_live && !self.console.quiet
    }

    pub(crate) fn start(&mut self, slot: usize, verb: &'static str, name: impl FnOnce() -> String) {
        if self.is_drawn() {
            let name = name();
            let cut = name
                .char_indices()
                .rev()
                .nth(LONGEST_NAME)
                .map(|(at, _)| format!("…{}", &name[at..]));
            locked(&self.jobs).insert(
                slot,
                RunningJob {
                    verb,
                    name: cut.unwrap_or(name),
                    since: Instant::now(),
                },
            );
            self.show();
        }
    }

    pub(crate) fn end(&self, slot: usize) {
        locked(&self.jobs).remove(&slot);
    }

    pub(crate) fn set(&mut self, done: usize, total: usize) {
        if done > 0 && self.is_drawn() {
            self.show();
        }
        if let Some(bar) = &self.bar {
            bar.update(|state| {
                state.set_len(total.max(done) as u64);
                state.set_pos(done as u64);
            });
        }
    }

    /// Takes the bar off the screen until [`Progress::unhide`].
    pub(crate) fn hide(&mut self) {
        self.clear();
        self.is_hidden = true;
    }

    pub(crate) fn unhide(&mut self) {
        self.is_hidden = false;
    }

    fn show(&mut self) {
        if self.bar.is_some() || self.is_hidden {
            return;
        }
        let jobs = self.jobs.clone();
        let list = move |_: &ProgressState, out: &mut dyn Write| {
            let jobs = locked(&jobs);
            for RunningJob { verb, name, since } in jobs.values().take(MOST_JOBS_SHOWN) {
                _ = write!(out, "\n{verb:>12} {name}");
                let seconds = since.elapsed().as_secs();
                if seconds > 0 {
                    _ = write!(out, "  {seconds} s");
                }
            }
            if jobs.len() > MOST_JOBS_SHOWN {
                _ = write!(
                    out,
                    "\n{:>12} and {} more",
                    "",
                    jobs.len() - MOST_JOBS_SHOWN
                );
            }
        };
        let lead = if self.console.colour {
            status_line(CYAN, self.verb, "")
        } else {
            format!("{:>12}", self.verb)
        };
        let style = ProgressStyle::with_template("{prefix} [{bar:30}] {pos}/{len}{jobs}");
        let style = style
            .unwrap_or_else(|_| ProgressStyle::default_bar())
            .progress_chars("=> ")
            .with_key("jobs", list);
        let bar = ProgressBar::new(1)
            .with_style(style)
            .with_prefix(lead.trim_end().to_owned());
        bar.enable_steady_tick(Duration::from_millis(80));
        *locked(&self.console.bar) = Some(bar.clone());
        self.bar = Some(bar);
    }

    pub(crate) fn clear(&mut self) {
        if let Some(bar) = self.bar.take() {
            locked(&self.console.bar).take();
            bar.finish_and_clear();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
