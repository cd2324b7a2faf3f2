//! The messages that worker threads send to the scheduling thread.

use crate::job::{Executed, Freshness, Job, JobReport};
use crate::machine::SlotId;

pub(super) enum Message {
    /// `None` if the jobserver is broken.
    Token(Option<jobserver::Acquired>),
    Checked(Job, Freshness),
    /// The job's process has ended, and has left this slot.
    Executed(SlotId, Job, Box<Executed>),
    /// The job ran here, or another machine has answered for it.
    Finished(Job, Box<JobReport>),
    /// The job has copied the result of a duplicate.
    Reused(Job, Box<JobReport>),
    /// Neither a duplicate action nor a remote service gave a result.
    Missed(Job),
    Cancelled(Job),
}
