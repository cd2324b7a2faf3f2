//! The places in which commands run, and what limits them: `-j`, memory and a jobserver.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;

use jobserver::{Acquired, Client, HelperThread};

use super::Message;
use crate::job::{Job, Slot};
use crate::os::memory;
use crate::os::process::Group;

struct Runner {
    jobs: Sender<Job>,
    thread: JoinHandle<()>,
    cancel: Arc<AtomicBool>,
    /// The job's index and the memory that it is expected to need.
    busy: Option<(usize, u64)>,
}

/// Every command after the first holds a token. Tokens are kept from one command to the next, and
/// go back only when there is nothing to start.
struct Tokens {
    client: Client,
    helper: HelperThread,
    held: Vec<Acquired>,
    requested: bool,
}

pub(super) struct Slots {
    limit: usize,
    runners: Vec<Runner>,
    inherited: Option<Client>,
    /// Set up with the first command. `None` inside if there can be no jobserver.
    tokens: Option<Option<Tokens>>,
    memory_kb: Option<u64>,
    lock: Option<File>,
    scratch: PathBuf,
    messages: Sender<Message>,
}

impl Slots {
    pub(super) fn new(
        options: &super::Options,
        lock: Option<File>,
        scratch: PathBuf,
        messages: Sender<Message>,
    ) -> Self {
        let (limit, inherited) = (options.jobs.get(), options.jobserver.clone());
        Self { limit, runners: Vec::new(), inherited, tokens: None, memory_kb: None, lock, scratch, messages }
    }

    /// Each busy slot with the index of its job.
    pub(super) fn running(&self) -> impl Iterator<Item = (usize, usize)> {
        self.runners.iter().enumerate().filter_map(|(slot, runner)| Some((slot, runner.busy?.0)))
    }

    /// Whether a command may start now, memory aside. If only a token is lacking, one is asked for.
    pub(super) fn has_room(&mut self) -> bool {
        let running = self.running().count();
        if running >= self.limit {
            return false;
        }
        let Some(tokens) = self.tokens().filter(|tokens| tokens.held.len() < running) else { return true };
        if !std::mem::replace(&mut tokens.requested, true) {
            tokens.helper.request_token();
        }
        false
    }

    /// Whether a command that needed `kb` the last time fits beside those that are running.
    pub(super) fn fits(&mut self, kb: u64) -> bool {
        let available = *self.memory_kb.get_or_insert_with(memory::available_kb);
        let taken = self.runners.iter().filter_map(|runner| Some(runner.busy?.1)).reduce(|a, b| a + b);
        taken.is_none_or(|taken| taken + kb <= available)
    }

    fn tokens(&mut self) -> Option<&mut Tokens> {
        let start = || {
            let client = self.inherited.clone().or_else(|| Client::new(self.limit.min(4096) - 1).ok())?;
            let messages = self.messages.clone();
            let helper =
                client.clone().into_helper_thread(move |token| _ = messages.send(Message::Token(token.ok())));
            Some(Tokens { client, helper: helper.ok()?, held: Vec::new(), requested: false })
        };
        self.tokens.get_or_insert_with(start).as_mut()
    }

    /// `None` means that the jobserver is broken, and `-j` alone decides from here on.
    pub(super) fn receive(&mut self, token: Option<Acquired>) {
        match (self.tokens(), token) {
            (Some(tokens), Some(token)) => {
                tokens.held.push(token);
                tokens.requested = false;
            }
            _ => self.tokens = Some(None),
        }
    }

    pub(super) fn return_spare_tokens(&mut self) {
        let needed = self.running().count().saturating_sub(1);
        self.tokens.iter_mut().flatten().for_each(|tokens| tokens.held.truncate(needed));
    }

    /// Returns the slot's number.
    pub(super) fn start(&mut self, job: Job, kb: u64) -> usize {
        let number = self.runners.iter().position(|runner| runner.busy.is_none()).unwrap_or_else(|| {
            self.add_runner();
            self.runners.len() - 1
        });
        let runner = &mut self.runners[number];
        runner.busy = Some((job.index, kb));
        runner.cancel.store(false, Relaxed);
        _ = runner.jobs.send(job);
        number
    }

    fn add_runner(&mut self) {
        let (number, cancel) = (self.runners.len(), Arc::<AtomicBool>::default());
        let mut slot = Slot {
            number,
            group: Group::holding(self.lock.as_ref().and_then(|lock| lock.try_clone().ok())),
            cancel: cancel.clone(),
            jobserver: self.tokens().map(|tokens| tokens.client.clone()),
            response_file: self.scratch.join(format!("arguments-{number}")),
        };
        let (jobs, queue) = mpsc::channel::<Job>();
        let messages = self.messages.clone();
        let thread = std::thread::spawn(move || {
            for job in queue {
                let executed = job.execute(Some(&mut slot));
                _ = messages.send(Message::Executed(number, job, executed.into()));
            }
        });
        self.runners.push(Runner { jobs, thread, cancel, busy: None });
    }

    pub(super) fn vacate(&mut self, slot: usize) {
        self.runners[slot].busy = None;
    }

    pub(super) fn cancel(&self, slot: usize) {
        self.runners[slot].cancel.store(true, Relaxed);
    }
}

impl Drop for Slots {
    /// A runner dismisses its keeper as it ends. A keeper that outlived forge would kill its group.
    fn drop(&mut self) {
        let threads: Vec<JoinHandle<()>> = self.runners.drain(..).map(|runner| runner.thread).collect();
        threads.into_iter().for_each(|thread| _ = thread.join());
    }
}
