//! The shared libraries that a compiler or linker loads, and that have no say in its output.

use std::path::Path;

/// The dynamic loader, the C and C++ run-time libraries, and those that tools load for work other than making code.
#[rustfmt::skip]
const IGNORED: &[&str] = &[
    "ld-linux-x86-64", "ld-linux-aarch64",
    "libc", "libm", "libdl", "librt", "libpthread", "libutil", "libgcc_s", "libstdc++", "libc++", "libc++abi",
    "libunwind", "libatomic", "libedit", "libtinfo", "libncurses", "libbsd", "libmd", "libffi", "libxml2",
    "libicuuc", "libicudata", "libz3", "liblzma", "libcrypto", "libjansson",
];

/// Whether a tool's use of this library is left out of keys, so that a security update to it rebuilds nothing.
pub fn is_ignored_tool_library(library: &Path) -> bool {
    let name = library.file_name().unwrap_or_default().to_string_lossy();
    name.split_once(".so")
        .is_some_and(|(stem, _)| IGNORED.contains(&stem))
}
