//! Lists a commit's submodules from the commit alone. `git submodule` would also ask the user's settings,
//! and would write each address, with its login, to a file.

use std::collections::BTreeMap;

use super::repository::Repository;
use crate::retry::FetchError;

pub(super) struct Submodule {
    pub path: String,
    pub url: String,
    pub commit: String,
}

pub(super) fn list(repository: &Repository<'_>) -> Result<Vec<Submodule>, FetchError> {
    if !repository.tree.join(".gitmodules").exists() {
        return Ok(Vec::new());
    }
    let config = repository.isolated(&[
        "config",
        "--blob",
        "HEAD:.gitmodules",
        "--no-includes",
        "-z",
        "--list",
    ])?;
    let config = String::from_utf8_lossy(&config);
    let settings: BTreeMap<&str, &str> = config
        .split('\0')
        .filter_map(|pair| pair.split_once('\n'))
        .collect();
    let mut submodules = Vec::new();
    for entry in
        String::from_utf8_lossy(&repository.isolated(&["ls-tree", "-r", "-z", "HEAD"])?).split('\0')
    {
        let Some((commit, path)) = entry
            .strip_prefix("160000 commit ")
            .and_then(|rest| rest.split_once('\t'))
        else {
            continue;
        };
        let mut named = settings
            .iter()
            .filter(|(_, value)| value.trim_end_matches('/') == path);
        let Some(section) = named.find_map(|(key, _)| key.strip_suffix(".path")) else {
            continue;
        };
        let setting = |key: &str| settings.get(format!("{section}.{key}").as_str()).copied();
        if let Some(url) = setting("url")
            && setting("update") != Some("none")
        {
            let url = resolve(repository.url, url);
            submodules.push(Submodule {
                path: path.to_owned(),
                url,
                commit: commit.to_owned(),
            });
        }
    }
    Ok(submodules)
}

/// An address that starts with `./` or `../` is relative to the repository's own, as if that were a folder.
fn resolve(parent: &str, mut url: &str) -> String {
    if !url.starts_with("./") && !url.starts_with("../") {
        return url.to_owned();
    }
    let (mut base, mut separator) = (parent.trim_end_matches('/'), "/");
    loop {
        if let Some(rest) = url.strip_prefix("./") {
            url = rest;
        } else if let Some(rest) = url.strip_prefix("../") {
            url = rest;
            if let Some(end) = base.rfind('/').or_else(|| base.rfind(':')) {
                (base, separator) = (&base[..end], &base[end..=end]);
            }
        } else {
            return format!("{base}{separator}{url}");
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_relative_address_starts_at_the_repository() {
        for (parent, url, expected) in [
            (
                "https://me:pw@host/org/a.git",
                "../b.git",
                "https://me:pw@host/org/b.git",
            ),
            (
                "https://host/org/a/",
                "../../other/b",
                "https://host/other/b",
            ),
            ("git@host:a.git", "../b.git", "git@host:b.git"),
            ("/src/a", "./b", "/src/a/b"),
            ("/src/a", "https://host/b", "https://host/b"),
        ] {
            assert_eq!(super::resolve(parent, url), expected);
        }
    }
}
