//! What the tasks ask of forge's tracing: that it works here, and that its audit finds nothing.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::shell::{self, Run, command};

const PROBE: &str = r#"[project]
name = "probe"

[generate.probe]
command = ["echo"]
stdout = "probe.txt"
default = true
"#;

/// Fails where forge cannot trace. It would fall back without a word, and a task would check or time nothing.
pub(crate) fn ensure_available(forge: &Path) -> Result<()> {
    let folder = tempfile::tempdir()?;
    shell::write(&folder.path().join("forge.toml"), PROBE)?;
    let answer = command(forge, folder.path())
        .arg("why")
        .env("FORGE_CACHE_DIR", folder.path().join("cache"))
        .env_remove("FORGE_TRACE")
        .text()?;
    ensure!(
        !answer.contains("Not traced"),
        "this task needs tracing, which is not available here:\n{answer}"
    );
    Ok(())
}

/// Fails if a build with `FORGE_TRACE=audit` warned of files that forge does not track.
pub(crate) fn ensure_audit_passed(stderr: &str) -> Result<()> {
    let warnings: Vec<&str> = stderr
        .lines()
        .filter(|line| line.contains("warning: audit:"))
        .collect();
    ensure!(
        warnings.is_empty(),
        "the audit failed for {} commands:\n{}",
        warnings.len(),
        warnings.join("\n")
    );
    Ok(())
}
