//! What the user has asked for, and how each tool is told that.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use forge_base::Problem;
use forge_manifest::BuiltInProfile;

#[derive(Default)]
pub struct InPlaceSettings {
    pub profile: Option<String>,
    /// One of CMake's configure presets.
    pub preset: Option<String>,
    /// CMake's toolchain file or Meson's cross file. It is absolute.
    pub toolchain_file: Option<PathBuf>,
    pub compilers: Option<Compilers>,
    pub options: Vec<(String, String)>,
    /// It is absolute.
    pub install_prefix: Option<PathBuf>,
    /// The folder for libraries, from the prefix.
    pub install_libdir: Option<String>,
    /// The tool must download nothing.
    pub is_offline: bool,
    /// The project's folder would by itself be built in another way, so the two must not share a configuration's folder.
    pub is_second_choice: bool,
}

/// A C compiler on `PATH`, with the C++ compiler that goes with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Compilers {
    pub(crate) cc: String,
    pub(crate) cxx: String,
}

impl Compilers {
    /// Those that `--toolchain` stands for if it is `gcc` or `clang`, with any version, and no file in `cwd` has that name.
    pub fn named(name: &str, cwd: &Path) -> Option<Self> {
        let pairs = [("gcc", "g++"), ("clang", "clang++")];
        let (version, cxx) = pairs
            .iter()
            .find_map(|(cc, cxx)| Some((name.strip_prefix(cc)?, cxx)))?;
        let is_version = version.is_empty()
            || version
                .strip_prefix('-')
                .is_some_and(|it| it.parse::<u32>().is_ok());
        (is_version && !cwd.join(name).is_file()).then(|| Self {
            cc: name.into(),
            cxx: format!("{cxx}{version}"),
        })
    }
}

pub(crate) fn cmake_arguments(
    profile: Option<&BuiltInProfile>,
    settings: &InPlaceSettings,
) -> Vec<OsString> {
    let mut arguments: Vec<OsString> = Vec::new();
    if let Some(preset) = &settings.preset {
        arguments.push(format!("--preset={preset}").into());
    }
    if let Some(profile) = profile {
        let build_type = profile.cmake_build_type.unwrap_or("Debug");
        arguments.push(format!("-DCMAKE_BUILD_TYPE={build_type}").into());
        // A sanitizer or coverage is a debug build with more flags. CMake gives those to its links too.
        if profile.cmake_build_type.is_none() && profile.parent.is_some() {
            for language in ["C", "CXX"] {
                arguments.push(
                    format!(
                        "-DCMAKE_{language}_FLAGS_DEBUG=-g {}",
                        profile.flags.join(" ")
                    )
                    .into(),
                );
            }
        }
    }
    if let Some(file) = &settings.toolchain_file {
        arguments.push(with_path("-DCMAKE_TOOLCHAIN_FILE=", file));
    }
    if settings.is_offline {
        arguments.push("-DFETCHCONTENT_FULLY_DISCONNECTED=ON".into());
    }
    if let Some(prefix) = &settings.install_prefix {
        arguments.push(with_path("-DCMAKE_INSTALL_PREFIX=", prefix));
    }
    if let Some(libdir) = &settings.install_libdir {
        // Without its type, CMake may take the folder to start where it runs.
        arguments.push(format!("-DCMAKE_INSTALL_LIBDIR:PATH={libdir}").into());
    }
    arguments
}

pub(crate) fn meson_arguments(
    profile: Option<&BuiltInProfile>,
    settings: &InPlaceSettings,
) -> Result<Vec<OsString>, Problem> {
    if settings.preset.is_some() {
        return Err(Problem::new("a Meson project has no presets")
            .hint("set its options with `-D NAME=VALUE`"));
    }
    let (build_type, more): (&str, &[&str]) = match profile.map(|profile| profile.name) {
        Some("release") => ("release", &["-Db_ndebug=true"]),
        Some("relwithdebinfo") => ("debugoptimized", &["-Db_ndebug=true"]),
        Some("minsize") => ("minsize", &["-Db_ndebug=true"]),
        Some("asan") => (
            "debug",
            &["-Db_sanitize=address,undefined", "-Db_lundef=false"],
        ),
        Some("tsan") => ("debug", &["-Db_sanitize=thread", "-Db_lundef=false"]),
        Some("coverage") => ("debug", &["-Db_coverage=true"]),
        _ => ("debug", &[]),
    };
    // A later `-D` replaces an earlier one, whereas Meson refuses a `-D` beside a flag such as `--buildtype`.
    let mut arguments: Vec<OsString> = vec![format!("-Dbuildtype={build_type}").into()];
    arguments.extend(more.iter().map(Into::into));
    if let Some(file) = &settings.toolchain_file {
        arguments.push(with_path("--cross-file=", file));
    }
    if settings.is_offline {
        arguments.push("-Dwrap_mode=nodownload".into());
    }
    if let Some(prefix) = &settings.install_prefix {
        arguments.push(with_path("-Dprefix=", prefix));
    }
    if let Some(libdir) = &settings.install_libdir {
        arguments.push(format!("-Dlibdir={libdir}").into());
    }
    Ok(arguments)
}

/// `head` and `path` as one word.
pub(crate) fn with_path(head: &str, path: &Path) -> OsString {
    let mut word = OsString::from(head);
    word.push(path);
    word
}
