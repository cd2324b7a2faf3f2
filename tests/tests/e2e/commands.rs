//! The command line: flags, messages and exit statuses.

use forge_tests::{Project, eventually, is_alive, prints};

#[test]
fn a_new_project_builds_runs_and_tests() {
    let project = Project::bare("");
    for (flags, command) in [
        ("", "run"),
        ("--lang c", "run"),
        ("--lib", "test"),
        ("--lib --lang c", "test"),
    ] {
        project.sh("rm -rf my-app");
        project.forge(&format!("new my-app {flags}")).ok();
        let run = project.forge(&format!("-C my-app/src {command}")).ok();
        assert!(!run.stderr.contains("warning"), "{}", run.stderr);
        run.says(if command == "run" {
            "Hello, world!"
        } else {
            "1 passed"
        });
    }
    project.forge("new my-app").exits(2).says("already exists");
}

#[test]
fn run_passes_on_arguments_folder_and_status() {
    let project = Project::new("--- sub/here\n");
    project.put("main.c", "#include <stdio.h>\nint main(int n, char **v) { puts(v[2]); return fopen(\"here\", \"r\") ? 7 : 0; }");
    assert_eq!(
        project.forge("-C sub run -q -- a -v").exits(7).stdout,
        "-v\n"
    );
}

#[test]
fn a_dry_run_names_the_work_and_changes_nothing() {
    let project = Project::fixture("two-headers");
    assert_eq!(project.build("-n").actions("would-run").len(), 4);
    assert!(!project.has("build") && !project.has("../cache"));
    project.build("");
    project.edit("a/a.c", "A_VALUE", "5");
    assert_eq!(
        project.build("-n").actions("would-run"),
        ["compile a/a.c", "link app"]
    );
    project.expect(15).ran(&["compile a/a.c", "link app"]);
}

#[test]
fn keep_going_does_all_that_it_can() {
    let project = Project::new("--- a.c\n#error first\n--- b.c\n#error second");
    project.put("main.c", &prints("1", ""));
    let failed = |flags| {
        project
            .forge(&format!("build -j1 --message-format json {flags}"))
            .exits(1)
            .actions("failed")
    };
    assert_eq!(failed("-k"), ["compile a.c", "compile b.c"]);
    assert!(failed("").len() <= 2 && !project.has("build/debug/bin/app"));
    project.sh("rm a.c b.c");
    project.expect(1).ran(&["link app"]);
}

#[test]
fn flags_choose_what_is_shown() {
    let project = Project::fixture("two-headers");
    assert_eq!(project.forge("build -q").ok().stderr, "");
    project
        .forge("build --release -v")
        .ok()
        .says("-O3 -DNDEBUG");
    project.edit("a/c.h", "1", "2");
    project
        .forge("build --explain")
        .ok()
        .says("because a/c.h changed");
    assert_eq!(
        project
            .sh("rm -r build; $FORGE build --message-format json 2>&- | true; build/debug/bin/app"),
        "12"
    );
}

#[test]
fn compile_commands_is_rewritten_only_when_it_changes() {
    let project = Project::fixture("two-headers");
    let stamp = || project.sh("stat -c '%i %y' build/compile_commands.json");
    project.build("");
    let first = stamp();
    project.edit("forge.toml", "[bin.app]", "# a note\n[bin.app]");
    project.build("");
    assert_eq!(stamp(), first);
    for (args, is_release) in [("--release", true), ("", false)] {
        project.build(args);
        assert_eq!(
            project.read("build/compile_commands.json").contains("-O3"),
            is_release
        );
    }
    project.sh("rm build/compile_commands.json");
    project.build("").idle();
    assert!(project.has("build/compile_commands.json"));
}

#[test]
fn clean_removes_what_forge_made_and_nothing_else() {
    let project = Project::fixture("two-headers");
    project.build("");
    project.build("--release");
    assert_eq!(
        project.sh("git init -q; git status --porcelain -uall build"),
        ""
    );
    project.write("--- build/mine\n--- build/debug/bin/log");
    project.forge("clean").ok();
    assert_eq!(
        project.sh("find build ! -type d | sort"),
        "build/debug/bin/log\nbuild/mine"
    );
    project.sh("rm -r build");
    project.build("");
    project.forge("clean").ok();
    assert!(!project.has("build"));
}

