//! Hands each step of a job to the thread that does it, and keeps the jobs that are between steps.
//!
//! A message cannot be sent once the build is over. Nobody waits for it then, so that error is ignored.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use foldhash::HashMap;
use forge_cache::CacheEntry;

use super::message::Message;
use super::remote_threads::RemoteThreads;
use super::runners::Runners;
use crate::graph::Node;
use crate::job::{Executed, Freshness, Job};
use crate::machine::ActionId;
use crate::seams::ResultCache;

pub(super) struct Workers {
    pub runners: Runners,
    pub remote: RemoteThreads,
    /// The jobs that are queued.
    pub queued: HashMap<ActionId, Job>,
    /// The jobs whose process has ended, and that are not being finished yet.
    pub executed: HashMap<ActionId, (Job, Executed)>,
    messages: Sender<Message>,
    inbox: Receiver<Message>,
    cache_writes: CacheWrites,
}

/// Lets the build wait for the tasks that write to the cache. Each task holds a clone of the sender, so the channel
/// closes when the last one has ended.
struct CacheWrites {
    ticket: Sender<()>,
    all_ended: Receiver<()>,
}

impl CacheWrites {
    fn new() -> Self {
        let (ticket, all_ended) = mpsc::channel();
        Self { ticket, all_ended }
    }
}

impl Workers {
    pub(super) fn new(runners: impl FnOnce(Sender<Message>) -> Runners) -> Self {
        let (messages, inbox) = mpsc::channel();
        Self {
            runners: runners(messages.clone()),
            remote: RemoteThreads::new(messages.clone()),
            queued: HashMap::default(),
            executed: HashMap::default(),
            messages,
            inbox,
            cache_writes: CacheWrites::new(),
        }
    }

    /// The next message, if one comes within `timeout`.
    pub(super) fn receive(&self, timeout: Duration) -> Option<Message> {
        if timeout.is_zero() {
            self.inbox.try_recv().ok()
        } else {
            self.inbox.recv_timeout(timeout).ok()
        }
    }

    /// Starts a dirty check. With `may_restore`, the check also restores a result from the local cache.
    pub(super) fn check(&self, mut job: Job, may_restore: bool) {
        let (messages, ticket) = (self.messages.clone(), self.cache_writes.ticket.clone());
        rayon::spawn_fifo(move || {
            let freshness = job.dirty_check(may_restore);
            // Outputs that were kept have a new entry, unlike those that were restored.
            let entry = match &freshness {
                Freshness::Restored(report) => report.storable_entry(),
                _ => None,
            };
            let (context, node) = (job.context.clone(), job.node.clone());
            _ = messages.send(Message::Checked(job, freshness));
            if let Some(entry) = entry {
                context.store(&node, &entry);
            }
            drop(ticket);
        });
    }

    pub(super) fn reuse(&self, job: Job, from: Arc<Node>, entry: Arc<CacheEntry>) {
        let messages = self.messages.clone();
        rayon::spawn(move || {
            _ = messages.send(match job.reuse_result(&from.action, &entry) {
                Some(report) => Message::Reused(job, report.into()),
                None => Message::Missed(job),
            });
        });
    }

    /// Does the work of a job that has no process, and finishes it.
    pub(super) fn perform(&self, job: Job) {
        let messages = self.messages.clone();
        rayon::spawn(move || {
            let executed = job.execute(None);
            finish(job, executed, &messages);
        });
    }

    /// Finishes the jobs in turn on one thread, so that a file which they share is checked only once.
    pub(super) fn finish(&mut self, ids: &[ActionId]) {
        let batch: Vec<(Job, Executed)> = ids
            .iter()
            .filter_map(|id| self.executed.remove(id))
            .collect();
        let (messages, ticket) = (self.messages.clone(), self.cache_writes.ticket.clone());
        rayon::spawn(move || {
            for (job, executed) in batch {
                finish(job, executed, &messages);
            }
            drop(ticket);
        });
    }

    /// Flushes the cache in the background, because another build may hold its index and the slots must not wait.
    pub(super) fn flush(&self, cache: Arc<dyn ResultCache>) {
        let ticket = self.cache_writes.ticket.clone();
        rayon::spawn(move || {
            cache.flush();
            drop(ticket);
        });
    }

    pub(super) fn await_cache_writes(&mut self) {
        let CacheWrites { ticket, all_ended } =
            std::mem::replace(&mut self.cache_writes, CacheWrites::new());
        drop(ticket);
        _ = all_ended.recv();
    }
}

/// The result is reported before it is stored, so that what waits for it need not wait for the cache.
fn finish(mut job: Job, executed: Executed, messages: &Sender<Message>) {
    if executed.was_stopped() {
        job.discard_outputs();
        _ = messages.send(Message::Cancelled(job));
        return;
    }
    let Some(report) = job.finish_or_repeat(executed) else {
        _ = messages.send(Message::Missed(job));
        return;
    };
    let entry = report.storable_entry();
    let (context, node) = (job.context.clone(), job.node.clone());
    _ = messages.send(Message::Finished(job, report.into()));
    if let Some(entry) = entry {
        context.store(&node, &entry);
    }
}
