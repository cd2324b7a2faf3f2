//! The environment variables that change what the tools write, and those that hold flags.

use std::ffi::{OsStr, OsString};

use forge_base::{Problem, World};
use forge_host::paths::{CURRENT_FOLDER, HAS_CURRENT_FOLDER};
use forge_host::{OsStrBytes, OsStringBytes};

use crate::lookup::{below_root, path_list};
use crate::{Family, Language};

#[rustfmt::skip]
const GCC_DRIVER: &[&str] = &[
    "GCC_EXEC_PREFIX", "COMPILER_PATH", "GCC_COMPARE_DEBUG", "GCC_ROOT", "BINUTILS_ROOT", "GCC_SPECS",
    "CXX_MODULE_MAPPER",
];
#[rustfmt::skip]
const CLANG_DRIVER: &[&str] = &[
    "COMPILER_PATH", "CCC_OVERRIDE_OPTIONS", "CLANG_NO_DEFAULT_CONFIG", "SDKROOT", "OBJECT_MODE", "SCE_ORBIS_SDK_DIR",
    "SCE_PROSPERO_SDK_DIR", "NCC_C_INCLUDE_PATH", "NCC_CPLUS_INCLUDE_PATH", "XCC_C_INCLUDE_PATH",
    "XCC_CPLUS_INCLUDE_PATH",
];
#[rustfmt::skip]
const LINKER: &[&str] = &[
    "LD_RUN_PATH", "GNUTARGET", "LDEMULATION", "LPATH", "ELF_PACKAGE_METADATA", "LLD_VERSION", "MOLD_DEBUG",
];
/// Read only for Apple's systems.
#[rustfmt::skip]
pub(crate) const APPLE: &[&str] = &[
    "MACOSX_DEPLOYMENT_TARGET", "IPHONEOS_DEPLOYMENT_TARGET", "TVOS_DEPLOYMENT_TARGET", "WATCHOS_DEPLOYMENT_TARGET",
    "DRIVERKIT_DEPLOYMENT_TARGET", "XROS_DEPLOYMENT_TARGET", "SDKROOT", "DEVELOPER_DIR", "TOOLCHAINS",
    "RC_DEBUG_OPTIONS", "RC_DEBUG_PREFIX_MAP", "ZERO_AR_DATE",
];
/// Read only when clang stands in for Microsoft's compiler.
pub(crate) const MSVC: &[&str] = &[
    "INCLUDE",
    "EXTERNAL_INCLUDE",
    "LIB",
    "LINK",
    "_LINK_",
    "VCToolsInstallDir",
    "VCINSTALLDIR",
];
pub(crate) const ZIG: &[&str] = &[
    "ZIG_LIB_DIR",
    "ZIG_LIBC",
    "NIX_CFLAGS_COMPILE",
    "NIX_CFLAGS_LINK",
    "NIX_LDFLAGS",
];
#[rustfmt::skip]
pub(crate) const EMSCRIPTEN: &[&str] = &[
    "EMCC_CFLAGS", "EMCC_AUTODEBUG", "EMCC_CLOSURE_ARGS", "EMCC_FORCE_STDLIBS", "EMCC_ONLY_FORCED_STDLIBS",
    "EMCC_LOCAL_PORTS", "EMCC_STRICT", "EMMAKEN_CFLAGS", "EMMAKEN_COMPILER", "EMMAKEN_JUST_CONFIGURE",
    "EMMAKEN_NO_SDK", "EM_CONFIG", "EM_CACHE", "EM_PORTS", "EM_LLVM_ROOT", "EM_LLVM_ADD_VERSION",
    "EM_CLANG_ADD_VERSION", "EM_BINARYEN_ROOT", "EM_NODE_JS", "EM_CLOSURE_COMPILER", "EM_COMPILER_WRAPPER",
];
/// Open MPI's compiled wrappers build these names at run time, so they cannot be found among their strings.
pub(crate) const COMPILED_WRAPPERS: &[&str] = &[
    "OMPI_CC",
    "OMPI_CXX",
    "OMPI_CPPFLAGS",
    "OMPI_CFLAGS",
    "OMPI_CXXFLAGS",
    "OMPI_LDFLAGS",
    "OMPI_LIBS",
];

/// These settings make a compiler cache always run the compiler. Such a cache misses changes that forge tracks, such as
/// a new header that hides another, and forge would store the cache's stale object as correct.
pub(crate) const CACHES_OFF: [(&str, Option<&str>); 4] = [
    ("CCACHE_DISABLE", Some("1")),
    ("CCACHE_NODISABLE", None),
    ("SCCACHE_RECACHE", Some("1")),
    ("BUILDCACHE_DISABLE", Some("1")),
];
/// These variables would send the list of included headers somewhere other than forge's depfile.
const DEPENDENCY_OUTPUT: [&str; 2] = ["DEPENDENCIES_OUTPUT", "SUNPRO_DEPENDENCIES"];

