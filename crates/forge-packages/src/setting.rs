//! Defines what an installed library gives its users, however it was found.

use forge_manifest::Key;

use crate::FixedValue;

/// One setting that an installed library gives its users.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LibrarySetting {
    pub key: Key,
    /// The user's own key, as in `properties.NAME`.
    pub name: Option<String>,
    pub value: FixedValue,
}
