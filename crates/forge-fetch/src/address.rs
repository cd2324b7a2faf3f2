//! A dependency's address, as a type that cannot be printed with its credentials.

use std::fmt;

use forge_net::{Secrets, without_credentials};
use sha2::{Digest, Sha256};

/// A part of a variable's value that is shorter than this, such as `https` or `git`, is not redacted by itself.
const SHORTEST_PART: usize = 8;

/// Where sources are fetched from.
///
/// `Display` and `Debug` show it as the manifest has it, with each `${env.NAME}` unexpanded, and with no
/// login and no query. Only the code that connects can get the whole text.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct SourceAddress {
    whole: String,
    written: String,
    /// What came from the environment.
    values: Vec<String>,
}

impl SourceAddress {
    /// Appends text that stands in the manifest.
    pub fn push(&mut self, text: &str) {
        self.whole += text;
        self.written += text;
    }

    /// Appends the value of an environment variable. Any such value may be a secret.
    pub fn push_variable(&mut self, name: &str, value: &str) {
        self.whole += value;
        self.written += &format!("${{env.{name}}}");
        self.values.push(value.to_owned());
    }

    pub(crate) fn expose(&self) -> &str {
        &self.whole
    }

    /// A digest that distinguishes the places that one written address may lead to. `None` if no variable affects the
    /// place.
    pub(crate) fn digest(&self) -> Option<String> {
        let place = without_credentials(&self.whole);
        if place == self.to_string() {
            return None;
        }
        let digest = Sha256::digest(place);
        Some(
            digest[..8]
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect(),
        )
    }

    /// The secrets that must be redacted from the messages of git, of servers and of the system.
    pub(crate) fn secrets(&self) -> Secrets {
        let mut secrets = forge_net::proxy_secrets();
        secrets.add_address(&self.whole);
        for value in &self.values {
            secrets.add(value);
            secrets.add(&without_credentials(value));
            for part in value
                .split(['/', ':', '@', '?', '&', '='])
                .filter(|part| part.len() >= SHORTEST_PART)
            {
                secrets.add(part);
            }
        }
        secrets
    }
}

impl fmt::Display for SourceAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Where a variable gives the scheme, the rest is still cleaned as a URL's.
        if self.written.starts_with("${env.")
            && self.whole.contains("://")
            && !self.written.contains("://")
        {
            let cleaned = without_credentials(&format!("x://{}", self.written));
            return f.write_str(&cleaned["x://".len()..]);
        }
        f.write_str(&without_credentials(&self.written))
    }
}

impl fmt::Debug for SourceAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} {:?}", self.digest())
    }
}

/// Which commit of a repository is wanted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GitReference {
    /// Whatever the repository's HEAD is.
    Head,
    Branch(String),
    Tag(String),
    Rev(String),
}

/// A [`Locator`] whose address is plain text, with no variables.
#[derive(Clone, PartialEq, Eq)]
pub enum PlainLocator {
    Git {
        url: String,
        reference: GitReference,
    },
    Archive {
        url: String,
        sha256: String,
    },
}

impl std::fmt::Debug for PlainLocator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Locator::from(self).fmt(f)
    }
}

/// Where a manifest says that sources come from, and which ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Locator {
    Git {
        address: SourceAddress,
        reference: GitReference,
    },
    Archive {
        address: SourceAddress,
        sha256: String,
    },
}

impl Locator {
    pub(crate) fn address(&self) -> &SourceAddress {
        let (Self::Git { address, .. } | Self::Archive { address, .. }) = self;
        address
    }
}

impl From<&PlainLocator> for Locator {
    fn from(origin: &PlainLocator) -> Self {
        let (PlainLocator::Git { url, .. } | PlainLocator::Archive { url, .. }) = origin;
        let mut address = SourceAddress::default();
        address.push(url);
        match origin.clone() {
            PlainLocator::Git { reference, .. } => Self::Git { address, reference },
            PlainLocator::Archive { sha256, .. } => Self::Archive { address, sha256 },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(before: &str, value: &str, after: &str) -> SourceAddress {
        let mut address = SourceAddress::default();
        address.push(before);
        address.push_variable("V", value);
        address.push(after);
        address
    }

    #[test]
    fn no_way_of_printing_shows_a_secret() {
        for (address, shown) in [
            (
                address("https://me:", "hunter2", "@host/a"),
                "https://host/a",
            ),
            (
                address("https://host/a?key=", "hunter2", ""),
                "https://host/a",
            ),
            (
                address("https://host/", "hunter2", "/a"),
                "https://host/${env.V}/a",
            ),
            (
                address("", "https://hunter2@host", "/a?key=hunter2"),
                "${env.V}/a",
            ),
        ] {
            assert_eq!(address.to_string(), shown);
            assert!(!format!("{address:?}").contains("hunter2"));
            assert!(
                !address
                    .secrets()
                    .redact(address.expose())
                    .contains("hunter2")
            );
        }
    }

    #[test]
    fn the_digest_follows_the_place_and_not_the_login() {
        let digest = |value| address("", value, "/a.git").digest();
        assert_eq!(digest("https://one@host"), digest("https://two@host"));
        assert_ne!(digest("https://host"), digest("https://other"));
        assert_eq!(address("https://", "token", "@host/a.git").digest(), None);
    }
}
