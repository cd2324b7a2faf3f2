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
            &prints("line(1) * 10 + util + 0.1", "#include <geo/line.h>\nextern int util;"),
        );
    }
    let said = project.forge("init").ok().stderr;
    let manifest = project.read("forge.toml");
    insta::assert_snapshot!(format!("{said}\n{manifest}"));
    assert_eq!(
        [project.forge("run one").ok().stdout, project.forge("run two").ok().stdout],
        ["51\n", "52\n"]
    );
    project.forge("test").ok().says("1 passed");
    project.put("forge.toml", "# mine");
    project.forge("init").exits(2).says("exists already");
    assert_eq!(project.read("forge.toml"), "# mine");
}

#[test]
fn init_takes_a_lone_file_and_headers_alone() {
    let project =
        Project::bare("--- include/x/x.h\n#include <math.h>\n#include <x/y.h>\n--- include/x/y.h\n");
    project.forge("init").ok();
    project.build("");
    let project = Project::bare("");
    project.forge("init").exits(2).says("forge new");
    project.put("main.cpp", &prints("std::span<int>().size()", "#include <span>"));
    project.forge("init").ok();
    assert_eq!(project.forge("run").ok().stdout, "0\n");
}

#[test]
fn bash_completes_commands() {
    let script = "source <($FORGE completions bash); COMP_WORDS=(forge wa); COMP_CWORD=1; _forge forge wa forge; echo $COMPREPLY";
    assert_eq!(Run::of(Project::bare("").command("bash").args(["-c", script])).ok().stdout, "watch\n");
}

#[test]
fn clangd_resolves_includes_from_the_project_folder_alone() {
    if has_tools(&["clangd"]) {
        let project = Project::bare(TREE);
        project.forge("init").ok();
        let check = || Run::of(project.command("clangd").arg("--check=src/line.c"));
        check().exits(3).says("'geo/line.h' file not found");
        project.build("");
        assert!(!check().says("Loaded compilation database").stderr.contains("file not found"));
    }
}
