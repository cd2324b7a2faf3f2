//! forge in Ninja's place.

mod random_graphs;

use forge_tests::{Project, can_build, can_trace, has_tools, prints};

/// A project whose build.ninja has these lines, after a rule that runs `$do` and one that joins its inputs.
fn planned(lines: &str) -> Project {
    let project = Project::bare("--- src\n1");
    let rules = "rule run\n  command = $do\nrule join\n  command = cat $in > $out";
    project.put("build.ninja", &format!("{rules}\n{lines}\n"));
    project
}

#[track_caller]
fn assert_at_rest(project: &Project, args: &str) {
    assert_eq!(
        project.forge(&format!("ninja {args}")).ok().stdout,
        "ninja: no work to do.\n"
    );
}

#[test]
fn progress_and_failures_are_printed_in_ninjas_form() {
    let project = planned(
        "build a: join src\nbuild b: run a\n  do = echo wrong && exit 7\n  description = Trying",
    );
    let expected = "[1/2] cat src > a\n[2/2] Trying\nFAILED: [code=7] b \necho wrong && exit 7\nwrong\nninja: build stopped: subcommand failed.\n";
    assert_eq!(project.forge("ninja").exits(7).stdout, expected);
    assert_at_rest(&project, "a");
    assert_eq!(project.forge("ninja --version").ok().stdout, "1.13.2\n");
}

#[test]
fn a_mistake_has_a_file_a_line_and_a_cause() {
    let project = planned("build a: jion src");
    project
        .forge("ninja")
        .exits(1)
        .says("ninja: error: build.ninja:5: ")
        .says("jion");
    let empty = Project::bare("");
    empty.forge("ninja").exits(1).says("build.ninja");
    assert_eq!(empty.sh("ls -A"), "");
}

#[test]
fn an_undeclared_input_counts() {
    if !can_trace() {
        return;
    }
    let project = planned("build a: run\n  do = cat src > a");
    for value in ["1", "2", "1"] {
        project.put("src", value);
        project.forge("ninja").ok();
        assert_eq!(project.read("a"), value);
        assert_at_rest(&project, "");
    }
}

#[test]
fn a_pool_limits_how_many_run_at_once() {
    let edges: String = (0..4).map(|n| format!("build {n}: run\n  do = mkdir lock && sleep 0.05 && rmdir lock && touch {n}\n  pool = one\n")).collect();
    planned(&format!("pool one\n  depth = 1\n{edges}"))
        .forge("ninja -j4")
        .ok();
}

#[test]
fn keep_going_stops_at_its_limit() {
    let project = planned(
        &(0..4)
            .map(|n| format!("build {n}: run\n  do = exit 1 {n}\n"))
            .collect::<String>(),
    );
    for (flag, failures) in [("", 1), ("-k 3", 3), ("-k 0", 4)] {
        assert_eq!(
            project
                .forge(&format!("ninja -j1 {flag}"))
                .stdout
                .matches("FAILED")
                .count(),
            failures
        );
    }
}

#[test]
fn a_validation_runs_without_holding_up_its_edge() {
    let project = planned("build a: join src |@ check\nbuild check: join a");
    project.forge("ninja a").ok();
    assert_eq!(project.read("check"), "1\n");
}

#[test]
fn a_dyndep_file_orders_the_edges_that_name_it() {
    let project = planned(
        "build order: join order.in\nbuild user: run || order\n  do = cp side user\n  dyndep = order\n\
         build maker: run src || order\n  do = sleep 0.1 && cp src side && touch maker\n  dyndep = order",
    );
    project.put(
        "order.in",
        "ninja_dyndep_version = 1\nbuild maker | side: dyndep\nbuild user: dyndep | side\n",
    );
    for value in ["1", "2"] {
        project.put("src", value);
        project.forge("ninja -j4").ok();
        assert_eq!(project.read("user"), value);
        assert_at_rest(&project, "");
    }
}

