//! Watch mode.

use forge_tests::{Background, Project, Run, eventually, has_tools, is_alive, prints};

const FILES: &str = "--- forge.toml
[bin.app]\nsources = \"src/**/*.c\"\ninclude-dirs = [\"early\", \"../current\"]
--- ../one/v.h\n#define V 1\n--- ../two/real.h\n#define V 2";

fn watched(args: &str) -> (Project, Background) {
    let project = Project::new(FILES);
    project.put(
        "src/main.c",
        &prints(
            "V + (&late ? late : 0)",
            "#include <v.h>\nextern int late __attribute__((weak));",
        ),
    );
    project.sh("ln -s one ../current; ln -s real.h ../two/v.h");
    let watcher = project.start(&format!("watch --message-format json {args}"));
    watcher.await_text("Watching", 1);
    (project, watcher)
}

#[track_caller]
fn comes_to_print(project: &Project, output: &str) {
    let now = || Run::of(project.command("sh").args(["-c", "build/debug/bin/app"])).stdout;
    eventually(&format!("app printed {output}"), || now().trim() == output);
}

#[test]
fn every_kind_of_change_is_followed() {
    for args in ["", "--poll"] {
        let (project, watcher) = watched(args);
        let steps = [
            ("ln -sfn two ../current", "2"),
            (
                "echo '#define V 3' >../two/new; mv ../two/new ../two/real.h",
                "3",
            ),
            (
                "mkdir -p src/a/b; echo 'int late = 10;' >src/a/b/late.c",
                "13",
            ),
            (
                "mv src/a src/c; echo 'int late = 20;' >src/c/b/late.c",
                "23",
            ),
            (
                "mkdir ../spare; echo '#define V 4' >../spare/v.h; mv ../spare early",
                "24",
            ),
            (
                "cp -R src ../src; rm -r src; sleep 0.1; mv ../src src; rm -r src/c",
                "4",
            ),
            ("rm -r build early", "3"),
        ];
        for (change, output) in steps {
            project.sh(change);
            comes_to_print(&project, output);
        }
        watcher.signal("INT");
        watcher.wait().exits(130);
    }
}

#[test]
fn faults_are_shown_and_watching_goes_on() {
    let (project, watcher) = watched("");
    project.edit("forge.toml", "sources", "sorces");
    watcher.await_text("did you mean", 1);
    project.edit("src/main.c", "<v.h>", "<new/w.h>");
    project.edit("forge.toml", "sorces", "sources");
    watcher.await_text("could not compile", 1);
    project.put("early/new/w.h", "#define V 5");
    comes_to_print(&project, "5");
}

#[test]
fn at_rest_it_leaves_the_folder_to_others_and_starts_nothing() {
    let (project, watcher) = watched("");
    project.sh("mkdir .git; touch src/main.c src/.swap; cat src/main.c");
    project.build("").idle();
    project.build("--release");
    project.sh("echo junk >build/debug/obj/app/src/main.c.o");
    project.put("src/late.c", "int late = 10;");
    comes_to_print(&project, "11");
    watcher.await_text("Watching", 2);
    assert_eq!(watcher.said().stdout.matches("\"summary\"").count(), 2);
    let watches = project.sh(&format!(
        "cat /proc/{}/fdinfo/* 2>/dev/null || true",
        watcher.id()
    ));
    for folder in ["build", "build/debug", ".git"] {
        let inode: u64 = project.sh(&format!("stat -c %i {folder}")).parse().unwrap();
        assert!(
            watches.contains("inotify") && !watches.contains(&format!(" ino:{inode:x} ")),
            "{folder}"
        );
    }
}

#[test]
fn an_edit_cancels_only_the_jobs_that_it_made_obsolete() {
    let mut project = Project::new("--- a.c\nint a = 1;\n--- b.c\nint b = 10;\n--- ../hold\n");
    project.put("main.c", &prints("a + b", "extern int a, b;"));
    let hold = "echo $$ >>../$n; while test -e ../hold; do sleep 0.02; done";
    project.put(
        "../cc",
        &format!(
            "#!/bin/sh\nfor n in a b; do case \"$*\" in *\" $n.c\"*) {hold}; esac; done\nexec gcc \"$@\"\n"
        ),
    );
    let _watcher = project.env("CC", "../cc").start("watch -j3");
    eventually("both started", || {
        ["../a", "../b"]
            .iter()
            .all(|path| project.has(path) && !project.read(path).is_empty())
    });
    let first = project.read("../a");
    project.edit("a.c", "1", "2");
    eventually("a.c was cancelled", || !is_alive(&first));
    project.sh("rm ../hold");
    comes_to_print(&project, "12");
    assert_eq!(
        [
            project.read("../a").lines().count(),
            project.read("../b").lines().count()
        ],
        [2, 1]
    );
}

