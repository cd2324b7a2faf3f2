//! A toolchain and a profile, as other build systems and package finders are told of them.

use forge_toolchain::LinkerFile;

use crate::{disk, path, shell};

#[derive(Clone, Debug)]
pub struct Cross {
    /// CMake's name for the system, such as `Linux`.
    pub system: &'static str,
    pub processor: String,
}

/// A toolchain under one profile. Its paths are absolute.
#[derive(Clone, Default)]
pub struct ToolchainDescription {
    /// The name of the configuration's folder, such as `debug`.
    pub name: String,
    /// Each compiler with its leading arguments, or nothing if there is none.
    pub cc: Vec<String>,
    pub cxx: Vec<String>,
    /// What the compiler says that it is.
    pub identity: String,
    pub triple: String,
    pub cross: Option<Cross>,
    pub sysroot: Option<String>,
    pub runner: Vec<String>,
    /// The flags that forge puts before those of every target.
    pub c_flags: Vec<String>,
    pub cxx_flags: Vec<String>,
    pub asm_flags: Vec<String>,
    pub link_flags: Vec<String>,
    /// `Debug`, `Release`, `RelWithDebInfo` or `MinSizeRel`.
    pub build_type: String,
    /// Where the toolchain looks by itself.
    pub library_dirs: Vec<String>,
    pub header_dirs: Vec<String>,
}

/// This text is part of the key under which CMake's answers are stored, so it keeps the type's released name.
impl std::fmt::Debug for ToolchainDescription {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        // A new field does not compile until it is listed here.
        let Self {
            name,
            cc,
            cxx,
            identity,
            triple,
            cross,
            sysroot,
            runner,
            c_flags,
            cxx_flags,
            asm_flags,
            link_flags,
            build_type,
            library_dirs,
            header_dirs,
        } = self;
        f.debug_struct("Machine")
            .field("name", name)
            .field("cc", cc)
            .field("cxx", cxx)
            .field("identity", identity)
            .field("triple", triple)
            .field("cross", cross)
            .field("sysroot", sysroot)
            .field("runner", runner)
            .field("c_flags", c_flags)
            .field("cxx_flags", cxx_flags)
            .field("asm_flags", asm_flags)
            .field("link_flags", link_flags)
            .field("build_type", build_type)
            .field("library_dirs", library_dirs)
            .field("header_dirs", header_dirs)
            .finish()
    }
}

impl ToolchainDescription {
    pub(crate) fn flags(&self, language: &str) -> &[String] {
        match language {
            "C" => &self.c_flags,
            "CXX" => &self.cxx_flags,
            _ => &self.asm_flags,
        }
    }

    /// The CMake cache variables that select this toolchain.
    pub(crate) fn variables(&self) -> Vec<(String, String)> {
        let mut variables = vec![("CMAKE_BUILD_TYPE".to_owned(), self.build_type.clone())];
        let mut set = |name: &str, value: String| variables.push((name.to_owned(), value));
        let mut languages = Vec::new();
        for (language, compiler) in [("C", &self.cc), ("CXX", &self.cxx), ("ASM", &self.cc)] {
            if !compiler.is_empty() {
                set(&format!("CMAKE_{language}_COMPILER"), compiler.join(";"));
                if language != "ASM" {
                    languages.push(language);
                }
            }
            set(
                &format!("CMAKE_{language}_FLAGS"),
                shell::join(self.flags(language)),
            );
            set(
                &format!("CMAKE_{language}_FLAGS_{}", self.build_type.to_uppercase()),
                String::new(),
            );
        }
        set("FORGE_LANGUAGES", languages.join(";"));
        for kind in ["EXE", "SHARED", "MODULE"] {
            set(
                &format!("CMAKE_{kind}_LINKER_FLAGS"),
                shell::join(&self.link_flags),
            );
        }
        if let Some(Cross { system, processor }) = &self.cross {
            set("CMAKE_SYSTEM_NAME", (*system).to_owned());
            set("CMAKE_SYSTEM_PROCESSOR", processor.clone());
            if *system == "Generic" {
                set("CMAKE_TRY_COMPILE_TARGET_TYPE", "STATIC_LIBRARY".to_owned());
            }
            if !self.runner.is_empty() {
                set("CMAKE_CROSSCOMPILING_EMULATOR", self.runner.join(";"));
            }
            set("CMAKE_SYSTEM_PREFIX_PATH", format!("/usr/{}", self.triple));
            if *system != "Linux" && self.sysroot.is_none() {
                // Only Linux keeps the libraries of several machines apart below one prefix.
                set("CMAKE_IGNORE_PREFIX_PATH", "/;/usr;/usr/local".to_owned());
            }
        }
        if let Some(sysroot) = &self.sysroot {
            set("CMAKE_FIND_ROOT_PATH", sysroot.clone());
            set("CMAKE_FIND_ROOT_PATH_MODE_PROGRAM", "NEVER".to_owned());
        }
        variables
    }

    /// The variables that keep pkg-config from finding this machine's own libraries in a cross build.
    pub fn pkg_config_env(&self) -> Vec<(&'static str, String)> {
        let (triple, top) = (&self.triple, self.sysroot.as_deref().unwrap_or_default());
        let mut folders = vec![
            format!("{top}/usr/lib/{triple}"),
            format!("{top}/usr/{triple}/lib"),
        ];
        match &self.sysroot {
            Some(_) => folders.extend(
                ["usr/lib", "usr/lib64", "usr/local/lib", "lib"].map(|lib| format!("{top}/{lib}")),
            ),
            None if self.cross.is_none() => return Vec::new(),
            None => {}
        }
        folders.push(format!("{top}/usr/share"));
        let folders: Vec<String> = folders
            .into_iter()
            .map(|folder| folder + "/pkgconfig")
            .collect();
        let sysroot = self
            .sysroot
            .clone()
            .map(|sysroot| ("PKG_CONFIG_SYSROOT_DIR", sysroot));
        [("PKG_CONFIG_LIBDIR", folders.join(":"))]
            .into_iter()
            .chain(sysroot)
            .collect()
    }

    /// Whether the compiler searches `folder` for headers without being told.
    pub fn finds_headers_in(&self, folder: &str) -> bool {
        self.header_dirs
            .iter()
            .any(|own| path::join("/", own) == folder)
    }

    /// What follows `-l` for a library that the linker finds without being told where.
    pub(crate) fn name_of_library(&self, file: &str) -> Option<String> {
        let (folder, name) = (path::folder(file), path::name(file));
        if self
            .library_dirs
            .iter()
            .all(|own| path::join("/", own) != folder)
        {
            return None;
        }
        if let Some(name) = LinkerFile::Shared.link_name(name) {
            return Some(name.to_owned());
        }
        // CMake's packages name the versioned file, to which the plain name leads.
        let stem = name.split_once(".so.")?.0.strip_prefix("lib")?;
        let plain = format!("{folder}/{}", LinkerFile::Shared.file_name(stem));
        let real = disk::real_path(file)?;
        (disk::real_path(&plain) == Some(real)).then(|| stem.to_owned())
    }
}
