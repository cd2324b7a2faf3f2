//! Gives each path the one spelling that names its node.

/// Drops `.` and doubled slashes, and folds `a/..` away without looking at the disk, as Ninja does.
pub(crate) fn canonical(path: &[u8]) -> Vec<u8> {
    let below = path.strip_prefix(b"/").unwrap_or(path);
    let parts = below.split(|&byte| byte == b'/');
    if parts
        .clone()
        .all(|part| !matches!(part, b"" | b"." | b".."))
    {
        return path.to_vec();
    }
    let mut kept: Vec<&[u8]> = Vec::new();
    for part in parts {
        match part {
            b"" | b"." => {}
            b".." if kept.last().is_some_and(|last| *last != b"..") => _ = kept.pop(),
            _ => kept.push(part),
        }
    }
    let tidy = [&path[..path.len() - below.len()], &kept.join(&b'/')].concat();
    if tidy.is_empty() { b".".to_vec() } else { tidy }
}