const TESTS: &str = r#"--- forge.toml
[lib.core]
kind = "shared"
sources = "core.c"
[test.unit]
sources = "unit.c"
deps = "core"
labels = "fast"
[test.data]
command = ["grep", "-q", "good", "data.txt"]
data = "data.txt"
[test.refuses]
command = "false"
should-fail = true
serial = true
--- data.txt
good
--- core.c
int core(void) { return 0; }
--- unit.c
#include <stdio.h>
int core(void);
int main(void) { puts("<&\1 noise"); return core(); }"#;

#[test]
fn tests_are_filtered_reported_and_skipped_when_unchanged() {
    let project = Project::new(TESTS);
    assert!(
        !project
            .forge("test")
            .ok()
            .says("3 passed")
            .stderr
            .contains("noise")
    );
    project.forge("test --label fast").ok().says("1 passed");
    project.forge("test --changed").ok().says("3 unchanged");
    project.edit("core.c", "0", "3");
    project
        .forge("test --changed --junit ../out.xml")
        .exits(1)
        .says("noise")
        .says("status 3")
        .says("2 unchanged");
    assert!(
        project
            .read("../out.xml")
            .contains("&lt;&amp;\u{fffd} noise")
            || project.read("../out.xml").contains("&lt;&amp; noise")
    );
    project.put("data.txt", "bad");
    project
        .forge("test --changed")
        .exits(1)
        .says("(data, unit)");
}

#[test]
fn a_timeout_ends_the_tests_children_too() {
    let project = Project::new(
        "--- forge.toml\n[test.stuck]\ntimeout = 1\ncommand = [\"sh\", \"-c\", \"sleep 60 & echo $! >../child; wait\"]",
    );
    project.forge("test").exits(1).says("timed out");
    eventually("the child ended", || !is_alive(&project.read("../child")));
}

#[test]
fn why_follows_the_chain_and_affected_works_before_any_build() {
    let project = Project::new(TESTS);
    project
        .write("--- v.h\n#define V 0\n--- core.c\n#include \"v.h\"\nint core(void) { return V; }");
    assert_eq!(project.forge("affected v.h").ok().stdout, "core\nunit\n");
    assert_eq!(
        project
            .forge("affected --tests data.txt unit.c")
            .ok()
            .stdout,
        "data\nunit\n"
    );
    assert_eq!(project.forge("affected README").ok().stdout, "");
    project.build("--all");
    project.put("v.h", "#define V 0\nint more;");
    let before = project.forge("why unit").ok().stdout;
    project.build("--all");
    let after = project.forge("why unit").ok().stdout;
    project.put("v.h", "#define V 0\nint more; /* a note */");
    project.build("--all");
    insta::assert_snapshot!(
        [
            before,
            after,
            project.forge("why unit").ok().stdout,
            project.forge("why v.h").ok().stdout
        ]
        .join("\n")
    );
}

const FILTERED: &str = "--- forge.toml
[test.unit]\ncommand = \"true\"\nlabels = \"fast\"\n[test.unit-slow]\ncommand = \"false\"
[test.gpu]\ncommand = \"false\"\nlabels = \"cuda\"\nenabled = \"windows\"";

#[test]
fn a_filter_that_no_test_could_pass_is_a_mistake() {
    let project = Project::new(FILTERED);
    project
        .forge("test unit unti")
        .exits(2)
        .says("did you mean `unit`");
    project
        .forge("test --label fsat")
        .exits(2)
        .says("did you mean `fast`");
    project.forge("test gpu").ok().says("no test to run");
    project
        .forge("test --label cuda")
        .ok()
        .says("no test to run");
    project.forge("test unit").exits(1);
    project.forge("test --exact unit").ok().says("1 passed");
}

#[test]
fn clean_with_a_profile_leaves_the_others() {
    let project = Project::new("--- main.c\nint main(void) {}");
    project.build("");
    project.build("--release");
    project
        .forge("clean --release")
        .ok()
        .says("from build/release");
    assert!(!project.has("build/release"));
    project.build("").idle();
    project.build("--release").ran(&[]);
    assert!(project.has("build/release/bin/app"));
}

