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
    if !has_tools(&["git", "pkg-config", "cmake"]) {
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
        for settings in [
            "deps = 'kit'",
            "args = '${tool:kit:gen}'",
            "enabled = 'kit'",
        ] {
            let project = with_test_that_uses(source, settings);
            for command in [
                "build",
                "build app",
                "build main.c",
                "run",
                "test plain",
                "install --prefix ../prefix",
            ] {
                let said = project.forge(command).ok().stderr;
                assert!(
                    !said.contains("Fetching") && !said.contains("CMake"),
                    "{source}: {said}"
                );
            }
            project.forge("describe app").ok();
            project.forge("test").exits(2).says("forge.toml:");
            project
                .forge("test nothing")
                .exits(2)
                .says("no test's name");
        }
    }
}

#[test]
fn a_plain_build_keeps_the_tests_outputs_and_commands() {
    if !has_tools(&["pkg-config"]) {
        return;
    }
    let mut project = with_test_that_uses("pkg-config = 'kit'", "deps = 'kit'");
    project.put(
        "../pc/kit.pc",
        "Name: kit\nDescription: x\nVersion: 1\nCflags: -DKIT=5\n",
    );
    project.put(
        "../counting",
        "#!/bin/sh\necho >>../asked\nexec pkg-config \"$@\"\n",
    );
    project
        .env("PKG_CONFIG_PATH", "../pc")
        .env("PKG_CONFIG", "../counting")
        .expect(1);
    assert!(
        !project.has("../asked")
            && project
                .read("build/compile_commands.json")
                .contains("unit.c")
    );
    project.forge("test").ok();
    project.expect(1).idle();
    assert!(
        project
            .read("build/compile_commands.json")
            .contains("-DKIT=5")
    );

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
    let globs: Vec<&str> = said
        .lines()
        .filter_map(|line| line.strip_prefix("warning: `")?.split('`').next())
        .collect();
    assert_eq!(
        globs,
        ["plugins/*", "inc*", "scr/*.c", "win*.cc", "*.C"],
        "{said}"
    );
}

#[test]
fn code_shared_with_a_tests_shared_library_settles_as_position_independent() {
    if !has_tools(&["git"]) {
        return;
    }
    for setting in ["", "[override.'base:base']\npic = true"] {
        let project = Project::new(&format!(
            "--- forge.toml\n[dependencies]\nbase = {{ path = 'base' }}\nkit = {{ git = '../kit' }}
[bin.app]\nsources = 'main.c'\ndeps = 'base'\n[test.unit]\nsources = 'unit.c'\ndeps = 'kit'\n{setting}
--- base/forge.toml\n[project]\nname = 'base'\n[lib.base]\nsources = 'base.c'
--- base/base.c\nint value = 1;\nint base(void) {{ return value; }}
--- ../kit/forge.toml\n[project]\nname = 'kit'\n[dependencies]\nbase = {{ path = 'base' }}
[lib.kit]\nkind = 'shared'\nsources = 'kit.c'\ndeps = 'base'
--- ../kit/kit.c\nint base(void);\nint kit(void) {{ return base(); }}"
        ));
        project.put("main.c", &prints("base()", "int base(void);"));
        project.put("unit.c", &prints("kit()", "int kit(void);"));
        project.sh(&format!(
            "{}; cd ../kit; git init -q; git add .; git commit -qm a",
            super::fetched::GIT
        ));
        project.expect(1);
        let said = project.forge("test").ok().stderr;
        assert_eq!(said.contains("base.c"), setting.is_empty(), "{said}");
        project.expect(1);
        assert!(!project.forge("test").ok().stderr.contains("base.c"));
        project.expect(1).idle();
    }
}
