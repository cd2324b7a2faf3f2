//! The remote cache and workers, for a CMake or Meson project that is built as it is.

use forge_tests::{Project, Server, has_tools};

use super::{EVERYTHING, FILES, delegated, elsewhere, warned, webdav};

const CMAKE: &str = "cmake_minimum_required(VERSION 3.21)
project(p C)
add_executable(app main.c three.c four.c)
target_include_directories(app PRIVATE first lib)
";
const MESON: &str = "project('p', 'c')
executable('app', 'main.c', 'three.c', 'four.c', include_directories: ['first', 'lib'])
";

/// The sample project once for each tool that is installed, with `variable` set to `url`.
fn projects(variable: &str, url: &str) -> Vec<Project> {
    let mut projects = Vec::new();
    for (tool, file, text) in [
        ("cmake", "CMakeLists.txt", CMAKE),
        ("meson", "meson.build", MESON),
    ] {
        if has_tools(&[tool]) {
            let mut project = Project::new(FILES);
            project.sh("rm forge.toml");
            project.put(file, text);
            project.env("CC", "gcc").env(variable, url);
            projects.push(project);
        }
    }
    projects
}

#[test]
fn another_machine_gets_hits_unless_a_header_differs() {
    let Some(server) = webdav() else { return };
    for project in projects("FORGE_REMOTE_CACHE", &server.url("http")) {
        warned(project.build(""), 0).ran(&EVERYTHING);
        let second = elsewhere(&project, "second");
        warned(second.build(""), 0).ran(&[]);
        assert_eq!(second.sh("build/debug/app"), "7");

        let shadowed = elsewhere(&project, "shadowed");
        shadowed.put("first/value.h", "#define VALUE 6\n");
        shadowed.build("").ran(&["compile three.c", "link app"]);
        assert_eq!(shadowed.sh("build/debug/app"), "10");
    }
}

#[test]
fn workers_make_the_program_of_a_local_build() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    for mut project in projects("FORGE_REMOTE_EXEC", &server.url("grpc")) {
        let run = warned(project.build(""), 0);
        assert_eq!(delegated(&run), ["four.c", "main.c", "three.c"]);
        let digest = project.sh("sha256sum build/debug/app");

        project.sh("rm -r build");
        project.env("FORGE_REMOTE_EXEC", "");
        project.build("--no-cache").ran(&EVERYTHING);
        assert_eq!(project.sh("sha256sum build/debug/app"), digest);
    }
}
