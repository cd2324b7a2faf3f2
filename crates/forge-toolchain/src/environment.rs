//! The environment variables that change what the tools write, and those that hold flags.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use forge_base::{Problem, World};

use crate::lookup::{below_root, path_list};
use crate::{Family, Language};

/// The working folder under a name that is the same in every checkout. Compilers record `PWD` as
/// long as it leads to their working folder, also where no prefix map reaches, as in gcc's LTO.
pub(crate) const NEUTRAL_ROOT: &str = "/proc/self/cwd";

const GCC_DRIVER: [&str; 3] = ["GCC_EXEC_PREFIX", "COMPILER_PATH", "GCC_COMPARE_DEBUG"];
const CLANG_DRIVER: [&str; 4] =
    ["COMPILER_PATH", "CCC_OVERRIDE_OPTIONS", "CLANG_NO_DEFAULT_CONFIG", "SDKROOT"];
const LINKER: [&str; 3] = ["LD_RUN_PATH", "GNUTARGET", "LDEMULATION"];
/// These would send the list of headers somewhere else.
const DEPENDENCY_OUTPUT: [&str; 2] = ["DEPENDENCIES_OUTPUT", "SUNPRO_DEPENDENCIES"];

pub(crate) type Env = Vec<(String, Option<OsString>)>;

/// The words of a variable such as `CFLAGS`, split as a shell would. None if it is unset.
pub fn env_flags(world: &dyn World, name: &str) -> Result<Vec<OsString>, Problem> {
    let text = world.env(name).unwrap_or_default();
    split(&text).ok_or_else(|| {
        Problem::new(format!("the variable {name} has a quote that is never closed: {}", text.display()))
    })
}

pub(crate) fn split(text: &OsStr) -> Option<Vec<OsString>> {
    Some(shlex::bytes::split(text.as_bytes())?.into_iter().map(OsString::from_vec).collect())
}

/// The variable that adds system include folders for `language`.
pub(crate) fn system_include_variable(language: Language) -> &'static str {
    if language == Language::Cxx { "CPLUS_INCLUDE_PATH" } else { "C_INCLUDE_PATH" }
}

/// A list of folders, with those below the root made relative so that checkouts can share results.
pub(crate) fn folder_list(world: &dyn World, name: &str) -> Option<OsString> {
    let list = world.env(name)?;
    let folders: Vec<_> = path_list(&list).map(|folder| below_root(world.root(), folder)).collect();
    Some(OsString::from_vec(folders.iter().map(|folder| folder.as_bytes()).collect::<Vec<_>>().join(&b':')))
}

/// The name under which a tool is told its working folder.
pub(crate) fn working_folder(world: &dyn World, real: bool) -> &OsStr {
    if real || !cfg!(target_os = "linux") { world.root().as_os_str() } else { NEUTRAL_ROOT.as_ref() }
}

fn for_driver(world: &dyn World, family: Family, real_root: bool) -> Env {
    let names: &[&str] = if family == Family::Gcc { &GCC_DRIVER } else { &CLANG_DRIVER };
    let mut env = vec![("PWD".to_owned(), Some(working_folder(world, real_root).to_owned()))];
    env.extend(names.iter().chain(&["SOURCE_DATE_EPOCH"]).map(|&name| (name.to_owned(), world.env(name))));
    env.extend(DEPENDENCY_OUTPUT.map(|name| (name.to_owned(), None)));
    env
}

pub(crate) fn for_compile(world: &dyn World, family: Family, language: Language, real_root: bool) -> Env {
    let mut env = for_driver(world, family, real_root);
    if language != Language::Asm {
        let lists = ["CPATH", system_include_variable(language)];
        env.extend(lists.map(|name| (name.to_owned(), folder_list(world, name))));
    }
    env
}

pub(crate) fn for_link(world: &dyn World, family: Family, real_root: bool) -> Env {
    let mut env = for_driver(world, family, real_root);
    env.push(("LIBRARY_PATH".to_owned(), folder_list(world, "LIBRARY_PATH")));
    env.extend(LINKER.map(|name| (name.to_owned(), world.env(name))));
    env
}

/// A probe sees what chooses the tools, but not the search paths, which forge adds by itself.
pub(crate) fn for_probe(world: &dyn World) -> Vec<(&'static str, Option<OsString>)> {
    let passed = ["PATH", "LD_LIBRARY_PATH"].into_iter().chain(GCC_DRIVER).chain(CLANG_DRIVER).chain(LINKER);
    let lists =
        ["CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH", "OBJC_INCLUDE_PATH", "OBJCPLUS_INCLUDE_PATH"];
    let unset = lists
        .into_iter()
        .chain(["LIBRARY_PATH", "LANGUAGE", "COLUMNS", "MAKEFLAGS"])
        .chain(DEPENDENCY_OUTPUT);
    let fixed = [("LC_ALL", Some("C".into())), ("PWD", Some(working_folder(world, false).to_owned()))];
    passed.map(|name| (name, world.env(name))).chain(unset.map(|name| (name, None))).chain(fixed).collect()
}
