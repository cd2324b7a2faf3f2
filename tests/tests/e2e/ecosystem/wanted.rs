//! A dependency is looked for only when a wanted target needs it.

use forge_tests::{Project, has_tools, prints};

fn with_test_that_uses(source: &str, settings: &str) -> Project {
    let project = Project::new(&format!(
        "--- forge.toml\n[dependencies]\nkit = {{ {source} }}\n[bin.app]\nsources = 'main.c'
[test.plain]\nsources = 'main.c'\n[test.unit]\nsources = 'unit.c'\n{settings}"
    ));
    project.put("main.c", &prints("1", ""));
    project.put("unit.c", &prints("KIT", ""));
    project
}

#[test]
fn a_missing_dependency_stops_only_the_targets_that_use_it() {
    if !has_tools(&["git", "pkg-config", "cmake", "make"]) {
        return;
    }
    let archive = format!("url = '../none.tgz', sha256 = '{}'", "0".repeat(64));
    for source in [
        "git = '../none'",
        &archive,
        "path = 'none'",
        "pkg-config = 'none'",
        "cmake-package = 'None'",
        "library = 'none'",
    ] {
        for settings in ["deps = 'kit'", "args = '${tool:kit:gen}'", "enabled = 'kit'"] {
            let project = with_test_that_uses(source, settings);
            for command in
                ["build", "build app", "build main.c", "run", "test plain", "install --prefix ../prefix"]
            {
                let said = project.forge(command).ok().stderr;
                assert!(!said.contains("Fetching") && !said.contains("CMake"), "{source}: {said}");
            }
            project.forge("describe app").ok();
            project.forge("test").exits(2).says("forge.toml:");
            project.forge("test nothing").exits(2).says("no test's name");
        }
    }
}

#[test]
fn a_plain_build_keeps_the_tests_outputs_and_commands() {
    if !has_tools(&["pkg-config"]) {
        return;
    }
    let mut project = with_test_that_uses("pkg-config = 'kit'", "deps = 'kit'");
    project.put("../pc/kit.pc", "Name: kit\nDescription: x\nVersion: 1\nCflags: -DKIT=5\n");
    project.put("../counting", "#!/bin/sh\necho >>../asked\nexec pkg-config \"$@\"\n");
    project.env("PKG_CONFIG_PATH", "../pc").env("PKG_CONFIG", "../counting").expect(1);
    assert!(!project.has("../asked") && project.read("build/compile_commands.json").contains("unit.c"));
    project.forge("test").ok();
    project.expect(1).idle();
    assert!(project.read("build/compile_commands.json").contains("-DKIT=5"));

    let outputs = project.outputs();
    project.sh("mv ../pc ../away");
    project.expect(1).idle();
    assert!(project.outputs() == outputs);
}

#[test]
fn a_glob_that_matches_nothing_is_warned_of() {
    let project = Project::new(
        "--- forge.toml\n[project]\nname = 'a'\nsubdirs = 'plugins/*'\n[defaults]\ninclude-dirs = 'inc*'
[bin.app]\nsources = ['*.c', 'scr/*.c', '*.h']\nexclude = ['old_*.c', 'win*.cc']\nfiles.'*.C'.flags = '-w'
when.windows.sources = 'win/*.c'\n--- a.h\n--- old_a.c\n--- main.c\nint main(void) { return 0; }",
    );
    let said = project.forge("build").ok().stderr;
    let globs: Vec<&str> =
        said.lines().filter_map(|line| line.strip_prefix("warning: `")?.split('`').next()).collect();
    assert_eq!(globs, ["plugins/*", "inc*", "scr/*.c", "win*.cc", "*.C"], "{said}");
}
