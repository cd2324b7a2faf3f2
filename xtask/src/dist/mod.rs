//! Makes the release packages from one binary: a tarball, a wheel and a .deb. Nothing is published.

mod binary;
mod check;
mod deb;
mod wheel;

use std::env::consts::{ARCH, OS};
use std::path::{Path, PathBuf};

use anyhow::Result;

pub(crate) use check::install_check;

use crate::shell::{self, Run, command, root, target};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The name of the wheel and of the .deb, since `forge` is taken in both registries.
const PACKAGE: &str = "forge-cbuild";

const SUMMARY: &str = "A fast, exact build tool for C and C++";

const LICENCES: [&str; 2] = ["LICENSE-MIT", "LICENSE-APACHE"];

/// Each shell, with the place below `share` where it looks for completions.
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "bash-completion/completions/forge"),
    ("zsh", "zsh/site-functions/_forge"),
    ("fish", "fish/vendor_completions.d/forge.fish"),
];

pub(crate) struct Packages {
    pub tarball: PathBuf,
    pub wheel: PathBuf,
    pub deb: PathBuf,
}

fn tarball_name() -> String {
    format!("forge-{VERSION}-{ARCH}-{OS}")
}

pub(crate) fn package() -> Result<Packages> {
    let (dist, name) = (target("dist"), tarball_name());
    let staged = dist.join(&name);
    shell::remove(&staged)?;
    shell::copy(&binary::portable()?, &staged.join("forge"))?;
    write_share(&staged)?;
    for part in ["README.md", "docs"].into_iter().chain(LICENCES) {
        shell::copy(&root().join(part), &staged.join(part))?;
    }
    let tarball = dist.join(format!("{name}.tar.gz"));
    let anonymous = ["--sort=name", "--owner=0", "--group=0", "--numeric-owner"];
    command("tar", &dist)
        .args(anonymous)
        .arg("-czf")
        .arg(&tarball)
        .arg(&name)
        .show()?;
    Ok(Packages {
        tarball,
        wheel: wheel::write(&staged, &dist)?,
        deb: deb::write(&staged, &dist)?,
    })
}

/// Has the binary in `staged` write its manual pages and completions into `share` there.
fn write_share(staged: &Path) -> Result<()> {
    let (forge, share) = (staged.join("forge"), staged.join("share"));
    command(&forge, staged)
        .args(["manual", "share/man/man1"])
        .text()?;
    for (shell, place) in COMPLETIONS {
        // A script starts forge by its name only if `PATH` leads to the binary that wrote it.
        let script = command(&forge, staged)
            .args(["completions", shell])
            .env("PATH", staged)
            .text()?;
        shell::write(&share.join(place), script)?;
    }
    Ok(())
}
