//! What the suffix of a file's name means to compilers and linkers.

use std::path::Path;

use forge_base::FilePath;

/// The kinds of file that a compiler preprocesses or that a source includes.
const PREPROCESSED: [&str; 19] = [
    "c", "cc", "cpp", "cxx", "c++", "C", "cppm", "S", "h", "hh", "hpp", "hxx", "h++", "inc", "inl",
    "ipp", "tcc", "def", "tab",
];

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension()
        .is_some_and(|extension| extensions.iter().any(|known| extension == *known))
}

/// Whether a preprocessor reads such a file, so that its `#line` marks count.
pub fn is_preprocessed(path: &Path) -> bool {
    has_extension(path, &PREPROCESSED)
}

/// Whether `path` is a precompiled header or module. Those hold the paths and times of their sources.
pub fn is_precompiled(path: &Path) -> bool {
    has_extension(path, &["gch", "pch", "pcm", "gcm"])
}

pub(crate) fn is_object(path: &Path) -> bool {
    has_extension(path, &["o"])
}

pub(crate) fn is_archive(name: &[u8]) -> bool {
    name.ends_with(b".a")
}

pub(crate) fn is_shared_library(name: &str) -> bool {
    name.ends_with(".so") || name.contains(".so.")
}

/// If `output` is the coverage notes of a compile, returns the file to which each run of the program
/// adds its counts.
pub fn coverage_counts_beside(output: &FilePath) -> Option<FilePath> {
    let stem = output.as_bytes().strip_suffix(b".gcno")?;
    Some(FilePath::from_bytes(&[stem, b".gcda"].concat()))
}

/// Guesses how many milliseconds it takes to compile a source of `size` bytes. C++ is far slower than
/// C, mostly because of the headers that it includes.
pub fn estimate_compile_ms(source: &Path, size: u64) -> u64 {
    if has_extension(source, &["c", "s", "S"]) {
        20 + size / 200
    } else {
        300 + size / 40
    }
}
