//! The keys that stand for CTest's properties, in a manifest that a person wrote and for a CMake dependency.

use forge_tests::{Project, has_tools, prints};

#[test]
fn output_status_and_order_decide_a_test() {
    let project = Project::new(
        "--- forge.toml
[test.use]\ncommand = ['sh', '-c', 'cat made; echo $${HOME:-homeless}; exit 1']
pass-output = ['(?s)ready.*homeless']\nunset-env = ['HOME']\nsetup = 'z-make'\ncleanup = 'a-remove'\nrequired-files = 'made'
[test.z-make]\ncommand = ['sh', '-c', 'echo ready > made']
[test.a-remove]\ncommand = ['rm', 'made']
[test.warns]\ncommand = ['echo', 'warning']\nfail-output = 'warn'
[test.usual]\ncommand = ['sh', '-c', 'exit 77']\nlocks = 'port'",
    );
    project.forge("test use").ok().says("3 passed");
    assert!(!project.has("made"));
    project
        .forge("test warns usual")
        .exits(1)
        .says("printed `warn`")
        .says("Skipped usual");
    let manifest = project.read("forge.toml");
    for (old, new, message) in [
        ("'z-make'", "'z-mak'", "there is no test named `z-mak`"),
        ("'z-make'", "'use'", "names itself"),
        ("'warn'", "'(warn'", "unclosed group"),
        ("locks = 'port'", "skip-status = 256", "from 0 to 255"),
    ] {
        project.put("forge.toml", &manifest.replace(old, new));
        project
            .forge("test")
            .exits(2)
            .says(message)
            .says("forge.toml:");
    }
}

#[test]
fn a_cmake_dependency_keeps_ctests_verdicts_and_needs_no_make() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let mut project = Project::new(
        r#"--- forge.toml
[dependencies]
dep = { path = 'dep' }
[bin.app]
sources = 'main.c'
deps = 'dep:core'
--- dep/CMakeLists.txt
cmake_minimum_required(VERSION 3.21)
project(dep C)
enable_testing()
add_custom_command(OUTPUT core.c COMMAND echo int "core\;" $(NOTHING) > core.c)
add_library(core STATIC core.c blob.o)
add_executable(helper ../main.c)
target_link_libraries(helper core)
add_custom_target(data ALL COMMAND touch ${CMAKE_CURRENT_BINARY_DIR}/data.txt)
add_test(NAME prepare COMMAND sh -c "./helper && cp data.txt ready")
add_custom_command(OUTPUT made.a COMMAND ar qc made.a ${CMAKE_CURRENT_SOURCE_DIR}/blob.o)
add_custom_target(archive DEPENDS made.a)
add_executable(linked ../main.c)
target_link_libraries(linked ${CMAKE_CURRENT_BINARY_DIR}/made.a)
add_dependencies(linked archive)
add_custom_command(TARGET linked POST_BUILD COMMAND linked)
add_test(NAME linked COMMAND linked)
add_test(NAME use COMMAND test -f ready)
add_test(NAME fails COMMAND sh -c "exit 77")
set_tests_properties(prepare PROPERTIES FIXTURES_SETUP f)
set_tests_properties(use PROPERTIES FIXTURES_REQUIRED f)
--- blob.c
int blob(void) { return 7; }"#,
    );
    project.put("main.c", &prints("blob()", "int blob(void);"));
    project.sh("cc -c blob.c -o dep/blob.o; mkdir no; for n in make gmake ninja; do ln -s /bin/false no/$n; done");
    let path = project.sh("echo $PWD/no:$PATH");
    project.env("PATH", &path);
    project.forge("run").ok();
    assert_eq!(project.sh("build/debug/bin/app"), "7");
    project.forge("run dep:linked").ok();
    project.forge("test dep:use").ok().says("2 passed");
    project.forge("test dep:fails").exits(1);
}
