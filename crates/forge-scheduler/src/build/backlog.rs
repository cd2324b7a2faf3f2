//! The commands that have ended and are not concluded yet.
//!
//! Concluding looks again at every header, folder and tool, and most of those are the same from one
//! compile to the next. So quick compiles are concluded in batches, where one look serves them all,
//! for as long as the slots have other work.

use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use forge_base::ActionKind;

use super::Message;
use crate::job::{Executed, Job};

pub(super) const BATCH: usize = 24;
/// No compile waits for longer than this, and one that took longer does not wait at all.
const PATIENCE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Backlog {
    held: Vec<(Job, Executed)>,
    since: Option<Instant>,
}

impl Backlog {
    pub(super) fn add(&mut self, job: Job, executed: Executed, messages: &Sender<Message>) {
        let is_quick = executed.quiet_duration().is_some_and(|duration| duration < PATIENCE);
        if !is_quick || job.node.action.kind != ActionKind::Compile {
            let messages = messages.clone();
            return rayon::spawn(move || conclude(job, executed, &messages));
        }
        self.since.get_or_insert_with(Instant::now);
        self.held.push((job, executed));
        if self.held.len() >= BATCH {
            self.release(messages);
        }
    }

    pub(super) fn is_due(&self) -> bool {
        self.since.is_some_and(|since| since.elapsed() > PATIENCE)
    }

    pub(super) fn release(&mut self, messages: &Sender<Message>) {
        if self.since.take().is_some() {
            let (batch, messages) = (std::mem::take(&mut self.held), messages.clone());
            rayon::spawn(move || {
                batch.into_iter().for_each(|(job, executed)| conclude(job, executed, &messages))
            });
        }
    }
}

pub(super) fn conclude(job: Job, executed: Executed, messages: &Sender<Message>) {
    if executed.was_stopped() {
        job.discard_outputs();
        _ = messages.send(Message::Cancelled(job));
        return;
    }
    let report = job.conclude(executed);
    let entry = report.record.entry.and(report.entry.clone());
    let (context, node) = (job.context.clone(), job.node.clone());
    _ = messages.send(Message::Concluded(job, report.into()));
    if let Some(entry) = entry {
        context.keep(&node, &entry);
        _ = messages.send(Message::Kept);
    }
}
