//! Holds back the commands of a pool that is full, so that they take no place in the queue for the slots.

use std::collections::BinaryHeap;

use foldhash::HashMap;
use forge_base::Pool;

use super::actions::Rank;
use super::ids::ActionId;

#[derive(Default)]
struct PoolState {
    /// The actions that are queued for a slot, or are past that and have not ended.
    admitted: Vec<ActionId>,
    waiting: BinaryHeap<Rank>,
}

#[derive(Default)]
pub(super) struct Pools {
    of_action: HashMap<ActionId, Pool>,
    by_name: HashMap<std::sync::Arc<str>, PoolState>,
}

impl Pools {
    pub(super) fn assign(&mut self, id: ActionId, pool: Pool) {
        self.of_action.insert(id, pool);
    }

    /// Whether the action may be queued now. If not, [`Pools::release`] gives it back later.
    pub(super) fn admit(&mut self, rank: Rank) -> bool {
        let Some(pool) = self.of_action.get(&rank.id()) else {
            return true;
        };
        let state = self.by_name.entry(pool.name.clone()).or_default();
        if state.admitted.contains(&rank.id()) {
            return true;
        }
        let has_room = state.admitted.len() < pool.depth as usize;
        if has_room {
            state.admitted.push(rank.id());
        } else {
            state.waiting.push(rank);
        }
        has_room
    }

    /// Frees the place of an action that has ended, and returns the action that may take it.
    pub(super) fn release(&mut self, id: ActionId) -> Option<ActionId> {
        let state = self.by_name.get_mut(&self.of_action.get(&id)?.name)?;
        let place = state.admitted.iter().position(|&other| other == id)?;
        state.admitted.swap_remove(place);
        state.waiting.pop().map(Rank::id)
    }
}
