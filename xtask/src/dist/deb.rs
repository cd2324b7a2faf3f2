//! Packs the binary as a Debian package.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::binary::GLIBC;
use super::{LICENCES, PACKAGE, SUMMARY, VERSION};
use crate::shell::{self, Run, command};

/// `staged` is the tarball's folder. Returns the path of the package in `dist`.
pub(super) fn write(staged: &Path, dist: &Path) -> Result<PathBuf> {
    let tree = dist.join("deb");
    let (share, doc) = (
        tree.join("usr/share"),
        tree.join("usr/share/doc").join(PACKAGE),
    );
    shell::remove(&tree)?;
    shell::copy(&staged.join("forge"), &tree.join("usr/bin/forge"))?;
    shell::copy(&staged.join("share"), &share)?;
    // Debian's zsh does not look in `site-functions` below /usr.
    std::fs::rename(
        share.join("zsh/site-functions"),
        share.join("zsh/vendor-completions"),
    )?;
    command("gzip", &share).args(["-9nr", "man"]).text()?;
    for part in ["README.md", "docs"].into_iter().chain(LICENCES) {
        shell::copy(&staged.join(part), &doc.join(part))?;
    }
    shell::copy(&staged.join(LICENCES[0]), &doc.join("copyright"))?;

    let machine = command("dpkg", dist).arg("--print-architecture").text()?;
    let size = command("du", &tree).args(["-sk", "usr"]).text()?;
    let (machine, size) = (
        machine.trim(),
        size.split_whitespace().next().unwrap_or_default(),
    );
    let control = format!(
        "Package: {PACKAGE}\nVersion: {VERSION}\nArchitecture: {machine}\nMaintainer: The forge project\n\
         Installed-Size: {size}\nDepends: libc6 (>= {}.{})\nRecommends: g++ | clang\nSuggests: cmake, meson, git, pkg-config\n\
         Section: devel\nPriority: optional\nDescription: {SUMMARY}\n \
         forge builds from a small manifest, or builds a CMake or Meson project as it is.\n",
        GLIBC.0, GLIBC.1
    );
    shell::write(&tree.join("DEBIAN/control"), control)?;
    // The modes must not depend on the packager's umask.
    command("chmod", &tree)
        .args(["-R", "u=rwX,go=rX", "."])
        .text()?;
    let path = dist.join(format!("{PACKAGE}_{VERSION}_{machine}.deb"));
    // Older releases of dpkg cannot read zstd, which Ubuntu's would choose.
    command("dpkg-deb", dist)
        .args(["--root-owner-group", "-Zxz", "--build"])
        .args([&tree, &path])
        .text()?;
    Ok(path)
}
