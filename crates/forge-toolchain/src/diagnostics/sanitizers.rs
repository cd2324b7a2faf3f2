//! Knows how the sanitizers are configured, and how their reports and instrumented files look.

use std::ffi::{OsStr, OsString};

use memchr::memmem;

/// The variables that decide what the sanitizers report.
pub const VARIABLES: [&str; 5] = [
    "ASAN_OPTIONS",
    "UBSAN_OPTIONS",
    "TSAN_OPTIONS",
    "MSAN_OPTIONS",
    "LSAN_OPTIONS",
];

/// Each sanitizer leaves one of these names in a program or library that it has instrumented.
const SYMBOLS: [&str; 6] = [
    "__asan_init",
    "__ubsan_handle_",
    "__tsan_init",
    "__msan_init",
    "__lsan_",
    "__hwasan_init",
];

/// The variable that takes the result of [`halting_options`].
pub const HALTING_VARIABLE: &str = "UBSAN_OPTIONS";

/// Options that make a program fail at its first undefined behaviour. By default that sanitizer reports
/// a finding and lets the program succeed. The `given` options come last, and so win.
pub fn halting_options(given: Option<&OsStr>) -> OsString {
    let mut options = OsString::from("halt_on_error=1:print_stacktrace=1");
    if let Some(given) = given {
        options.push(":");
        options.push(given);
    }
    options
}

/// Whether `log` holds a sanitizer's report. Sanitizers write theirs in English in every locale.
pub fn has_report(log: &[u8]) -> bool {
    log.split(|&byte| byte == b'\n').any(|line| {
        holds(line, ": runtime error: ") || holds(line, "SUMMARY: ") && holds(line, "Sanitizer: ")
    })
}

/// Whether `contents` are those of a program or a library that a sanitizer has instrumented.
pub fn is_instrumented(contents: &[u8]) -> bool {
    contents.starts_with(b"\x7fELF") && SYMBOLS.iter().any(|name| holds(contents, name))
}

fn holds(bytes: &[u8], text: &str) -> bool {
    memmem::find(bytes, text.as_bytes()).is_some()
}
