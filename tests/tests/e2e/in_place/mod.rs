//! CMake and Meson projects that have no forge.toml.

mod building;
mod commands;
mod configuring;
mod testing;

use forge_tests::{Project, Run, has_tools, prints};

/// A CMake project in C with these lines, whose `main.c` prints `V` from `v.h`.
fn cmake(lines: &str) -> Option<Project> {
    has_tools(&["cmake"]).then(|| {
        let project = with_sources();
        let head = "cmake_minimum_required(VERSION 3.21)\nproject(p C)\nenable_testing()";
        project.put("CMakeLists.txt", &format!("{head}\n{lines}\n"));
        project
    })
}

/// The same for Meson.
fn meson(lines: &str) -> Option<Project> {
    has_tools(&["meson"]).then(|| {
        let project = with_sources();
        project.put("meson.build", &format!("project('p', 'c')\n{lines}\n"));
        project
    })
}

fn with_sources() -> Project {
    let project = Project::bare("--- far/v.h\n#define V 1\n--- near/other.h\n");
    project.put("main.c", &prints("V", "#include \"v.h\""));
    project
}

const CMAKE_APP: &str = "add_executable(app main.c)\ntarget_include_directories(app PRIVATE near ${CMAKE_BINARY_DIR} far)";
const MESON_APP: &str =
    "app = executable('app', 'main.c', include_directories: ['near', 'far'], install: true)";

/// Builds, and asserts that `app` prints `output` and that a second build does nothing. Returns the first build.
#[track_caller]
fn expect(project: &Project, args: &str, output: impl ToString) -> Run {
    let run = project.build(args);
    assert_eq!(
        project.sh("build/debug/app"),
        output.to_string(),
        "\n{}{}",
        run.stdout,
        run.stderr
    );
    assert!(!has_configured(&project.build(args).idle()));
    run
}

fn has_configured(run: &Run) -> bool {
    run.stderr.contains("Configuring")
}
