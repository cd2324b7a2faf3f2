//! `one-per-source`, and the names of tests.

use forge_tests::{Project, prints};

#[test]
fn programs_come_and_go_with_their_sources() {
    let project = Project::new(
        "--- forge.toml\n[options]\nmore = false\n[lib.core]\nsources = 'core.c'
[bin.examples]\nsources = 'examples/*'\nexclude = 'examples/broken.c'\nwhen.more.sources = 'more/*.c'\ndeps = 'core'\none-per-source = true
[task.list]\ncommand = ['sh', '-c', 'ls build/debug/bin | xargs']\ndeps = 'examples'
--- core.c\nint core = 10;\n--- examples/broken.c\nbroken\n--- examples/common.h\nextern int core;",
    );
    for (path, value) in [
        ("examples/one.c", "core + 1"),
        ("examples/core.c", "core + 2"),
        ("more/three.c", "3"),
    ] {
        project.put(path, &prints(value, "extern int core;"));
    }
    assert_eq!(
        project.sh("$FORGE run one; $FORGE run examples.core; $FORGE run list"),
        "11\n12\ncore one"
    );
    project.build("examples").idle();
    project.edit("examples/one.c", "+ 1", "+ 4");
    project
        .build("")
        .ran(&["compile examples/one.c", "link examples.one"]);
    project.sh("rm examples/core.c");
    assert_eq!(project.sh("$FORGE run list -D more=true"), "one three");
    project
        .forge("run examples")
        .exits(2)
        .says("such as `examples.one`");
    project.put("more/one.c", "");
    project
        .forge("build")
        .exits(2)
        .says("two things would be named `examples.one`");
}

#[test]
fn each_source_is_a_test_of_its_own() {
    let project = Project::new(
        "--- forge.toml\n[test.checks]\nsources = 'tests/*.c'\none-per-source = true\nlabels = 'quick'
--- tests/good.c\nint main(void) { return 0; }",
    );
    project.forge("test checks").ok().says("checks.good");
    project.put("tests/bad.c", "int main(void) { return 1; }");
    project
        .forge("test --label quick")
        .exits(1)
        .says("checks.bad");
    project.forge("test good").ok();
}

#[test]
fn only_a_test_that_makes_no_file_may_have_a_slash_in_its_name() {
    let project = Project::new("--- forge.toml\n[test.'parse/a.txt']\ncommand = 'true'");
    project.forge("test parse/a").ok().says("parse/a.txt");
    project.edit("forge.toml", "parse/", "../");
    project.forge("test").exits(2).says("cannot be a name");
    project.edit("forge.toml", "../a.txt']", "parse/a']\nsources = 'a.c'");
    project.forge("test").exits(2).says("cannot be a name");
}

#[test]
fn what_needs_one_target_or_a_build_is_refused() {
    for (keys, error) in [
        (
            "sources = '*.c'\noutput-name = 'x'",
            "`output-name` does not go with `one-per-source`",
        ),
        ("sources = '${out:g}/*.c'", "cannot depend on a generator"),
        ("sources = '*.cpp'", "`all` has no source to compile"),
        ("sources = 'gone.c'", "the source `gone.c` does not exist"),
    ] {
        let project = Project::new(&format!(
            "--- forge.toml\n[bin.all]\none-per-source = true\n{keys}\n--- a.c\nint a;"
        ));
        project
            .forge("build")
            .exits(2)
            .says(error)
            .says("forge.toml:");
    }
}
