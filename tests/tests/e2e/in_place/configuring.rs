//! When the project's tool runs, and what it is told.

use forge_tests::{can_trace, prints};

use super::{CMAKE_APP, MESON_APP, cmake, expect, has_configured, meson};

#[test]
fn a_plain_glob_is_followed_with_and_without_tracing() {
    for tracing in ["1", "0"] {
        let Some(mut project) = cmake("file(GLOB all *.c)\nadd_executable(app ${all})") else {
            return;
        };
        project.env("FORGE_TRACE", tracing);
        project.put(
            "main.c",
            &prints("&late ? late : 0", "extern int late __attribute__((weak));"),
        );
        expect(&project, "", 0);
        project.put("late.c", "int late = 5;\n");
        expect(&project, "", 5);
        project.edit("late.c", "5", "6");
        assert!(!has_configured(&expect(&project, "", 6)));
        project.edit("CMakeLists.txt", "*.c", "main.c");
        expect(&project, "", 0);
    }
}

#[test]
fn what_a_configure_step_reads_is_an_input() {
    let by_cmake = cmake(
        "execute_process(COMMAND cat ${CMAKE_SOURCE_DIR}/value OUTPUT_VARIABLE v)\nadd_executable(app main.c)\ntarget_compile_definitions(app PRIVATE V=${v})",
    );
    let by_meson = meson(
        "v = run_command('cat', 'value', check: true).stdout()\nexecutable('app', 'main.c', c_args: '-DV=' + v)",
    );
    for project in [by_cmake, by_meson]
        .into_iter()
        .flatten()
        .filter(|_| can_trace())
    {
        project.put("main.c", &prints("V", ""));
        for value in ["1", "2"] {
            project.put("value", value);
            expect(&project, "", value);
        }
    }
}

#[test]
fn an_option_holds_for_one_call_and_a_new_default_holds_at_once() {
    let by_cmake = cmake(
        "set(n 10 CACHE STRING \"\")\nadd_executable(app main.c)\ntarget_compile_definitions(app PRIVATE V=${n})",
    );
    let by_meson = meson("executable('app', 'main.c', c_args: '-DV=' + get_option('n'))");
    for (project, file) in [
        (by_cmake, "CMakeLists.txt"),
        (by_meson, "meson_options.txt"),
    ] {
        let Some(project) = project else { continue };
        project.put(
            "meson_options.txt",
            "option('n', type: 'string', value: '10')\n",
        );
        project.put("main.c", &prints("V", ""));
        expect(&project, "-D n=7", 7);
        expect(&project, "", 10);
        project.edit(file, "10", "11");
        expect(&project, "", 11);
    }
}

#[test]
fn profiles_presets_and_toolchain_files_have_folders_of_their_own() {
    let Some(project) = cmake(
        "add_executable(app main.c)\ntarget_compile_definitions(app PRIVATE V=${N}+$<CONFIG:Release>)",
    ) else {
        return;
    };
    project.put("main.c", &prints("V", ""));
    project.put(
        "CMakeUserPresets.json",
        r#"{"version": 3, "configurePresets": [{"name": "mine", "cacheVariables": {"N": "10"}}]}"#,
    );
    project.put("board.cmake", "set(N 20)\n");
    for (flags, folder, value) in [
        ("--release", "release", "1"),
        ("--preset mine", "mine", "10"),
        ("--toolchain board.cmake", "board-debug", "20"),
    ] {
        project.build(flags);
        assert_eq!(project.sh(&format!("build/{folder}/app")), value);
        assert!(
            project
                .read("build/compile_commands.json")
                .contains(&format!("build/{folder}"))
        );
    }
    project
        .forge("build --profile relaese")
        .exits(2)
        .says("release");
}

#[test]
fn a_failed_configure_shows_the_tools_own_message() {
    for project in [
        cmake("message(FATAL_ERROR \"no widgets\")"),
        meson("error('no widgets')"),
    ]
    .into_iter()
    .flatten()
    {
        project
            .forge("build")
            .exits(2)
            .says("could not configure")
            .says("no widgets");
    }
}

#[test]
fn a_missing_tool_is_named_with_a_way_to_get_it() {
    let Some(mut project) = cmake("") else { return };
    project
        .env("PATH", "/nonexistent")
        .forge("build")
        .exits(2)
        .says("apt install cmake");
}

#[test]
fn a_manifest_comes_first_and_a_flag_chooses_another() {
    let (Some(project), Some(_)) = (cmake(CMAKE_APP), meson("")) else {
        return;
    };
    project.put("meson.build", &format!("project('p', 'c')\n{MESON_APP}\n"));
    project.forge("build").ok().says("with CMake");
    project
        .forge("build --build-system meson")
        .ok()
        .says("build/meson-debug with Meson");
    project.put(
        "forge.toml",
        "[project]\nname = 'p'\n[bin.app]\nsources = 'main.c'\ninclude-dirs = 'far'\n",
    );
    project.expect(1);
    project
        .forge("build --build-system cmake")
        .ok()
        .says("build/cmake-debug with CMake");
    project.forge("clean").ok();
    assert!(!project.has("build"), "{}", project.sh("find build"));
}

#[test]
fn a_subfolder_that_only_names_a_project_belongs_to_the_one_above() {
    let Some(project) = cmake(&format!("{CMAKE_APP}\nadd_subdirectory(near)")) else {
        return;
    };
    project.put("near/CMakeLists.txt", "project(inner C)\n");
    assert_eq!(project.forge("-C near run").ok().stdout, "1\n");
    assert!(!project.has("near/build"));
}

