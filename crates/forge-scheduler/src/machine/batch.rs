//! The quick compiles that have ended and are not finished yet.
//!
//! Finishing a compile looks again at every header, folder and tool, and most of those are the same
//! from one compile to the next. So quick compiles are finished in batches, where one look serves
//! them all, for as long as the slots have other work.

use std::time::Duration;

use super::actions::ActionId;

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

    /// `slots_need_work` says that what waits for these compiles could start at once.
    pub(super) fn take_if_due(&mut self, now: Duration, slots_need_work: bool) -> Option<Vec<ActionId>> {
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