pub(crate) type Env = Vec<(String, Option<OsString>)>;

/// The words of a variable such as `CFLAGS`, split as a shell would. The list is empty if the variable is unset.
pub fn env_flags(world: &dyn World, name: &str) -> Result<Vec<OsString>, Problem> {
    let text = world.env(name).unwrap_or_default();
    split(&text).ok_or_else(|| {
        Problem::new(format!(
            "the variable {name} has a quote that is never closed: {}",
            text.display()
        ))
    })
}

pub(crate) fn split(text: &OsStr) -> Option<Vec<OsString>> {
    Some(
        shlex::bytes::split(text.as_bytes())?
            .into_iter()
            .map(OsString::from_vec)
            .collect(),
    )
}

/// A list of folders, with those below the root made relative so that checkouts can share results.
pub(crate) fn folder_list(world: &dyn World, name: &str) -> Option<OsString> {
    let list = world.env(name)?;
    let folders: Vec<_> = path_list(&list)
        .map(|folder| below_root(world.root(), folder))
        .collect();
    Some(OsString::from_vec(
        folders
            .iter()
            .map(|folder| folder.as_bytes())
            .collect::<Vec<_>>()
            .join(&b':'),
    ))
}

/// The name under which a tool is told its working folder. Unless the `real` one is needed, it is a name that is the
/// same in every checkout. Compilers record `PWD` as long as it leads to their working folder, even in places that no
/// prefix map affects, such as gcc's LTO data.
pub(crate) fn working_folder(world: &dyn World, real: bool) -> &OsStr {
    if real || !HAS_CURRENT_FOLDER {
        world.root().as_os_str()
    } else {
        CURRENT_FOLDER.as_ref()
    }
}

fn for_driver(world: &dyn World, family: Family, real_root: bool) -> Env {
    let names: &[&str] = if family == Family::Gcc {
        GCC_DRIVER
    } else {
        CLANG_DRIVER
    };
    let mut env = vec![(
        "PWD".to_owned(),
        Some(working_folder(world, real_root).to_owned()),
    )];
    env.extend(
        names
            .iter()
            .chain(&["SOURCE_DATE_EPOCH"])
            .map(|&name| (name.to_owned(), world.env(name))),
    );
    env.extend(DEPENDENCY_OUTPUT.map(|name| (name.to_owned(), None)));
    env
}

pub(crate) fn for_compile(
    world: &dyn World,
    family: Family,
    language: Language,
    real_root: bool,
) -> Env {
    let mut env = for_driver(world, family, real_root);
    if language.row().is_preprocessed {
        let lists = ["CPATH", language.driver().system_include_variable];
        env.extend(lists.map(|name| (name.to_owned(), folder_list(world, name))));
    }
    env
}

pub(crate) fn for_link(world: &dyn World, family: Family, real_root: bool) -> Env {
    let mut env = for_driver(world, family, real_root);
    env.push((
        "LIBRARY_PATH".to_owned(),
        folder_list(world, "LIBRARY_PATH"),
    ));
    env.extend(
        LINKER
            .iter()
            .map(|&name| (name.to_owned(), world.env(name))),
    );
    env
}

/// Returns the environment of a probe. It has the variables that choose the tools, but not the search paths, which
/// forge adds by itself.
pub(crate) fn for_probe(world: &dyn World) -> Vec<(&'static str, Option<OsString>)> {
    let passed = [
        &["PATH", "LD_LIBRARY_PATH"],
        GCC_DRIVER,
        CLANG_DRIVER,
        LINKER,
    ]
    .concat()
    .into_iter();
    let lists = [
        "CPATH",
        "C_INCLUDE_PATH",
        "CPLUS_INCLUDE_PATH",
        "OBJC_INCLUDE_PATH",
        "OBJCPLUS_INCLUDE_PATH",
    ];
    let unset = lists
        .into_iter()
        .chain(["LIBRARY_PATH", "LANGUAGE", "COLUMNS", "MAKEFLAGS"])
        .chain(DEPENDENCY_OUTPUT);
    let fixed = [
        ("LC_ALL", Some("C".into())),
        ("PWD", Some(working_folder(world, false).to_owned())),
    ];
    let fixed = fixed
        .into_iter()
        .chain(CACHES_OFF.map(|(name, value)| (name, value.map(Into::into))));
    passed
        .map(|name| (name, world.env(name)))
        .chain(unset.map(|name| (name, None)))
        .chain(fixed)
        .collect()
}
