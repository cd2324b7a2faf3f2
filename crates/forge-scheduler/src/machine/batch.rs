//! The quick compiles whose processes have ended, and that have not been finished yet.
//!
//! Finishing a compile checks every header, folder and tool on disk again, and most of those are shared between
//! compiles. So while the slots have other work, quick compiles are finished in batches that check each file once.

use std::time::Duration;

use super::ids::ActionId;

pub(super) const SIZE: usize = 24;

/// A compile that took less than this may wait for a batch, and waits no longer than this.
pub(crate) const QUICK: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct FinishBatch {
    actions: Vec<ActionId>,
    /// When the first of them was seen here.
    since: Option<Duration>,
}

impl FinishBatch {
    pub(super) fn add(&mut self, id: ActionId) {
        self.actions.push(id);
    }

    /// Takes the batch if it is full, has waited long enough, or `slots_need_work`. That flag means that the actions
    /// which wait for these compiles could start at once.
    pub(super) fn take_if_due(
        &mut self,
        now: Duration,
        slots_need_work: bool,
    ) -> Option<Vec<ActionId>> {
        if self.actions.is_empty() {
            return None;
        }
        let waited = now - *self.since.get_or_insert(now);
        if slots_need_work || self.actions.len() >= SIZE || waited > QUICK {
            return Some(std::mem::take(self).actions);
        }
        None
    }
}
