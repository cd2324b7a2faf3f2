//! Gives advice for a header, a symbol or a `main` that comes from outside the project.

use std::path::{Path, PathBuf};

use forge_base::{FilePath, Problem};
use forge_plan::DependencyOverview;
use forge_toolchain::Language;
use forge_toolchain::diagnostics::{SymbolName, shared_library_name, usual_library_folders};

use super::Adviser;
use crate::tree::quoted;

/// A test framework that provides `main` separately from its main library.
struct Framework {
    /// The start of its headers' names.
    header: &'static str,
    /// The last parts of the names that its library with a `main` has had in CMake, the newest first.
    targets: &'static [&'static str],
    /// The pkg-config module of that library, and the library's own name.
    module: Option<(&'static str, &'static str)>,
    /// A line that makes a source define `main` instead.
    line: Option<&'static str>,
}

const FRAMEWORKS: [Framework; 8] = [
    Framework {
        header: "gmock/",
        targets: &["gmock_main", "gtest_main"],
        module: Some(("gmock_main", "gmock_main")),
        line: None,
    },
    Framework {
        header: "gtest/",
        targets: &["gtest_main", "Main"],
        module: Some(("gtest_main", "gtest_main")),
        line: None,
    },
    Framework {
        header: "catch2/catch_",
        targets: &["Catch2WithMain"],
        module: Some(("catch2-with-main", "Catch2Main")),
        line: None,
    },
    Framework {
        header: "catch2/catch.hpp",
        targets: &["Catch2WithMain"],
        module: None,
        line: Some("#define CATCH_CONFIG_MAIN"),
    },
    Framework {
        header: "catch.hpp",
        targets: &[],
        module: None,
        line: Some("#define CATCH_CONFIG_MAIN"),
    },
    Framework {
        header: "doctest",
        targets: &["doctest_with_main"],
        module: None,
        line: Some("#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN"),
    },
    Framework {
        header: "boost/test/",
        targets: &[],
        module: None,
        line: Some("#define BOOST_TEST_MODULE tests"),
    },
    Framework {
        header: "benchmark/benchmark.h",
        targets: &["benchmark_main"],
        module: None,
        line: Some("BENCHMARK_MAIN();"),
    },
];

