//! One tool building one tree: how it is started, and where it keeps its outputs and its cache.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use super::Bench;
use super::measure::{Sample, measure};
use crate::shell::{self, Run, command};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tool {
    Forge,
    /// forge on the tree's CMakeLists.txt, with the same CMake as the peers.
    ForgeInPlace,
    Ninja,
    NinjaCcache,
}

pub(super) struct Builder<'a> {
    bench: &'a Bench<'a>,
    tool: Tool,
    /// Holds the sources in `src`, and beside them the peers' build folders, the caches and the logs.
    home: PathBuf,
    pub(super) cc: OsString,
    pub(super) cmake_options: &'static [&'static str],
    pub(super) forge_arguments: &'static [&'static str],
    pub(super) ninja_targets: &'static [&'static str],
    pub(super) is_traced: bool,
}

impl<'a> Builder<'a> {
    pub(super) fn new(bench: &'a Bench<'a>, tool: Tool, home: &Path) -> Self {
        Self {
            bench,
            tool,
            home: home.to_owned(),
            cc: bench.options.cc.clone().into(),
            cmake_options: &[],
            forge_arguments: &["build", "--all"],
            ninja_targets: &[],
            is_traced: true,
        }
    }

    pub(super) fn sources(&self) -> PathBuf {
        self.home.join("src")
    }

    /// What the last build printed.
    pub(super) fn log(&self) -> Result<String> {
        shell::read(&self.own(".log"))
    }

    fn own(&self, suffix: &str) -> PathBuf {
        let name = match self.tool {
            Tool::Forge => "forge",
            Tool::ForgeInPlace => "forge-in-place",
            Tool::Ninja => "ninja",
            Tool::NinjaCcache => "ninja-ccache",
        };
        self.home.join(format!("{name}{suffix}"))
    }

    fn build_folder(&self) -> PathBuf {
        if self.tool == Tool::Forge {
            self.home.join("src/build")
        } else {
            self.own("")
        }
    }

    pub(super) fn command(&self, program: &Path) -> Command {
        let mut command = command(program, &self.sources());
        let cxx = self
            .bench
            .options
            .cc
            .replace("clang", "clang++")
            .replace("gcc", "g++");
        command.env("CC", &self.cc).env("CXX", cxx);
        command
            .env("FORGE_CACHE_DIR", self.own("-cache"))
            .env("CCACHE_DIR", self.own("-cache"));
        if self.is_traced {
            command.env_remove("FORGE_TRACE");
        } else {
            command.env("FORGE_TRACE", "0");
        }
        command
    }

    fn ninja(&self) -> Command {
        let mut ninja = self.command(&self.bench.peers.ninja);
        ninja.arg("-C").arg(self.build_folder());
        ninja
    }

    /// Builds everything. The time includes CMake's, if the build folder is not configured yet.
    pub(super) fn build(&self) -> Result<Sample> {
        let (log, jobs) = (self.own(".log"), format!("-j{}", self.bench.jobs));
        if self.tool == Tool::Forge {
            return measure(
                self.command(&self.bench.forge)
                    .args(self.forge_arguments)
                    .arg(&jobs),
                &log,
            );
        }
        if self.tool == Tool::ForgeInPlace {
            return measure(self.forge_in_place()?.arg(jobs), &log);
        }
        let configured = self.build_folder().join("build.ninja").exists();
        let first = if configured {
            Sample::default()
        } else {
            measure(&mut self.cmake(), &log)?
        };
        Ok(first.then(measure(
            self.ninja().arg(jobs).args(self.ninja_targets),
            &log,
        )?))
    }

    fn forge_in_place(&self) -> Result<Command> {
        let mut folders = Vec::from_iter(self.bench.peers.cmake.parent().map(Path::to_owned));
        folders.extend(std::env::split_paths(
            &std::env::var_os("PATH").unwrap_or_default(),
        ));
        let mut forge = self.command(&self.bench.forge);
        forge
            .env("PATH", std::env::join_paths(folders)?)
            .args(["build", "--build-system", "cmake", "--build-dir"])
            .arg(self.build_folder())
            .args(self.cmake_options);
        Ok(forge)
    }

    fn cmake(&self) -> Command {
        let peers = &self.bench.peers;
        let mut cmake = self.command(&peers.cmake);
        cmake
            .args(["-GNinja", "-DCMAKE_BUILD_TYPE=Debug", "-B"])
            .arg(self.build_folder());
        cmake
            .arg(format!("-DCMAKE_MAKE_PROGRAM={}", peers.ninja.display()))
            .args(self.cmake_options);
        if self.tool == Tool::NinjaCcache {
            for language in ["C", "CXX"] {
                cmake.arg(format!(
                    "-DCMAKE_{language}_COMPILER_LAUNCHER={}",
                    peers.ccache.display()
                ));
            }
        }
        cmake
    }

    /// Removes what was built, but not the cache. A peer keeps what CMake wrote.
    pub(super) fn drop_outputs(&self) -> Result<()> {
        match self.tool {
            Tool::Forge | Tool::ForgeInPlace => shell::remove(&self.build_folder()),
            _ => self.ninja().args(["-t", "clean"]).text().map(drop),
        }
    }

    pub(super) fn drop_build_folder(&self) -> Result<()> {
        shell::remove(&self.build_folder())
    }

    /// Removes the build folder and the cache.
    pub(super) fn drop_everything(&self) -> Result<()> {
        self.drop_build_folder()?;
        shell::remove(&self.own("-cache"))
    }

    /// What a program that was built prints, on either stream.
    pub(super) fn run(&self, program: &str) -> Result<String> {
        let folder = self.build_folder().join(match self.tool {
            Tool::Forge => "debug/bin",
            Tool::ForgeInPlace if self.sources().join("forge.toml").exists() => "cmake-debug",
            Tool::ForgeInPlace => "debug",
            Tool::Ninja | Tool::NinjaCcache => "",
        });
        let log = self.own(".out");
        measure(&mut command(folder.join(program), &self.home), &log)?;
        shell::read(&log)
    }
}
