//! Signals, locks, daemons and the jobserver.

use forge_tests::{Project, eventually, has_tools, is_alive, prints};

/// A compiler that, for `slow.c` and while `../hold` exists, starts a child that ignores signals.
fn holding() -> Project {
    let mut project = Project::new("--- slow.c\nint slow;\n--- ../hold\n");
    project.put("main.c", &prints("1", ""));
    project.put(
        "../cc",
        "#!/bin/sh\ncase \"$*\" in *slow.c*) sh -c 'trap \"\" INT TERM; echo $$ >../id; mv ../id ../child; \
         while test -e ../hold; do sleep 0.02; done'; esac\nexec gcc \"$@\"\n",
    );
    project.env("CC", "../cc");
    project
}

#[test]
fn a_signal_ends_every_child_and_keeps_what_had_finished() {
    for signal in ["INT", "TERM"] {
        let project = holding();
        let build = project.start("build -j2 --no-cache");
        build.await_text("Compiled main.c", 1);
        eventually("the compiler started", || project.has("../child"));
        build.signal(signal);
        build.wait().exits(130);
        eventually("the child ended", || !is_alive(&project.read("../child")));
        project.sh("rm ../hold");
        project
            .build("--no-cache")
            .ran(&["compile slow.c", "link app"]);
    }
}

#[test]
fn a_signal_keeps_the_quick_compiles_that_were_not_concluded_yet() {
    let mut project = Project::new(
        "--- ../cc\n#!/bin/sh\ncase \"$*\" in *-c*-MD*) echo >>../count; if [ $(wc -l <../count) = 4 ]; then kill -INT $PPID; sleep 60; fi; esac
exec gcc \"$@\"",
    );
    project.sh("for n in $(seq 20); do echo \"int s$n;\" >s$n.c; done");
    project.put("main.c", &prints("1", ""));
    project
        .env("CC", "../cc")
        .forge("build -j1 --no-cache")
        .exits(130);
    assert_eq!(project.expect(1).actions("ran").len(), 21 - 3 + 1);
}

#[test]
fn even_kill_9_leaves_no_child() {
    let project = holding();
    let build = project.start("build");
    eventually("the compiler started", || project.has("../child"));
    build.signal("KILL");
    eventually("the child ended", || !is_alive(&project.read("../child")));
    project.sh("rm ../hold");
    project.expect(1);
}

#[test]
fn two_builds_take_turns() {
    let project = holding();
    let first = project.start("build");
    eventually("the compiler started", || project.has("../child"));
    let second = project.start("build --message-format json");
    second.await_text("Waiting", 1);
    project.sh("rm ../hold");
    first.wait().ok();
    second.wait().ok().idle();
}

#[test]
fn a_daemon_with_the_pipe_neither_hangs_the_build_nor_dies() {
    let mut project = Project::new("--- ../hold\n");
    project.put("main.c", &prints("1", ""));
    let daemon = "(while test -e ../hold; do sleep 0.02; done) & echo $! >../daemon";
    project.put(
        "../cc",
        &format!("#!/bin/sh\ncase \"$*\" in *-c*main.c*) {daemon}; esac\nexec gcc \"$@\"\n"),
    );
    project.env("CC", "../cc").expect(1);
    assert!(is_alive(&project.read("../daemon")));
}

#[test]
fn a_running_program_can_be_relinked() {
    let project = Project::new("");
    project.put("main.c", &prints("getchar()", ""));
    project.build("");
    let mut command = project.command(project.root.join("build/debug/bin/app"));
    let mut running = command
        .stdin(std::process::Stdio::piped())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    project.edit("main.c", "getchar()", "2");
    project.expect(2);
    assert!(running.wait().unwrap().success());
}

/// Each generator notes how many are running, itself included.
fn counting(command: &str) -> Project {
    let generator =
        |n| format!("[generate.g{n}]\ndefault = true\ncommand = [{command}, \"{n}\"]\n");
    Project::new(&format!(
        "--- forge.toml\n{}--- count\n#!/bin/sh\nmkdir -p ../now/$1; ls ../now | wc -l >>../counts; sleep 0.1; rmdir ../now/$1",
        (0..6).map(generator).collect::<String>()
    ))
}

#[test]
fn the_jobserver_of_make_limits_forge() {
    if has_tools(&["make"]) {
        let project = counting("\"./count\"");
        project.put("Makefile", "all:\n\t+$(FORGE) build -j6\n");
        assert_eq!(
            project.sh("make -sj2 2>/dev/null; sort -n ../counts | tail -1"),
            "2"
        );
    }
}

#[test]
fn make_under_forge_shares_its_jobs() {
    if has_tools(&["make"]) {
        let project = counting("\"make\", \"-r\"");
        project.put(
            "Makefile",
            "0 1 2 3 4 5: %: %a %b\n%a:\n\t./count $@\n%b:\n\t./count $@\n",
        );
        project.build("-j3 g0");
        assert_eq!(project.sh("sort -n ../counts | tail -1"), "2");
        project.build("-j3");
        assert_eq!(project.sh("sort -n ../counts | tail -1"), "3");
    }
}
