//! Lets actions with one key share one run, as when two targets compile a source with the same flags.

use foldhash::HashMap;
use forge_cache::Digest;

use super::ids::ActionId;

/// What a stale action does about the others with its key.
pub(super) enum Role {
    Runs,
    /// It waits for the one that runs.
    Waits,
    /// It copies the result of this one.
    Reuses(ActionId),
}

enum Group {
    Running { waiters: Vec<ActionId> },
    Done { leader: ActionId },
}

#[derive(Default)]
pub(super) struct Duplicates {
    /// How many wanted actions have each command hash. Most have their own, and need no group.
    counts: HashMap<Digest, u32>,
    /// The plan is partial, so any action may yet get a duplicate.
    expects_more: bool,
    groups: HashMap<Digest, Group>,
    /// The key of each action that runs for a group.
    leaders: HashMap<ActionId, Digest>,
}

impl Duplicates {
    pub(super) fn count(&mut self, command_hash: Digest) {
        *self.counts.entry(command_hash).or_default() += 1;
    }

    pub(super) fn expect_more(&mut self, expects_more: bool) {
        self.expects_more = expects_more;
    }

    pub(super) fn is_leader(&self, id: ActionId) -> bool {
        self.leaders.contains_key(&id)
    }

    pub(super) fn join(&mut self, id: ActionId, command_hash: Digest, key: Digest) -> Role {
        if !self.expects_more
            && self
                .counts
                .get(&command_hash)
                .is_none_or(|&count| count < 2)
        {
            return Role::Runs;
        }
        match self.groups.get_mut(&key) {
            Some(Group::Running { waiters }) => {
                waiters.push(id);
                Role::Waits
            }
            Some(Group::Done { leader }) => Role::Reuses(*leader),
            None => {
                self.groups.insert(
                    key,
                    Group::Running {
                        waiters: Vec::new(),
                    },
                );
                self.leaders.insert(id, key);
                Role::Runs
            }
        }
    }

    /// Records that an action has ended, and returns the duplicates that waited for it.
    pub(super) fn end(&mut self, id: ActionId, is_reusable: bool) -> Vec<ActionId> {
        let Some(key) = self.leaders.remove(&id) else {
            return Vec::new();
        };
        let group = if is_reusable {
            self.groups.insert(key, Group::Done { leader: id })
        } else {
            self.groups.remove(&key)
        };
        match group {
            Some(Group::Running { waiters }) => waiters,
            _ => Vec::new(),
        }
    }
}
