//! The languages that forge compiles, and the file names that imply them.

use std::path::Path;

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub enum Language {
    C,
    Cxx,
    /// Assembly that is not preprocessed: `.s`.
    Asm,
    /// Assembly that is preprocessed first: `.S`.
    AsmCpp,
}

impl Language {
    /// The names that [`Language::from_name`] is documented to take.
    pub const NAMES: [&'static str; 4] = ["c", "c++", "asm", "asm-cpp"];

    /// The language of a source, by its extension. `None` for a header or any other file.
    pub fn of(path: impl AsRef<Path>) -> Option<Self> {
        Some(match path.as_ref().extension()?.to_str()? {
            "c" => Self::C,
            "cc" | "cp" | "cpp" | "cxx" | "c++" | "C" | "CPP" => Self::Cxx,
            "s" => Self::Asm,
            "S" | "sx" => Self::AsmCpp,
            _ if Self::is_module_unit(&path) => Self::Cxx,
            _ => return None,
        })
    }

    /// Whether the extension is one that the interfaces of C++ modules have.
    pub fn is_module_unit(path: impl AsRef<Path>) -> bool {
        const UNITS: [&str; 6] = ["cppm", "ccm", "cxxm", "c++m", "ixx", "mpp"];
        path.as_ref()
            .extension()
            .is_some_and(|found| UNITS.iter().any(|unit| found == *unit))
    }

    /// Whether the extension is one that headers and included fragments have.
    pub fn is_header(path: impl AsRef<Path>) -> bool {
        const HEADERS: [&str; 13] = [
            "h", "hh", "hp", "hpp", "hxx", "h++", "inc", "inl", "ipp", "tcc", "tpp", "txx", "def",
        ];
        path.as_ref()
            .extension()
            .is_some_and(|found| HEADERS.iter().any(|h| found.eq_ignore_ascii_case(h)))
    }

    /// The language that a manifest or a `-x` flag names.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "c" => Self::C,
            "c++" | "cxx" | "cpp" => Self::Cxx,
            "asm" | "assembler" => Self::Asm,
            "asm-cpp" | "assembler-with-cpp" => Self::AsmCpp,
            _ => return None,
        })
    }

    pub fn is_assembly(self) -> bool {
        matches!(self, Self::Asm | Self::AsmCpp)
    }

    /// What follows `-x`.
    pub(crate) fn driver_name(self) -> &'static str {
        match self {
            Self::C => "c",
            Self::Cxx => "c++",
            Self::Asm => "assembler",
            Self::AsmCpp => "assembler-with-cpp",
        }
    }
}
