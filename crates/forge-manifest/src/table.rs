//! A table of a manifest once it is checked: a flat list of values, each with its key and its place.

use std::sync::Arc;

use forge_base::Place;

use crate::{Condition, Key, Scalar, Text};

/// Who gets a setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Reach {
    #[default]
    Private,
    Public,
    Interface,
}

impl Reach {
    /// The target itself gets it.
    pub fn is_own(self) -> bool {
        self != Self::Interface
    }

    /// The target's users get it.
    pub fn is_offered(self) -> bool {
        self != Self::Private
    }
}

/// One value, or one element of a list. `when.linux.public.properties.K = ["a", "b"]` gives two.
#[derive(Clone, Debug)]
pub struct ManifestEntry {
    pub key: Key,
    /// Where the key is written.
    pub key_place: Place,
    /// The user's own key below `key`, as in `env.NAME`.
    pub name: Option<Text>,
    /// A number is in decimal, and a boolean is `true` or `false`.
    pub text: Text,
    pub is_bool: bool,
    pub is_path: bool,
    /// It may hold variables.
    pub expands: bool,
    /// It is an element of a list, so a later entry adds to it and does not replace it.
    pub is_listed: bool,
    pub reach: Reach,
    /// The glob of the `files` table that holds it.
    pub files: Option<Text>,
    pub when: Option<Arc<Condition>>,
}

impl ManifestEntry {
    pub fn scalar(&self) -> Scalar {
        if self.is_bool {
            Scalar::Bool(self.text.value == "true")
        } else {
            Scalar::Text(self.text.value.clone())
        }
    }
}

/// A table's entries in the order in which they apply: plain ones as written, then each condition's, sorted by its
/// text.
#[derive(Clone, Debug, Default)]
pub struct Table {
    pub entries: Vec<ManifestEntry>,
}

impl Table {
    pub fn all(&self, key: Key) -> impl Iterator<Item = &ManifestEntry> {
        self.entries.iter().filter(move |entry| entry.key == key)
    }

    pub fn entry(&self, key: Key) -> Option<&ManifestEntry> {
        self.all(key).next()
    }

    pub fn text(&self, key: Key) -> Option<&str> {
        self.entry(key).map(|entry| entry.text.value.as_str())
    }

    pub fn flag(&self, key: Key) -> Option<bool> {
        self.text(key).map(|text| text == "true")
    }
}

/// A table that the user named, such as `[bin.NAME]`.
#[derive(Clone, Debug)]
pub struct NamedTable {
    pub name: Text,
    pub table: Table,
}
