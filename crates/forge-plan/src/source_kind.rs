//! Tells apart the sources that no C or C++ compiler takes.

use forge_base::FilePath;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SourceKind {
    /// An object that was compiled elsewhere.
    Object,
}

impl SourceKind {
    /// The kind of a source, by its extension.
    pub(crate) fn of(path: &FilePath) -> Option<Self> {
        Some(match path.extension()?.to_str()? {
            "o" | "obj" => Self::Object,
            _ => return None,
        })
    }
}
