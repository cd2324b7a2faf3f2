//! Holds the table of the languages that forge compiles, and the table of the drivers that compile them.
//!
//! To add a language, add a variant to [`Language`] and a row to [`LANGUAGES`]. The code that compiles and links asks the
//! row. Only the code that talks to CMake and pkg-config, and features such as C++ modules, name a language.

use std::path::Path;

use serde::Serialize;

/// The variants are in the order of the rows of the table. New ones go last, because the position is part of the key
/// of a stored probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub enum Language {
    C,
    Cxx,
    /// Assembly that is not preprocessed: `.s`.
    Asm,
    /// Assembly that is preprocessed first: `.S`.
    AsmCpp,
}

/// Everything that differs from one language to the next.
pub(crate) struct LanguageRow {
    language: Language,
    /// What a manifest or a `-x` flag may call it. The first name is the documented one.
    names: &'static [&'static str],
    /// The extensions of its sources. Case matters. The first one is given to the sources that forge writes.
    extensions: &'static [&'static str],
    /// The extensions of its module interfaces, which are sources too.
    module_extensions: &'static [&'static str],
    /// The program that compiles it.
    pub(crate) driver: DriverKind,
    /// What follows `-x` for a source.
    pub(crate) x_name: &'static str,
    /// What follows `-x` to precompile a header, if it has precompiled headers.
    pub(crate) header_x_name: Option<&'static str>,
    /// Whether the preprocessor runs, so that the compile searches for headers and writes a depfile.
    pub(crate) is_preprocessed: bool,
    /// Whether it goes straight to the assembler, so that launchers and link-time optimisation do not apply.
    is_assembly: bool,
    /// The manifest key for the flags of this language alone.
    flags_key: &'static str,
    /// The environment variable for the flags of this language alone.
    flags_variable: &'static str,
    /// The manifest key that chooses its standard, if it has standards.
    standard_key: Option<&'static str>,
}

const LANGUAGES: &[LanguageRow] = &[
    LanguageRow {
        language: Language::C,
        names: &["c"],
        extensions: &["c"],
        module_extensions: &[],
        driver: DriverKind::C,
        x_name: "c",
        header_x_name: Some("c-header"),
        is_preprocessed: true,
        is_assembly: false,
        flags_key: "c-flags",
        flags_variable: "CFLAGS",
        standard_key: Some("c-std"),
    },
    LanguageRow {
        language: Language::Cxx,
        names: &["c++", "cxx", "cpp"],
        extensions: &["cpp", "cc", "cp", "cxx", "c++", "C", "CPP"],
        module_extensions: &["cppm", "ccm", "cxxm", "c++m", "ixx", "mpp"],
        driver: DriverKind::Cxx,
        x_name: "c++",
        header_x_name: Some("c++-header"),
        is_preprocessed: true,
        is_assembly: false,
        flags_key: "cxx-flags",
        flags_variable: "CXXFLAGS",
        standard_key: Some("cxx-std"),
    },
    LanguageRow {
        language: Language::Asm,
        names: &["asm", "assembler"],
        extensions: &["s"],
        module_extensions: &[],
        driver: DriverKind::C,
        x_name: "assembler",
        header_x_name: None,
        is_preprocessed: false,
        is_assembly: true,
        flags_key: "asm-flags",
        flags_variable: "ASFLAGS",
        standard_key: None,
    },
    LanguageRow {
        language: Language::AsmCpp,
        names: &["asm-cpp", "assembler-with-cpp"],
        extensions: &["S", "sx"],
        module_extensions: &[],
        driver: DriverKind::C,
        x_name: "assembler-with-cpp",
        header_x_name: None,
        is_preprocessed: true,
        is_assembly: true,
        flags_key: "asm-flags",
        flags_variable: "ASFLAGS",
        standard_key: None,
    },
];

/// The extensions of headers and included fragments, in any case. They belong to no one language.
const HEADER_EXTENSIONS: [&str; 13] = [
    "h", "hh", "hp", "hpp", "hxx", "h++", "inc", "inl", "ipp", "tcc", "tpp", "txx", "def",
];

impl Language {
    /// The names that [`Language::from_name`] is documented to take.
    pub const NAMES: [&'static str; LANGUAGES.len()] = {
        let mut names = [""; LANGUAGES.len()];
        let mut index = 0;
        while index < names.len() {
            names[index] = LANGUAGES[index].names[0];
            index += 1;
        }
        names
    };

    pub fn all() -> impl Iterator<Item = Self> {
        LANGUAGES.iter().map(|row| row.language)
    }

