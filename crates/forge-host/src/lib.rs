//! Everything in forge that depends on the operating system that it runs on.
//!
//! This file is the whole interface. A port to another system adds one module beside `unix` that
//! defines the same items, and names it `system` below. No other crate may use `std::os`, `libc`,
//! `rustix` or `/proc`, which `crates/clippy.toml` and `cargo xtask edges` check.

#![allow(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    reason = "this crate is what the lint sends everyone else to"
)]

mod bytes;
mod support;
#[cfg(unix)]
mod unix;
#[cfg(unix)]
use unix as system;

pub use bytes::{OsStrBytes, OsStringBytes};

/// Files: what `stat` tells beyond the portable fields, permissions, links and open folders.
pub mod fs {
    pub use crate::system::folder::{EntryStatus, OpenFolder};
    pub use crate::system::fs::{
        change_time, create_new, device, gains_privileges, inode, is_executable_by_anyone,
        is_executable_by_owner, link_count, mode, modification_time, permissions, reflink,
        set_mode, symlink, touch,
    };
    pub use crate::system::ownership::OwnerRestorer;
}

/// Paths that have a special meaning to the system.
pub mod paths {
    pub use crate::system::paths::{
        CURRENT_FOLDER, HAS_CURRENT_FOLDER, NULL_DEVICE, is_device, is_process_info, is_system_info,
    };
}

/// Facts about the machine.
pub mod machine {
    pub use crate::system::machine::{cpu_identity, load_average};
    pub use crate::system::memory::available_memory_kb;
}

/// Starting, watching and ending other processes.
pub mod process {
    pub use crate::system::descendants::kill_with_descendants;
    pub use crate::system::group::{
        Exit, ProcessGroup, await_spawns, describe_status, serve_as_watchdog, spawn,
    };
    pub use crate::system::process::{
        inherited_jobserver, is_interactive, own_program, replace_with, run_and_exit,
    };
    pub use crate::system::supervised::SupervisedProgram;
}

/// The signals that forge receives.
pub mod signals {
    pub use crate::system::signals::{catch_interrupts, on_interrupt, run_relaying_signals};
    pub use crate::system::suspend::time_suspended;
}
