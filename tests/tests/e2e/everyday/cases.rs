//! The cases inside GoogleTest, Catch2 and doctest programs.

use forge_tests::{Project, Run, can, can_trace, has_tools};

const MANIFEST: &str = "--- forge.toml
[test.unit]
sources = [\"unit.cpp\"]
libs = [LIBS]
[test.plain]
command = [\"sh\", \"-c\", \"echo >>../plain-runs\"]";

fn google_test(cases: &str) -> Option<Project> {
    can("echo '#include <gtest/gtest.h>' | c++ -xc++ -E - >/dev/null").then(|| {
        let manifest = MANIFEST.replace("LIBS", "\"gtest_main\", \"gtest\", \"pthread\"");
        Project::new(&format!(
            "{manifest}\n--- unit.cpp\n#include <gtest/gtest.h>\n#include <fstream>\n#include <unistd.h>\n{cases}"
        ))
    })
}

/// Each `case` message, as its status and its name.
fn cases(run: &Run) -> Vec<String> {
    let messages = run.messages().into_iter().filter(|it| it["type"] == "case");
    let mut lines: Vec<String> = messages
        .map(|it| {
            format!(
                "{} {}",
                it["status"].as_str().unwrap(),
                it["name"].as_str().unwrap()
            )
        })
        .collect();
    lines.sort();
    lines
}

fn test_with(project: &Project, args: &[&str]) -> Run {
    let mut command = project.command(forge_tests::forge_binary());
    Run::of(
        command
            .args(["test", "--message-format", "json"])
            .args(args),
    )
}

#[test]
fn google_test_cases_are_listed_chosen_and_reported() {
    let Some(project) = google_test(
        "TEST(Sum, Adds) {}\nTEST(Sum, Breaks) { FAIL() << \"a <reason>\"; }\nTEST(Sum, DISABLED_Later) {}\n\
         TEST(Gpu, plain) { GTEST_SKIP(); }",
    ) else {
        return;
    };
    assert_eq!(
        project.forge("test --list").ok().stdout,
        "plain\nunit\nunit::Sum.Adds\nunit::Sum.Breaks\nunit::Gpu.plain\n"
    );
    assert!(!project.has("../plain-runs"));

    let run = test_with(&project, &["--junit", "../junit.xml"])
        .exits(1)
        .says("FAILED unit::Sum.Breaks");
    assert_eq!(
        cases(&run),
        ["failed Sum.Breaks", "passed Sum.Adds", "skipped Gpu.plain"]
    );
    let totals = run.messages().pop().unwrap();
    assert_eq!(
        (&totals["passed"], &totals["failed"]),
        (&1.into(), &1.into())
    );
    let junit = project.read("../junit.xml");
    assert!(
        junit.contains("tests=\"4\" failures=\"1\"")
            && junit.contains("name=\"Sum.Breaks\" classname=\"unit\""),
        "{junit}"
    );
    assert!(junit.contains("a &lt;reason&gt;"), "{junit}");

    // A filter that fits a test's name chooses no case, though one has that word too.
    assert_eq!(cases(&test_with(&project, &["plain"]).ok()), [""; 0]);
    for filters in [
        &["Adds"][..],
        &["unit::Sum.A"],
        &["--exact", "unit::Sum.Adds"],
        &["--exact", "Sum.Adds", "plain"],
    ] {
        assert_eq!(
            cases(&test_with(&project, filters).ok()),
            ["passed Sum.Adds"]
        );
    }
    assert_eq!(project.read("../plain-runs"), "\n\n\n");
    project
        .forge("test Sum.Ads")
        .exits(2)
        .says("no test or case fits `Sum.Ads`")
        .says("Sum.Adds");
    project.forge("test --exact Adds").exits(2);
    project
        .forge("test --exact Sum.Adds plai")
        .exits(2)
        .says("`plai`");

    // One case that passes does not stand for its program.
    project.forge("test --changed Adds").ok();
    project.forge("test --changed unit").exits(1);
}

#[test]
fn a_slow_programs_cases_are_spread_unless_they_need_each_other() {
    let Some(mut project) = google_test(
        "static bool has_first_run;\n\
         static void work(const char *file) { std::ifstream(file).get(); std::ofstream(\"../pids\", std::ios::app) << getpid() << '\\n'; usleep(550000); }\n\
         TEST(A, First) { has_first_run = true; work(\"first.txt\"); }\n\
         TEST(A, Second) { work(\"second.txt\"); ASSERT_TRUE(has_first_run || !getenv(\"NEEDS_ORDER\")); }",
    ) else {
        return;
    };
    project.write("--- first.txt\n1\n--- second.txt\n1");
    let processes = |project: &Project| project.sh("sort -u ../pids | wc -l; rm ../pids");
    test_with(&project, &["-j2"]).ok();
    assert_eq!(processes(&project), "1");
    assert_eq!(
        cases(&test_with(&project, &["-j2"]).ok()),
        ["passed A.First", "passed A.Second"]
    );
    assert_eq!(processes(&project), "2");
    if can_trace() {
        project
            .forge("test -j2 --changed unit")
            .ok()
            .says("1 unchanged");
        project.put("second.txt", "2");
        project
            .forge("test -j2 --changed unit")
            .ok()
            .says("1 passed");
        assert_eq!(processes(&project), "2");
    }

    project.env("NEEDS_ORDER", "1");
    let run = test_with(&project, &["-j2"])
        .ok()
        .says("unit passes as one process");
    assert_eq!(cases(&run), ["passed A.First", "passed A.Second"]);
    assert_eq!(processes(&project), "3");
    test_with(&project, &["-j2"]).ok();
    assert_eq!(processes(&project), "1");
}

const AWKWARD_NAMES: [&str; 4] = [
    "#hash",
    "-dash",
    "Scenario: std::pair",
    "a, [b \\\\ \\\"c\\\" ~d",
];

fn awkward_cases_are_each_chosen_alone(head: &str, libs: &str) {
    let mut source = format!(
        "{head}\nTEST_CASE(\"breaks\") {{ PART(\"one\") {{ CHECK(1 == 2); }} PART(\"two\") {{}} }}\n"
    );
    for name in AWKWARD_NAMES {
        source += &format!("TEST_CASE(\"{name}\") {{ std::printf(\"no newline\"); }}\n");
    }
    let project = Project::new(&format!(
        "{}\n--- unit.cpp\n#include <cstdio>\n{source}",
        MANIFEST.replace("LIBS", libs)
    ));
    let list = project.forge("test --list unit").ok().stdout;
    let names: Vec<&str> = list
        .lines()
        .filter_map(|line| line.strip_prefix("unit::"))
        .collect();
    assert_eq!(names.len(), 5, "{list}");
    let mut expected = Vec::new();
    for name in names {
        let is_broken = name == "breaks";
        let line = format!("{} {name}", if is_broken { "failed" } else { "passed" });
        let run = test_with(&project, &["--exact", &format!("unit::{name}")]);
        assert_eq!(cases(&run.exits(is_broken.into())), [line.as_str()]);
        expected.push(line);
    }
    expected.sort();
    assert_eq!(
        cases(&test_with(&project, &["unit"]).exits(1).says("1 == 2")),
        expected
    );
}

#[test]
fn doctest_cases_with_awkward_names_are_chosen() {
    if can("echo '#include <doctest/doctest.h>' | c++ -xc++ -E - >/dev/null") {
        let head = "#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN\n#include <doctest/doctest.h>\n#define PART SUBCASE";
        awkward_cases_are_each_chosen_alone(head, "");
    }
}

#[test]
fn catch2_cases_with_awkward_names_are_chosen() {
    let has_version_3 = Project::bare("").sh(
        "echo '#include <catch2/catch_all.hpp>' | c++ -xc++ -E - >/dev/null 2>&1 && echo yes || :",
    ) == "yes";
    if has_version_3 {
        let head = "#include <catch2/catch_test_macros.hpp>\n#define PART SECTION";
        awkward_cases_are_each_chosen_alone(head, "\"Catch2Main\", \"Catch2\"");
    } else if can("echo '#include <catch2/catch.hpp>' | c++ -xc++ -E - >/dev/null") {
        awkward_cases_are_each_chosen_alone(
            "#include <catch2/catch.hpp>\n#define PART SECTION",
            "\"Catch2WithMain\"",
        );
    }
}

#[test]
fn a_cmake_projects_program_has_cases_too() {
    let Some(project) = google_test("TEST(Sum, Adds) {}\nTEST(Sum, Breaks) { FAIL(); }")
        .filter(|_| has_tools(&["cmake"]))
    else {
        return;
    };
    project.sh("rm forge.toml");
    project.write(
        "--- CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(p CXX)\nenable_testing()\n\
         add_executable(unit unit.cpp)\ntarget_link_libraries(unit gtest_main gtest pthread)\n\
         add_test(NAME all COMMAND unit)\nadd_test(NAME good COMMAND unit --gtest_filter=*Adds)",
    );
    assert_eq!(
        project.forge("test --list").ok().stdout,
        "all\nall::Sum.Adds\nall::Sum.Breaks\ngood\n"
    );
    assert_eq!(
        cases(&test_with(&project, &["Sum.Adds"]).ok()),
        ["passed Sum.Adds"]
    );
}

#[test]
fn a_case_with_a_space_in_its_name_is_known_and_a_late_skip_hides_no_failure() {
    let Some(project) = google_test(
        "template <class T> struct F : testing::Test {};\nstruct N { template <class T> static std::string GetName(int) { return \"a b::c\"; } };\n\
         TYPED_TEST_SUITE(F, testing::Types<int>, N);\nTYPED_TEST(F, Breaks) { FAIL(); }\nTEST(Z, Leaves) { exit(77); }",
    ) else {
        return;
    };
    assert_eq!(
        cases(&test_with(&project, &["Breaks"]).exits(1)),
        ["failed F/a b::c.Breaks"]
    );
    project.forge("test Leaves").ok().says("1 skipped");
    project
        .forge("test unit")
        .exits(1)
        .says("after a case had failed");
}

#[test]
fn a_program_that_ignores_or_refuses_arguments_passes_as_it_would_alone() {
    if !can("echo '#include <doctest/doctest.h>' | c++ -xc++ -E - >/dev/null") {
        return;
    }
    let mut project = Project::new(&format!(
        "{}\n--- unit.cpp\n#define DOCTEST_CONFIG_IMPLEMENT\n#include <doctest/doctest.h>\n#include <sys/stat.h>\n\
         TEST_CASE(\"once\") {{ CHECK(mkdir(\"scratch\", 0777) == 0); }}\n\
         int main(int argc, char **) {{ return argc > 1 && getenv(\"REFUSES\") ? 2 : doctest::Context().run(); }}",
        MANIFEST.replace("LIBS", "")
    ));
    project.sh("$FORGE test unit; rmdir scratch");
    project
        .env("REFUSES", "1")
        .sh("for _ in 1 2; do $FORGE test unit; rmdir scratch; done");
}
