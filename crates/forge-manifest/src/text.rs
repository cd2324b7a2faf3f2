//! Defines a string of a manifest together with the place where it is written.

use forge_base::{FilePath, Place};

#[derive(Clone, Debug)]
pub struct Text {
    pub value: String,
    pub place: Place,
}

impl Text {
    /// The folder of the manifest that holds this text.
    pub fn dir(&self) -> FilePath {
        self.place.source.path.folder().unwrap_or_default()
    }
}
