//! Commands, files and places that every task uses. Each error names its command or path.

use std::ffi::OsStr;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

/// The checkout.
pub(crate) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask lies in the checkout")
}

/// `path` in cargo's target folder.
pub(crate) fn target(path: impl AsRef<Path>) -> PathBuf {
    root()
        .join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
        .join(path)
}

/// A command that runs in `folder`, with none of the caller's choices of compiler flags.
pub(crate) fn command(program: impl AsRef<OsStr>, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).stdin(Stdio::null());
    for name in [
        "AR",
        "CC",
        "CXX",
        "CFLAGS",
        "CPPFLAGS",
        "CXXFLAGS",
        "LDFLAGS",
        "LD_LIBRARY_PATH",
        "MAKEFLAGS",
    ] {
        command.env_remove(name);
    }
    command
}

pub(crate) fn cargo(folder: &Path) -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(folder).stdin(Stdio::null());
    command
}

/// What cargo knows of the workspace in `folder`.
pub(crate) fn metadata(folder: &Path, more: &[&str]) -> Result<Value> {
    Ok(serde_json::from_str(
        &cargo(folder)
            .args(["metadata", "--format-version", "1"])
            .args(more)
            .text()?,
    )?)
}

/// The binary that `FORGE` names, or else a fresh release build.
pub(crate) fn forge() -> Result<PathBuf> {
    if let Some(given) = std::env::var_os("FORGE") {
        return fs::canonicalize(&given)
            .with_context(|| format!("cannot find FORGE, {}", given.display()));
    }
    cargo(root())
        .args(["build", "--release", "--package", "forge-cbuild"])
        .show()?;
    Ok(target("release/forge"))
}

/// Installs packages from PyPI into `folder`.
pub(crate) fn pip_install(folder: &Path, packages: &[&str]) -> Result<()> {
    command("python3", root())
        .args([
            "-m",
            "pip",
            "install",
            "--upgrade",
            "--only-binary",
            ":all:",
            "--target",
        ])
        .arg(folder)
        .args(packages)
        .text()
        .with_context(|| format!("cannot install {}", packages.join(", ")))?;
    Ok(())
}

pub(crate) trait Run {
    /// Runs it to success, and gives its standard output. A failure shows the end of all it printed.
    fn text(&mut self) -> Result<String>;
    /// Does the same, and gives its standard error too.
    fn text_and_stderr(&mut self) -> Result<(String, String)>;
    /// Runs it to success, with its output on the terminal.
    fn show(&mut self) -> Result<()>;
}

impl Run for Command {
    fn text(&mut self) -> Result<String> {
        Ok(self.text_and_stderr()?.0)
    }

    fn text_and_stderr(&mut self) -> Result<(String, String)> {
        let output = self
            .output()
            .with_context(|| format!("cannot start {}", self.get_program().display()))?;
        let [out, err] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        ensure!(
            output.status.success(),
            "{self:?} ended with {}\n{}\n{}",
            output.status,
            tail(&out),
            tail(&err)
        );
        Ok((out.into_owned(), err.into_owned()))
    }

    fn show(&mut self) -> Result<()> {
        let status = self
            .status()
            .with_context(|| format!("cannot start {}", self.get_program().display()))?;
        ensure!(status.success(), "{self:?} ended with {status}");
        Ok(())
    }
}

pub(crate) fn tail(text: &str) -> String {
    let lines: Vec<_> = text.lines().collect();
    lines[lines.len().saturating_sub(40)..].join("\n")
}

pub(crate) fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Writes a file, and makes its folders.
pub(crate) fn write(path: &Path, text: impl AsRef<[u8]>) -> Result<()> {
    let made = path.parent().map_or(Ok(()), fs::create_dir_all);
    made.and_then(|()| fs::write(path, text))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Removes a folder, if it is there.
pub(crate) fn remove(folder: &Path) -> Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result.with_context(|| format!("cannot remove {}", folder.display())),
    }
}

/// Every file below `folder`, but for those in the folders `except`.
pub(crate) fn files(folder: &Path, except: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in
        fs::read_dir(folder).with_context(|| format!("cannot list {}", folder.display()))?
    {
        match entry?.path() {
            path if except.contains(&path) => {}
            path if path.is_dir() => found.extend(files(&path, except)?),
            path => found.push(path),
        }
    }
    Ok(found)
}

/// Copies a file, or a folder's contents, to `to`.
pub(crate) fn copy(from: &Path, to: &Path) -> Result<()> {
    if from.is_dir() {
        for file in files(from, &[])? {
            copy(&file, &to.join(file.strip_prefix(from)?))?;
        }
        return Ok(());
    }
    let made = to.parent().map_or(Ok(()), fs::create_dir_all);
    made.and_then(|()| fs::copy(from, to))
        .with_context(|| format!("cannot copy {}", from.display()))?;
    Ok(())
}