    pub(crate) fn row(self) -> &'static LanguageRow {
        &LANGUAGES[self as usize]
    }

    /// The language of a source, by its extension. `None` for a header or any other file.
    pub fn of(path: impl AsRef<Path>) -> Option<Self> {
        let extension = path.as_ref().extension()?.to_str()?;
        Self::all().find(|language| {
            let row = language.row();
            row.extensions.contains(&extension) || row.module_extensions.contains(&extension)
        })
    }

    /// Whether the extension is one that the interfaces of modules have.
    pub fn is_module_unit(path: impl AsRef<Path>) -> bool {
        let mut known = LANGUAGES.iter().flat_map(|row| row.module_extensions);
        path.as_ref()
            .extension()
            .is_some_and(|found| known.any(|unit| found == *unit))
    }

    /// Whether the extension is one that headers and included fragments have.
    pub fn is_header(path: impl AsRef<Path>) -> bool {
        path.as_ref().extension().is_some_and(|found| {
            HEADER_EXTENSIONS
                .iter()
                .any(|known| found.eq_ignore_ascii_case(known))
        })
    }

    /// The language that a manifest or a `-x` flag names.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        Self::all().find(|language| language.row().names.contains(&name.as_str()))
    }

    /// The name that a manifest uses for it.
    pub fn name(self) -> &'static str {
        self.row().names[0]
    }

    /// The extension for a source that forge writes.
    pub fn extension(self) -> &'static str {
        self.row().extensions[0]
    }

    pub fn is_assembly(self) -> bool {
        self.row().is_assembly
    }

    pub fn has_precompiled_headers(self) -> bool {
        self.row().header_x_name.is_some()
    }

    /// The manifest key for the flags of this language alone, such as `c-flags`.
    pub fn flags_key(self) -> &'static str {
        self.row().flags_key
    }

    /// The environment variable for the flags of this language alone, such as `CFLAGS`.
    pub fn flags_variable(self) -> &'static str {
        self.row().flags_variable
    }

    /// The manifest key that chooses its standard, such as `c-std`.
    pub fn standard_key(self) -> Option<&'static str> {
        self.row().standard_key
    }

    /// The row of the driver that compiles it.
    pub(crate) fn driver(self) -> &'static DriverRow {
        self.row().driver.row()
    }
}

/// One of a toolchain's compiler programs. The variants are in the order of the rows of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DriverKind {
    C,
    Cxx,
}

/// Everything that differs from one driver to the next.
pub(crate) struct DriverRow {
    /// The language in which it is probed.
    pub(crate) language: Language,
    /// What messages call it, before the word "compiler".
    pub(crate) label: &'static str,
    /// The environment variable that names it. In lower case, this is its key in a `[toolchain]`.
    pub(crate) variable: &'static str,
    /// The Debian package to suggest when it is missing.
    pub(crate) package: &'static str,
    /// The environment variable that adds system include folders.
    pub(crate) system_include_variable: &'static str,
    /// The extension of the preprocessed source that `-save-temps` keeps.
    pub(crate) preprocessed_extension: &'static str,
}

pub(crate) const DRIVERS: [DriverRow; 2] = [
    DriverRow {
        language: Language::C,
        label: "C",
        variable: "CC",
        package: "gcc",
        system_include_variable: "C_INCLUDE_PATH",
        preprocessed_extension: "i",
    },
    DriverRow {
        language: Language::Cxx,
        label: "C++",
        variable: "CXX",
        package: "g++",
        system_include_variable: "CPLUS_INCLUDE_PATH",
        preprocessed_extension: "ii",
    },
];

impl DriverKind {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        DRIVERS.iter().map(|row| row.language.row().driver)
    }

    pub(crate) fn row(self) -> &'static DriverRow {
        &DRIVERS[self as usize]
    }

    /// The driver from whose name this one's is derived, when only that one is named.
    pub(crate) fn sibling(self) -> Self {
        match self {
            Self::C => Self::Cxx,
            Self::Cxx => Self::C,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_in_the_order_of_the_variants() {
        for (index, language) in Language::all().enumerate() {
            assert_eq!(language as usize, index);
        }
        for (index, driver) in DriverKind::all().enumerate() {
            assert_eq!(driver as usize, index);
        }
    }

    #[test]
    fn each_name_and_extension_leads_back_to_its_row() {
        for row in LANGUAGES {
            for name in row.names.iter().chain([&row.x_name]) {
                assert_eq!(Language::from_name(name), Some(row.language), "{name}");
            }
            for extension in row.extensions.iter().chain(row.module_extensions) {
                let file = format!("a.{extension}");
                assert_eq!(Language::of(&file), Some(row.language), "{file}");
                assert!(!Language::is_header(&file), "{file}");
            }
        }
    }

    #[test]
    fn case_matters_in_a_source_but_not_in_a_header_or_a_name() {
        assert_eq!(Language::of("a.C"), Some(Language::Cxx));
        assert_eq!(Language::of("a.S"), Some(Language::AsmCpp));
        assert_eq!(Language::of("a.H"), None);
        assert!(Language::is_header("a.H"));
        assert_eq!(Language::from_name("C++"), Some(Language::Cxx));
        assert_eq!(Language::NAMES, ["c", "c++", "asm", "asm-cpp"]);
    }
}
