//! `default-preset`, the toolchains that need no table, and a folder as a goal.

use forge_tests::{Project, can_build, prints};

#[test]
fn the_default_preset_gives_way_to_a_local_one_and_to_the_command_line() {
    let project = Project::new(
        "--- forge.toml\n[project]\nname = 'p'\ndefault-preset = 'two'\n[options]\nn = 1
[preset]\ntwo.options.n = 2\nthree.options.n = 3\nplain = {}\n[bin.app]\nsources = 'main.c'\ndefines = 'N=${option.n}'",
    );
    project.put("main.c", &prints("N", ""));
    project.expect(2);
    project.put("forge.local.toml", "default-preset = 'three'");
    project.expect(3);
    assert_eq!(
        project.sh("$FORGE run --preset plain; $FORGE run -D n=4"),
        "1\n4"
    );
    project.put("forge.local.toml", "default-preset = 'tree'");
    project
        .forge("build")
        .exits(2)
        .says("forge.local.toml:1")
        .says("did you mean `three`?");
}

#[test]
fn gcc_and_clang_need_no_table() {
    if !can_build("gcc") || !can_build("clang++") {
        return;
    }
    let project = Project::new("--- forge.toml\n[bin.app]\nsources = 'main.cpp'");
    project.put(
        "main.cpp",
        &prints(
            "__clang__",
            "#ifndef __clang__\n#define __clang__ 0\n#endif",
        ),
    );
    assert_eq!(
        project.sh("CXX=clang++ $FORGE run --toolchain gcc; $FORGE run --toolchain clang"),
        "0\n1"
    );
    project.build("--toolchain clang").idle();
    project.edit("forge.toml", "sources", "toolchain = 'clang'\nsources");
    project.build("").idle();
    project.put("forge.local.toml", "[toolchain.clang]\ncc = 'gcc'");
    assert_eq!(project.sh("$FORGE run"), "0");
    project
        .forge("build --toolchain gcc-1")
        .exits(2)
        .says("`gcc-1`, which is not on PATH");
}

#[test]
fn a_folder_stands_for_what_a_plain_build_makes_below_it() {
    let project = Project::new(
        "--- forge.toml\n[project]\nname = 'p'\nsubdirs = ['services/*', 'checks']
--- services/mail/forge.toml\n[bin.mail]\nsources = '../main.c'\n[bin.extra]\nsources = '../main.c'\ndefault = false
--- services/web/forge.toml\n[bin.web]\nsources = '../main.c'
--- checks/forge.toml\n[test.unit]\nsources = '../services/main.c'
--- services/main.c\nint main(void) { return 0; }\n--- docs/a.txt\na",
    );
    let built = |script: &str| project.sh(&format!("({script}) && ls build/debug/bin | xargs"));
    assert_eq!(built("cd services/mail && $FORGE build ."), "mail");
    assert_eq!(built("$FORGE build services/"), "mail web");
    project.build("services").idle();
    assert_eq!(built("$FORGE build checks"), "mail unit web");
    project
        .forge("build docs")
        .exits(2)
        .says("no target is declared in the folder `docs`");
}
