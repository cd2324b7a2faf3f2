//! Finds the credentials in an address, and redacts them from what other programs say.

use std::ops::Range;

/// Redacting anything shorter would garble a message and protect nothing.
const SHORTEST_SECRET: usize = 3;

/// `text` with each `%XX` decoded.
pub fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8_lossy()
        .into_owned()
}

/// Where the login of a URL is, less its `@`.
fn login(url: &str) -> Option<Range<usize>> {
    let start = url.find("://")? + 3;
    let rest = &url[start..];
    let authority = &rest[..rest.find(['/', '?', '#']).unwrap_or(rest.len())];
    let host = authority.rsplit('@').next().unwrap_or(authority);
    // A password with a bare `/` ends the authority early, and leaves what looks like a bad port.
    let has_bad_port = host.rsplit_once(':').is_some_and(|(_, port)| {
        !port.ends_with(']') && !port.starts_with("${") && port.parse::<u16>().is_err()
    });
    let end = if has_bad_port {
        rest.rfind('@')
    } else {
        authority.rfind('@')
    }?;
    Some(start..start + end)
}

/// `address` without its login, query and fragment. The user of an SSH address is no secret, and stays.
/// A path, or git's `user@host:path`, is given back as it is.
pub fn without_credentials(address: &str) -> String {
    let Some((scheme, _)) = address.split_once("://") else {
        return address.to_owned();
    };
    let mut text = address.to_owned();
    if let Some(login) = login(address) {
        let user = address[login.clone()].split(':').next().unwrap_or_default();
        let kept = if scheme.contains("ssh") {
            format!("{user}@")
        } else {
            String::new()
        };
        text.replace_range(login.start..=login.end, &kept);
    }
    if scheme != "file" {
        text.truncate(text.find(['?', '#']).unwrap_or(text.len()));
    }
    text
}

/// Texts that must not be shown. It has no `Debug` and no `Display`.
#[derive(Clone, Default)]
pub struct Secrets(Vec<String>);

impl Secrets {
    pub fn add(&mut self, secret: &str) {
        for text in [secret.to_owned(), unescape(secret)] {
            if text.len() >= SHORTEST_SECRET && !self.0.contains(&text) {
                self.0.push(text);
            }
        }
        // A secret that holds another must be redacted first.
        self.0.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    }

    /// Adds the login of `address` and the values in its query.
    pub fn add_address(&mut self, address: &str) {
        let Some((scheme, rest)) = address.split_once("://") else {
            return;
        };
        if let Some(login) = login(address) {
            let (user, password) = address[login.clone()]
                .split_once(':')
                .unwrap_or((&address[login], ""));
            self.add(password);
            if !scheme.contains("ssh") {
                self.add(user);
            }
        }
        if let Some((_, query)) = rest.split_once('?') {
            for pair in query.split('&') {
                self.add(pair.split_once('=').map_or(pair, |(_, value)| value));
            }
        }
    }

    pub fn extend(&mut self, other: &Self) {
        for secret in &other.0 {
            self.add(secret);
        }
    }

    /// `text` without these secrets, and without the credentials of any other URL that it holds.
    pub fn redact(&self, text: &str) -> String {
        let ends_word = |c: char| c.is_whitespace() || "'\"`<>".contains(c);
        let mut clean = String::new();
        for piece in text.split_inclusive(ends_word) {
            let word = piece.trim_end_matches(ends_word);
            clean += &without_credentials(word);
            clean += &piece[word.len()..];
        }
        for secret in &self.0 {
            clean = clean.replace(secret, "***");
        }
        clean
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logins_and_queries_are_dropped() {
        for (given, shown) in [
            ("https://me:pw@host/a.git", "https://host/a.git"),
            ("https://token@host:8/a?sig=1#x", "https://host:8/a"),
            ("https://me:p/w@host/a", "https://host/a"),
            ("https://me:p@w@[::1]/a", "https://[::1]/a"),
            (
                "https://host:${env.PORT}/@scope/a",
                "https://host:${env.PORT}/@scope/a",
            ),
            ("ssh://git:pw@host/a", "ssh://git@host/a"),
            ("git@host:a.git", "git@host:a.git"),
            ("../what?.git", "../what?.git"),
        ] {
            assert_eq!(without_credentials(given), shown);
        }
    }

    #[test]
    fn another_programs_message_is_cleaned() {
        let mut secrets = Secrets::default();
        secrets.add_address("https://me:p%40ss@host/a?key=value1");
        let said = "p@ss value1: redirecting to 'https://x:other@mirror/b?sig=more'\n";
        assert_eq!(
            secrets.redact(said),
            "*** ***: redirecting to 'https://mirror/b'\n"
        );
    }
}