#[test]
fn a_response_file_goes_after_a_success_unless_it_is_to_be_kept() {
    let project = planned(
        "rule listed\n  command = cp list $out\n  rspfile = list\n  rspfile_content = $in\nbuild a: listed src\nbuild b: listed src",
    );
    project.forge("ninja a").ok();
    assert!(project.read("a") == "src" && !project.has("list"));
    project.forge("ninja -d keeprsp b").ok();
    assert!(project.has("list"));
}

#[test]
fn the_build_file_is_made_first_and_read_again() {
    let project = planned("build build.ninja: join plan\n  generator = 1\nbuild a: join src");
    project.sh("cp build.ninja plan; touch -d 2001-01-01 plan");
    assert_eq!(project.forge("ninja a").ok().stdout, "[1/1] cat src > a\n");
    project.edit("plan", "build a:", "build b:");
    project.forge("ninja b").ok();
    assert_at_rest(&project, "b");
    project.forge("ninja -t cleandead").ok();
    assert!(project.has("b") && !project.has("a"));
}

#[test]
fn the_listing_tools_print_what_ninjas_print() {
    if !has_tools(&["ninja"]) {
        return;
    }
    let project =
        planned("build a | side: join src | extra || dir\nbuild b: join a\nbuild all: phony b");
    for tool in [
        "targets",
        "targets all",
        "targets depth 0",
        "targets rule",
        "targets rule join",
        "rules",
        "commands",
        "commands -s b",
        "query a",
    ] {
        assert_eq!(
            project.sh(&format!("$FORGE ninja -t {tool}")),
            project.sh(&format!("ninja -t {tool}")),
            "{tool}"
        );
    }
}

#[test]
fn cmake_builds_fortran_modules_through_forge() {
    if !has_tools(&["cmake", "gfortran"]) {
        return;
    }
    let project = Project::bare(
        "--- CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(p Fortran)\nadd_executable(app main.f90 m.f90)
--- m.f90\nmodule m\ninteger, parameter :: v = 1\nend module\n--- main.f90\nprogram p\nuse m\nprint '(I0)', v\nend program",
    );
    project.sh("ln -s $FORGE ../ninja; cmake -B out -GNinja -DCMAKE_MAKE_PROGRAM=$PWD/../ninja");
    assert_eq!(project.sh("cmake --build out >&2; out/app"), "1");
    project.edit("m.f90", "= 1", "= 2");
    assert_eq!(project.sh("cmake --build out >&2; out/app"), "2");
    assert!(project.sh("cmake --build out").contains("no work to do"));
    project.edit("m.f90", "module m", "module renamed");
    project.forge("ninja -C out").exits(1).says("m.mod");
}

#[test]
fn cmake_builds_cxx_modules_through_forge() {
    if !has_tools(&["cmake", "clang++-19", "clang-scan-deps-19"]) || !can_build("clang++-19") {
        return;
    }
    let project = Project::bare(
        "--- CMakeLists.txt\ncmake_minimum_required(VERSION 3.28)\nproject(p CXX)\nset(CMAKE_CXX_STANDARD 20)\nadd_executable(app main.cpp)
target_sources(app PRIVATE FILE_SET CXX_MODULES FILES m.cppm)\n--- m.cppm\nexport module m;\nexport constexpr int v = 1;",
    );
    // CMake builds modules from 3.28 on.
    if project.sh("printf 'cmake_minimum_required(VERSION 3.28)' > ../try.cmake; cmake -P ../try.cmake 2>/dev/null || echo old") == "old" {
        return println!("skipped: this CMake cannot build C++ modules");
    }
    project.put("main.cpp", &prints("v", "import m;"));
    project.sh("ln -s $FORGE ../ninja; CXX=clang++-19 cmake -B out -GNinja -DCMAKE_MAKE_PROGRAM=$PWD/../ninja");
    assert_eq!(project.sh("cmake --build out >&2; out/app"), "1");
    project.edit("m.cppm", "= 1", "= 2");
    assert_eq!(project.sh("cmake --build out >&2; out/app"), "2");
}
