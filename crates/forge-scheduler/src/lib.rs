//! Decides which actions are stale and runs them in parallel.
