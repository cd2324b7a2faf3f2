//! The files that a compiler or linker touches, and that forge has reason not to track.

use std::path::Path;

use forge_base::is_ignored_tool_library;

/// Files and folders whose content does not reach an output.
const SYSTEM_SETTINGS: [&str; 10] = [
    // clang picks its defaults by these. The defaults that it picked are in the key.
    "/etc/debian_version",
    "/etc/os-release",
    "/usr/lib/os-release",
    // The loader's index of libraries. The libraries that a tool loads are tracked themselves.
    "/etc/ld.so.cache",
    // These decide the language and the encoding of messages.
    "/usr/lib/locale",
    "/usr/share/locale",
    "/etc/locale.alias",
    // The time zone changes only `__DATE__` and `__TIME__`, and a source that uses those is not cached.
    "/etc/localtime",
    "/usr/share/zoneinfo",
    // The terminal's description decides only the colours of messages.
    "/usr/lib/terminfo",
];

/// gcc gives these to every link. They act only under link-time optimisation, and forge tracks them there.
const LTO_HELPERS: [&str; 2] = ["liblto_plugin.so", "lto-wrapper"];

/// Whether a tool's use of the file at `path` cannot change its output. `is_read` is false if the tool only asked about
/// the file.
pub fn is_irrelevant_to_output(path: &Path, is_read: bool) -> bool {
    // Drivers look up programs that they then do not start, such as `nm` and `strip`.
    let is_unused_program = !is_read && path.parent().is_some_and(|folder| folder.ends_with("bin"));
    // clang knows a gcc installation by this file. The folders that follow from that are in the key.
    let is_landmark = !is_read && path.ends_with("crtbegin.o");
    is_unused_program
        || is_landmark
        || path.ends_with("gconv/gconv-modules.cache")
        || is_ignored_tool_library(path)
        || SYSTEM_SETTINGS
            .iter()
            .any(|setting| path.starts_with(setting))
        || LTO_HELPERS.iter().any(|helper| path.ends_with(helper))
}
