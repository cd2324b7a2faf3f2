//! Paths in debug information and in macros lead to the real file.

use forge_tests::{Project, can, prints, with_each_compiler};

#[test]
fn a_packagers_prefix_map_names_the_folder() {
    with_each_compiler(
        "--- forge.toml\n[bin.app]\nsources = ['src/main.c']",
        |project| {
            project.put("src/main.c", &prints("1", ""));
            project.sh("ln -s project ../link");
            let home = project.root.parent().unwrap().display().to_string();
            let cases = [
                (
                    format!("-fdebug-prefix-map={home}/project=/usr/src/app"),
                    "DW_AT_comp_dir",
                    "/usr/src/app",
                ),
                (
                    "-fdebug-prefix-map=.=/dot".to_owned(),
                    "DW_AT_comp_dir",
                    "/dot",
                ),
                (
                    format!("-ffile-prefix-map={home}/link=/linked"),
                    "DW_AT_comp_dir",
                    "/linked",
                ),
                (
                    format!("-ffile-prefix-map={home}=/all -gsplit-dwarf"),
                    "DW_AT_comp_dir",
                    "/all/project",
                ),
                (
                    format!("-ffile-prefix-map={home}/project/src=/code"),
                    "DW_AT_name",
                    "/code/main.c",
                ),
            ];
            for (flags, attribute, expected) in cases {
                project.env("CFLAGS", &flags).expect(1);
                let found = project.sh(&format!(
                    "readelf -wi build/debug/bin/app | grep -m1 {attribute}"
                ));
                assert!(found.ends_with(&format!(" {expected}")), "{flags}: {found}");
            }
        },
    );
}

#[test]
fn split_debug_information_is_found_from_another_folder_in_each_checkout() {
    if !can("gcc -g -gsplit-dwarf main.c -o main; gdb -batch -ex 'list main' main") {
        return;
    }
    let mut first = Project::new("");
    first.put("main.c", &prints("answer", "int answer = 41;"));
    first
        .env("CC", "gcc")
        .env("CFLAGS", "-gsplit-dwarf")
        .expect(41);
    let second = first.checkout("second");
    first.sh("rm -r build");
    second.expect(41);
    assert!(
        second
            .sh("cd build/debug/bin; gdb -q -batch -ex 'print answer' app 2>&1")
            .contains("= 41")
    );
}

#[test]
fn a_path_in_a_define_is_right_wherever_the_program_runs() {
    let project = Project::new(
        "--- forge.toml\n[project]\nname = 'case'\nsubdirs = 'tests'\n[profile.debug]\ndefines = 'TOP=\"${root}/forge.toml\"'
--- tests/forge.toml\n[test.reader]\nsources = 'reader.c'\ndefines = 'DATA=\"${dir}/one.txt\"'\nflags = '-DSELF=\"${dir}/reader.c\"'
--- tests/one.txt
--- tests/reader.c\n#include <stdio.h>\nint main(void) { return !fopen(DATA, \"r\") || !fopen(SELF, \"r\") || !fopen(TOP, \"r\"); }",
    );
    project.forge("test").ok();
    let moved = project.checkout("moved");
    moved.sh("rm -r ../project");
    moved.forge("test").ok();
}

#[test]
fn a_prefix_map_names_the_folder_of_a_path_dependency() {
    let files = "--- forge.toml\n[dependencies]\nside = { path = '../side' }\n[bin.app]\nsources = 'main.c'\ndeps = 'side'";
    with_each_compiler(files, |project| {
        project.put(
            "../side/forge.toml",
            "[project]\nname = 'side'\n[lib.side]\nsources = 'side.c'",
        );
        project.put("../side/side.c", "int side(void) { return 2; }");
        project.put("main.c", &prints("side()", "int side(void);"));
        let folder = project.root.with_file_name("side");
        project
            .env(
                "CFLAGS",
                &format!("-ffile-prefix-map={}=/src/side", folder.display()),
            )
            .expect(2);
        assert!(
            project
                .sh("readelf -wi build/debug/bin/app | grep DW_AT_name")
                .contains(" /src/side/side.c")
        );
    });
}
