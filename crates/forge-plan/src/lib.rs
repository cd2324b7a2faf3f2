//! Lowers forge targets to actions.
