//! Names the paths that have a special meaning to the system.

use std::path::Path;

/// An absolute path that leads every process to its own working folder. Compilers record it in
/// place of the checkout's path, so that their output is the same in every checkout.
pub const CURRENT_FOLDER: &str = "/proc/self/cwd";

/// Whether [`CURRENT_FOLDER`] works on this system.
pub const HAS_CURRENT_FOLDER: bool = cfg!(target_os = "linux");

/// A file that reads as empty and discards what is written to it.
pub const NULL_DEVICE: &str = "/dev/null";

/// Whether `path` is in the folder of devices, `/dev`.
pub fn is_device(path: impl AsRef<Path>) -> bool {
    path.as_ref().starts_with("/dev")
}

/// Whether `path` is in the kernel's view of processes, `/proc`.
pub fn is_process_info(path: impl AsRef<Path>) -> bool {
    path.as_ref().starts_with("/proc")
}

/// Whether `path` is in the kernel's view of the hardware, `/sys`.
pub fn is_system_info(path: impl AsRef<Path>) -> bool {
    path.as_ref().starts_with("/sys")
}
