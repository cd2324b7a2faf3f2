//! forge's other commands in such a project.

use forge_tests::eventually;

use super::{CMAKE_APP, MESON_APP, cmake, expect, has_configured, meson};

#[test]
fn install_and_clean_leave_the_sources_as_they_were() {
    for project in [
        cmake(&format!("{CMAKE_APP}\ninstall(TARGETS app)")),
        meson(MESON_APP),
    ]
    .into_iter()
    .flatten()
    {
        let before = project.sh("find . | sort");
        project
            .forge("install --prefix ../prefix")
            .ok()
            .says("1 file");
        project.sh(
            "DESTDIR=../stage $FORGE install --release --prefix /opt/p; $FORGE report; $FORGE test",
        );
        project.forge("clean").ok();
        assert_eq!(project.sh("find . | sort"), before);
        assert_eq!(
            project.sh("../prefix/bin/app; ../stage/opt/p/bin/app"),
            "1\n1"
        );
    }
}

#[test]
fn somebody_elses_files_in_the_build_folder_stay() {
    let Some(project) = cmake(CMAKE_APP) else {
        return;
    };
    project.write("--- build/compile_commands.json\nmine\n--- build/debug/CMakeCache.txt\nmine");
    assert_eq!(
        project.forge("run").ok().says("build/forge-debug").stdout,
        "1\n"
    );
    project.put("build/forge-debug/notes", "mine\n");
    project.forge("clean").ok();
    let kept = project
        .sh("cat build/compile_commands.json build/debug/CMakeCache.txt build/forge-debug/notes");
    assert_eq!(kept, "mine\nmine\nmine");
    assert!(!project.has("build/forge-debug/app"));
}

#[test]
fn a_dry_run_configures_nothing() {
    let Some(project) = cmake(CMAKE_APP) else {
        return;
    };
    project.forge("build -n").ok().says("Would configure");
    assert!(!project.has("build"));
    expect(&project, "", 1);
    project.edit("far/v.h", "1", "2");
    assert_eq!(
        project.build("-n").actions("would-run"),
        ["compile main.c", "link app"]
    );
    assert_eq!(project.sh("build/debug/app"), "1");
}

#[test]
fn questions_are_answered_with_the_projects_own_names() {
    let by_cmake = cmake(&format!(
        "{CMAKE_APP}\nadd_library(core core.c)\ntarget_link_libraries(app core)\nadd_test(NAME runs COMMAND app)"
    ));
    let by_meson = meson(
        "core = static_library('core', 'core.c')\ntest('runs', executable('app', 'main.c', include_directories: 'far', link_with: core))",
    );
    for project in [by_cmake, by_meson].into_iter().flatten() {
        project.put("core.c", "int core;\n");
        expect(&project, "", 1);
        assert_eq!(
            project.forge("graph app").ok().stdout,
            "app (bin)\n└── core (static)\n"
        );
        project.forge("describe core").ok().says("core.c");
        assert_eq!(project.forge("affected far/v.h").ok().stdout, "app\nruns\n");
        project.edit("far/v.h", "1", "2");
        project
            .forge("why app")
            .ok()
            .says("  far/v.h changed")
            .says("compile main.c (app)");
        project.build("main.c").ran(&["compile main.c"]);
        project.forge("build ap").exits(2).says("`app`");
    }
}

#[test]
fn the_cache_can_be_carried_to_another_machine() {
    let Some(project) = cmake(CMAKE_APP) else {
        return;
    };
    expect(&project, "", 1);
    project.sh("$FORGE cache export ../kept; rm -r build ../cache; $FORGE cache import ../kept");
    expect(&project, "", 1).ran(&[]);
}

#[test]
fn watch_follows_sources_and_the_projects_description() {
    let Some(project) = cmake(CMAKE_APP) else {
        return;
    };
    let watcher = project.start("watch");
    watcher.await_text("Watching", 1);
    let prints = |value: &str| {
        eventually("the program was rebuilt", || {
            project.sh("build/debug/app 2>&1 || true") == value
        })
    };
    project.put("near/v.h", "#define V 2\n");
    prints("2");
    project.edit("CMakeLists.txt", "near", "");
    prints("1");
}

#[test]
fn the_folder_works_with_cmakes_own_commands() {
    let Some(project) = cmake(&format!("{CMAKE_APP}\nadd_test(NAME runs COMMAND app)")) else {
        return;
    };
    expect(&project, "", 1);
    assert!(
        project
            .sh("cmake --build build/debug")
            .contains("no work to do")
    );
    project.edit("far/v.h", "1", "2");
    assert!(
        project
            .sh("cmake --build build/debug --target all test")
            .contains("100% tests passed")
    );
    expect(&project, "", 2).idle();
}

#[test]
fn a_program_goes_by_its_files_name_too() {
    let lines = "add_library(tool core.c)\nadd_executable(tool_exe main.c)\ntarget_include_directories(tool_exe PRIVATE far)\nset_target_properties(tool_exe PROPERTIES OUTPUT_NAME tool RUNTIME_OUTPUT_DIRECTORY bin)";
    let Some(project) = cmake(lines) else { return };
    project.put("core.c", "int core;\n");
    project
        .build("tool")
        .ran(&["archive tool", "compile core.c"]);
    assert_eq!(project.forge("run tool").ok().stdout, "1\n");
}

#[test]
fn a_staged_install_does_not_configure_again() {
    let rule = r#"install(CODE "file(WRITE \"\$ENV{DESTDIR}/note\" staged)")"#;
    let Some(mut project) = cmake(&format!("{CMAKE_APP}\n{rule}")) else {
        return;
    };
    expect(&project, "", 1);
    let run = project.env("DESTDIR", "stage").forge("install").ok();
    assert!(!has_configured(&run));
    assert_eq!(project.read("stage/note"), "staged");
}