/// The sorted paths in `folder`. Many of the usual folders do not exist, and then there are none.
fn entries(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let Ok(entries) = std::fs::read_dir(folder) else {
        return Vec::new();
    };
    let mut paths: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// A name in lower case, without `lib` before it and a version after it.
fn stem(name: &str) -> String {
    let name = name.to_lowercase();
    let name = name.strip_prefix("lib").unwrap_or(&name);
    name.split(|c: char| !c.is_ascii_alphabetic())
        .next()
        .unwrap_or_default()
        .to_owned()
}

/// The installed library whose name starts as `symbol` does, and that has the symbol.
pub(super) fn installed_library(symbol: SymbolName<'_>) -> Option<String> {
    let mut found = Vec::new();
    for file in usual_library_folders().iter().flat_map(entries) {
        if let Some(name) = shared_library_name(&file)
            && symbol.may_belong_to(name)
            && std::fs::read(&file).is_ok_and(|bytes| symbol.occurs_in(&bytes))
        {
            found.push(name.to_owned());
        }
    }
    // A library that builds on another has a longer name, and holds the other's symbols as references.
    found.into_iter().min_by_key(String::len)
}

/// The pkg-config module whose own include folder holds `header`, and that folder.
fn installed_module(header: &Path) -> Option<(String, PathBuf)> {
    let folders = ["/usr/local/include", "/usr/include"]
        .into_iter()
        .flat_map(entries);
    for folder in folders.filter(|folder| folder.join(header).is_file()) {
        let flag = format!("/{}", folder.file_name()?.to_str()?);
        let names_it = |file: &PathBuf| {
            let text = std::fs::read_to_string(file).unwrap_or_default();
            let flags = text
                .lines()
                .filter(|line| line.starts_with("Cflags:") || line.starts_with("includedir="));
            flags
                .flat_map(str::split_whitespace)
                .any(|word| word.ends_with(&flag))
        };
        let files = usual_library_folders()
            .into_iter()
            .flat_map(|folder| entries(folder.join("pkgconfig")));
        if let Some(file) = files
            .filter(names_it)
            .min_by_key(|file| file.file_name().map(|name| name.len()))
        {
            return Some((file.file_stem()?.to_string_lossy().into_owned(), folder));
        }
    }
    None
}

impl Adviser<'_> {
    /// Advice for a declared dependency that `user` does not use, and whose name resembles the missing header or
    /// symbol.
    pub(super) fn unused_dependency(&self, user: usize, name: &str) -> Option<Problem> {
        let me = &self.targets[user];
        let wanted = match stem(name).as_str() {
            "testing" | "gmock" => "gtest".to_owned(),
            "crc" | "adler" | "deflate" | "inflate" | "gzopen" | "compress" | "uncompress"
            | "zlibversion" => "zlib".to_owned(),
            other => other.to_owned(),
        };
        let is_like = |dependency: &&DependencyOverview| {
            let names = [stem(&dependency.name), stem(&dependency.request)];
            !dependency.is_used
                && !wanted.is_empty()
                && names
                    .iter()
                    .any(|name| *name == wanted || (name == "googletest" && wanted == "gtest"))
        };
        let dependency = me.dependencies.iter().find(is_like)?;
        if dependency.is_listed {
            let cause = format!(
                "`{name}` may belong to `{}`, which is optional and was not found",
                dependency.name
            );
            return Some(Problem::new(cause).at(&dependency.place).hint(format!(
                "install it, or use it only under a define that `when.{}` sets",
                dependency.name
            )));
        }
        let cause = format!(
            "`{name}` may belong to the dependency `{}`, which `{}` does not use",
            dependency.name, me.name
        );
        Some(self.add(cause, user, "deps", &dependency.name))
    }

    /// Advice for a header that is installed in a folder of its own, as those of SDL and GLib are.
    pub(super) fn installed_header(&self, user: usize, header: &Path) -> Option<Problem> {
        let (module, folder) = installed_module(header)?;
        let cause = format!(
            "`{}` is in {}, which pkg-config's `{module}` provides",
            header.display(),
            folder.display()
        );
        Some(self.declare(cause, user, &module))
    }

    /// Advice for a name in `libs` that is really a dependency or an installed pkg-config module.
    pub(super) fn misplaced_library(&self, user: usize, name: &str) -> Option<Problem> {
        let problem = if self.targets[user]
            .dependencies
            .iter()
            .any(|dependency| dependency.name == name)
        {
            self.add(
                format!("`{name}` is a dependency, and `libs` is for bare library files"),
                user,
                "deps",
                name,
            )
        } else if usual_library_folders()
            .iter()
            .any(|folder| folder.join(format!("pkgconfig/{name}.pc")).is_file())
        {
            self.declare(
                format!("`{name}` is the name of a pkg-config module, and not of its library"),
                user,
                name,
            )
        } else {
            return None;
        };
        Some(problem.hint("and take it out of `libs`"))
    }

    fn declare(&self, cause: String, user: usize, module: &str) -> Problem {
        let name = stem(module);
        let mut problem = self.add(cause, user, "deps", &name);
        problem.hints.insert(
            0,
            format!(
                "add `{name} = {{ pkg-config = {} }}` to `[dependencies]`",
                quoted(module)
            ),
        );
        problem
    }

    /// The names that the sources of `user`, and the headers beside them, include.
    fn included_names(&self, user: usize) -> Vec<String> {
        let sources = &self.targets[user].sources;
        let is_header_beside = |file: &&FilePath| {
            Language::is_header(file)
                && sources
                    .iter()
                    .any(|source| source.folder() == file.folder())
        };
        let mut names = Vec::new();
        for file in sources
            .iter()
            .chain(self.files().iter().filter(is_header_beside))
        {
            let text = std::fs::read(file).unwrap_or_default();
            for line in String::from_utf8_lossy(&text).lines() {
                if line.trim_start().starts_with('#')
                    && line.contains("include")
                    && let Some(name) = line.split(['"', '<', '>']).nth(1)
                {
                    names.push(name.to_owned());
                }
            }
        }
        names
    }

    /// Advice for a program that has no `main` and whose sources use a test framework.
    pub(super) fn frameworks_main(&self, user: usize) -> Option<Problem> {
        let me = &self.targets[user];
        let includes = self.included_names(user);
        let framework = FRAMEWORKS
            .iter()
            .find(|it| includes.iter().any(|name| name.starts_with(it.header)))?;
        let cause = format!(
            "`{}` has no `main`, and its test framework gives one only when asked",
            me.name
        );
        for last in framework.targets {
            for dependency in &me.dependencies {
                let is_it = |name: &&String| name.rsplit(':').next() == Some(last);
                if let Some(name) = dependency
                    .targets
                    .iter()
                    .filter(is_it)
                    .max_by_key(|name| name.contains("::"))
                {
                    let name = if name.contains("::") {
                        name.clone()
                    } else {
                        format!("{}:{name}", dependency.name)
                    };
                    return Some(self.add(cause, user, "deps", &name));
                }
            }
        }
        // A package that no target uses has not been read, but GoogleTest's names are known.
        let is_googletest = |it: &&DependencyOverview| {
            !it.is_pkg_config
                && !it.is_used
                && [&it.name, &it.request]
                    .iter()
                    .any(|name| ["gtest", "googletest"].contains(&stem(name).as_str()))
        };
        if let Some((module, _)) = framework.module
            && module.starts_with('g')
            && me.dependencies.iter().any(|it| is_googletest(&it))
        {
            return Some(self.add(cause, user, "deps", &format!("GTest::{module}")));
        }
        let Some((module, library)) = framework.module else {
            let line = framework.line?;
            let place = if line.starts_with('#') {
                "before the framework's header in"
            } else {
                "at the end of"
            };
            return Some(
                Problem::new(cause)
                    .at(&me.place)
                    .hint(format!("write `{line}` {place} one of its sources")),
            );
        };
        let is_its = |it: &&DependencyOverview| {
            it.is_pkg_config && ["gtest", &stem(module)].contains(&stem(&it.request).as_str())
        };
        Some(match me.dependencies.iter().find(is_its) {
            Some(it) => Problem::new(cause)
                .at(&it.place)
                .hint(format!("write `pkg-config = {}`", quoted(module))),
            None if !me.keys.iter().any(|(key, _)| key.ends_with("libs")) => {
                self.declare(cause, user, module)
            }
            None => self
                .add(cause, user, "libs", library)
                .hint("it must come before the framework's other libraries"),
        })
    }
}
