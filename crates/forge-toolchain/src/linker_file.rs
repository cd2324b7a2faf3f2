//! Holds the table of how libraries and objects are named, and the tests on file names that follow from it.

/// A kind of file that a linker reads, as its name shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkerFile {
    Object,
    Archive,
    /// An ELF shared library.
    Shared,
    /// A shared library of macOS.
    Dylib,
    Dll,
    /// What MinGW links against to use a DLL.
    ImportLibrary,
    MsvcObject,
    /// An archive or an import library, as Microsoft's tools name it.
    MsvcLibrary,
}

impl LinkerFile {
    pub const fn suffix(self) -> &'static str {
        match self {
            Self::Object => ".o",
            Self::Archive => ".a",
            Self::Shared => ".so",
            Self::Dylib => ".dylib",
            Self::Dll => ".dll",
            Self::ImportLibrary => ".dll.a",
            Self::MsvcObject => ".obj",
            Self::MsvcLibrary => ".lib",
        }
    }

    /// The file that `-lNAME` finds: `libz.a` for `z`.
    pub fn file_name(self, name: &str) -> String {
        format!("lib{name}{}", self.suffix())
    }

    /// The reverse of [`LinkerFile::file_name`]: `z` for `libz.a`.
    pub fn link_name(self, file: &str) -> Option<&str> {
        file.strip_prefix("lib")?.strip_suffix(self.suffix())
    }

    /// Whether `file` ends in this kind's suffix.
    pub fn matches(self, file: impl AsRef<[u8]>) -> bool {
        file.as_ref().ends_with(self.suffix().as_bytes())
    }

    /// Whether `word` is named like an object or a library of an ELF system, with or without a version.
    pub fn is_elf_name(word: &str) -> bool {
        [Self::Archive, Self::Shared, Self::Object]
            .iter()
            .any(|kind| kind.matches(word))
            || word.contains(".so.")
    }
}

/// Whether an entry of `libs` is a path rather than a name for `-l`.
pub fn names_a_file(text: &str) -> bool {
    use LinkerFile::{Dll, Dylib, MsvcLibrary};
    let has_suffix = LinkerFile::is_elf_name(text)
        || [MsvcLibrary, Dll, Dylib]
            .iter()
            .any(|kind| kind.matches(text));
    !text.starts_with(':') && (text.contains(['/', '\\']) || has_suffix)
}

/// Whether `path` is named like a shared library of an ELF system, with or without a version.
pub fn is_shared_library(path: &std::path::Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    LinkerFile::Shared.matches(name) || has_version(name)
}

fn has_version(name: &[u8]) -> bool {
    name.windows(5)
        .any(|part| part.starts_with(b".so.") && part[4].is_ascii_digit())
}

/// Whether a word among link flags is an object or a library. Such a word may be anything, so a shared library's
/// version must start with a digit.
pub(crate) fn is_linker_input(name: &[u8]) -> bool {
    use LinkerFile::{Archive, Dll, Dylib, MsvcLibrary, MsvcObject, Object, Shared};
    [Object, MsvcObject, Archive, Shared, MsvcLibrary, Dll, Dylib]
        .iter()
        .any(|kind| kind.matches(name))
        || has_version(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_gives_back_its_link_name() {
        assert_eq!(LinkerFile::ImportLibrary.file_name("z"), "libz.dll.a");
        assert_eq!(LinkerFile::Shared.link_name("libz.so"), Some("z"));
        assert_eq!(LinkerFile::Shared.link_name("libz.so.1"), None);
    }

    #[test]
    fn files_are_told_from_names() {
        assert!(names_a_file("libz.so.1") && names_a_file("vendor/z"));
        assert!(!names_a_file("z") && !names_a_file(":libz.a"));
        assert!(is_linker_input(b"libz.so.1") && !is_linker_input(b"libz.so.map"));
    }
}
