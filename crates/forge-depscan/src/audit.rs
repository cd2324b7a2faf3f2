//! The files that a compiler or linker touches, and that forge has reason not to track.

use std::path::Path;

use forge_base::Recipe;

/// Files and folders whose content does not reach an output.
const IRRELEVANT: [&str; 6] = [
    // The loader's index of libraries. The libraries that a tool loads are tracked themselves.
    "/etc/ld.so.cache",
    // These decide the language and the encoding of messages.
    "/usr/lib/locale",
    "/usr/share/locale",
    "/etc/locale.alias",
    // The time zone changes only `__DATE__` and `__TIME__`, and a source that uses those is not cached.
    "/etc/localtime",
    "/usr/share/zoneinfo",
];

/// Whether a tool's use of the file at `path` cannot change its output. `is_read` is false if the tool only asked about
/// the file.
pub fn is_irrelevant_to_output(path: &Path, _is_read: bool, _recipe: &Recipe) -> bool {
    IRRELEVANT
        .iter()
        .any(|irrelevant| path.starts_with(irrelevant))
}
