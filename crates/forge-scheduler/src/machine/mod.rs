//! The state machine that decides what a build does next. It does no I/O and reads no clock.
//!
//! The caller reports what has happened with [`Machine::handle`], and then carries out each
//! [`Command`] that [`Machine::next_command`] gives, until there is none. A command that takes time
//! is answered by a later [`Event`]. Files, processes, caches and servers are all behind those two
//! types, so the tests replace them with fakes and choose the order in which things happen.

mod actions;
mod batch;
mod duplicates;
mod ids;
mod messages;
mod pools;
mod remote_queue;
mod slots;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, BinaryHeap, VecDeque};
use std::time::Duration;

pub(crate) use actions::{ActionState, NewAction};
use actions::{Actions, Rank};
use batch::FinishBatch;
pub(crate) use batch::QUICK;
use duplicates::{Duplicates, Role};
pub(crate) use ids::{ActionId, SlotId};
pub(crate) use messages::{ActionResult, Command, Event, Needs};
use pools::Pools;
use remote_queue::RemoteQueue;
use slots::Slots;

/// How many queued commands that do not fit in memory are passed over in search of one that does.
const LOOK_PAST: usize = 64;

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    /// How many commands may run here at once.
    pub jobs: usize,
    /// How many dirty checks may be under way at once.
    pub checks: usize,
    pub keep_going: bool,
    /// Other machines can be asked, so it pays to find stale actions as early as possible.
    pub has_remote: bool,
}

pub(crate) struct Machine {
    settings: Settings,
    actions: Actions,
    to_check: BinaryHeap<Rank>,
    to_run: BTreeSet<Rank>,
    /// The queued actions that forge performs itself, with no slot.
    to_perform: Vec<ActionId>,
    /// `to_run` has run low, and has not been filled since.
    is_refilling: bool,
    slots: Slots,
    pools: Pools,
    /// The actions whose commands have failed, and that are not judged yet.
    failing: Vec<ActionId>,
    remote: RemoteQueue,
    duplicates: Duplicates,
    batch: FinishBatch,
    /// Commands that follow directly from an event.
    pending: VecDeque<Command>,
    /// No more work starts. What is under way goes on unless it is cancelled.
    is_halted: bool,
}

impl Machine {
    pub(crate) fn new(settings: Settings) -> Self {
        Self {
            settings,
            actions: Actions::default(),
            to_check: BinaryHeap::new(),
            to_run: BTreeSet::new(),
            to_perform: Vec::new(),
            is_refilling: true,
            slots: Slots::new(settings.jobs),
            pools: Pools::default(),
            failing: Vec::new(),
            remote: RemoteQueue::default(),
            duplicates: Duplicates::default(),
            batch: FinishBatch::default(),
            pending: VecDeque::new(),
            is_halted: false,
        }
    }

    /// Adds actions that were not wanted yet, each after those that it needs. `priority` is added to theirs.
    pub(crate) fn want(&mut self, new: &[NewAction], priority: u64) {
        self.actions.want(new, priority);
        for action in new {
            self.duplicates.count(action.command_hash);
        }
    }

    /// Limits the action by `pool`, besides the slots.
    pub(crate) fn assign_pool(&mut self, id: ActionId, pool: forge_base::Pool) {
        self.pools.assign(id, pool);
    }

    /// Has the action run even if it is up to date, unless it has run in this build.
    pub(crate) fn force(&mut self, id: ActionId) {
        self.actions.force(id);
    }

    pub(crate) fn is_forced(&self, id: ActionId) -> bool {
        self.actions.is_forced(id)
    }

    pub(crate) fn state(&self, id: ActionId) -> ActionState {
        self.actions.state(id)
    }

    pub(crate) fn priority(&self, id: ActionId) -> u64 {
        self.actions.rank(id).priority
    }

    /// Whether other actions may ask for this one's result.
    pub(crate) fn has_duplicates(&self, id: ActionId) -> bool {
        self.duplicates.is_leader(id)
    }

    pub(crate) fn running(&self) -> impl Iterator<Item = ActionId> {
        self.slots.running().map(|(_, id)| id)
    }

    pub(crate) fn is_checking(&self) -> bool {
        self.actions.under_way().checks > 0
    }

