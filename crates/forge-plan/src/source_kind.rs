//! Tells apart the sources that no C or C++ compiler takes.

use forge_base::FilePath;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SourceKind {
    /// An object that was compiled elsewhere.
    Object,
    Nasm,
    /// A Windows resource script.
    Rc,
    /// A form for Qt's uic.
    Ui,
    /// A list of files for Qt's rcc.
    Qrc,
}

impl SourceKind {
    /// The kind of a source, by its extension.
    pub(crate) fn of(path: &FilePath) -> Option<Self> {
        Some(match path.extension()?.to_str()? {
            "o" | "obj" => Self::Object,
            "asm" | "nasm" => Self::Nasm,
            "rc" => Self::Rc,
            "ui" => Self::Ui,
            "qrc" => Self::Qrc,
            _ => return None,
        })
    }

    /// The kind that a `language` key names.
    pub(crate) fn from_name(name: &str) -> Option<Self> {
        match name {
            "nasm" => Some(Self::Nasm),
            "rc" => Some(Self::Rc),
            _ => None,
        }
    }
}
