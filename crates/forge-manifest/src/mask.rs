//! Hides the credentials of URLs in the text that messages quote, so that no excerpt of a manifest shows one.

use std::ops::Range;

/// Returns `text` with each URL's login and query values replaced by stars. Every byte keeps its offset.
pub(crate) fn credentials(text: &str) -> String {
    let mut masked = text.as_bytes().to_vec();
    for (at, _) in text.match_indices("://") {
        let start = at + "://".len();
        let rest = text[start..]
            .split(|c: char| c.is_whitespace() || "\"'`".contains(c))
            .next();
        for secret in secrets(rest.unwrap_or_default(), text[..at].ends_with("ssh")) {
            let secret = start + secret.start..start + secret.end;
            // The name of a variable is no secret, and is what a message about it must show.
            let mut is_in_variable = false;
            for at in secret {
                is_in_variable |= text.as_bytes()[at..].starts_with(b"${");
                if !is_in_variable {
                    masked[at] = b'*';
                }
                is_in_variable &= text.as_bytes()[at] != b'}';
            }
        }
    }
    String::from_utf8_lossy(&masked).into_owned()
}

/// The secret parts of what follows a URL's `://`. The user of an SSH address is not one.
fn secrets(rest: &str, is_ssh: bool) -> Vec<Range<usize>> {
    let mut secrets = Vec::new();
    let authority = &rest[..rest.find(['/', '?']).unwrap_or(rest.len())];
    // A password may contain an unescaped `/`, although URLs do not allow it.
    let mut login_end = authority.rfind('@');
    if login_end.is_none() && authority.contains(':') {
        login_end = rest.rfind('@');
    }
    if let Some(end) = login_end {
        let start = if is_ssh {
            rest[..end].find(':').map_or(end, |colon| colon + 1)
        } else {
            0
        };
        secrets.push(start..end);
    }
    if let Some(mark) = rest.find('?') {
        let mut start = mark + 1;
        for pair in rest[start..].split('&') {
            secrets.push(start + pair.find('=').map_or(0, |equals| equals + 1)..start + pair.len());
            start += pair.len() + 1;
        }
    }
    secrets
}

#[cfg(test)]
mod tests {
    #[test]
    fn logins_and_query_values_become_stars() {
        for (text, masked) in [
            (
                "a = 'https://me:pé@host/x?key=ab&c' # d@e",
                "a = 'https://******@host/x?key=**&*' # d@e",
            ),
            ("\"http://ci:${env.P}@host\"", "\"http://***${env.P}@host\""),
            (
                "'ssh://git@host/a' 'https://host/@scope'",
                "'ssh://git@host/a' 'https://host/@scope'",
            ),
        ] {
            assert_eq!(super::credentials(text), masked);
        }
    }
}
