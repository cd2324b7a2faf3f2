//! Builds in which forge traces compiles, archives and links too, and reports each file that it does not track.

use std::path::PathBuf;

use forge_tests::Project;

/// Builds, and fails if a tool used a file that forge does not track.
pub(super) fn build(project: &Project, args: &str) {
    let run = project.clone().env("FORGE_TRACE", "audit").build(args);
    let warnings: Vec<&str> = run
        .stderr
        .lines()
        .filter(|line| line.contains("warning: audit:"))
        .collect();
    assert!(
        warnings.is_empty(),
        "the audit failed:\n{}",
        warnings.join("\n")
    );
}

/// The outputs that differ from those of an audited, uncached build in a new checkout.
pub(super) fn differences_from_clean(project: &Project) -> Vec<PathBuf> {
    let clean = project.checkout("clean");
    build(&clean, "--no-cache");
    let (ours, theirs) = (project.outputs(), clean.outputs());
    ours.keys()
        .chain(theirs.keys())
        .filter(|name| ours.get(*name) != theirs.get(*name))
        .cloned()
        .collect()
}
