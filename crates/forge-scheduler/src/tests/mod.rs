//! Tests of whole builds. They run the real scheduler on a fake compiler, clock, cache and remote cache, so they can
//! place an edit or an interrupt at an exact moment and never sleep.

#![allow(
    clippy::disallowed_methods,
    reason = "the tests play the user and the compiler"
)]

mod caching;
mod disk;
mod fakes;
mod project;
mod races;
mod rebuilding;
mod stages;
