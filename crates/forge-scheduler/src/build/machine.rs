//! The state machine that moves each wanted action from waiting to done.
//!
//! It runs on one thread, which also saves the state. Examining, running and concluding happen
//! elsewhere, and come back as messages.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use forge_base::ActionKind;
use forge_cache::{Digest, Entry, Run, Shelf};

use super::backlog::{BATCH, conclude};
use super::order::Phase;
use super::{Build, Message};
use crate::event::{Ending, Event, Finished};
use crate::graph::Node;
use crate::job::{Job, Report, Verdict};
use crate::key;

/// How often a stop is looked for.
const POLL: Duration = Duration::from_millis(40);
/// How much finished work a `kill -9` may lose.
const SAVE_EVERY: Duration = Duration::from_secs(1);
/// How many jobs that do not fit in memory are passed over in search of one that does.
const LOOK_PAST: usize = 64;

/// Actions with one key share one run.
pub(super) enum Twins {
    /// The jobs that wait for the first.
    Running(Vec<Job>),
    Done(Arc<Node>, Arc<Entry>),
}

impl Build<'_> {
    /// Works until all of `goals` are done, and says whether they are. If they cannot be, it returns
    /// when nothing more can start and nothing is under way.
    pub(super) fn run_until(&mut self, goals: &[usize]) -> bool {
        let mut open = goals;
        loop {
            self.advance();
            open = &open[open.iter().take_while(|&&goal| self.order.is_done(goal)).count()..];
            let is_starved = !self.is_halted() && (!self.to_run.is_empty() || self.afar.is_busy());
            if open.is_empty() || self.under_way == 0 && !is_starved {
                return open.is_empty();
            }
            self.wait();
        }
    }

    /// Works until all that is wanted so far has been examined, and its commands handed to their slots.
    pub(super) fn run_until_started(&mut self) {
        self.advance();
        while self.examining > 0 {
            self.wait();
            self.advance();
        }
    }

    /// Starts nothing more, and waits for what is under way.
    pub(super) fn drain(&mut self) {
        self.halted = true;
        self.afar.shut();
        while let Ok(message) = self.inbox.try_recv() {
            self.receive(message);
        }
        while self.under_way > 0 {
            self.wait();
        }
    }

    fn is_halted(&self) -> bool {
        self.halted || self.summary.failed > 0 && !self.options.keep_going
    }

    fn wait(&mut self) {
        if self.is_halted() || self.to_run.len() < self.options.jobs.get() || self.backlog.is_due() {
            self.backlog.release(&self.messages);
        }
        let mut next = self.inbox.recv_timeout(POLL).ok();
        while let Some(message) = next {
            self.receive(message);
            next = self.inbox.try_recv().ok();
        }
        self.pass_on_warnings();
        self.heed_changes();
        if self.options.stop.load(Relaxed) {
            self.halted = true;
            self.slots.running().for_each(|(slot, _)| self.slots.cancel(slot));
        }
    }

    fn advance(&mut self) {
        while let Some(index) = self.order.ready.pop() {
            self.order.steps[index].phase = Phase::Active;
            if self.options.dry_run && self.foresee(index) {
                continue;
            }
            let node = &self.graph.nodes[index];
            let record = self.records.get(node.id).filter(|_| !self.order.steps[index].forced);
            if record.is_some_and(|record| {
                node.is_known_fresh(record, &self.context.state.files, self.context.checkout)
            }) {
                self.end_fresh(index);
            } else {
                self.to_examine.push((self.order.steps[index].urgency, std::cmp::Reverse(index)));
            }
        }
        if !self.is_halted() {
            self.start_errands();
            self.start_commands();
            self.start_examinations();
        }
        self.slots.return_spare_tokens();
        let done = self.summary.ran + self.summary.cached + self.summary.failed + self.shared;
        (self.observer)(Event::Progress { done, total: self.wanted.saturating_sub(self.summary.fresh) });
        if self.saved.elapsed() > SAVE_EVERY {
            self.save_state();
            self.flush_cache_aside();
        }
    }

    /// Keeps a few ahead of the slots, and no more, so that concluding is not stuck behind them. They go
    /// in bursts, since each waking of the pool costs as much as one of them.
    /// With other machines to ask, it goes as far ahead as it can.
    fn start_examinations(&mut self) {
        let window = 4 * rayon::current_num_threads();
        let low = window + self.options.jobs.get();
        self.stocking = self.to_run.len() < if self.stocking { low + BATCH } else { low };
        while self.examining < window {
            let Some(&(urgency, std::cmp::Reverse(index))) = self.to_examine.peek() else { return };
            let is_stocked = self.context.remote.is_none() && !self.stocking;
            if is_stocked && self.to_run.first_key_value().is_some_and(|(least, _)| least.0 >= urgency) {
                return;
            }
            self.to_examine.pop();
            let (mut job, restore) = (self.job(index), !self.options.dry_run);
            (self.examining, self.under_way) = (self.examining + 1, self.under_way + 1);
            let messages = self.messages.clone();
            rayon::spawn_fifo(move || {
                let verdict = job.examine(restore);
                _ = messages.send(Message::Examined(job, verdict));
            });
        }
    }

    fn start_commands(&mut self) {
        while !self.to_run.is_empty() && self.slots.has_room() {
            let kb = |job: &Job| job.previous.as_ref().map_or(0, |record| u64::from(record.peak_kb));
            let mut urgent = self.to_run.iter().rev().take(LOOK_PAST);
            let Some(place) = urgent.find(|(_, job)| self.slots.fits(kb(job))).map(|(place, _)| *place)
            else {
                return;
            };
            let Some(job) = self.to_run.remove(&place) else { return };
            let (node, kb) = (job.node.clone(), kb(&job));
            self.under_way += 1;
            let slot = self.slots.start(job, kb);
            (self.observer)(Event::Started { action: &node.action, slot });
        }
    }

    fn job(&self, index: usize) -> Job {
        let node = self.graph.nodes[index].clone();
        let mut inherited = Vec::new();
        if matches!(node.action.kind, ActionKind::Archive | ActionKind::Link) {
            let earlier =
                self.graph.before[index].iter().filter_map(|&i| self.records.get(self.graph.nodes[i].id));
            inherited.extend(earlier.flat_map(|record| &record.deferred));
        }
        let previous = self.records.get(node.id).cloned();
        Job { context: self.context.clone(), index, node, previous, inherited, reason: Default::default() }
    }

    fn receive(&mut self, message: Message) {
        self.under_way -= usize::from(!matches!(
            message,
            Message::Token(_) | Message::Executed(..) | Message::Returned(..)
        ));
        match message {
            Message::Token(token) => self.slots.receive(token),
            Message::Executed(slot, job, executed) => {
                self.slots.vacate(slot);
                self.backlog.add(job, *executed, &self.messages);
                (self.observer)(Event::Vacated { slot });
            }
            Message::Examined(job, verdict) => {
                self.examining -= 1;
                self.examined(job, verdict);
            }
            Message::Concluded(job, report) => {
                // The cache is filled after this message, and the build must outlast that.
                self.under_way += usize::from(report.record.entry.is_some());
                self.release_twins(&job, report.entry.clone());
                self.end_rebuilt(&job, *report);
            }
            Message::Adopted(job, None) => self.queue(job),
            Message::Adopted(job, Some(report)) => {
                self.shared += 1;
                self.record(&job, *report);
                self.order.end(job.index, Phase::Rebuilt);
            }
            Message::Cancelled(job) => self.order.end(job.index, Phase::Failed),
            Message::Returned(errand, job, report) => self.returned(errand, job, report),
            Message::Kept => {}
        }
    }

    fn examined(&mut self, mut job: Job, verdict: Verdict) {
        let step = &self.order.steps[job.index];
        let key = match verdict {
            Verdict::Restored(report) => return self.end_rebuilt(&job, *report),
            Verdict::Stale(key) => key,
            Verdict::Fresh(_) if step.forced => {
                job.reason = "a program that lists it is linked".into();
                Digest::default()
            }
            Verdict::Fresh(renewed) => {
                renewed.into_iter().for_each(|record| self.records.insert(job.node.id, *record));
                return self.end_fresh(job.index);
            }
        };
        if self.options.dry_run {
            return self.end_foreseen(job.index, job.reason);
        }
        if !job.node.action.late.is_empty() && !step.pulled {
            return self.pull_late(job.index);
        }
        // While the plan is partial, a twin may be still to come.
        let is_alone = !self.is_partial && self.texts.get(&job.node.text).is_none_or(|&count| count < 2);
        if !job.is_repeatable() || is_alone {
            return self.queue(job);
        }
        match self.twins.get_mut(&key) {
            Some(Twins::Running(waiting)) => waiting.push(job),
            Some(Twins::Done(twin, entry)) => {
                let (twin, entry) = (twin.clone(), entry.clone());
                self.adopt(job, twin, entry);
            }
            None => {
                self.twins.insert(key, Twins::Running(Vec::new()));
                self.leaders.insert(job.index, key);
                self.queue(job);
            }
        }
    }

    fn pull_late(&mut self, index: usize) {
        let late: Vec<usize> =
            self.graph.nodes[index].action.late.iter().filter_map(|id| self.graph.maker(id)).collect();
        self.order.steps[index].pulled = true;
        self.order.force_on_link(&self.graph, &late);
        match self.want(&late, self.order.steps[index].urgency) {
            Ok(()) => self.order.wait_for(index, &late),
            Err(problem) => {
                (self.observer)(Event::Warning(&problem));
                self.order.end(index, Phase::Failed);
            }
        }
    }

    fn queue(&mut self, job: Job) {
        if !std::mem::replace(&mut self.clock_passed, true) {
            self.context.state.files.let_clock_pass();
        }
        if job.node.action.command().is_some() {
            self.queue_command(job);
        } else if !self.is_halted() {
            self.under_way += 1;
            let messages = self.messages.clone();
            rayon::spawn(move || {
                let executed = job.execute(None);
                conclude(job, executed, &messages);
            });
        }
    }

    fn adopt(&mut self, job: Job, twin: Arc<Node>, entry: Arc<Entry>) {
        self.under_way += 1;
        let messages = self.messages.clone();
        rayon::spawn(move || {
            let report = job.adopt(&twin.action, &entry);
            _ = messages.send(Message::Adopted(job, report.map(Box::new)));
        });
    }

    pub(super) fn release_twins(&mut self, leader: &Job, entry: Option<Arc<Entry>>) {
        let Some(key) = self.leaders.remove(&leader.index) else { return };
        let Some(Twins::Running(waiting)) = self.twins.remove(&key) else { return };
        for job in waiting {
            match &entry {
                Some(entry) => self.adopt(job, leader.node.clone(), entry.clone()),
                None => self.queue(job),
            }
        }
        self.twins.extend(entry.map(|entry| (key, Twins::Done(leader.node.clone(), entry))));
    }

    fn end_fresh(&mut self, index: usize) {
        self.summary.fresh += 1;
        self.order.end(index, Phase::Fresh);
    }

    pub(super) fn end_rebuilt(&mut self, job: &Job, report: Report) {
        let ending = report.details.ending;
        if job.node.is_own_write() && ending != Ending::Failed {
            self.shared += 1;
            self.record(job, report);
            return self.order.end(job.index, Phase::Rebuilt);
        }
        (self.observer)(Event::Finished(Finished {
            action: &job.node.action,
            ending,
            reason: &job.reason.text,
            log: &report.log,
            failure: report.failure.as_deref(),
            caveat: report.details.caveat.as_deref(),
            duration: report.duration,
            is_remote: report.is_remote,
        }));
        report.warning.iter().for_each(|warning| (self.observer)(Event::Warning(warning)));
        self.record(job, report);
        let (count, phase) = match ending {
            Ending::Cached => (&mut self.summary.cached, Phase::Rebuilt),
            Ending::Failed => (&mut self.summary.failed, Phase::Failed),
            Ending::Ran | Ending::WouldRun => (&mut self.summary.ran, Phase::Rebuilt),
        };
        *count += 1;
        self.order.end(job.index, phase);
    }

    fn record(&mut self, job: &Job, mut report: Report) {
        report.record.run = Run {
            build: self.number,
            start_us: report.began.saturating_duration_since(self.began).as_micros() as u64,
            took_us: report.duration.as_micros() as u64,
            slot: report.slot.map(|slot| slot as u16),
            cached: report.details.ending == Ending::Cached,
        };
        let node = &job.node;
        if let Some(command) = node.action.command().filter(|_| self.noted_recipes.insert(node.shared.text)) {
            let parts = key::to_stored(key::of_recipe(&command.recipe));
            self.context.state.put_note(Shelf::Recipes, node.shared.text, &parts);
        }
        self.records.insert(node.id, report.record);
        self.records.set_details(node.id, &report.details);
    }

    pub(super) fn save_state(&mut self) {
        if let Err(problem) = self.context.state.save(self.records) {
            (self.observer)(Event::Warning(&problem));
        }
        self.saved = Instant::now();
    }

    /// The cache's index may be locked by another build, and the slots must not wait for that.
    fn flush_cache_aside(&mut self) {
        let Some(store) = self.context.store.clone() else { return };
        self.under_way += 1;
        let messages = self.messages.clone();
        rayon::spawn(move || {
            store.flush();
            _ = messages.send(Message::Kept);
        });
    }
}
