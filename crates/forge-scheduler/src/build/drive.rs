//! Connects the state machine to the real world: carries out its commands, and turns what the
//! workers report into its events. All of this runs on one thread, which also saves the state.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use forge_base::{ActionKind, Refresh};
use forge_cache::Digest;

use super::Build;
use super::message::Message;
use super::remote_threads::RemoteRequest;
use crate::event::BuildEvent;
use crate::job::{Freshness, Job};
use crate::machine::{ActionId, ActionResult, Command, Event, Needs, QUICK};

/// How often the build checks whether it has been asked to stop.
const POLL: Duration = Duration::from_millis(40);

impl Build<'_> {
    /// Runs the build until all of `goals` are done, and returns whether they are. After a failure it returns once
    /// nothing more can start and nothing is running.
    pub(super) fn run_until(&mut self, goals: &[ActionId]) -> bool {
        let mut open = goals;
        loop {
            self.advance();
            let done = open
                .iter()
                .take_while(|&&goal| self.machine.state(goal).is_done())
                .count();
            open = &open[done..];
            if open.is_empty() || !self.machine.is_busy() {
                return open.is_empty();
            }
            self.wait(POLL);
        }
    }

    /// Works until all that is wanted so far has been checked, and its commands handed to their slots.
    pub(super) fn run_until_started(&mut self) {
        self.advance();
        while self.machine.is_checking() {
            self.wait(POLL);
            self.advance();
        }
    }

    /// Starts nothing more, and waits for what is under way.
    pub(super) fn drain(&mut self) {
        self.machine.handle(Event::Halt { cancel: Vec::new() });
        self.workers.remote.close();
        self.receive_all(Duration::ZERO);
        self.carry_out_commands();
        while self.machine.is_busy() {
            self.wait(POLL);
            self.carry_out_commands();
        }
        self.workers.await_cache_writes();
    }

    fn advance(&mut self) {
        if let Some(remote) = &self.context.remote {
            self.machine.handle(Event::RemoteCapacity(
                remote.executor().map_or(0, |executor| executor.jobs()),
            ));
        }
        if let Some(limit) = self.limits.load {
            let load = forge_host::machine::load_average();
            self.machine
                .handle(Event::Overloaded(load.is_some_and(|load| load > limit)));
        }
        self.carry_out_commands();
        self.report_progress();
        self.save_periodically();
    }

    fn wait(&mut self, timeout: Duration) {
        self.receive_all(timeout);
        self.pass_on_remote_warnings();
        self.halt_on_changes();
        if self.options.stop.load(Relaxed) {
            self.machine.handle(Event::Halt {
                cancel: self.machine.running().collect(),
            });
        }
    }

    fn carry_out_commands(&mut self) {
        let now = self.stats.began.elapsed();
        while let Some(command) = self.machine.next_command(now) {
            self.carry_out(command);
        }
    }

    fn carry_out(&mut self, command: Command) {
        match command {
            Command::QuickCheck(id) => self.quick_check(id),
            Command::Check(id) => self.workers.check(self.job(id), self.dry_run.is_none()),
            Command::WantLateActions(id) => self.want_late_actions(id),
            Command::Reuse { id, from } => {
                let job = self.take_queued(id);
                self.workers.reuse(
                    job,
                    self.plan.graph.node(from).clone(),
                    self.reusable[&from].clone(),
                );
            }
            Command::LookUp(id) => self.ask_remote(RemoteRequest::Lookup, id),
            Command::RunRemotely(id) => self.ask_remote(RemoteRequest::Compile, id),
            Command::Start(id, slot) => {
                let job = self.take_queued(id);
                let started = |build: &mut Self| {
                    let action = &build.plan.graph.node(id).action;
                    (build.observer)(BuildEvent::Started {
                        action,
                        slot: slot.0,
                    });
                };
                if job.may_build_here() {
                    self.save_state();
                    // Such a command may write to the terminal, so it is announced before it starts.
                    self.report_progress();
                    started(self);
                    self.workers.runners.start(slot, job);
                } else {
                    self.workers.runners.start(slot, job);
                    started(self);
                }
            }
            Command::Cancel(slot) => self.workers.runners.cancel(slot),
            Command::Finish(ids) => self.workers.finish(&ids),
            Command::Perform(id) => {
                let job = self.take_queued(id);
                self.workers.perform(job);
            }
            Command::RequestToken => self.workers.runners.request_token(),
            Command::ReleaseToken => self.workers.runners.release_token(),
        }
    }

    fn take_queued(&mut self, id: ActionId) -> Job {
        self.workers
            .queued
            .remove(&id)
            .expect("the machine starts only actions that were reported stale")
    }

    fn ask_remote(&mut self, request: RemoteRequest, id: ActionId) {
        let job = self.take_queued(id);
        self.workers
            .remote
            .send(request, job, self.machine.remote_requests());
    }

    fn quick_check(&mut self, id: ActionId) {
        let (node, files) = (self.plan.graph.node(id), &self.context.state.files);
        let record = self.records.get(node.id).map(AsRef::as_ref);
        if let Some(reason) = self
            .dry_run
            .as_ref()
            .and_then(|dry_run| dry_run.reason_to_run(node, record, files))
        {
            return self.end_would_run(id, &reason);
        }
        let is_fresh =
            record.is_some_and(|record| node.is_known_fresh(record, files, self.context.checkout));
        if is_fresh && !self.machine.is_forced(id) {
            self.end_fresh(id);
        } else {
            self.machine.handle(Event::NeedsCheck(id));
        }
    }

    fn job(&self, id: ActionId) -> Job {
        let graph = &self.plan.graph;
        let node = graph.node(id).clone();
        let mut inherited = Vec::new();
        if matches!(node.action.kind, ActionKind::Archive | ActionKind::Link) {
            for earlier in graph.before(id) {
                if let Some(record) = self.records.get(graph.node(earlier).id) {
                    inherited.extend(&record.deferred);
                }
            }
        }
        let previous = self.records.get(node.id).cloned();
        Job {
            context: self.context.clone(),
            id,
            node,
            previous,
            inherited,
            reason: Default::default(),
            needs_trace: false,
            repeats: 0,
            macro_edit: None,
        }
    }

    /// Requests the actions that run only when this one does, and forces the on-link generators that they need.
    fn want_late_actions(&mut self, id: ActionId) {
        let graph = &self.plan.graph;
        let late = graph.producers(&graph.node(id).action.late);
        let needed = late.iter().flat_map(|&action| graph.before(action));
        for action in needed.chain(late.iter().copied()) {
            if graph.node(action).action.refresh == Refresh::OnLink {
                self.machine.force(action);
            }
        }
        match self.want(&late, self.machine.priority(id)) {
            Ok(()) => self.machine.handle(Event::LateActionsWanted(id, late)),
            Err(problem) => {
                (self.observer)(BuildEvent::Warning(&problem));
                self.machine
                    .handle(Event::Ended(id, ActionResult::Cancelled));
            }
        }
    }

    fn receive_all(&mut self, timeout: Duration) {
        let mut next = self.workers.receive(timeout);
        while let Some(message) = next {
            self.receive(message);
            next = self.workers.receive(Duration::ZERO);
        }
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Token(token) => {
                self.machine.handle(if token.is_some() {
                    Event::TokenAcquired
                } else {
                    Event::JobserverLost
                });
                self.workers.runners.receive_token(token);
            }
            Message::Checked(job, freshness) => self.receive_freshness(job, freshness),
            Message::Executed(slot, job, executed) => {
                let is_quick = job.node.action.kind == ActionKind::Compile
                    && executed
                        .quiet_duration()
                        .is_some_and(|duration| duration < QUICK);
                self.machine.handle(Event::CommandEnded {
                    id: job.id,
                    is_quick,
                });
                // Ninja starts nothing after a failure, and scripts count on that.
                if executed.has_failed() && job.node.action.foreign().is_some() {
                    self.machine.handle(Event::CommandFailed(job.id));
                }
                self.workers.executed.insert(job.id, (job, *executed));
                (self.observer)(BuildEvent::Vacated { slot: slot.0 });
            }
            Message::Finished(job, report) => self.end_rebuilt(&job, *report),
            Message::Reused(job, report) => self.end_unreported(&job, *report),
            Message::Missed(job) => {
                self.machine.handle(Event::Missed(job.id));
                self.workers.queued.insert(job.id, job);
            }
            Message::Cancelled(job) => self
                .machine
                .handle(Event::Ended(job.id, ActionResult::Cancelled)),
        }
    }

    fn receive_freshness(&mut self, mut job: Job, freshness: Freshness) {
        let key = match freshness {
            Freshness::Restored(report) => return self.end_rebuilt(&job, *report),
            Freshness::Stale(key) => job.is_repeatable().then_some(key),
            Freshness::Fresh(_) if self.machine.is_forced(job.id) => {
                job.reason = "a program that lists it is linked".into();
                None
            }
            Freshness::Fresh(renewed) => {
                if let Some(record) = renewed {
                    self.records.insert(job.node.id, *record);
                }
                return self.end_fresh(job.id);
            }
        };
        if self.dry_run.is_some() {
            return self.end_would_run(job.id, &job.reason);
        }
        if !self.has_work {
            self.has_work = true;
            self.context.state.files.wait_for_clock_tick();
            self.machine.handle(Event::MemoryAvailable {
                kb: (self.available_memory_kb)(),
            });
        }
        self.machine
            .handle(Event::Stale(job.id, self.needs_of(&job, key)));
        self.workers.queued.insert(job.id, job);
    }

    fn needs_of(&self, job: &Job, key: Option<Digest>) -> Needs {
        let (action, remote) = (&job.node.action, self.context.remote.as_deref());
        Needs {
            key,
            runs_command: action.command().is_some(),
            memory_kb: job
                .previous
                .as_ref()
                .map_or(0, |record| u64::from(record.peak_kb)),
            has_late_actions: !action.late.is_empty(),
            may_be_in_remote_cache: key.is_some()
                && remote.is_some_and(|remote| remote.cache().is_some()),
            may_run_remotely: remote.is_some_and(|remote| remote.executor().is_some())
                && job.can_run_remotely()
                && !job.macro_edit.as_ref().is_some_and(|edit| edit.is_likely),
        }
    }

    pub(super) fn pass_on_remote_warnings(&mut self) {
        let Some(remote) = &self.context.remote else {
            return;
        };
        for warning in remote.take_warnings() {
            (self.observer)(BuildEvent::Warning(&warning));
        }
    }
}
