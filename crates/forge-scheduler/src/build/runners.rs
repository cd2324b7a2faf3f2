//! The threads that run commands, one for each job slot, and the jobserver that they share.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;

use forge_base::OrLog;
use jobserver::{Acquired, Client, HelperThread};

use super::message::Message;
use crate::job::{Job, Slot};
use crate::machine::SlotId;
use crate::seams::RunnerFactory;

/// A jobserver keeps its tokens in a pipe, and one page is all that a pipe is sure to hold.
const MAX_TOKENS: usize = 4096;

struct Runner {
    jobs: Sender<Job>,
    thread: JoinHandle<()>,
    cancel: Arc<AtomicBool>,
}

enum Jobserver {
    /// The jobserver is set up when the first command starts. If none was inherited, forge creates one for `jobs`.
    Unused {
        inherited: Option<Client>,
        jobs: usize,
    },
    Connected {
        client: Client,
        helper: HelperThread,
        held: Vec<Acquired>,
    },
    Lost,
}

pub(super) struct Runners {
    runners: Vec<Runner>,
    jobserver: Jobserver,
    new_runner: RunnerFactory,
    /// The folder for response files.
    scratch: PathBuf,
    messages: Sender<Message>,
}

impl Runners {
    pub(super) fn new(
        jobs: usize,
        inherited: Option<Client>,
        new_runner: RunnerFactory,
        scratch: PathBuf,
        messages: Sender<Message>,
    ) -> Self {
        Self {
            runners: Vec::new(),
            jobserver: Jobserver::Unused { inherited, jobs },
            new_runner,
            scratch,
            messages,
        }
    }

    pub(super) fn start(&mut self, slot: SlotId, job: Job) {
        while self.runners.len() <= slot.0 {
            self.add_runner();
        }
        let runner = &self.runners[slot.0];
        runner.cancel.store(false, Relaxed);
        _ = runner.jobs.send(job);
    }

    pub(super) fn cancel(&self, slot: SlotId) {
        self.runners[slot.0].cancel.store(true, Relaxed);
    }

    /// The answer comes as a [`Message::Token`].
    pub(super) fn request_token(&mut self) {
        self.connect();
        match &self.jobserver {
            Jobserver::Connected { helper, .. } => helper.request_token(),
            _ => _ = self.messages.send(Message::Token(None)),
        }
    }

    /// `None` means that the jobserver is broken.
    pub(super) fn receive_token(&mut self, token: Option<Acquired>) {
        match (&mut self.jobserver, token) {
            (Jobserver::Connected { held, .. }, Some(token)) => held.push(token),
            _ => self.jobserver = Jobserver::Lost,
        }
    }

    pub(super) fn release_token(&mut self) {
        if let Jobserver::Connected { held, .. } = &mut self.jobserver {
            held.pop();
        }
    }

    fn connect(&mut self) {
        let Jobserver::Unused { inherited, jobs } = &self.jobserver else {
            return;
        };
        let messages = self.messages.clone();
        let deliver = move |token: std::io::Result<Acquired>| {
            _ = messages.send(Message::Token(token.or_log("get a jobserver token")))
        };
        let client = match inherited {
            Some(client) => Ok(client.clone()),
            None => Client::new((*jobs).min(MAX_TOKENS) - 1),
        };
        let connected = client.and_then(|client| {
            let helper = client.clone().into_helper_thread(deliver)?;
            Ok(Jobserver::Connected {
                client,
                helper,
                held: Vec::new(),
            })
        });
        self.jobserver = connected
            .or_log("start the jobserver")
            .unwrap_or(Jobserver::Lost);
    }

    fn add_runner(&mut self) {
        self.connect();
        let (number, cancel) = (self.runners.len(), Arc::<AtomicBool>::default());
        let mut slot = Slot {
            id: SlotId(number),
            runner: (self.new_runner)(),
            cancel: cancel.clone(),
            jobserver: match &self.jobserver {
                Jobserver::Connected { client, .. } => Some(client.clone()),
                _ => None,
            },
            response_file: self.scratch.join(format!("arguments-{number}")),
        };
        let (jobs, queue) = mpsc::channel::<Job>();
        let messages = self.messages.clone();
        let thread = std::thread::spawn(move || {
            for job in queue {
                let executed = job.execute(Some(&mut slot));
                _ = messages.send(Message::Executed(SlotId(number), job, executed.into()));
            }
        });
        self.runners.push(Runner {
            jobs,
            thread,
            cancel,
        });
    }
}

impl Drop for Runners {
    /// A runner dismisses its watchdog as it ends. A watchdog that outlived forge would kill its group.
    fn drop(&mut self) {
        let threads: Vec<JoinHandle<()>> =
            self.runners.drain(..).map(|runner| runner.thread).collect();
        for thread in threads {
            _ = thread.join();
        }
    }
}