    pub(crate) fn remote_requests(&self) -> usize {
        let under_way = self.actions.under_way();
        under_way.lookups + under_way.remote_runs
    }

    /// Whether an event is still to come that the build must wait for. A halted build does not wait
    /// for other machines. Ask this only when [`Machine::next_command`] has no more to give.
    pub(crate) fn is_busy(&self) -> bool {
        let under_way = self.actions.under_way();
        let waits_for_others = !self.to_run.is_empty() || self.remote_requests() > 0;
        under_way.checks + under_way.local > 0 || waits_for_others && !self.is_halted
    }

    pub(crate) fn handle(&mut self, event: Event) {
        match event {
            Event::NeedsCheck(id) => {
                self.actions.set_state(id, ActionState::QueuedForCheck);
                self.to_check.push(self.actions.rank(id));
            }
            Event::Stale(id, needs) => self.on_stale(id, needs),
            Event::LateActionsWanted(id, late) => self.actions.wait_for(id, &late),
            Event::CommandEnded { id, is_quick } => {
                self.slots.vacate(id);
                if is_quick {
                    self.actions.set_state(id, ActionState::QueuedForFinish);
                    self.batch.add(id);
                } else {
                    self.actions.set_state(id, ActionState::Finishing);
                    self.pending.push_back(Command::Finish(vec![id]));
                }
            }
            Event::CommandFailed(id) => self.failing.push(id),
            Event::Missed(id) => self.on_miss(id),
            Event::Ended(id, result) => self.on_end(id, result),
            Event::TokenAcquired => self.slots.add_token(),
            Event::JobserverLost => self.slots.drop_jobserver(),
            Event::MemoryAvailable { kb } => self.slots.set_memory(kb),
            Event::Overloaded(is_overloaded) => self.slots.set_overloaded(is_overloaded),
            Event::RemoteCapacity(jobs) => self.remote.set_capacity(jobs),
            Event::PlanIsPartial(is_partial) => self.duplicates.expect_more(is_partial),
            Event::Halt { cancel } => {
                self.is_halted = true;
                for (slot, id) in self.slots.running() {
                    if cancel.contains(&id) {
                        self.pending.push_back(Command::Cancel(slot));
                    }
                }
            }
        }
    }

    /// `now` is the time since the build began.
    pub(crate) fn next_command(&mut self, now: Duration) -> Option<Command> {
        if let Some(command) = self.pending.pop_front() {
            return Some(command);
        }
        if let Some(id) = self.actions.take_ready() {
            return Some(Command::QuickCheck(id));
        }
        if !self.is_halted {
            // Workers are served before the local slots, which take what is left.
            let work = self.next_own_work().or_else(|| self.next_remote_request());
            if let Some(command) = work
                .or_else(|| self.next_start())
                .or_else(|| self.next_check())
            {
                return Some(command);
            }
        }
        if self.slots.take_spare_token() {
            return Some(Command::ReleaseToken);
        }
        let slots_need_work = self.is_halted || self.to_run.len() < self.settings.jobs;
        let batch = self.batch.take_if_due(now, slots_need_work)?;
        for &id in &batch {
            self.actions.set_state(id, ActionState::Finishing);
        }
        Some(Command::Finish(batch))
    }

    fn on_stale(&mut self, id: ActionId, needs: Needs) {
        let has_asked_for_late = self.actions.needs(id).has_late_actions;
        self.actions.set_needs(id, needs);
        if needs.has_late_actions && !has_asked_for_late {
            self.pending.push_back(Command::WantLateActions(id));
            return;
        }
        let Some(key) = needs.key else {
            return self.queue(id);
        };
        match self.duplicates.join(id, self.actions.command_hash(id), key) {
            Role::Runs => self.queue(id),
            Role::Waits => self.actions.set_state(id, ActionState::WaitingForDuplicate),
            Role::Reuses(from) => self.reuse(id, from),
        }
    }

    fn on_miss(&mut self, id: ActionId) {
        match self.actions.state(id) {
            ActionState::LookingUp => {
                self.queue_for_slot(id, self.actions.needs(id).may_run_remotely)
            }
            ActionState::RunningRemotely | ActionState::Finishing => self.queue_for_slot(id, false),
            _ => self.queue(id),
        }
    }

