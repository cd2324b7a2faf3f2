//! Derives the names of a project and its targets from the names of folders and files.

/// Reduces `text` to letters, digits, `-` and `_`.
pub(super) fn plain_name(text: &str) -> String {
    let name: String = text
        .chars()
        .map(|c| {
            if c.is_ascii_alphanumeric() || c == '_' {
                c
            } else {
                '-'
            }
        })
        .collect();
    match name.trim_matches('-') {
        "" => "app".to_owned(),
        name => name.to_owned(),
    }
}

/// The name and the version in that of a folder such as `tool-1.6`, `tool_v2.0rc1` or `tool-master`.
/// A lone number, as in `sha-256`, is part of the name, unless it is a date or follows a `v`.
pub(super) fn name_and_version(folder: &str) -> (String, Option<String>) {
    for (at, _) in folder
        .match_indices(['-', '_', ' '])
        .filter(|(at, _)| *at > 0)
    {
        let rest = &folder[at + 1..];
        let number = rest.strip_prefix(['v', 'V']).unwrap_or(rest);
        let version = number
            .split(|c: char| !c.is_ascii_digit() && c != '.')
            .next()
            .unwrap_or_default();
        let version = version.trim_end_matches('.');
        let is_marked = number.len() < rest.len() && version == number;
        let is_hash = matches!(rest.len(), 7..=12 | 40)
            && rest.bytes().all(|byte| byte.is_ascii_hexdigit())
            && rest.contains(|c: char| c.is_ascii_digit())
            && rest.len() != version.len();
        if version.starts_with(|c: char| c.is_ascii_digit())
            && !is_hash
            && (version.contains('.') || version.len() >= 6 || is_marked)
        {
            return (plain_name(&folder[..at]), Some(version.to_owned()));
        }
        // This is how hosts such as GitHub name the archive of a branch or a commit.
        if folder[at..].starts_with('-') && (is_hash || ["master", "main"].contains(&rest)) {
            return (plain_name(&folder[..at]), None);
        }
    }
    (plain_name(folder), None)
}

#[cfg(test)]
mod tests {
    #[test]
    fn versions_leave_names() {
        for (folder, name, version) in [
            ("tool-1.6", "tool", Some("1.6")),
            (
                "ninja-build-1.11.1+dfsg.orig",
                "ninja-build",
                Some("1.11.1"),
            ),
            ("my_tool_v2.0rc1", "my_tool", Some("2.0")),
            ("tool-v3", "tool", Some("3")),
            ("re2-20220601", "re2", Some("20220601")),
            ("tool-master", "tool", None),
            ("tool-4a16454", "tool", None),
            ("sha-256", "sha-256", None),
            ("game-2d", "game-2d", None),
            ("bzip2", "bzip2", None),
        ] {
            assert_eq!(
                super::name_and_version(folder),
                (name.to_owned(), version.map(str::to_owned))
            );
        }
    }
}
