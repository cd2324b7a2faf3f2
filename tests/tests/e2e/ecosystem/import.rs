//! `forge import`.

use forge_tests::{Project, can, has_tools};

#[test]
fn every_feature_works_without_cmake() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let project = Project::fixture("cmake-zoo");
    project
        .forge("build --build-system forge")
        .exits(2)
        .says("forge import");
    project
        .forge("import")
        .ok()
        .says("from-cmake/core/written.h")
        .says("ZOO_BONUS");
    project.forge("import").exits(2).says("overwrites nothing");
    let manifest = project.read("forge.toml");
    for text in [
        "template = \"core/version.h.in\"",
        "when.release.defines = [\"FAST\"]",
        "${tool:emit}",
        "HAVE_PUTS = { symbol",
        "public.include-dirs",
    ] {
        assert!(manifest.contains(text), "no {text} in\n{manifest}");
    }
    assert!(
        !manifest.contains("/tmp") && !manifest.contains("bin/cmake"),
        "{manifest}"
    );
    project.sh("find . -name CMakeLists.txt -delete");
    let moved = project.checkout("moved");
    moved.expect(1023);
    moved.forge("test --label quick").ok().says("sums");
    moved.put("core/made.txt", "104\n");
    moved.expect(1123);
    moved.forge("install --prefix ../prefix").ok();
    assert_eq!(moved.sh("rm -r build; ../prefix/bin/app"), "1123");
}

/// Imports a C project whose CMakeLists.txt goes on with `files`, and returns a copy of the result in another folder, with
/// no CMakeLists.txt. That copy comes after the original, and before what the import said.
fn imported(files: &str, before: &str) -> (Project, Project, String) {
    let project = Project::bare(&format!(
        "--- CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(old C)\n{files}"
    ));
    project.sh(before);
    let said = project.forge("import --profile debug").ok().stderr;
    let here = project.sh("pwd");
    project.sh(&format!(
        "rm $(find . -name CMakeLists.txt); ! grep -rF -e '{here}' -e /.tmp -e bin/cmake ."
    ));
    let moved = project.checkout("moved");
    (project, moved, said)
}

#[test]
fn tests_keep_their_names_folders_data_and_verdicts() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let (_first, project, said) = imported(
        r#"enable_testing()
add_subdirectory(tests)
set_property(DIRECTORY PROPERTY TEST_INCLUDE_FILES ${CMAKE_SOURCE_DIR}/listed.cmake ${CMAKE_SOURCE_DIR}/computed.cmake)
--- listed.cmake
add_test(listed true)
--- computed.cmake
execute_process(COMMAND true)
--- tests/CMakeLists.txt
file(COPY samples DESTINATION .)
add_executable(reads reads.c)
add_executable(wrapped reads.c)
add_test(NAME reads COMMAND reads)
set_tests_properties(reads PROPERTIES PASS_REGULAR_EXPRESSION "^{1}" RESOURCE_GROUPS "gpus:1")
configure_file(wrap.in wrap @ONLY)
add_test(NAME wrapped COMMAND ${CMAKE_CURRENT_BINARY_DIR}/wrap)
add_test(NAME a/prepare COMMAND touch ready)
add_test(NAME a/use COMMAND sh -c "test -f ready && test $X = 1:2")
add_test(NAME a/tidy COMMAND rm ready)
set_tests_properties(a/prepare PROPERTIES FIXTURES_SETUP f)
set_tests_properties(a/use PROPERTIES FIXTURES_REQUIRED f ENVIRONMENT X=1 DEPENDS gone)
set_property(TEST a/use APPEND PROPERTY ENVIRONMENT X=1:2)
set_tests_properties(a/tidy PROPERTIES FIXTURES_CLEANUP f)
add_test(NAME skips COMMAND sh -c "exit 3")
set_tests_properties(skips PROPERTIES SKIP_RETURN_CODE 3)
add_test(NAME off COMMAND false)
set_tests_properties(off PROPERTIES DISABLED ON)
--- tests/wrap.in
#!/bin/sh
cd "@CMAKE_CURRENT_BINARY_DIR@" && ./wrapped | grep -F "$(cat "@CMAKE_CURRENT_SOURCE_DIR@/samples/one")"
--- tests/samples/one
{1}
--- tests/reads.c
#include <stdio.h>
int main(void) { char text[9]; puts(fgets(text, 9, fopen("samples/one", "r"))); return 1; }"#,
        "chmod +x tests/wrap.in",
    );
    for text in [
        "tests/CMakeLists.txt:4: left out the property RESOURCE_GROUPS",
        "computed.cmake",
        "build the project in place",
    ] {
        assert!(said.contains(text), "no {text} in\n{said}");
    }
    let run = project
        .forge("test")
        .ok()
        .says("6 passed")
        .says("2 skipped");
    for name in ["reads", "wrapped", "listed", "a/use"] {
        assert!(
            run.stderr.contains(&format!("Passed {name} ")),
            "{}",
            run.stderr
        );
    }
    project.forge("test a/use").ok().says("3 passed");
    project.put("tests/samples/one", "{2}\n");
    project
        .forge("test")
        .exits(1)
        .says("FAILED reads")
        .says("Passed wrapped");
}

