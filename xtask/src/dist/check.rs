//! Installs forge in each way, into a temporary folder, and builds a project with it.

use std::path::Path;

use anyhow::{Result, ensure};

use super::{package, tarball_name};
use crate::shell::{self, Run, command, root, target};

pub(crate) fn install_check(debug: bool) -> Result<()> {
    let (packages, home) = (package()?, tempfile::tempdir()?);
    let home = home.path();
    command("tar", home)
        .arg("-xzf")
        .arg(&packages.tarball)
        .show()?;
    let unpacked = home.join(tarball_name());
    try_out(&unpacked.join("forge"), "the tarball")?;
    check_share(&unpacked, &unpacked.join("share"))?;

    let tools = target("dist-tools");
    if !tools.join("pipx").is_dir() {
        shell::pip_install(&tools, &["pipx==1.*"])?;
    }
    command("python3", home)
        .args(["-m", "pipx", "install"])
        .arg(&packages.wheel)
        .env("PYTHONPATH", &tools)
        .env("PIPX_HOME", home.join("pipx"))
        .env("PIPX_BIN_DIR", home.join("local/bin"))
        .env("PIPX_MAN_DIR", home.join("local/man"))
        .text()?;
    try_out(&home.join("local/bin/forge"), "pipx")?;
    ensure!(
        home.join("local/man/man1/forge.1").exists(),
        "pipx installed no manual page"
    );
    check_share(
        &home.join("local/bin"),
        &home.join("pipx/venvs/forge-cbuild/share"),
    )?;

    // The package goes into a root of its own, which has no libc6 on record.
    let system = home.join("system");
    shell::write(&system.join("var/lib/dpkg/status"), "")?;
    command("dpkg", home)
        .arg("--root")
        .arg(&system)
        .args([
            "--log=dpkg.log",
            "--force-not-root",
            "--force-bad-path",
            "--force-depends",
            "--install",
        ])
        .arg(&packages.deb)
        .text()?;
    try_out(&system.join("usr/bin/forge"), "the .deb")?;
    check_share(&system.join("usr/bin"), &system.join("usr/share"))?;

    // This takes the last commit, and not the files in the checkout.
    let url = format!("file://{}", root().display());
    let mut install = shell::cargo(home);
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
    try_out(&home.join("bin/forge"), "cargo install --git")
}

/// Checks that the installed completions work with the forge in `bin`, and that the manual is there.
fn check_share(bin: &Path, share: &Path) -> Result<()> {
    let script = r#"PATH=$0:$PATH; source "$1/bash-completion/completions/forge"
        COMP_WORDS=(forge cov); COMP_CWORD=1; _forge forge cov; echo "$COMPREPLY"
        gzip -dcf "$1"/man/man1/forge-test.1*"#;
    let printed = command("bash", bin)
        .args(["-c", script])
        .args([bin, share])
        .text()?;
    ensure!(
        printed.starts_with("coverage\n") && printed.contains("junit"),
        "the completions or the manual in {} are wrong",
        share.display()
    );
    Ok(())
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
