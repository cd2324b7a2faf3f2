//! Makes a sanitizer's finding fail the test in which it occurs.

use std::ffi::OsString;
use std::process::Command;

use forge_base::Product;
use memchr::memmem;

/// The variables that decide what the sanitizers report.
pub(crate) const VARIABLES: [&str; 5] = [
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

/// By default, the sanitizer of undefined behaviour reports a finding and lets the program succeed.
/// The user's own options come after forge's, and so win.
pub(crate) fn halt_at_findings(command: &mut Command, test: &Product) {
    const NAME: &str = "UBSAN_OPTIONS";
    let declared = test
        .env
        .iter()
        .rfind(|(name, _)| name == NAME)
        .map(|(_, value)| value.clone());
    let mut options = OsString::from("halt_on_error=1:print_stacktrace=1");
    if let Some(given) = declared.or_else(|| std::env::var_os(NAME)) {
        options.push(":");
        options.push(given);
    }
    command.env(NAME, options);
}

/// Whether `log` has a sanitizer's report. The exit status does not always tell: the finding may be
/// in a child process, or in a test that is meant to fail. Sanitizers are not translated.
pub(super) fn has_finding(test: &Product, log: &[u8]) -> bool {
    let is_report = |line: &[u8]| {
        let holds = |text: &str| memmem::find(line, text.as_bytes()).is_some();
        holds(": runtime error: ") || holds("SUMMARY: ") && holds("Sanitizer: ")
    };
    let is_instrumented = |file: &forge_base::FilePath| {
        let bytes = std::fs::read(file).unwrap_or_default();
        bytes.starts_with(b"\x7fELF")
            && SYMBOLS
                .iter()
                .any(|name| memmem::find(&bytes, name.as_bytes()).is_some())
    };
    let plain = anstream::adapter::strip_bytes(log).into_vec();
    plain.split(|&byte| byte == b'\n').any(is_report) && test.files.iter().any(is_instrumented)
}
