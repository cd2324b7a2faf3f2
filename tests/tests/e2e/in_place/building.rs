//! What runs, what comes from the cache, and what is left behind.

use forge_tests::{can_trace, prints};

use super::{CMAKE_APP, MESON_APP, cmake, expect, meson};

#[test]
fn a_new_header_that_hides_another_is_noticed() {
    for project in [cmake(CMAKE_APP), meson(MESON_APP)].into_iter().flatten() {
        expect(&project, "", 1);
        project.put("near/v.h", "#define V 2\n");
        expect(&project, "", 2)
            .ran(&["compile main.c", "link app"])
            .says("near/v.h");
        project.sh("touch main.c far/v.h");
        project.build("").idle();
    }
}

#[test]
fn a_second_checkout_gets_hits() {
    for project in [cmake(CMAKE_APP), meson(MESON_APP)].into_iter().flatten() {
        expect(&project, "", 1);
        assert_eq!(
            expect(&project.checkout("second"), "", 1).actions("cached"),
            ["compile main.c", "link app"]
        );
    }
}

#[test]
fn the_file_macro_leads_to_the_file_in_each_checkout() {
    let Some(project) = cmake("add_executable(app main.c)") else {
        return;
    };
    project.put(
        "main.c",
        "#include <stdio.h>\nint main(void) { puts(__FILE__); }\n",
    );
    for checkout in [project.checkout("second"), project] {
        expect(&checkout, "", checkout.root.join("main.c").display());
    }
}

#[test]
fn a_compilers_message_has_the_full_path() {
    let Some(project) = cmake(CMAKE_APP) else {
        return;
    };
    project.put("far/v.h", "#error no\n");
    project
        .forge("build")
        .exits(1)
        .says(&format!("{}/far/v.h:1:", project.root.display()))
        .says("main.c (app)");
}

#[test]
fn a_custom_command_follows_what_it_reads_and_a_post_build_step_keeps_its_effect() {
    let lines =
        "add_custom_command(OUTPUT v.h COMMAND sh ${CMAKE_SOURCE_DIR}/gen.sh ${CMAKE_SOURCE_DIR})
add_executable(app main.c v.h)
target_include_directories(app PRIVATE ${CMAKE_BINARY_DIR})
add_custom_command(TARGET app POST_BUILD COMMAND strip app COMMAND cp app copy)
add_custom_target(upload COMMAND touch ${CMAKE_SOURCE_DIR}/uploaded)";
    let Some(project) = cmake(lines).filter(|_| can_trace()) else {
        return;
    };
    project.put("gen.sh", "echo \"#define V $(cat $1/value)\" > v.h\n");
    for (value, change) in [("3", "true"), ("4", "true"), ("3", "rm -r build")] {
        project.put("value", value);
        project.sh(change);
        expect(&project, "--all", value);
        assert_eq!(project.sh("build/debug/copy"), value);
        assert_eq!(project.sh("nm build/debug/app 2>/dev/null | wc -l"), "0");
    }
    assert!(!project.has("uploaded"));
    project.build("upload");
    assert!(project.has("uploaded"));
}

#[test]
fn an_edit_to_a_shared_librarys_body_does_not_relink_its_users() {
    let Some(project) = cmake(
        "add_library(core SHARED core.c)\nadd_executable(app main.c)\ntarget_link_libraries(app core)",
    ) else {
        return;
    };
    project.put("core.c", "int core(void) { return 1; }\n");
    project.put("main.c", &prints("core()", "int core(void);"));
    expect(&project, "", 1);
    project.edit("core.c", "1", "2");
    expect(&project, "", 2).ran(&["compile core.c", "link core"]);
}

#[test]
fn a_header_that_is_no_longer_made_is_no_longer_found() {
    let by_command = "add_custom_command(OUTPUT v.h COMMAND cp ${CMAKE_SOURCE_DIR}/v.in v.h)\ntarget_sources(app PRIVATE v.h)";
    let by_cmake = "configure_file(v.in v.h COPYONLY)";
    let Some(project) = cmake(&format!("{CMAKE_APP}\ninclude(more.cmake)")).filter(|_| can_trace())
    else {
        return;
    };
    project.put("v.in", "#define V 2\n");
    for (lines, value) in [
        (by_command, 2),
        ("", 1),
        (by_command, 2),
        (by_cmake, 2),
        (by_cmake, 2),
        ("", 1),
    ] {
        project.put("more.cmake", lines);
        expect(&project, "", value);
    }
}

#[test]
fn a_wide_file_macro_from_a_system_header_keeps_its_object_to_one_checkout() {
    let Some(project) = cmake("add_executable(app main.c)") else {
        return;
    };
    project.put("../system/where.h", "#define WHERE (L\"\" __FILE__)\n");
    project.put(
        "main.c",
        "#include <stdio.h>\n#include <where.h>\nint main(void) { printf(\"%ls\", WHERE); }\n",
    );
    let flag = format!(
        "-DCMAKE_C_FLAGS=-isystem{}",
        project.root.with_file_name("system").display()
    );
    for checkout in [project.checkout("second"), project] {
        expect(&checkout, &flag, checkout.root.join("main.c").display());
    }
}

#[test]
fn a_cmake_script_that_starts_a_process_comes_to_rest() {
    let rule =
        "add_custom_command(OUTPUT v.h COMMAND ${CMAKE_COMMAND} -P ${CMAKE_SOURCE_DIR}/make.cmake)";
    let Some(project) = cmake(&format!(
        "{CMAKE_APP}\n{rule}\ntarget_sources(app PRIVATE v.h)"
    )) else {
        return;
    };
    project.put(
        "make.cmake",
        "execute_process(COMMAND echo \"#define V 2\" OUTPUT_FILE v.h)",
    );
    expect(&project, "", 2);
}
