//! `forge coverage`.

use forge_tests::{can_build, has_tools, prints};

use super::of_each_kind;

const FILES: &str = "--- sign.c\nint sign(int x) {\n  if (x > 0) /* <b> */\n    return 1;\n  return -1;\n}\n\
                     --- unused.c\nint main(void) {\n  return 0;\n}\n--- tests/unit.c\n";

fn lcov_of(text: &str, file: &str) -> String {
    let record = text
        .split("SF:")
        .find(|it| it.lines().next().unwrap().ends_with(file));
    let lines = record
        .unwrap_or_else(|| panic!("no {file} in {text}"))
        .lines();
    lines
        .filter_map(|line| line.strip_prefix("DA:"))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn each_run_reports_the_lines_that_it_reached() {
    for project in of_each_kind(
        &format!("{FILES}{}", prints("sign(5)", "int sign(int);")),
        "[lib.sign]\nsources = [\"sign.c\"]\n[bin.unused]\nsources = [\"unused.c\"]\n[test.unit]\nsources = [\"tests/unit.c\"]\ndeps = [\"sign\"]",
        "add_library(sign sign.c)\nadd_executable(unused unused.c)\nadd_executable(unit tests/unit.c)\n\
         target_link_libraries(unit sign)\nadd_test(NAME unit COMMAND unit)",
        "executable('unused', 'unused.c')\ntest('unit', executable('unit', 'tests/unit.c', link_with: library('sign', 'sign.c')))",
    ) {
        for _ in 0..2 {
            let table = project
                .forge("coverage --lcov ../lcov --exclude tests")
                .ok()
                .stdout;
            let rows: Vec<Vec<&str>> = table
                .lines()
                .skip(1)
                .map(|it| it.split_whitespace().collect())
                .collect();
            assert_eq!(
                rows,
                [
                    ["sign.c", "4", "1", "75.0%"],
                    ["unused.c", "2", "2", "0.0%"],
                    ["Total", "6", "3", "50.0%"]
                ]
            );
            assert_eq!(
                lcov_of(&project.read("../lcov"), "/sign.c"),
                "1,1 2,1 3,1 4,0"
            );
        }
        let page = project.read("build/coverage.html");
        assert!(
            page.contains("/* &lt;b&gt; */") && page.contains("class=\"missed\"><i>4</i>"),
            "{page}"
        );

        if can_build("clang --coverage") && has_tools(&["llvm-cov"]) {
            project
                .forge("coverage --toolchain clang --lcov ../lcov")
                .ok();
            assert!(lcov_of(&project.read("../lcov"), "/sign.c").starts_with("1,1 2,1 3,1 4,0"));
        }

        // A test that fails still has a report.
        project.put(
            "tests/unit.c",
            "int sign(int);\nint main(void) { return sign(-5); }\n",
        );
        project.forge("coverage --lcov ../lcov").exits(1);
        assert_eq!(
            lcov_of(&project.read("../lcov"), "/sign.c"),
            "1,1 2,1 3,0 4,1"
        );
        project.forge("clean").ok();
        assert!(!project.has("build"), "{}", project.sh("find build"));
    }
}

#[test]
fn the_users_own_page_is_kept_and_a_profile_without_counts_is_refused() {
    let project = forge_tests::Project::new(&format!(
        "--- build/coverage.html\nmine\n--- main.c\n{}",
        prints("1", "")
    ));
    project
        .forge("coverage")
        .exits(2)
        .says("not one of forge's");
    assert_eq!(project.read("build/coverage.html"), "mine\n");
    project
        .forge("coverage --release")
        .exits(2)
        .says("--coverage");
}

#[test]
fn a_dependencys_headers_are_left_out_and_a_wrapped_compiler_is_known() {
    if !can_build("clang --coverage") || !has_tools(&["llvm-cov"]) {
        return;
    }
    let mut project = forge_tests::Project::new(&format!(
        "--- forge.toml\n[dependencies]\ndep = {{ path = \"dep\" }}\n[test.unit]\nsources = [\"unit.c\"]\ndeps = [\"dep\"]\n\
         --- dep/forge.toml\n[project]\nname = \"dep\"\n[lib.dep]\npublic.include-dirs = [\".\"]\n\
         --- dep/dep.h\nstatic int one(void) {{ return 1; }}\n--- unit.c\n{}",
        prints("one()", "#include <dep.h>")
    ));
    let table = project.env("CC", "env clang").forge("coverage").ok().stdout;
    assert!(
        table.contains("unit.c") && !table.contains("dep.h"),
        "{table}"
    );
}
