//! Looks for an installed library by a name that a person would give it.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use forge_base::{OrLog, Problem};

use super::Source;

/// Tries pkg-config, then CMake's package files, then the compiler's library folders.
pub(super) fn find(name: &str) -> Result<Source, Problem> {
    if matches!(&*name.to_lowercase(), "threads" | "pthread" | "pthreads") {
        return Ok(Source::BuiltIn);
    }
    if name == "math" {
        return Ok(Source::Library("m".into()));
    }
    let (modules, packages) = (pkg_config_modules(), cmake_packages());
    if let Some(module) = best_match(name, &modules) {
        return Ok(Source::PkgConfig(module.clone()));
    }
    if let Some(package) = best_match(name, &packages) {
        return Ok(Source::CmakePackage(package.clone()));
    }
    for library in [name, without_lib(name)] {
        if can_link(library) {
            return Ok(Source::Library(library.into()));
        }
    }
    let known = || modules.iter().chain(&packages).map(String::as_str);
    let lower = without_lib(name).to_lowercase();
    let mut alike: Vec<&str> = known()
        .filter(|it| it.to_lowercase().contains(&lower))
        .collect();
    alike.sort_by_key(|it| (it.len(), *it));
    alike.dedup();
    alike.truncate(8);
    let problem = Problem::new(format!("no library `{name}` is installed"));
    let problem = match &alike[..] {
        [] => problem.suggest(name, known()),
        _ => problem.hint(format!("these are: {}", alike.join(", "))),
    };
    Err(problem.hint(
        "install its development package, or give the git address or the path of its sources",
    ))
}

fn without_lib(name: &str) -> &str {
    name.strip_prefix("lib").unwrap_or(name)
}

/// The one of `known` that is `name`, or else is so but for its case and a leading `lib`, or else also a version.
fn best_match<'k>(name: &str, known: &'k [String]) -> Option<&'k String> {
    let plain = |text: &str| without_lib(&text.to_lowercase()).to_owned();
    let wanted = plain(name);
    let has_version = |it: &&String| {
        let plain = plain(it);
        let version = plain
            .strip_prefix(&wanted)
            .and_then(|rest| rest.strip_prefix('-'));
        version.is_some_and(|text| {
            text.bytes()
                .all(|byte| byte.is_ascii_digit() || byte == b'.')
        })
    };
    let exact = known.iter().find(|it| *it == name);
    exact
        .or_else(|| known.iter().find(|it| plain(it) == wanted))
        .or_else(|| known.iter().filter(has_version).max())
}

/// What a tool prints. `variable` may name another program than `usual`, with leading arguments.
fn output_of(variable: &str, usual: &str, argument: &str) -> Option<String> {
    let given = std::env::var(variable).unwrap_or_default();
    let mut words = given.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or(usual));
    let output = command
        .args(words)
        .arg(argument)
        .stdin(Stdio::null())
        .output();
    Some(String::from_utf8_lossy(&output.or_log("look for a library")?.stdout).into_owned())
}

fn pkg_config_modules() -> Vec<String> {
    let list = output_of("PKG_CONFIG", "pkg-config", "--list-all").unwrap_or_default();
    let names = list
        .lines()
        .filter_map(|line| line.split_whitespace().next());
    let mut names: Vec<String> = names.map(str::to_owned).collect();
    names.sort();
    names
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

/// The packages in the places below a prefix where CMake most often finds them.
fn cmake_packages() -> Vec<String> {
    let given = std::env::var_os("CMAKE_PREFIX_PATH").unwrap_or_default();
    let given = std::env::split_paths(&given).filter(|path| !path.as_os_str().is_empty());
    let mut folders = Vec::new();
    for prefix in given.chain(["/usr/local".into(), "/usr".into()]) {
        let is_for_a_machine =
            |path: &PathBuf| path.to_string_lossy().contains(std::env::consts::ARCH);
        let tops = ["lib", "lib64", "share"].map(|name| prefix.join(name));
        for top in tops
            .into_iter()
            .chain(entries(&prefix.join("lib")).filter(is_for_a_machine))
        {
            folders.extend(entries(&top.join("cmake")));
        }
        folders.extend(entries(&prefix.join("share")).map(|folder| folder.join("cmake")));
    }
    let package_of = |file: PathBuf| {
        let name = file.file_name()?.to_str()?;
        let package = name
            .strip_suffix("Config.cmake")
            .or(name.strip_suffix("-config.cmake"));
        package.map(str::to_owned)
    };
    let mut packages: Vec<String> = folders
        .iter()
        .flat_map(|it| entries(it))
        .filter_map(package_of)
        .collect();
    packages.sort();
    packages
}

fn can_link(name: &str) -> bool {
    ["so", "a"].iter().any(|extension| {
        let path = output_of(
            "CC",
            "cc",
            &format!("-print-file-name=lib{name}.{extension}"),
        );
        path.is_some_and(|path| path.starts_with('/'))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_may_lack_its_case_its_prefix_and_its_version() {
        let known = ["SDL2", "glib-2.0", "libpng", "libpng16", "png-tools"].map(String::from);
        let found = |name| super::best_match(name, &known).map(String::as_str);
        assert_eq!(
            ["sdl2", "glib", "png", "sdl"].map(found),
            [Some("SDL2"), Some("glib-2.0"), Some("libpng"), None]
        );
    }
}
