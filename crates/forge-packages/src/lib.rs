//! Finds a forge project's dependencies.
