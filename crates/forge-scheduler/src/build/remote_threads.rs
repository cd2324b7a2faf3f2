//! The threads that make remote requests: lookups in the remote cache, and compiles on workers.
//!
//! They are separate from the `-j` slots and the rayon pool. A build that halts does not wait for them. It closes them
//! instead, after which they no longer touch the build folder.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use forge_base::{OrLog, locked};

use super::message::Message;
use crate::job::Job;

#[derive(Clone, Copy)]
pub(super) enum RemoteRequest {
    Lookup,
    Compile,
}

pub(super) struct RemoteThreads {
    count: usize,
    requests: Sender<(RemoteRequest, Job)>,
    queue: Arc<Mutex<Receiver<(RemoteRequest, Job)>>>,
    is_closed: Arc<RwLock<bool>>,
    messages: Sender<Message>,
}

impl RemoteThreads {
    pub(super) fn new(messages: Sender<Message>) -> Self {
        let (requests, queue) = mpsc::channel();
        Self {
            count: 0,
            requests,
            queue: Arc::new(Mutex::new(queue)),
            is_closed: Arc::default(),
            messages,
        }
    }

    /// Returns once no thread is writing, and none will.
    pub(super) fn close(&self) {
        *self
            .is_closed
            .write()
            .unwrap_or_else(PoisonError::into_inner) = true;
    }

    /// `under_way` counts this request too. Each gets a thread of its own, as far as the system allows.
    pub(super) fn send(&mut self, request: RemoteRequest, job: Job, under_way: usize) {
        if self.count < under_way {
            let (queue, is_closed, messages) = (
                self.queue.clone(),
                self.is_closed.clone(),
                self.messages.clone(),
            );
            let serve = move || {
                let next = || locked(&queue).recv().ok();
                while let Some((request, job)) = next() {
                    serve(request, job, &is_closed, &messages);
                }
            };
            if std::thread::Builder::new()
                .spawn(serve)
                .or_log("start a thread for remote requests")
                .is_some()
            {
                self.count += 1;
            }
        }
        if self.count == 0 {
            _ = self.messages.send(Message::Missed(job));
        } else {
            _ = self.requests.send((request, job));
        }
    }
}

fn serve(request: RemoteRequest, job: Job, is_closed: &RwLock<bool>, messages: &Sender<Message>) {
    let remote = job.context.remote.as_deref();
    // The request is made before the lock is taken, so that closing the threads never waits for the network.
    let (mut hit, mut compiled) = (None, None);
    match request {
        RemoteRequest::Lookup => {
            if let Some(cache) = remote.and_then(|remote| remote.cache()) {
                hit = job.look_up_remotely(cache);
            }
        }
        RemoteRequest::Compile => {
            if let Some(executor) = remote.and_then(|remote| remote.executor()) {
                compiled = job
                    .compile_remotely(executor)
                    .map(|compile| (executor, compile));
            }
        }
    }
    let is_closed = is_closed.read().unwrap_or_else(PoisonError::into_inner);
    if *is_closed {
        return;
    }
    let report = match (hit, compiled) {
        (Some(hit), _) => job.take_hit(hit),
        (_, Some((executor, compile))) => job.accept_remote_compile(executor, compile),
        (None, None) => None,
    };
    _ = messages.send(match report {
        Some(mut report) => {
            report.is_remote = true;
            Message::Finished(job, report.into())
        }
        None => Message::Missed(job),
    });
}