    fn on_end(&mut self, id: ActionId, result: ActionResult) {
        let is_reusable = result == ActionResult::Rebuilt { is_reusable: true };
        for waiter in self.duplicates.end(id, is_reusable) {
            if is_reusable {
                self.reuse(waiter, id);
            } else {
                self.queue(waiter);
            }
        }
        if result == ActionResult::Failed && !self.settings.keep_going {
            self.is_halted = true;
        }
        if let Some(next) = self.pools.release(id) {
            self.queue_for_slot(next, self.actions.needs(next).may_run_remotely);
        }
        self.actions.end(id, result);
    }

    fn reuse(&mut self, id: ActionId, from: ActionId) {
        self.actions.set_state(id, ActionState::Reusing);
        self.pending.push_back(Command::Reuse { id, from });
    }

    fn queue(&mut self, id: ActionId) {
        let needs = self.actions.needs(id);
        if !needs.runs_command {
            self.actions.set_state(id, ActionState::Queued);
            self.to_perform.push(id);
        } else if needs.may_be_in_remote_cache {
            self.actions.set_state(id, ActionState::QueuedForLookup);
            self.remote.queue_lookup(self.actions.rank(id));
        } else {
            self.queue_for_slot(id, needs.may_run_remotely);
        }
    }

    fn queue_for_slot(&mut self, id: ActionId, offer_to_workers: bool) {
        let rank = self.actions.rank(id);
        self.actions.set_state(id, ActionState::Queued);
        if !self.pools.admit(rank) {
            return;
        }
        self.to_run.insert(rank);
        if offer_to_workers {
            self.remote.offer(rank);
        }
    }

    fn next_own_work(&mut self) -> Option<Command> {
        let id = self.to_perform.pop()?;
        self.actions.set_state(id, ActionState::Finishing);
        Some(Command::Perform(id))
    }

    fn next_remote_request(&mut self) -> Option<Command> {
        let under_way = self.actions.under_way();
        if let Some(rank) = self.remote.next_lookup(under_way.lookups) {
            self.actions.set_state(rank.id(), ActionState::LookingUp);
            return Some(Command::LookUp(rank.id()));
        }
        while let Some(rank) = self.remote.next_offer(under_way.remote_runs) {
            // A local slot may have taken it since it was offered.
            if self.to_run.remove(&rank) {
                self.actions
                    .set_state(rank.id(), ActionState::RunningRemotely);
                return Some(Command::RunRemotely(rank.id()));
            }
        }
        None
    }

    fn next_start(&mut self) -> Option<Command> {
        self.failing
            .retain(|&id| self.actions.state(id) == ActionState::Finishing);
        if self.to_run.is_empty() || self.slots.is_full() || !self.failing.is_empty() {
            return None;
        }
        let memory_of = |rank: &Rank| self.actions.needs(rank.id()).memory_kb;
        let rank = *self
            .to_run
            .iter()
            .rev()
            .take(LOOK_PAST)
            .find(|rank| self.slots.fits(memory_of(rank)))?;
        // A token for a command that does not fit would be given back and asked for without end.
        if self.slots.lacks_token() {
            return self
                .slots
                .begin_token_request()
                .then_some(Command::RequestToken);
        }
        let slot = self.slots.occupy(rank.id(), memory_of(&rank));
        self.to_run.remove(&rank);
        self.actions.set_state(rank.id(), ActionState::Running);
        Some(Command::Start(rank.id(), slot))
    }

    /// Dirty checks stay only a little ahead of the slots, because they share threads with the
    /// finishing of commands. They go in bursts, since waking those threads costs as much as a check.
    fn next_check(&mut self) -> Option<Command> {
        let low_water = self.settings.checks + self.settings.jobs;
        let high_water = low_water + batch::SIZE;
        self.is_refilling = self.to_run.len()
            < if self.is_refilling {
                high_water
            } else {
                low_water
            };
        if self.actions.under_way().checks >= self.settings.checks {
            return None;
        }
        let next = *self.to_check.peek()?;
        let is_more_urgent = self
            .to_run
            .first()
            .is_none_or(|least| least.priority < next.priority);
        if !self.is_refilling && !self.settings.has_remote && !is_more_urgent {
            return None;
        }
        self.to_check.pop();
        self.actions.set_state(next.id(), ActionState::Checking);
        Some(Command::Check(next.id()))
    }
}