#[test]
fn only_affected_tests_run_again() {
    let test = |name| {
        format!(
            "[test.{name}]\ncommand = [\"sh\", \"-c\", \"cat {name}.txt >>../log\"]\ndata = \"{name}.txt\"\n"
        )
    };
    let project = Project::new(&format!(
        "--- forge.toml\n{}{}--- a.txt\na\n--- b.txt\nb",
        test("a"),
        test("b")
    ));
    let watcher = project.start("watch test");
    watcher.await_text("Watching", 1);
    project.sh("echo c >../new; mv ../new b.txt");
    watcher.await_text("1 unchanged", 1);
    assert_eq!(project.sh("sort ../log"), "a\nb\nc");
}

#[test]
fn the_program_is_restarted() {
    let project = Project::new(
        "--- main.c\n#include <stdio.h>\n#include <unistd.h>\nint main(void) { fprintf(stderr, \"one %d.\", getpid()); pause(); }",
    );
    let watcher = project.start("watch run");
    let id_of = |name: &str| {
        watcher.await_text(name, 1);
        watcher
            .said()
            .stderr
            .split(name)
            .nth(1)
            .unwrap()
            .split('.')
            .next()
            .unwrap()
            .to_owned()
    };
    let first = id_of("one ");
    project.edit("main.c", "one", "two");
    let second = id_of("two ");
    assert!(!is_alive(&first) && is_alive(&second));
    watcher.signal("TERM");
    eventually("the program ended", || !is_alive(&second));
}

#[test]
fn a_lost_event_is_made_up_for() {
    let (project, watcher) = watched("");
    let queue: usize = project
        .read("/proc/sys/fs/inotify/max_queued_events")
        .trim()
        .parse()
        .unwrap();
    watcher.signal("STOP");
    for _ in 0..queue / 2 + 100 {
        project.put(".noise", "");
        std::fs::remove_file(project.root.join(".noise")).unwrap();
    }
    project.put("../one/v.h", "#define V 9");
    watcher.signal("CONT");
    comes_to_print(&project, "9");
}

#[test]
fn past_the_inotify_limit_it_says_so_and_polls() {
    if !has_tools(&["unshare"]) {
        return;
    }
    let project = Project::fixture("two-headers");
    // The limit is that of a namespace made for this test.
    let script = "echo 2 >/proc/sys/user/max_inotify_watches; exec $FORGE watch";
    if Run::of(project.command("unshare").args(["-r", "true"])).status != Some(0) {
        return assert!(!has_tools(&["permission to make a user namespace"]));
    }
    let watcher = Background::start(
        project.command("unshare").args(["-r", "sh", "-ec", script]),
        &project.root.join(".."),
    );
    watcher.await_text("Watching", 1);
    project.edit("b/c.h", "10", "20");
    comes_to_print(&project, "21");
    assert_eq!(watcher.said().stderr.matches("inotify limit").count(), 1);
}

#[test]
fn targets_need_no_word_before_them() {
    let (project, _watcher) = watched("app");
    comes_to_print(&project, "1");
    project
        .forge("watch --all test")
        .exits(2)
        .says("forge watch build");
}

#[test]
fn a_cmake_project_that_does_not_configure_is_watched() {
    if !has_tools(&["cmake", "make"]) {
        return;
    }
    let lists = |more: &str| {
        format!("cmake_minimum_required(VERSION 3.16)\nproject(u C)\nadd_library(u {more})\n")
    };
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nu = { path = 'u' }\n[bin.app]\nsources = 'main.c'\ndeps = 'u'\n--- u/one.c\nint u = 1;",
    );
    project.put("main.c", &prints("u", "extern int u;"));
    project.put("u/CMakeLists.txt", &lists("one.c) bad(("));
    let watcher = project.start("watch");
    watcher.await_text("Watching", 1);
    project.put("u/CMakeLists.txt", &lists("one.c"));
    comes_to_print(&project, "1");
    project.put("u/CMakeLists.txt", &lists("two.c"));
    watcher.await_text("could not configure", 2);
    project.put("u/two.c", "int u = 2;");
    comes_to_print(&project, "2");
}