#[test]
fn each_run_finds_the_folder_as_a_first_run_would() {
    let lines = r##"file(APPEND ${CMAKE_BINARY_DIR}/list "a")
if(NOT EXISTS ${CMAKE_BINARY_DIR}/v.h)
  file(WRITE ${CMAKE_BINARY_DIR}/v.h "#define V 20")
endif()
include(more.cmake)"##;
    let Some(project) = cmake(&format!("{lines}\n{CMAKE_APP}")).filter(|_| can_trace()) else {
        return;
    };
    project.put(
        "more.cmake",
        "file(WRITE ${CMAKE_BINARY_DIR}/data/old 1)\nfile(WRITE ${CMAKE_BINARY_DIR}/edited 1)",
    );
    expect(&project, "", 20);
    project.write("--- build/debug/edited\nmine\n--- build/debug/notes\nmine\n--- more.cmake\n");
    project.edit("CMakeLists.txt", "V 20", "V 30");
    expect(&project, "", 30);
    assert_eq!(
        project.sh("cd build/debug; cat edited notes list"),
        "mine\nmine\na"
    );
    assert!(!project.has("build/debug/data"));
    project.sh("rm build/debug/v.h");
    assert!(has_configured(&expect(&project, "", 30)));
}

#[test]
fn what_was_fetched_is_not_fetched_again() {
    let lines = r#"include(FetchContent)
FetchContent_Declare(dep URL ${CMAKE_SOURCE_DIR}/../dep.tar SOURCE_DIR ${CMAKE_BINARY_DIR}/dep)
FetchContent_MakeAvailable(dep)
if(NOT EXISTS ${CMAKE_BINARY_DIR}/tool.cmake)
  file(COPY ${CMAKE_SOURCE_DIR}/../tool.cmake DESTINATION ${CMAKE_BINARY_DIR})
endif()
include(${CMAKE_BINARY_DIR}/tool.cmake)
add_executable(app main.c)
target_include_directories(app PRIVATE ${CMAKE_BINARY_DIR}/dep)"#;
    let Some(project) = cmake(lines) else { return };
    project.sh("tar cf ../dep.tar far; echo '# a tool' > ../tool.cmake");
    expect(&project, "", 1);
    project.sh("rm ../tool.cmake; echo '# an edit' >> CMakeLists.txt");
    assert!(has_configured(&expect(&project, "", 1)));
}

#[test]
fn two_configurations_under_a_recursive_glob_come_to_rest() {
    let Some(project) = cmake(&format!("file(GLOB_RECURSE headers *.h)\n{CMAKE_APP}")) else {
        return;
    };
    project.sh("for round in 1 2; do $FORGE build; $FORGE build --release; done");
    assert!(!has_configured(&project.build("")) && !has_configured(&project.build("--release")));
}

#[test]
fn a_minimum_version_that_cmake_refuses_is_raised_with_a_note() {
    let Some(project) = cmake(CMAKE_APP) else {
        return;
    };
    project.edit("CMakeLists.txt", "3.21", "2.8.12");
    let is_refused = !project.sh("cmake --version").contains("version 3.");
    let run = expect(&project, "", 1);
    assert_eq!(run.stderr.contains("it is taken to be 3.5"), is_refused);
}

#[test]
fn a_new_build_folder_gets_its_configuration_from_the_cache() {
    if !forge_tests::can_trace() {
        return;
    }
    let from_file = [
        cmake(&format!(
            "file(STRINGS value V)\nfile(WRITE ${{CMAKE_BINARY_DIR}}/v.h \"#define V ${{V}}\")\n{CMAKE_APP}\nadd_test(NAME t COMMAND app)"
        )),
        meson(&format!(
            "configure_file(output: 'v.h', configuration: {{'V': import('fs').read('value').strip()}})\n{}\ntest('t', app)",
            MESON_APP.replace(", 'far'", "")
        )),
    ];
    for mut project in from_file.into_iter().flatten() {
        let from_nothing = |project: &forge_tests::Project, args: &str, value: u8| {
            project.put("value", &format!("{value}\n"));
            project.sh("rm -rf build");
            has_configured(&expect(project, args, value))
        };
        assert!(from_nothing(&project, "", 2));
        assert!(from_nothing(&project, "", 3));
        assert!(!from_nothing(&project, "", 2));
        project.forge("test").ok().says("1 passed");
        project.put("value", "4\n");
        assert!(has_configured(&expect(&project, "", 4)));
        assert!(!from_nothing(&project, "", 3));
        project.forge("clean").ok();
        assert!(!project.has("build"), "{}", project.sh("find build"));
        assert!(from_nothing(project.env("ANY_VARIABLE", "1"), "", 3));
    }
}

#[test]
fn a_configuration_that_asks_the_time_or_writes_elsewhere_is_not_restored() {
    for line in [
        "string(TIMESTAMP now)",
        "string( # when\n\"TIMESTAMP\" now)",
        "file(COPY far/v.h once.h DESTINATION .)",
        "execute_process(COMMAND date)",
        "file(WRITE ${CMAKE_SOURCE_DIR}/made.txt 1)",
    ] {
        let Some(project) = cmake(&format!("{line}\n{CMAKE_APP}")) else {
            return;
        };
        project.sh("echo '#pragma once' >once.h; touch -d yesterday once.h");
        for _ in 0..2 {
            project.sh("rm -rf build made.txt");
            assert!(has_configured(&project.build("")), "{line}");
        }
    }
}
