//! Digests, build state and the result cache of forge.
