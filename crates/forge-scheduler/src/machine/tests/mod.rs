//! The scheduler's decisions, tested with fakes. No test here sleeps or starts a process.

mod fake;
mod limits;
mod order;
mod sharing;
mod simulation;
mod stopping;
