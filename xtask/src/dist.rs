//! Makes the release package, and checks both ways of installing forge.

use std::env::consts::{ARCH, OS};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::shell::{self, Run, command, root, target};

fn name() -> String {
    format!("forge-{}-{ARCH}-{OS}", env!("CARGO_PKG_VERSION"))
}

/// Writes the tarball, and gives its path.
pub(crate) fn package() -> Result<PathBuf> {
    let (dist, name) = (target("dist"), name());
    let staged = dist.join(&name);
    shell::remove(&staged)?;
    shell::copy(&shell::forge()?, &staged.join("forge"))?;
    for part in ["README.md", "LICENSE-MIT", "LICENSE-APACHE", "docs"] {
        shell::copy(&root().join(part), &staged.join(part))?;
    }
    let package = dist.join(format!("{name}.tar.gz"));
    let anonymous = ["--sort=name", "--owner=0", "--group=0", "--numeric-owner"];
    command("tar", &dist)
        .args(anonymous)
        .arg("-czf")
        .arg(&package)
        .arg(&name)
        .show()?;
    Ok(package)
}

pub(crate) fn install_check(debug: bool) -> Result<()> {
    let package = package()?;
    let home = tempfile::tempdir()?;
    command("tar", home.path())
        .arg("-xzf")
        .arg(package)
        .show()?;
    try_out(&home.path().join(name()).join("forge"), "the package")?;

    // This takes the last commit, and not the files in the checkout.
    let url = format!("file://{}", root().display());
    let mut install = shell::cargo(home.path());
    install.args([
        "install",
        "--locked",
        "--git",
        &url,
        "forge-cbuild",
        "--root",
        ".",
    ]);
    install
        .arg("--target-dir")
        .arg(target("install-check"))
        .args(debug.then_some("--debug"))
        .show()?;
    try_out(&home.path().join("bin/forge"), "cargo install --git")
}

/// Builds and runs a new project, as a user with an empty home folder.
fn try_out(forge: &Path, origin: &str) -> Result<()> {
    let home = tempfile::tempdir()?;
    let run = |folder: &Path, args: &[&str]| {
        let mut forge = command(forge, folder);
        forge
            .args(args)
            .env("HOME", home.path())
            .env_remove("XDG_CACHE_HOME")
            .env_remove("FORGE_CACHE_DIR")
            .text()
    };
    run(home.path(), &["new", "hello"])?;
    run(&home.path().join("hello"), &["build"])?;
    let printed = run(&home.path().join("hello"), &["run"])?;
    ensure!(
        !printed.trim().is_empty(),
        "the new project printed nothing, with forge from {origin}"
    );
    println!(
        "ok    {origin}: the new project prints {:?}",
        printed.trim()
    );
    Ok(())
}
