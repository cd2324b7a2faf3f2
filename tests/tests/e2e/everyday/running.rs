//! How tests and programs are started: skips, repeats, time limits, other tools and debuggers.

use forge_tests::{Project, has_tools, prints};

use super::of_each_kind;

#[test]
fn the_exit_status_77_skips_a_test() {
    let project = Project::new(
        r#"--- forge.toml
[test.skips]
command = ["sh", "-c", "exit 77"]
[test.fails-as-it-should]
command = ["sh", "-c", "exit 77"]
should-fail = true
[test.counts]
command = ["sh", "-c", "echo '80 Tests 77 Failures'; exit 77"]"#,
    );
    project
        .forge("test skips")
        .ok()
        .says("0 passed, 0 failed, 1 skipped");
    project.forge("test should").ok().says("1 passed");
    project.forge("test counts").exits(1);
}

#[test]
fn a_test_is_repeated_until_it_fails_and_stopped_at_the_timeout() {
    for project in of_each_kind(
        "--- flaky\n#!/bin/sh\ncd \"${0%/*}\"; echo >>../runs; test $(wc -l <../runs) != 5",
        "[test.flaky]\ncommand = [\"./flaky\"]\n[test.slow]\ncommand = [\"sleep\", \"60\"]\ntimeout = 100",
        "add_test(NAME flaky COMMAND ${CMAKE_SOURCE_DIR}/flaky)\nadd_test(NAME slow COMMAND sleep 60)",
        "test('flaky', find_program('flaky'))\ntest('slow', find_program('sleep'), args: '60')",
    ) {
        project.forge("test flaky --repeat 2").ok();
        project
            .forge("test flaky --repeat 9")
            .exits(1)
            .says("in run 3 of 9");
        assert_eq!(project.read("../runs").len(), 5);
        project
            .forge("test slow --timeout 0.1")
            .exits(1)
            .says("timed out after 100 ms");
    }
    for flags in [
        "--repeat 0",
        "--timeout 0",
        "--timeout nan",
        "--timeout 1e300",
    ] {
        Project::new("")
            .forge(&format!("test {flags}"))
            .exits(2)
            .says("give a");
    }
}

#[test]
fn programs_and_tests_run_under_a_tool() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = [\"main.c\"]\n[test.unit]\nsources = [\"main.c\"]\ncwd = \"data\"\n--- data/x\n\
         --- tools/say\n#!/bin/sh\necho \"$1\"; shift; exec \"$@\"\n\
         --- main.c\n#include <stdlib.h>\nint main(void) { int *gone = malloc(4); free(gone); *gone = 1; return 0; }",
    );
    assert_eq!(
        project.sh("$FORGE run --under \"tools/say 'two words'\""),
        "two words"
    );
    project.sh("$FORGE test -v --under 'tools/say heard' 2>&1 | grep -x heard");
    project
        .forge("run --under nowhere")
        .exits(2)
        .says("`nowhere`, which was not found");
    if has_tools(&["valgrind"]) {
        project.forge("test --changed").ok();
        project.sh("! $FORGE test --changed --under 'valgrind -q --error-exitcode=9' 2>../log; grep 'Invalid write' ../log");
    }
}

#[test]
fn a_debugger_finds_the_sources_from_any_folder() {
    let main = prints("1 /* the marked line */", "");
    for project in of_each_kind(
        &format!("--- other/x\n--- src/main.c\n{main}"),
        "[bin.app]\nsources = [\"src/main.c\"]",
        "add_executable(app src/main.c)",
        "executable('app', 'src/main.c')",
    ) {
        if has_tools(&["gdb"]) {
            let said = project
                .sh("cd other; printf 'list main\\nshow args\\n' | $FORGE debug app -- -x 2>&1");
            assert!(
                said.contains("the marked line") && said.contains("\"-x\""),
                "{said}"
            );
        }
        if has_tools(&["lldb"]) {
            let said = project
                .sh("cd other; echo 'source list -n main' | $FORGE debug --debugger lldb 2>&1");
            assert!(said.contains("the marked line"), "{said}");
        }
    }
    let project = Project::new("--- forge.toml\n[task.script]\ncommand = [\"sh\", \"-c\", \":\"]");
    project
        .forge("debug script --debugger true")
        .exits(2)
        .says("not one of the project's programs");
}

#[test]
fn the_name_of_a_one_per_source_table_is_an_exact_filter() {
    let project = Project::new(
        "--- forge.toml\n[test.t]\nsources = [\"*.c\"]\none-per-source = true\n[test.not]\ncommand = [\"false\"]\n\
         --- a.c\nint main(void) { return 0; }\n--- b.c\nint main(void) { return 0; }",
    );
    project.forge("test --exact t").ok().says("2 passed");
}
