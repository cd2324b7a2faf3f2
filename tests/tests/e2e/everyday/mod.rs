//! The commands around a build: testing by case, debugging, coverage, analysis, adding a dependency and completion.

mod add;
mod analysis;
mod cases;
mod completion;
mod coverage;
mod packaging;
mod running;

use forge_tests::{Project, has_tools};

/// The same sources as a project of each kind, with that kind's lines. A CMake or Meson project is in C.
fn of_each_kind(files: &str, manifest: &str, cmake: &str, meson: &str) -> Vec<Project> {
    let mut projects = vec![Project::new(&format!(
        "{files}\n--- forge.toml\n{manifest}"
    ))];
    if has_tools(&["cmake"]) {
        let head = "cmake_minimum_required(VERSION 3.21)\nproject(p C)\nenable_testing()";
        projects.push(Project::bare(&format!(
            "{files}\n--- CMakeLists.txt\n{head}\n{cmake}"
        )));
    }
    if has_tools(&["meson"]) {
        projects.push(Project::bare(&format!(
            "{files}\n--- meson.build\nproject('p', 'c')\n{meson}"
        )));
    }
    projects
}
