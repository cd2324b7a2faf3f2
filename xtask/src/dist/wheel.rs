//! Packs the binary as a Python wheel, for `pipx install`. The wheel holds no Python, so forge starts as fast as ever.

use std::env::consts::ARCH;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ring::digest::{SHA256, digest};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::binary::GLIBC;
use super::{LICENCES, PACKAGE, SUMMARY, VERSION};
use crate::shell;

/// `staged` is the tarball's folder. Returns the path of the wheel in `dist`.
pub(super) fn write(staged: &Path, dist: &Path) -> Result<PathBuf> {
    let stem = format!("{}-{VERSION}", PACKAGE.replace('-', "_"));
    let tag = format!("py3-none-manylinux_{}_{}_{ARCH}", GLIBC.0, GLIBC.1);
    let program = format!("{stem}.data/scripts/forge");
    let mut members = vec![(program.clone(), std::fs::read(staged.join("forge"))?)];
    let mut shared = shell::files(&staged.join("share"), &[])?;
    shared.sort();
    for file in shared {
        let name = format!("{stem}.data/data/{}", file.strip_prefix(staged)?.display());
        members.push((name, std::fs::read(file)?));
    }
    let mut metadata = format!(
        "Metadata-Version: 2.4\nName: {PACKAGE}\nVersion: {VERSION}\nSummary: {SUMMARY}\nLicense-Expression: {}\n",
        env!("CARGO_PKG_LICENSE")
    );
    for name in LICENCES {
        metadata += &format!("License-File: {name}\n");
        members.push((
            format!("{stem}.dist-info/licenses/{name}"),
            std::fs::read(staged.join(name))?,
        ));
    }
    metadata += "Description-Content-Type: text/markdown\n\n";
    metadata += &shell::read(&staged.join("README.md"))?;
    members.push((format!("{stem}.dist-info/METADATA"), metadata.into()));
    let format =
        format!("Wheel-Version: 1.0\nGenerator: xtask\nRoot-Is-Purelib: false\nTag: {tag}\n");
    members.push((format!("{stem}.dist-info/WHEEL"), format.into()));

    let (record_name, mut record) = (format!("{stem}.dist-info/RECORD"), String::new());
    for (name, bytes) in &members {
        let hash = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, bytes));
        record += &format!("{name},sha256={hash},{}\n", bytes.len());
    }
    record += &format!("{record_name},,\n");
    members.push((record_name, record.into()));

    let path = dist.join(format!("{stem}-{tag}.whl"));
    let mut zip = ZipWriter::new(File::create(&path)?);
    for (name, bytes) in members {
        let mode = if name == program { 0o755 } else { 0o644 };
        zip.start_file(name, SimpleFileOptions::default().unix_permissions(mode))?;
        zip.write_all(&bytes)?;
    }
    zip.finish()?;
    Ok(path)
}
