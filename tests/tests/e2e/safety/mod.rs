//! Nothing of the user's is lost, leaked or locked away.

mod modes;
mod removal;
