//! Resolves forge targets, conditions, globs and usage requirements.
