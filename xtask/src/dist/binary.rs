//! Builds the binary that is shipped. It is linked against an old glibc, so that it runs on old systems too.

use std::env::consts::ARCH;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::shell::{self, Run, command, root, target};

/// That of RHEL 8 and Debian 10.
pub(super) const GLIBC: (u32, u32) = (2, 28);

/// The binary that `FORGE` names, or else a fresh build. Either must need no later glibc than [`GLIBC`].
pub(super) fn portable() -> Result<PathBuf> {
    let binary = match std::env::var_os("FORGE") {
        Some(_) => shell::forge()?,
        None => build()?,
    };
    let needed = newest_glibc_needed(&binary)?;
    ensure!(
        needed <= GLIBC,
        "{} needs glibc {}.{}, and the packages promise {}.{}",
        binary.display(),
        needed.0,
        needed.1,
        GLIBC.0,
        GLIBC.1
    );
    Ok(binary)
}

/// zig has the headers and the symbol versions of every glibc, and cargo-zigbuild makes it cargo's C compiler and linker.
fn build() -> Result<PathBuf> {
    let tools = target("dist-tools");
    let zigbuild = tools.join("bin/cargo-zigbuild");
    if !zigbuild.is_file() {
        shell::pip_install(&tools, &["cargo-zigbuild==0.*", "ziglang==0.14.1"])?;
    }
    let triple = format!("{ARCH}-unknown-linux-gnu");
    command(zigbuild, root())
        .args([
            "zigbuild",
            "--release",
            "--locked",
            "--package",
            "forge-cbuild",
            "--target",
        ])
        .arg(format!("{triple}.{}.{}", GLIBC.0, GLIBC.1))
        .env("PYTHONPATH", &tools)
        .show()?;
    Ok(target(triple).join("release/forge"))
}

fn newest_glibc_needed(binary: &Path) -> Result<(u32, u32)> {
    let table = command("readelf", root())
        .arg("--version-info")
        .arg(binary)
        .text();
    let version = |word: &str| {
        let mut numbers = word.strip_prefix("GLIBC_")?.split('.');
        Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
    };
    let table = table.context("cannot read the binary's symbol versions")?;
    Ok(table
        .split_whitespace()
        .filter_map(version)
        .max()
        .unwrap_or_default())
}