#[test]
fn commands_run_as_they_did_and_only_when_they_did() {
    if !has_tools(&["cmake", "objcopy"]) {
        return;
    }
    let (_first, project, said) = imported(
        r##"include(CTest)
file(COPY lib/more.h DESTINATION include/lib)
file(WRITE ${CMAKE_BINARY_DIR}/fill.sh "cd \"${CMAKE_BINARY_DIR}\" && sed 's/^/#define TENS /' tens > tens.h")
add_custom_command(OUTPUT tens COMMAND ${CMAKE_COMMAND} -E copy ${CMAKE_SOURCE_DIR}/tens.txt tens DEPENDS tens.txt)
add_custom_command(OUTPUT tens.h COMMAND sh fill.sh DEPENDS tens)
add_library(core STATIC core.c tens.h)
target_include_directories(core PRIVATE ${CMAKE_BINARY_DIR} ${CMAKE_BINARY_DIR}/include)
add_custom_command(TARGET core POST_BUILD COMMAND objcopy --redefine-sym hidden=value $<TARGET_FILE:core>)
add_executable(app main.c)
target_link_libraries(app core)
add_custom_command(TARGET app POST_BUILD COMMAND app > said.txt
  COMMAND ${CMAKE_COMMAND} -E copy_directory ${CMAKE_SOURCE_DIR}/lib $<TARGET_FILE_DIR:app>/lib)
add_custom_command(OUTPUT sent COMMAND touch sent)
add_custom_target(publish DEPENDS sent)
add_custom_target(everything COMMAND $(MAKE) all COMMAND ${CMAKE_COMMAND} --build .)
add_test(NAME unsent COMMAND test ! -e ${CMAKE_BINARY_DIR}/sent)
install(CODE "message(done)")
add_custom_target(greet COMMAND echo hello DEPENDS app)
add_custom_target(chat COMMAND app)
add_dependencies(chat greet)
file(WRITE ${CMAKE_BINARY_DIR}/config/zero.inc "int zero;")
add_custom_command(OUTPUT zero.o COMMAND ${CMAKE_C_COMPILER} -I${CMAKE_BINARY_DIR} -c ${CMAKE_SOURCE_DIR}/zero.c -o zero.o)
target_sources(app PRIVATE zero.o)
add_custom_target(reread ALL COMMAND ${CMAKE_COMMAND} -DTOP=${CMAKE_BINARY_DIR} -P ${CMAKE_SOURCE_DIR}/read.cmake)
--- read.cmake
file(READ ${TOP}/config/zero.inc text)
--- zero.c
#include <config/zero.inc>
--- tens.txt
10
--- lib/more.h
#define MORE 1
--- core.c
#include <tens.h>
#include <lib/more.h>
int hidden(void) { return TENS + MORE; }
--- main.c
#include <stdio.h>
int value(void);
extern int zero;
int main(void) { printf("%d\n", value() + zero); }"##,
        "true",
    );
    for text in [
        "CMakeLists.txt:3: left out CTest's dashboard targets",
        "CMakeLists.txt:17: left out the custom target `everything`",
        "CMakeLists.txt:19: left out `install(CODE)`",
    ] {
        assert!(said.contains(text), "no {text} in\n{said}");
    }
    let after_link = || {
        project.build("");
        project.sh("cat build/debug/gen/app-post-build/said.txt")
    };
    assert_eq!(after_link(), "11");
    assert!(project.has("build/debug/bin/lib/more.h"));
    project.build("").ran(&["generate reread"]);
    project.sh("sed -i s/1/2/ tens.txt lib/more.h");
    assert_eq!(after_link(), "22");
    project.forge("test").ok();
    assert_eq!(project.sh("find build -name sent"), "");
    assert_eq!(project.forge("run chat").ok().stdout, "hello\n22\n");
    project.build("publish");
    assert_ne!(project.sh("find build -type f -name sent"), "");
}

#[test]
fn installed_libraries_and_other_languages_get_their_own_keys() {
    if !has_tools(&["cmake", "nasm", "pkg-config"])
        || !can("pkg-config Qt5Core && test $(uname -m) = x86_64")
    {
        return;
    }
    let (_first, project, _) = imported(
        r#"enable_language(CXX ASM_NASM)
find_package(Qt5 REQUIRED COMPONENTS Core)
qt5_wrap_cpp(mocs thing.h)
add_executable(app main.cpp seven.asm ${mocs})
set_source_files_properties(seven.asm PROPERTIES COMPILE_DEFINITIONS VALUE=7)
target_link_libraries(app Qt5::Core)
--- thing.h
#include <QtCore/qobject.h>
struct Thing : QObject { Q_OBJECT };
--- seven.asm
section .note.GNU-stack noalloc noexec nowrite progbits
section .data
global seven
seven: dd VALUE
--- main.cpp
#include "thing.h"
#include <cstdio>
extern "C" int seven;
int main() { std::printf("%s %d\n", Thing().metaObject()->className(), seven); }"#,
        "true",
    );
    let manifest = project.read("forge.toml");
    assert!(!manifest.contains("/usr/"), "{manifest}");
    assert_eq!(project.forge("run").ok().stdout, "Thing 7\n");
}
