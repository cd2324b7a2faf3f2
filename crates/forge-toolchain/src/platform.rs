//! What a compiler is and what it compiles for, and how that system names its files.
//!
//! ELF systems, MinGW and Emscripten are tested. The spellings for macOS are kept here too, untested.

use std::ffi::OsString;
use std::path::Component;

use forge_base::FilePath;
use serde::{Deserialize, Serialize};

use crate::LinkerFile;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Family {
    Gcc,
    Clang,
}

impl Family {
    /// The value of `compiler` in a condition.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gcc => "gcc",
            Self::Clang => "clang",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CompilerIdentity {
    pub family: Family,
    /// Such as `12.2.0`.
    pub version: String,
    pub platform: Platform,
}

impl CompilerIdentity {
    pub fn major(&self) -> u32 {
        self.version
            .split('.')
            .next()
            .and_then(|major| major.parse().ok())
            .unwrap_or(0)
    }

    /// The flag that turns on LTO for clang. Emscripten gets full LTO, because its libraries are built only for that.
    pub(crate) fn clang_lto_flag(&self) -> &'static str {
        if self.platform.is_emscripten() {
            "-flto"
        } else {
            "-flto=thin"
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Os {
    Linux,
    Windows,
    Macos,
    /// Another Unix, such as a BSD.
    Unix,
    /// Bare metal.
    None,
}

impl Os {
    /// The value of `os` in a condition.
    pub fn name(self) -> &'static str {
        match self {
            Self::Linux => "linux",
            Self::Windows => "windows",
            Self::Macos => "macos",
            Self::Unix => "unix",
            Self::None => "none",
        }
    }

    pub fn is_unix(self) -> bool {
        matches!(self, Self::Linux | Self::Macos | Self::Unix)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Platform {
    pub os: Os,
    /// As Rust names it: `x86_64`, `x86`, `aarch64`, `arm`, `riscv64`.
    pub arch: String,
    /// As the compiler names it.
    pub triple: String,
}

/// The file names of one shared library, all without a folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedNames {
    /// What the linker writes: `libz.so.1.2.3`. On Windows it belongs beside the programs.
    pub file: String,
    /// What users record and load: `libz.so.1`. `None` on Windows.
    pub soname: Option<String>,
    /// Symlinks to make beside `file`, as (name, what it points to).
    pub links: Vec<(String, String)>,
    /// What users link against on Windows: `libz.dll.a`.
    pub import_library: Option<String>,
}

impl Platform {
    /// Whether its programs run on the machine that forge runs on.
    pub fn is_native(&self) -> bool {
        self.os.name() == std::env::consts::OS && self.arch == std::env::consts::ARCH
    }

    pub fn is_emscripten(&self) -> bool {
        self.triple.ends_with("-emscripten")
    }

    pub fn program(&self, name: &str) -> String {
        if self.is_emscripten() {
            // The extension tells the driver what to make.
            let has_one = [".js", ".mjs", ".html", ".wasm"]
                .iter()
                .any(|end| name.ends_with(end));
            return format!("{name}{}", if has_one { "" } else { ".js" });
        }
        let needs_suffix = self.os == Os::Windows && !name.ends_with(".exe");
        format!("{name}{}", if needs_suffix { ".exe" } else { "" })
    }

    pub fn static_library(&self, name: &str) -> String {
        LinkerFile::Archive.file_name(name)
    }

    pub fn module(&self, name: &str) -> String {
        let kind = if self.os == Os::Windows {
            LinkerFile::Dll
        } else {
            LinkerFile::Shared
        };
        format!("{name}{}", kind.suffix())
    }

    /// Either of `version` and `soversion` stands in for the other when that is missing.
    pub fn shared_library(
        &self,
        name: &str,
        version: Option<&str>,
        soversion: Option<&str>,
    ) -> SharedNames {
        if self.os == Os::Windows {
            return SharedNames {
                file: LinkerFile::Dll.file_name(name),
                soname: None,
                links: Vec::new(),
                import_library: Some(LinkerFile::ImportLibrary.file_name(name)),
            };
        }
        let named = |version: Option<&str>| {
            let version = version
                .map(|version| format!(".{version}"))
                .unwrap_or_default();
            match self.os {
                Os::Macos => LinkerFile::Dylib.file_name(&format!("{name}{version}")),
                _ => LinkerFile::Shared.file_name(name) + &version,
            }
        };
        let (file, soname) = (named(version.or(soversion)), named(soversion.or(version)));
        let links = [
            (soname.clone(), file.clone()),
            (named(None), soname.clone()),
        ];
        let links = links.into_iter().filter(|(name, to)| name != to).collect();
        SharedNames {
            file,
            soname: Some(soname),
            links,
            import_library: None,
        }
    }

    /// The run path by which `file` finds `folder` wherever the two are moved together. `None` if it cannot be derived
    /// from the paths: one is absolute and the other is not, or `file` lies beyond a `..`.
    pub fn run_path(&self, file: &FilePath, folder: &FilePath) -> Option<OsString> {
        let home = file
            .folder()
            .filter(|home| home.is_absolute() == folder.is_absolute())?;
        let [from, to] = [&home, folder].map(|path| {
            path.components()
                .filter(|part| *part != Component::CurDir)
                .collect::<Vec<_>>()
        });
        let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        if from[shared..].contains(&Component::ParentDir) {
            return None;
        }
        let mut path = OsString::from(if self.os == Os::Macos {
            "@loader_path"
        } else {
            "$ORIGIN"
        });
        for part in from[shared..]
            .iter()
            .map(|_| &Component::ParentDir)
            .chain(&to[shared..])
        {
            path.push("/");
            path.push(part);
        }
        Some(path)
    }

    pub(crate) fn is_elf(&self) -> bool {
        !matches!(self.os, Os::Windows | Os::Macos)
    }

    /// The driver's flag for a shared library or, with `module`, for one that is only loaded.
    pub(crate) fn shared_flag(&self, module: bool) -> &'static str {
        match (self.os, module) {
            (Os::Macos, true) => "-bundle",
            (Os::Macos, false) => "-dynamiclib",
            _ => "-shared",
        }
    }

    /// The linker's words that give a library its soname.
    pub(crate) fn soname_words(&self, soname: &str) -> [OsString; 2] {
        match self.os {
            Os::Macos => ["-install_name".into(), format!("@rpath/{soname}").into()],
            _ => ["-soname".into(), soname.into()],
        }
    }

    /// The archiver's letters for appending to a new archive with an index and no timestamps.
    pub(crate) fn archive_letters(&self) -> &'static str {
        if self.os == Os::Macos { "qcs" } else { "qcsD" }
    }

