//! The host layer for Unix. Where it needs more than POSIX, it uses what Linux offers.

mod bytes;
pub(crate) mod descendants;
pub(crate) mod folder;
pub(crate) mod fs;
pub(crate) mod group;
pub(crate) mod machine;
pub(crate) mod memory;
pub(crate) mod ownership;
pub(crate) mod paths;
pub(crate) mod process;
pub(crate) mod signals;
pub(crate) mod supervised;
pub(crate) mod suspend;
mod wait;
