//! Replaces Git LFS pointers by the files that they stand for.
//!
//! This is the one filter that is applied, because the pointer names its content. A tree that still has a
//! pointer is refused: kept under its commit, it would stay wrong after git-lfs has been installed.

use std::ffi::OsStr;
use std::path::Path;

use forge_base::Problem;
use forge_host::OsStrBytes;

use super::repository::Repository;
use crate::retry::FetchError;

const POINTER_START: &[u8] = b"version https://git-lfs.github.com/spec/";
const MAX_POINTER_BYTES: u64 = 1024;

fn is_pointer(file: &Path) -> bool {
    file.symlink_metadata()
        .is_ok_and(|meta| meta.is_file() && meta.len() <= MAX_POINTER_BYTES)
        && std::fs::read(file).is_ok_and(|bytes| bytes.starts_with(POINTER_START))
}

/// Whether any file below `folder` is a pointer.
pub(crate) fn holds_lfs_pointer(folder: &Path) -> std::io::Result<bool> {
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        let path = entry.path();
        if is_pointer(&path) || (entry.file_type()?.is_dir() && holds_lfs_pointer(&path)?) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) fn download(repository: &Repository<'_>) -> Result<(), FetchError> {
    let listed = repository.isolated(&["ls-files", "-z", "--", ":(attr:filter=lfs)"])?;
    let file = |name: &[u8]| repository.tree.join(OsStr::from_bytes(name));
    let pointers: Vec<&[u8]> = listed
        .split(|&byte| byte == 0)
        .filter(|name| is_pointer(&file(name)))
        .collect();
    if pointers.is_empty() {
        return Ok(());
    }
    let mut settings = vec![
        format!("remote.origin.url={}", repository.url),
        "lfs.skipdownloaderrors=false".into(),
    ];
    // git-lfs may be installed and not set up, or be set up to leave pointers as they are.
    let filter = repository.as_user(
        &[],
        &["config", "--get-regexp", r"^filter\.lfs\.(smudge|process)$"],
        b"",
    );
    let is_set_up = filter.is_ok_and(|text| !String::from_utf8_lossy(&text).contains("--skip"));
    if !is_set_up && repository.as_user(&[], &["lfs", "version"], b"").is_ok() {
        settings.extend([
            "filter.lfs.process=git-lfs filter-process".into(),
            "filter.lfs.required=true".into(),
        ]);
    }
    // With an empty index no file counts as up to date, so each of these is written again.
    repository.transfer.retry(|| {
        repository.isolated(&["read-tree", "--empty"])?;
        repository.isolated(&["read-tree", "HEAD"])?;
        repository.as_user(
            &settings,
            &["checkout-index", "--force", "-z", "--stdin"],
            &pointers.join(&0),
        )
    })?;
    match pointers.iter().find(|name| is_pointer(&file(name))) {
        Some(name) => Err(Problem::new(format!(
            "its file `{}` is kept in Git LFS, and git gave only a pointer to it",
            String::from_utf8_lossy(name)
        ))
        .hint("install git-lfs, for example with `apt install git-lfs`")
        .into()),
        None => Ok(()),
    }
}
