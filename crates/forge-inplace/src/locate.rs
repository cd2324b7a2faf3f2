//! Finds the CMake or Meson project that a folder belongs to.

use std::fs;
use std::path::{Path, PathBuf};

use forge_base::{FilePath, Problem, World};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BuildSystem {
    Cmake,
    Meson,
}

impl BuildSystem {
    /// In the order in which they are preferred.
    pub const ALL: [Self; 2] = [Self::Cmake, Self::Meson];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cmake => "CMake",
            Self::Meson => "Meson",
        }
    }

    pub fn program(self) -> &'static str {
        match self {
            Self::Cmake => "cmake",
            Self::Meson => "meson",
        }
    }

    pub(crate) fn find_tool(self, world: &dyn World) -> Result<FilePath, Problem> {
        let program = self.program();
        forge_toolchain::find_program(world, program).ok_or_else(|| {
            Problem::new(format!(
                "this is a {} project, and `{program}` is not on PATH",
                self.name()
            ))
            .hint(format!(
                "install it, for example with `apt install {program}` or `pip install {program}`"
            ))
        })
    }

    /// The file that describes each folder of a project.
    pub fn file_name(self) -> &'static str {
        match self {
            Self::Cmake => "CMakeLists.txt",
            Self::Meson => "meson.build",
        }
    }
}

/// The nearest folder, at or above `start`, whose file for one of `systems` can stand by itself. CMake insists on none of the
/// signs of that, so failing it, the answer is the highest folder that has such a file. The search ends at the top of a
/// repository.
pub fn locate(start: &Path, systems: &[BuildSystem]) -> Option<(BuildSystem, PathBuf)> {
    let mut highest = None;
    for folder in start.ancestors() {
        let mut undeclared = None;
        for &system in systems {
            match fs::read(folder.join(system.file_name())) {
                Ok(text) if stands_alone(system, &text) => {
                    return Some((system, folder.to_owned()));
                }
                Ok(_) => undeclared = undeclared.or(Some((system, folder.to_owned()))),
                Err(_) => {}
            }
        }
        highest = undeclared.or(highest);
        if folder.join(".git").exists() {
            break;
        }
    }
    highest
}

/// Many subfolders of CMake projects call `project`, but only those that are meant to be built alone name a version too.
fn stands_alone(system: BuildSystem, text: &[u8]) -> bool {
    let text = String::from_utf8_lossy(text).to_ascii_lowercase();
    let calls = |function: &str| {
        text.lines().any(|line| {
            let rest = line
                .trim_start_matches(['\u{feff}', ' ', '\t'])
                .strip_prefix(function);
            rest.is_some_and(|rest| rest.trim_start().starts_with('('))
        })
    };
    calls("project") && (system == BuildSystem::Meson || calls("cmake_minimum_required"))
}
