//! The calls that differ between operating systems.

pub(crate) mod memory;
pub(crate) mod process;
pub(crate) mod suspend;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::OnceLock;

pub(crate) fn os_string(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// The running program, even if its file has been replaced since.
fn own_program() -> PathBuf {
    let running = PathBuf::from("/proc/self/exe");
    if running.exists() {
        running
    } else {
        std::env::current_exe().unwrap_or(running)
    }
}

/// Returns text that identifies this build of forge, because another build may plan differently.
pub(crate) fn own_version() -> &'static str {
    static VERSION: OnceLock<String> = OnceLock::new();
    VERSION.get_or_init(|| {
        let stamp = own_program()
            .metadata()
            .map(|meta| (meta.size(), meta.mtime(), meta.mtime_nsec()));
        format!("{} {:?}", env!("CARGO_PKG_VERSION"), stamp.ok())
    })
}
