//! What the threads that work send to the thread that decides.

use crate::job::{Executed, Job, Report, Verdict};
use crate::machine::SlotId;

pub(super) enum Message {
    /// `None` if the jobserver is broken.
    Token(Option<jobserver::Acquired>),
    Checked(Job, Verdict),
    /// The job's process has ended, and has left this slot.
    Executed(SlotId, Job, Box<Executed>),
    /// The job ran here, or another machine has answered for it.
    Finished(Job, Box<Report>),
    /// The job has copied the result of a duplicate.
    Reused(Job, Box<Report>),
    /// A duplicate or another machine was of no help.
    Missed(Job),
    Cancelled(Job),
}
