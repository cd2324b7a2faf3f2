//! The events that the state machine receives, and the commands that it issues.

use forge_cache::Digest;

use super::ids::{ActionId, SlotId};

/// Something that has happened.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    /// What is in memory does not show that the action is up to date.
    NeedsCheck(ActionId),
    /// The dirty check found that the action must run.
    Stale(ActionId, Needs),
    /// These actions are wanted now, and the first one is checked again when they are done.
    LateActionsWanted(ActionId, Vec<ActionId>),
    /// The process has ended, so its slot is free. A quick one may wait to be finished with others.
    CommandEnded {
        id: ActionId,
        is_quick: bool,
    },
    /// A duplicate action, the remote cache or a worker gave no usable result, or the command must run once more.
    Missed(ActionId),
    Ended(ActionId, ActionResult),
    TokenAcquired,
    /// The jobserver is broken, so the number of slots alone decides from here on.
    JobserverLost,
    MemoryAvailable {
        kb: u64,
    },
    /// The action's command has failed. Nothing starts until the action is judged, since that may end the build.
    CommandFailed(ActionId),
    /// Whether the machine is so busy that only one command may run at a time.
    Overloaded(bool),
    /// How many commands may run on workers at once. It drops to zero when forge stops using the workers.
    RemoteCapacity(usize),
    /// Whether more actions may still be planned.
    PlanIsPartial(bool),
    /// Nothing more is to start, and these running commands are to be stopped.
    Halt {
        cancel: Vec<ActionId>,
    },
}

/// Something for the caller to do. Each names the event that answers it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Command {
    /// Judge the action by what is in memory, and answer at once with `Ended` or `NeedsCheck`.
    QuickCheck(ActionId),
    /// Look at the action's inputs and ask the local cache: `Ended` or `Stale`.
    Check(ActionId),
    /// Want the action's late actions, and answer at once with `LateActionsWanted` or `Ended`.
    WantLateActions(ActionId),
    /// Copy the result of a duplicate: `Ended` or `Missed`.
    Reuse {
        id: ActionId,
        from: ActionId,
    },
    /// Ask the remote cache: `Ended` or `Missed`.
    LookUp(ActionId),
    /// Have a worker run the command: `Ended` or `Missed`.
    RunRemotely(ActionId),
    /// Start the action's process: `CommandEnded`.
    Start(ActionId, SlotId),
    /// Stop the process in this slot. It still ends with `CommandEnded`.
    Cancel(SlotId),
    /// Record what these commands read and made: one `Ended` for each.
    Finish(Vec<ActionId>),
    /// Do the work of an action that has no process, and record it: `Ended`.
    Perform(ActionId),
    /// Ask the jobserver for a token: `TokenAcquired` or `JobserverLost`.
    RequestToken,
    ReleaseToken,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ActionResult {
    /// It was up to date.
    Fresh,
    /// With `is_reusable`, its duplicates may copy its outputs.
    Rebuilt {
        is_reusable: bool,
    },
    Failed,
    /// It was stopped or could not be tried, which is no failure of its own.
    Cancelled,
}

/// What it takes to bring a stale action up to date.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Needs {
    /// Its cache key, if another action with that key is sure to give the same result.
    pub key: Option<Digest>,
    /// It starts a process, and so needs a slot.
    pub runs_command: bool,
    /// The memory that the process needed the last time.
    pub memory_kb: u64,
    /// Other actions must run first, now that this one has to.
    pub has_late_actions: bool,
    pub may_be_in_remote_cache: bool,
    pub may_run_remotely: bool,
}
