//! Makes a sanitizer's finding fail the test in which it occurs.

use std::process::Command;

use forge_base::{FilePath, Product};
use forge_toolchain::diagnostics::sanitizers::{self, HALTING_VARIABLE};

/// Has `command`, which starts `test`, stop at a sanitizer's first finding.
pub(crate) fn halt_at_findings(command: &mut Command, test: &Product) {
    let given = match test.env.iter().rfind(|(name, _)| name == HALTING_VARIABLE) {
        Some((_, declared)) => Some(declared.clone()),
        None => std::env::var_os(HALTING_VARIABLE),
    };
    command.env(
        HALTING_VARIABLE,
        sanitizers::halting_options(given.as_deref()),
    );
}

/// Whether `log` has a sanitizer's report. The exit status does not always tell: the finding may be
/// in a child process, or in a test that is meant to fail.
pub(crate) fn has_finding(test: &Product, log: &[u8]) -> bool {
    let is_instrumented = |file: &FilePath| {
        std::fs::read(file).is_ok_and(|bytes| sanitizers::is_instrumented(&bytes))
    };
    let plain = anstream::adapter::strip_bytes(log).into_vec();
    sanitizers::has_report(&plain) && test.files.iter().any(is_instrumented)
}
