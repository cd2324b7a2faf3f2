//! Reads and writes forge.lock. Version 1 is TOML with a `version`, then one `[[source]]` for each fetched dependency, by name.
//!
//! An entry repeats what the manifest asked for, so that a changed request is seen without the network.
//! A digest of the request would be shorter, but nobody could review it.
//!
//! An address is written without its login and its query, and with each `${env.NAME}` unexpanded. If such a
//! variable decides which repository is meant, `address-digest` tells when that changes. forge 0.1.0 wrote
//! whole addresses. Those are still read, and lose their credentials when the file is next written.

use std::path::Path;
use std::{fs, io};

use forge_base::{GuardedFolder, Problem};
use forge_net::without_credentials;
use serde::{Deserialize, Serialize};

use crate::{GitReference, Locator};

pub const LOCK: &str = "forge.lock";
const VERSION: u32 = 1;
const HEADING: &str = "# Written by forge. Commit it; `forge update` moves it.\n";

/// One `[[source]]` of the lock file.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pin {
    pub name: String,
    git: Option<String>,
    #[serde(rename = "address-digest")]
    address_digest: Option<String>,
    branch: Option<String>,
    tag: Option<String>,
    rev: Option<String>,
    pub commit: Option<String>,
    url: Option<String>,
    sha256: Option<String>,
}

impl Pin {
    /// The entry for `locator`, with no commit yet.
    pub(crate) fn new(name: &str, locator: &Locator) -> Self {
        let mut pin = Self {
            name: name.to_owned(),
            ..Self::default()
        };
        match locator.clone() {
            Locator::Archive { address, sha256 } => {
                (pin.url, pin.sha256) = (Some(address.to_string()), Some(sha256))
            }
            Locator::Git { address, reference } => {
                (pin.git, pin.address_digest) = (Some(address.to_string()), address.digest());
                match reference {
                    GitReference::Head => {}
                    GitReference::Branch(name) => pin.branch = Some(name),
                    GitReference::Tag(name) => pin.tag = Some(name),
                    GitReference::Rev(name) => pin.rev = Some(name),
                }
            }
        }
        pin
    }

    pub(crate) fn at(self, commit: Option<String>) -> Self {
        Self { commit, ..self }
    }

    pub(crate) fn has_credentials(&self) -> bool {
        *self != self.map_address(without_credentials)
    }

    fn map_address(&self, change: impl Fn(&str) -> String) -> Self {
        Self {
            git: self.git.as_deref().map(&change),
            url: self.url.as_deref().map(&change),
            ..self.clone()
        }
    }

    /// Whether it is the entry for `locator`, in today's form or with the whole address.
    pub(crate) fn matches_request(&self, name: &str, locator: &Locator) -> bool {
        let own = Self {
            commit: None,
            ..self.map_address(without_credentials)
        };
        let request = Self::new(name, locator);
        let expanded = request.map_address(|_| without_credentials(locator.address().expose()));
        let expanded = Self {
            address_digest: None,
            ..expanded
        };
        (own == request || own == expanded) && self.git.is_some() == self.commit.is_some()
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Document {
    version: u32,
    #[serde(default, rename = "source", skip_serializing_if = "Vec::is_empty")]
    pins: Vec<Pin>,
}

pub(crate) fn is_commit(text: &str) -> bool {
    matches!(text.len(), 40 | 64) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub(crate) fn read(root: &Path) -> Result<Vec<Pin>, Problem> {
    let text = match fs::read_to_string(root.join(LOCK)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        other => other.map_err(|error| Problem::io("read", LOCK, &error))?,
    };
    let damaged = |why: &str| {
        Problem::new(format!("{LOCK} cannot be read: {why}"))
            .hint("restore it from version control, or delete it to pin every source anew")
    };
    let table: toml::Table = text
        .parse()
        .map_err(|error: toml::de::Error| damaged(error.message()))?;
    if let Some(version) = table
        .get("version")
        .and_then(toml::Value::as_integer)
        .filter(|&v| v > VERSION.into())
    {
        return Err(Problem::new(format!(
            "{LOCK} has version {version}, and this forge knows version {VERSION}"
        ))
        .hint("it needs a newer forge"));
    }
    let document: Document = table
        .try_into()
        .map_err(|error: toml::de::Error| damaged(error.message()))?;
    match document.pins.iter().find(|pin| {
        pin.commit
            .as_deref()
            .is_some_and(|commit| !is_commit(commit))
    }) {
        Some(pin) => Err(damaged(&format!(
            "the commit of `{}` is not a full hash",
            pin.name
        ))),
        None => Ok(document.pins),
    }
}

pub(crate) fn write(root: &Path, mut pins: Vec<Pin>) -> Result<(), Problem> {
    for pin in &mut pins {
        *pin = pin.map_address(without_credentials);
    }
    pins.sort_by(|a, b| a.name.cmp(&b.name));
    let text = toml::to_string(&Document {
        version: VERSION,
        pins,
    })
    .map_err(io::Error::other);
    text.and_then(|text| {
        GuardedFolder::new(root).write(&root.join(LOCK), HEADING.to_owned() + &text)
    })
    .map_err(|error| Problem::io("write", LOCK, &error))
}