    /// The file names that `-lNAME` stands for, as (prefix, suffix), in the linker's order.
    pub(crate) fn library_patterns(&self, only_static: bool) -> Vec<(String, String)> {
        let patterns: &[&str] = match (self.os, only_static) {
            (Os::Windows, false) => &[
                "lib*.dll.a",
                "*.dll.a",
                "lib*.a",
                "*.lib",
                "lib*.lib",
                "lib*.dll",
                "*.dll",
            ],
            (Os::Windows, true) => &["lib*.a", "*.lib"],
            (Os::Macos, false) => &["lib*.tbd", "lib*.dylib", "lib*.a"],
            (_, false) => &["lib*.so", "lib*.a"],
            (_, true) => &["lib*.a"],
        };
        patterns
            .iter()
            .filter_map(|p| p.split_once('*'))
            .map(|(a, b)| (a.into(), b.into()))
            .collect()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkKind {
    #[default]
    Program,
    Shared,
    /// A library that is loaded at run time, and never linked against.
    Module,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn linux() -> Platform {
        Platform {
            os: Os::Linux,
            arch: "x86_64".into(),
            triple: "x86_64-linux-gnu".into(),
        }
    }

    #[test]
    fn a_versioned_library_has_a_chain_of_links() {
        let names = linux().shared_library("z", Some("1.2.3"), Some("1"));
        let links: Vec<_> = names
            .links
            .iter()
            .map(|(name, to)| format!("{name} {to}"))
            .collect();
        assert_eq!(links, ["libz.so.1 libz.so.1.2.3", "libz.so libz.so.1"]);
        assert_eq!(linux().shared_library("z", None, None).links, []);
    }

    #[test]
    fn run_paths_start_at_the_file() {
        let path = |file: &str, folder: &str| linux().run_path(&file.into(), &folder.into());
        assert_eq!(
            path("build/bin/app", "build/lib").unwrap(),
            "$ORIGIN/../lib"
        );
        assert_eq!(path("../b/lib/a.so", "../b/lib").unwrap(), "$ORIGIN");
        assert_eq!(path("build/app", ".").unwrap(), "$ORIGIN/..");
        assert_eq!(
            (path("../b/app", "third"), path("app", "/opt")),
            (None, None)
        );
    }
}
