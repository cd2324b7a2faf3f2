//! The tools and the environment as inputs.

mod compilers;
mod wrappers;

use forge_tests::{Project, can, can_build, prints, with_each_compiler};

#[test]
fn a_replaced_compiler_assembler_or_linker_rebuilds() {
    let mut project = Project::new("");
    project.put("main.c", &prints("V", ""));
    let (real_as, real_ld) = (project.sh("command -v as"), project.sh("command -v ld"));
    project.write(&format!(
        "--- ../bin/cc\n#!/bin/sh\nexec gcc -DV=1 \"$@\"\n--- ../bin/as\n#!/bin/sh\nexec {real_as} \"$@\""
    ));
    let path = format!(
        "{}:{}",
        project.root.with_file_name("bin").display(),
        std::env::var("PATH").unwrap()
    );
    project.env("PATH", &path).expect(1);
    project.edit("../bin/cc", "=1", "=2");
    project.expect(2);
    project.edit("../bin/as", "exec", ": new; exec");
    project.expect(2).says("the tool").says("bin/as changed");
    project.put("../bin/ld", &format!("#!/bin/sh\nexec {real_ld} \"$@\"\n"));
    project.expect(2).ran(&["link app"]);
}

#[test]
fn variables_count_only_if_they_change_the_output() {
    with_each_compiler(
        "--- x/v.h\n#define V 1\n--- y/v.h\n#define V 2",
        |project| {
            project.put("main.c", &prints("V", "#include <v.h>"));
            project.env("C_INCLUDE_PATH", "x").expect(1);
            project.env("CPATH", "y").expect(2).says("CPATH changed");
            let path = format!("/nowhere:{}", std::env::var("PATH").unwrap());
            project
                .env("PATH", &path)
                .env("HOME", "/nowhere")
                .env("USER", "other")
                .env("TERM", "vt52")
                .build("")
                .idle();
        },
    );
}

#[test]
fn side_outputs_travel_with_the_object() {
    if !can_build("cc -gsplit-dwarf --coverage") {
        return;
    }
    let mut project = Project::new("");
    project.put("main.c", &prints("1", ""));
    project
        .env("CFLAGS", "-gsplit-dwarf -fstack-usage --coverage")
        .build("");
    let before = project.outputs();
    for extension in ["dwo", "su", "gcno"] {
        assert!(
            before
                .keys()
                .any(|path| path.extension().is_some_and(|e| e == extension)),
            "{:?}",
            before.keys()
        );
    }
    project.sh("rm -r build");
    project.build("").ran(&[]);
    assert!(project.outputs() == before);
}

#[test]
fn an_object_is_what_its_compile_command_gives() {
    with_each_compiler("", |project| {
        project.put("main.c", &prints("1", ""));
        project.build("");
        let entries: serde_json::Value =
            serde_json::from_str(&project.read("build/compile_commands.json")).unwrap();
        let words: Vec<&str> = entries[0]["arguments"]
            .as_array()
            .unwrap()
            .iter()
            .map(|w| w.as_str().unwrap())
            .collect();
        let before = project.outputs();
        forge_tests::Run::of(
            project
                .command(words[0])
                .args(&words[1..])
                .env("PWD", &project.root),
        )
        .ok();
        let after = project.outputs();
        assert!(before.iter().all(|(path, bytes)| after[path] == *bytes));
    });
}

#[test]
fn a_build_with_nothing_to_do_starts_writes_and_reads_nothing() {
    if !can("strace -f -qq -z -e trace=%file true") {
        return;
    }
    let project = Project::fixture("two-headers");
    project.build("");
    let calls =
        project.sh("strace -f -qq -z -e trace=%file,pwrite64,ftruncate,fsync $FORGE build -q 2>&1");
    assert_eq!(calls.matches("execve(").count(), 1, "{calls}");
    let is_work = |line: &&str| {
        [
            "pwrite", "truncate", "fsync", "utimens", "mkdir", "unlink", "rename",
        ]
        .iter()
        .any(|call| line.contains(call))
            || line.contains("openat")
                && [".toml", ".c\"", ".h\"", "cache/v1"]
                    .iter()
                    .any(|name| line.contains(name))
    };
    assert_eq!(calls.lines().filter(is_work).collect::<Vec<_>>(), [""; 0]);
}
