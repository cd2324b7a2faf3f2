//! First steps: `forge init`, completions, and an editor on the result.

use forge_tests::{Project, Run, has_tools, prints};

const TREE: &str = r#"--- include/geo/line.h
double line(double);
--- src/detail/k.h
#define K 27
--- src/line.c
#include <math.h>
#include <geo/line.h>
#include "detail/k.h"
#include "table.c"
double line(double x) { return cbrt(x * K) + table; }
#ifdef SELF_TEST
int main(void) { return 0; }
#endif
--- src/table.c
int table = 2;
--- src/odd [1]/more.c
#include "k.h"
int more = K;
--- src/io_win32.c
#include <windows.h>
--- compat/stdint.h
#error
--- apps/one/util.c
int util = 1;
--- apps/two/util.c
int util = 2;
--- tests/helper.c
int close_to(double a, double b) { return a - b < 0.01 && b - a < 0.01; }
--- tests/line_test.c
#include <stdint.h>
#include "geo/line.h"
int close_to(double, double);
int main(void) { return !close_to(line(1), 5); }
--- old-build/CMakeCache.txt
--- old-build/probe.c
int main(void) { return 0; }"#;

#[test]
fn init_finds_programs_a_library_and_tests() {
    let project = Project::bare(TREE);
    for name in ["one", "two"] {
        project.put(
            &format!("apps/{name}/main.c"),
            &prints(
                "line(1) * 10 + util + 0.1",
                "#include <geo/line.h>\nextern int util;",
            ),
        );
    }
    let said = project.forge("init").ok().stderr;
    let manifest = project.read("forge.toml");
    insta::assert_snapshot!(format!("{said}\n{manifest}"));
    assert_eq!(
        [
            project.forge("run one").ok().stdout,
            project.forge("run two").ok().stdout
        ],
        ["51\n", "52\n"]
    );
    project.forge("test").ok().says("1 passed");
    project.put("forge.toml", "# mine");
    project.forge("init").exits(2).says("exists already");
    assert_eq!(project.read("forge.toml"), "# mine");
}

#[test]
fn init_takes_a_lone_file_and_headers_alone() {
    let project = Project::bare(
        "--- include/x/x.h\n#include <math.h>\n#include <x/y.h>\n--- include/x/y.h\n",
    );
    project.forge("init").ok();
    project.build("");
    let project = Project::bare("");
    project.forge("init").exits(2).says("forge new");
    project.put(
        "main.cpp",
        &prints("std::span<int>().size()", "#include <span>"),
    );
    project.forge("init").ok();
    assert_eq!(project.forge("run").ok().stdout, "0\n");
}

#[test]
fn bash_completes_commands() {
    let script = "source <($FORGE completions bash); COMP_WORDS=(forge wa); COMP_CWORD=1; _forge forge wa forge; echo $COMPREPLY";
    assert_eq!(
        Run::of(Project::bare("").command("bash").args(["-c", script]))
            .ok()
            .stdout,
        "watch\n"
    );
}

#[test]
fn clangd_resolves_includes_from_the_project_folder_alone() {
    if has_tools(&["clangd"]) {
        let project = Project::bare(TREE);
        project.forge("init").ok();
        let check = || Run::of(project.command("clangd").arg("--check=src/line.c"));
        check().exits(3).says("'geo/line.h' file not found");
        project.build("");
        assert!(
            !check()
                .says("Loaded compilation database")
                .stderr
                .contains("file not found")
        );
    }
}

#[test]
fn init_keeps_what_the_program_needs_and_drops_the_folders_version() {
    let project = Project::bare(
        "--- style-msvc.c\nint style(void) { return 1; }
--- clock_win32.c\nint now(void) { return GetTickCount(); }\n--- clock_posix.c\nint now(void) { return 10; }
--- console_win32.c\nint console(void) { return GetConsoleCP(); }
--- plugin.c\nextern int total;\n__attribute__((constructor)) static void start(void) { total = 100; }
--- main.c\n#include <stdio.h>\nint total, style(void), now(void);\nint main(argc, argv)\nint argc;\nchar **argv;\n{
#ifdef _WIN32\nconsole();\n#endif\nprintf(\"%d\\n\", style() + now() + total); return 0; }",
    )
    .checkout("tool-1.6");
    project
        .forge("init")
        .ok()
        .says("clock_win32.c")
        .says("console_win32.c");
    assert!(
        project
            .read("forge.toml")
            .starts_with("[project]\nname = \"tool\"\nversion = \"1.6\"\n")
    );
    project.build("");
    assert_eq!(project.sh("build/debug/bin/tool"), "111");
}

#[test]
fn init_links_test_cases_that_nothing_refers_to() {
    let project = Project::bare(
        "--- tests/kit.h\nextern int failed;\n#define TEST(name) static int name(); int ran_##name = failed = name(); int name()
--- tests/main.cpp\nint failed;\nint main() { return failed; }
--- tests/sum.cpp\n#include \"kit.h\"\nTEST(sum) { return 1; }",
    );
    project.forge("init").ok();
    project.forge("test").exits(1).says("1 failed");
}
