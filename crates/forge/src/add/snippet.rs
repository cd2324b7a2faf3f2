//! Spells a dependency for CMakeLists.txt or meson.build. Those files are programs, so forge leaves the edit to the user.

use forge_inplace::BuildSystem;

use super::{Dependency, Source};

/// The lines that make `target` use the dependency.
pub(crate) fn lines(system: BuildSystem, dependency: &Dependency, target: &str) -> String {
    match system {
        BuildSystem::Cmake => for_cmake(dependency, target),
        BuildSystem::Meson => for_meson(dependency, target),
    }
}

fn for_cmake(Dependency { name, source }: &Dependency, target: &str) -> String {
    let quoted = |text: &str| {
        let text = text.replace("$${", "${").replace('\\', r"\\");
        format!("\"{}\"", text.replace('"', "\\\"").replace('$', r"\$"))
    };
    let (setup, library) = match source {
        Source::BuiltIn => (
            "find_package(Threads REQUIRED)\n".into(),
            "Threads::Threads".into(),
        ),
        Source::PkgConfig(module) => (
            format!(
                "find_package(PkgConfig REQUIRED)\npkg_check_modules({name} REQUIRED IMPORTED_TARGET {})\n",
                quoted(module)
            ),
            format!("PkgConfig::{name}"),
        ),
        Source::CmakePackage(package) => (
            format!("find_package({package} REQUIRED)\n"),
            format!("{package}::{package}"),
        ),
        Source::Library(library) => (String::new(), quoted(library)),
        Source::Path(path) => (
            format!("add_subdirectory({} {name})\n", quoted(path)),
            name.clone(),
        ),
        Source::Git { address, pin } => {
            let tag = pin.as_ref().map_or("HEAD", |(_, value)| value);
            let declare = format!(
                "FetchContent_Declare({name} GIT_REPOSITORY {} GIT_TAG {})",
                quoted(address),
                quoted(tag)
            );
            (
                format!("include(FetchContent)\n{declare}\nFetchContent_MakeAvailable({name})\n"),
                name.clone(),
            )
        }
    };
    format!("{setup}target_link_libraries({target} PRIVATE {library})\n")
}

fn for_meson(Dependency { name, source }: &Dependency, target: &str) -> String {
    let quoted = |text: &str| format!("'{}'", text.replace('\\', r"\\").replace('\'', r"\'"));
    let variable = format!("{}_dep", name.replace('-', "_"));
    let fallback = format!("dependency('{name}', fallback: ['{name}', '{variable}'])");
    let (setup, value) = match source {
        Source::BuiltIn => (String::new(), "dependency('threads')".into()),
        Source::PkgConfig(module) => (String::new(), format!("dependency({})", quoted(module))),
        Source::CmakePackage(package) => (
            String::new(),
            format!("dependency({}, method: 'cmake')", quoted(package)),
        ),
        Source::Library(library) => (
            String::new(),
            format!("meson.get_compiler('c').find_library({})", quoted(library)),
        ),
        Source::Path(path) => (
            format!("# Move or link {path} to subprojects/{name}.\n"),
            fallback,
        ),
        Source::Git { address, pin } => {
            let revision = pin.as_ref().map_or("HEAD", |(_, value)| value);
            let wrap = format!("#   [wrap-git]\n#   url = {address}\n#   revision = {revision}\n");
            (
                format!("# Write subprojects/{name}.wrap:\n{wrap}"),
                fallback,
            )
        }
    };
    format!("{setup}{variable} = {value}\n# Give {target} `dependencies: {variable}`.\n")
}