#[test]
fn git_sees_nothing_of_a_build_but_the_users_own_files() {
    if !forge_tests::has_tools(&["git"]) {
        return;
    }
    let project = Project::new("--- main.c\nint main(void) {}\n--- build/mine");
    project.build("");
    project.forge("report").ok();
    assert_eq!(
        project.sh("git init -q; git ls-files --others --exclude-standard build"),
        "build/mine"
    );
    project.put("build/.gitignore", "mine");
    project.forge("clean").ok();
    assert_eq!(project.sh("ls -A build"), ".gitignore\nmine");
}

#[test]
fn run_passes_on_plain_words_after_the_name() {
    let project = Project::new("--- forge.toml\n[task.say]\ncommand = \"echo\"");
    assert_eq!(project.forge("run say a b -- -c").ok().stdout, "a b -c\n");
    project
        .forge("run photo.png")
        .exits(2)
        .says("forge run -- photo.png");
}

#[test]
fn a_misspelt_profile_or_architecture_in_a_condition_is_refused() {
    let with = |condition: &str| {
        Project::new(&format!(
            "--- forge.toml\n[task.t]\ncommand = \"true\"\nwhen.\"{condition}\".env.A = \"1\""
        ))
        .forge("run t")
    };
    with("profile == 'relase'")
        .exits(2)
        .says("did you mean 'release'");
    with("profile == 'Debug'")
        .exits(2)
        .says("did you mean 'debug'");
    with("arch == 'amd64'")
        .exits(2)
        .says("did you mean 'x86_64'");
    with("profile == 'ship' || profile == 'msan' || arch == 'riscv64'").ok();
    with("profile == 'release-lto' || arch == 'aarch64' || arch == 'arm64'").ok();
}

#[test]
fn the_manuals_affected_recipe_works_below_the_top_of_a_repository() {
    if !forge_tests::has_tools(&["git"]) {
        return;
    }
    let manual =
        std::fs::read_to_string(forge_tests::repository().join("docs/watching.md")).unwrap();
    let recipe = manual
        .lines()
        .find(|line| line.contains("git diff") && line.contains("forge affected"))
        .unwrap();
    let project = Project::bare(
        "--- cpp/forge.toml\n[project]\nname = 'p'\n[test.plain]\nsources = 't.c'\n[test.odd]\nsources = 'sub/café au lait.c'\n[test.accent]\nsources = 'é.c'
--- cpp/t.c\nint main(void) {}\n--- cpp/sub/café au lait.c\nint main(void) {}\n--- cpp/é.c\nint main(void) {}",
    );
    project.sh(
        "git init -qb main; git add .; git -c user.name=a -c user.email=a@example.org commit -qm a",
    );
    let run = |folder: &str, line: &str| {
        project.sh(&format!("mkdir -p ../bin; ln -sf $FORGE ../bin/forge; PATH=$PWD/../bin:$PATH; cd {folder}; {{ {line}; }} 2>&1"))
    };
    assert!(!run("cpp", recipe).contains("Passed"));
    project.sh("echo >>'cpp/sub/café au lait.c'");
    for folder in ["cpp", "cpp/sub"] {
        let said = run(folder, recipe);
        assert!(
            said.contains("Passed odd") && said.contains("1 passed"),
            "{said}"
        );
    }
    project.sh("git checkout -q .; echo >>cpp/é.c");
    assert_eq!(
        run("cpp", "forge affected --tests $(git diff --name-only main)"),
        "accent"
    );
}

#[test]
fn an_editor_is_told_where_paths_start() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = 'src/main.c'\n--- src/main.c\nint main(void) { return missing; }",
    );
    let said = project.sh("cd src; $FORGE build 2>&1 || true");
    let entering = said
        .find(&format!(
            "forge: Entering directory '{}'",
            project.root.display()
        ))
        .unwrap();
    assert!(
        entering < said.find("src/main.c:1:").unwrap() && said.contains("Leaving directory"),
        "{said}"
    );
    assert!(!project.forge("build").stderr.contains("Entering"));
    project.put("forge.toml", "[project\n");
    let said = project.sh("cd src; $FORGE build 2>&1 || true");
    assert!(
        said.contains("../forge.toml:1") && !said.contains("Entering"),
        "{said}"
    );
}
