//! Paths as CMake has them: absolute text, with `..` folded by text as CMake folds it.

/// `path` if it is absolute, and otherwise `path` below `base`.
pub(crate) fn join(base: &str, path: &str) -> String {
    let mut parts = Vec::new();
    for part in (if path.starts_with('/') { "" } else { base })
        .split('/')
        .chain(path.split('/'))
    {
        match part {
            "" | "." => {}
            ".." => {
                parts.pop();
            }
            _ => parts.push(part),
        }
    }
    format!("/{}", parts.join("/"))
}

/// What is left of `path` below `folder`, which is empty for the folder itself.
pub(crate) fn below<'a>(path: &'a str, folder: &str) -> Option<&'a str> {
    match path.strip_prefix(folder.trim_end_matches('/'))? {
        "" => Some(""),
        rest => rest.strip_prefix('/'),
    }
}

/// Joins `start` and `rest`. `start` may be `.` and `rest` may be empty.
pub(crate) fn extend(start: &str, rest: &str) -> String {
    match (start, rest) {
        (_, "") => start.to_owned(),
        (".", _) => rest.to_owned(),
        _ => format!("{start}/{rest}"),
    }
}

pub(crate) fn folder(path: &str) -> &str {
    path.rsplit_once('/').map_or(
        ".",
        |(folder, _)| if folder.is_empty() { "/" } else { folder },
    )
}

pub(crate) fn name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

pub(crate) fn extension(path: &str) -> &str {
    name(path)
        .rsplit_once('.')
        .map_or("", |(_, extension)| extension)
}

/// The deepest folder that holds both.
pub(crate) fn common<'a>(mut folder: &'a str, other: &str) -> &'a str {
    while below(other, folder).is_none() && folder.len() > 1 {
        folder = self::folder(folder);
    }
    folder
}

/// How to reach `path` from the folder `from`.
pub(crate) fn relative(path: &str, from: &str) -> String {
    let shared = common(from, path);
    let up = below(from, shared)
        .unwrap_or_default()
        .split('/')
        .filter(|part| !part.is_empty())
        .map(|_| "..");
    let parts: Vec<&str> = up
        .chain(below(path, shared).filter(|rest| !rest.is_empty()))
        .collect();
    if parts.is_empty() {
        ".".to_owned()
    } else {
        parts.join("/")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_compared_by_whole_names() {
        assert_eq!(join("/a/b", "../c/./d"), "/a/c/d");
        assert_eq!(
            (
                below("/a/bc", "/a/b"),
                below("/a/b/c", "/a/b"),
                below("/a", "/")
            ),
            (None, Some("c"), Some("a"))
        );
        assert_eq!(
            (relative("/a/lib/x.c", "/a/b/c"), relative("/a", "/a")),
            ("../../lib/x.c".into(), ".".into())
        );
    }
}
