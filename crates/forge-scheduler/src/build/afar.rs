//! The jobs that are with other machines: lookups in the remote cache, and compiles on workers.
//!
//! They wait on threads of their own, beside the `-j` slots and the rayon pool. A build that halts
//! does not wait for them: it shuts a gate, behind which they may no longer touch the build folder.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use forge_base::locked;

use super::{Build, Message, Rank};
use crate::event::Event;
use crate::job::{Job, Report};
use crate::remote::Traffic;

/// Enough to keep the cores busy restoring, with three round trips of tens of milliseconds each.
const LOOKUPS: usize = 96;

#[derive(Clone, Copy)]
pub(super) enum Errand {
    Lookup,
    Compile,
}

type Queue = (Sender<(Errand, Job)>, Arc<Mutex<Receiver<(Errand, Job)>>>);

#[derive(Default)]
pub(super) struct Afar {
    to_look_up: BTreeMap<Rank, Job>,
    /// The ranks in `to_run` that a worker may take. Some have left it for a slot.
    to_delegate: std::collections::BinaryHeap<Rank>,
    looking: usize,
    compiling: usize,
    threads: usize,
    queue: Option<Queue>,
    is_shut: Arc<RwLock<bool>>,
}

impl Afar {
    pub(super) fn is_busy(&self) -> bool {
        self.looking + self.compiling + self.to_look_up.len() > 0
    }

    /// Returns once no thread is writing, and none will.
    pub(super) fn shut(&self) {
        *self.is_shut.write().unwrap_or_else(PoisonError::into_inner) = true;
    }

    fn send(&mut self, errand: Errand, job: Job, messages: &Sender<Message>) {
        match errand {
            Errand::Lookup => self.looking += 1,
            Errand::Compile => self.compiling += 1,
        }
        let (sender, receiver) = self.queue.get_or_insert_with(|| {
            let (sender, receiver) = mpsc::channel();
            (sender, Arc::new(Mutex::new(receiver)))
        });
        if self.threads < self.looking + self.compiling {
            let (receiver, is_shut, messages) = (receiver.clone(), self.is_shut.clone(), messages.clone());
            let serve = move || {
                let next = || locked(&receiver).recv().ok();
                while let Some((errand, job)) = next() {
                    run(errand, job, &is_shut, &messages);
                }
            };
            self.threads += usize::from(std::thread::Builder::new().spawn(serve).is_ok());
        }
        if self.threads == 0 {
            _ = messages.send(Message::Returned(errand, job, None));
        } else {
            _ = sender.send((errand, job));
        }
    }
}

fn run(errand: Errand, job: Job, is_shut: &RwLock<bool>, messages: &Sender<Message>) {
    let remote = job.context.remote.as_deref();
    let (cache, executor) = (remote.and_then(|r| r.cache()), remote.and_then(|r| r.executor()));
    let (hit, delegated) = match errand {
        Errand::Lookup => (cache.and_then(|cache| job.look_afar(cache)), None),
        Errand::Compile => (None, executor.and_then(|executor| job.delegate(executor))),
    };
    let is_shut = is_shut.read().unwrap_or_else(PoisonError::into_inner);
    if !*is_shut {
        let compiled = executor.zip(delegated).and_then(|(executor, run)| job.take_delegated(executor, run));
        let report = compiled.or_else(|| job.take_hit(hit?));
        _ = messages.send(Message::Returned(errand, job, report.map(Box::new)));
    }
}

impl Build<'_> {
    /// Queues a command, for the remote cache first if there is one.
    pub(super) fn queue_command(&mut self, job: Job) {
        if self.context.remote.as_ref().is_some_and(|remote| remote.cache().is_some()) && job.is_repeatable()
        {
            self.afar.to_look_up.insert(self.rank(&job), job);
        } else {
            self.queue_missed(job);
        }
    }

    fn queue_missed(&mut self, job: Job) {
        let rank = self.rank(&job);
        if self.context.remote.as_ref().is_some_and(|remote| remote.executor().is_some()) && job.can_travel()
        {
            self.afar.to_delegate.push(rank);
        }
        self.to_run.insert(rank, job);
    }

    fn rank(&self, job: &Job) -> Rank {
        (self.order.steps[job.index].urgency, std::cmp::Reverse(job.index))
    }

    /// Workers are served before the local slots, which take what is left.
    pub(super) fn start_errands(&mut self) {
        let Some(remote) = &self.context.remote else { return };
        while self.afar.looking < LOOKUPS
            && let Some((_, job)) = self.afar.to_look_up.pop_last()
        {
            self.afar.send(Errand::Lookup, job, &self.messages);
        }
        while self.afar.compiling < remote.executor().map_or(0, |executor| executor.jobs())
            && let Some(rank) = self.afar.to_delegate.pop()
        {
            if let Some(job) = self.to_run.remove(&rank) {
                self.afar.send(Errand::Compile, job, &self.messages);
            }
        }
    }

    pub(super) fn returned(&mut self, errand: Errand, job: Job, report: Option<Box<Report>>) {
        match errand {
            Errand::Lookup => self.afar.looking -= 1,
            Errand::Compile => self.afar.compiling -= 1,
        }
        match (report, errand) {
            (Some(mut report), _) => {
                report.is_remote = true;
                self.release_twins(&job, report.entry.clone());
                self.end_rebuilt(&job, *report);
            }
            (None, Errand::Lookup) => self.queue_missed(job),
            (None, Errand::Compile) => _ = self.to_run.insert(self.rank(&job), job),
        }
    }

    pub(super) fn pass_on_warnings(&mut self) {
        for warning in self.context.remote.iter().flat_map(|remote| remote.take_warnings()) {
            (self.observer)(Event::Warning(&warning));
        }
    }

    /// Waits for the uploads, which read the outputs and so need the build folder's lock.
    pub(super) fn finish_afar(&mut self) -> Option<Traffic> {
        let traffic = self.context.remote.as_ref()?.finish(&|| self.options.stop.load(Relaxed));
        self.pass_on_warnings();
        Some(traffic).filter(|traffic| traffic.requests > 0)
    }
}
