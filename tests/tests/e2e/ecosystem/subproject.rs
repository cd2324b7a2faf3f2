//! CMake projects as dependencies.

use forge_tests::{Project, has_tools, prints};

fn configures(project: &Project) -> bool {
    project.forge("build").ok().stderr.contains("Configuring")
}

#[test]
fn every_feature_works_and_only_its_own_inputs_configure_it_again() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let project = Project::fixture("cmake-zoo");
    project.sh("mkdir .z; mv * .z; mv .z 'the zoo'; cp 'the zoo/main.cpp' .");
    project.put(
        "forge.toml",
        "[project]\nname = 'a'\n[dependencies]\nz = { path = 'the zoo' }\n[bin.app]\nsources = 'main.cpp'\ndeps = 'zoo::all'\ncxx-std = 'c++11'\n",
    );
    project.expect(1023);
    assert!(
        project
            .read("build/compile_commands.json")
            .contains("-std=c++17")
    );
    project.forge("test z:").ok().says("sums");

    let second = project.checkout("second").expect(1023).actions("ran");
    assert!(
        second
            .iter()
            .all(|line| line.starts_with("generate") || line.starts_with("symlink")),
        "{second:?}"
    );

    project.put("the zoo/core/table.txt", "108\n");
    project.edit("forge.toml", "c++11", "c++14");
    assert!(!configures(&project));
    project.expect(1123);
    project.put("the zoo/core/new.c", "int fresh;\n");
    let ran = project.expect(1123).actions("ran");
    assert_eq!(
        ran.iter()
            .filter(|line| line.starts_with("compile"))
            .collect::<Vec<_>>(),
        ["compile the zoo/core/new.c"]
    );
    project.build("-D z:ZOO_BONUS=ON");
    assert_eq!(project.sh("build/debug/bin/app"), "2123");
}

#[test]
fn a_project_that_must_be_on_top_can_use_a_library_built_here() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nold = { path = 'old', options = { HELP_LIBRARY = '${file:help}' } }
[lib.help]\nsources = 'help.c'\n[bin.app]\nsources = 'main.c'\ndeps = 'old'
--- help.c\nint help(void) { return 5; }
--- old/CMakeLists.txt\ncmake_minimum_required(VERSION 2.8)\nproject(old C)\ninclude_directories(${CMAKE_SOURCE_DIR}/inc)
add_definitions(-DPRIVATE)\nfind_library(HELP_LIBRARY help)\nadd_library(old old.c)\ntarget_link_libraries(old ${HELP_LIBRARY})
add_custom_target(stamp COMMAND ${CMAKE_COMMAND} -DTO=${CMAKE_BINARY_DIR}/stamp.h -P ${CMAKE_SOURCE_DIR}/stamp.cmake)
add_dependencies(old stamp)\ntarget_include_directories(old PRIVATE ${CMAKE_BINARY_DIR})
--- old/stamp.cmake\nfile(WRITE ${TO} \"#define STAMP 100\\n\")
--- old/inc/old.h\nint help(void);
--- old/old.c\n#include <old.h>\n#include <stamp.h>\nint old(void) { return help() + STAMP; }",
    );
    project.put(
        "main.c",
        &prints("old()", "int old(void);\n#ifdef PRIVATE\n#error\n#endif"),
    );
    project.build("");
    assert_eq!(project.sh("build/debug/bin/app"), "105");
    project.build("").ran(&["generate old:stamp"]);
    project.edit("old/CMakeLists.txt", "add_library", "add_librar");
    project
        .forge("build")
        .exits(2)
        .says("add_librar")
        .says("forge.toml:");
}

#[test]
fn what_an_unread_dependency_built_is_kept() {
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nside = { path = 'side' }\n[bin.app]\nsources = 'main.c'
--- main.c\nint main(void) { return 0; }
--- side/forge.toml\n[project]\nname = 'side'\n[bin.tool]\nsources = '../main.c'",
    );
    project.build("side:tool");
    project.build("");
    assert!(project.has("build/debug/deps/side/bin/tool"));
}

#[test]
fn a_dependency_brings_its_own_toolchain() {
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nside = { path = 'side' }
--- side/main.c\nint main(void) { return ZERO; }
--- side/forge.toml\n[project]\nname = 'side'\n[toolchain.own]\ndefines = 'ZERO=0'
[bin.tool]\nsources = 'main.c'\ntoolchain = 'own'",
    );
    project.forge("run side:tool").ok();
}

#[test]
fn a_signal_ends_what_cmake_has_started() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nup = { path = 'up' }\n[bin.app]\nsources = 'main.c'\ndeps = 'up'
--- main.c\n--- up/wait.sh\necho $$ >$1/id.new; mv $1/id.new $1/id; exec sleep 600
--- up/CMakeLists.txt\ncmake_minimum_required(VERSION 3.20)\nproject(up NONE)
execute_process(COMMAND sh ${CMAKE_CURRENT_SOURCE_DIR}/wait.sh ${CMAKE_CURRENT_SOURCE_DIR})",
    );
    let build = project.start("build");
    forge_tests::eventually("CMake started its helper", || project.has("up/id"));
    build.signal("TERM");
    build.wait().exits(130);
    forge_tests::eventually("the helper ended", || {
        !forge_tests::is_alive(project.read("up/id").trim())
    });
}
