//! The state of each action, the actions that it still waits for, and its priority.

use std::cmp::Reverse;

use forge_cache::Digest;

use super::ids::ActionId;
use super::messages::{ActionResult, Needs};

/// Every state of an action, in the order in which it may pass through them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ActionState {
    #[default]
    Unwanted,
    /// Some action before it is not done. If that one fails, it stays here.
    Waiting,
    /// It waits for nothing, and has its quick check next.
    Ready,
    QueuedForCheck,
    Checking,
    /// Another action with the same key is being brought up to date.
    WaitingForDuplicate,
    Reusing,
    QueuedForLookup,
    LookingUp,
    /// It waits for a slot or a worker.
    Queued,
    RunningRemotely,
    Running,
    QueuedForFinish,
    Finishing,
    Fresh,
    Rebuilt,
    Failed,
    Cancelled,
}

impl ActionState {
    /// Whether its outputs are up to date.
    pub(crate) fn is_done(self) -> bool {
        matches!(self, Self::Fresh | Self::Rebuilt)
    }

    pub(crate) fn has_ended(self) -> bool {
        self.is_done() || matches!(self, Self::Failed | Self::Cancelled)
    }
}

pub(crate) struct NewAction {
    pub id: ActionId,
    /// The actions that must be done first.
    pub before: Vec<ActionId>,
    pub estimated_ms: u64,
    /// Only two actions with the same hash can be duplicates.
    pub command_hash: Digest,
}

/// An action's place in a queue. The greatest goes first: the highest priority, then the earliest in the plan.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub priority: u64,
    id: Reverse<ActionId>,
}

impl Rank {
    pub(super) fn id(self) -> ActionId {
        self.id.0
    }
}

/// How many actions are waiting for an event. Only [`Actions::set_state`] updates these counts.
#[derive(Clone, Copy, Default)]
pub(super) struct UnderWay {
    pub checks: usize,
    /// Those that are running, being finished or being copied on this machine.
    pub local: usize,
    pub lookups: usize,
    pub remote_runs: usize,
}

impl UnderWay {
    fn counter(&mut self, state: ActionState) -> Option<&mut usize> {
        use ActionState::{
            Checking, Finishing, LookingUp, QueuedForFinish, Reusing, Running, RunningRemotely,
        };
        match state {
            Checking => Some(&mut self.checks),
            Reusing | Running | QueuedForFinish | Finishing => Some(&mut self.local),
            LookingUp => Some(&mut self.lookups),
            RunningRemotely => Some(&mut self.remote_runs),
            _ => None,
        }
    }
}

#[derive(Clone, Default)]
struct TrackedAction {
    state: ActionState,
    /// The longest path from its start to the end of the build, in milliseconds.
    priority: u64,
    command_hash: Digest,
    needs: Needs,
    is_forced: bool,
    /// How many of the actions that it waits for are not done.
    unfinished: usize,
    waiters: Vec<ActionId>,
}

#[derive(Default)]
pub(super) struct Actions {
    all: Vec<TrackedAction>,
    ready: Vec<ActionId>,
    under_way: UnderWay,
}

impl Actions {
    fn get_mut(&mut self, id: ActionId) -> &mut TrackedAction {
        if self.all.len() <= id.0 {
            self.all.resize(id.0 + 1, TrackedAction::default());
        }
        &mut self.all[id.0]
    }

    pub(super) fn state(&self, id: ActionId) -> ActionState {
        self.all
            .get(id.0)
            .map_or(ActionState::Unwanted, |action| action.state)
    }

    pub(super) fn set_state(&mut self, id: ActionId, state: ActionState) {
        let old = std::mem::replace(&mut self.get_mut(id).state, state);
        if let Some(count) = self.under_way.counter(old) {
            *count -= 1;
        }
        if let Some(count) = self.under_way.counter(state) {
            *count += 1;
        }
    }

    pub(super) fn under_way(&self) -> UnderWay {
        self.under_way
    }

    pub(super) fn rank(&self, id: ActionId) -> Rank {
        Rank {
            priority: self.all[id.0].priority,
            id: Reverse(id),
        }
    }

    pub(super) fn command_hash(&self, id: ActionId) -> Digest {
        self.all[id.0].command_hash
    }

    pub(super) fn needs(&self, id: ActionId) -> Needs {
        self.all[id.0].needs
    }

    pub(super) fn set_needs(&mut self, id: ActionId, needs: Needs) {
        self.get_mut(id).needs = needs;
    }

    pub(super) fn is_forced(&self, id: ActionId) -> bool {
        self.all.get(id.0).is_some_and(|action| action.is_forced)
    }

    pub(super) fn force(&mut self, id: ActionId) {
        self.get_mut(id).is_forced = true;
        if self.state(id) == ActionState::Fresh {
            self.wait_for(id, &[]);
        }
    }

    /// Adds actions to the build. `new` must list each action after its dependencies.
    pub(super) fn want(&mut self, new: &[NewAction], priority: u64) {
        for action in new {
            let tracked = self.get_mut(action.id);
            tracked.priority = priority;
            tracked.command_hash = action.command_hash;
            self.wait_for(action.id, &action.before);
        }
        for action in new.iter().rev() {
            let own = self.all[action.id.0].priority + action.estimated_ms;
            self.all[action.id.0].priority = own;
            for earlier in &action.before {
                let earlier = &mut self.all[earlier.0];
                earlier.priority = earlier.priority.max(own);
            }
        }
    }

    pub(super) fn wait_for(&mut self, id: ActionId, earlier: &[ActionId]) {
        self.set_state(id, ActionState::Waiting);
        for &earlier in earlier {
            if !self.state(earlier).is_done() {
                self.get_mut(earlier).waiters.push(id);
                self.get_mut(id).unfinished += 1;
            }
        }
        self.make_ready_if_free(id);
    }

    fn make_ready_if_free(&mut self, id: ActionId) {
        if self.all[id.0].unfinished == 0 {
            self.set_state(id, ActionState::Ready);
            self.ready.push(id);
        }
    }

    pub(super) fn take_ready(&mut self) -> Option<ActionId> {
        self.ready.pop()
    }

    pub(super) fn end(&mut self, id: ActionId, result: ActionResult) {
        let state = match result {
            ActionResult::Fresh => ActionState::Fresh,
            ActionResult::Rebuilt { .. } => ActionState::Rebuilt,
            ActionResult::Failed => ActionState::Failed,
            ActionResult::Cancelled => ActionState::Cancelled,
        };
        self.set_state(id, state);
        if state.is_done() {
            for waiter in std::mem::take(&mut self.get_mut(id).waiters) {
                self.get_mut(waiter).unfinished -= 1;
                self.make_ready_if_free(waiter);
            }
        }
    }
}
