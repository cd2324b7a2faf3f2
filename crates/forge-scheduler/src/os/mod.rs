//! What the scheduler needs from the host layer, in the scheduler's own terms.

pub(crate) mod process;

use std::ffi::OsString;
use std::sync::OnceLock;

use forge_host::OsStringBytes;

pub(crate) fn os_string(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// Returns text that identifies this build of forge, because another build may plan differently.
pub(crate) fn own_version() -> &'static str {
    static VERSION: OnceLock<String> = OnceLock::new();
    VERSION.get_or_init(|| {
        let stamp = forge_host::process::own_program()
            .metadata()
            .map(|meta| (meta.len(), forge_host::fs::modification_time(&meta)));
        format!("{} {:?}", env!("CARGO_PKG_VERSION"), stamp.ok())
    })
}
