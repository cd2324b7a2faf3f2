//! What the system shows of a running process.

use std::fs;
use std::path::PathBuf;

/// A path that leads to the working folder of the thread `id`.
pub(crate) fn working_folder(id: u32) -> PathBuf {
    format!("/proc/{id}/cwd").into()
}

/// Whether the thread `id` runs a program that has one of these file names.
pub(crate) fn runs_one_of(id: u32, names: &[&str]) -> bool {
    fs::read_link(format!("/proc/{id}/exe"))
        .is_ok_and(|program| names.iter().any(|name| program.ends_with(name)))
}
