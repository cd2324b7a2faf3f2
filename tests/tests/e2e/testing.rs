//! What was built is what runs, and a test's status, output and counts can be trusted.

use forge_tests::{Project, can, can_build, eventually, is_alive, prints};

#[test]
fn tests_tools_and_programs_load_the_built_library() {
    let mut project = Project::new(&format!(
        "--- forge.toml\n[lib.foo]\nkind = 'shared'\nsources = 'foo.c'\nversion = '1.2.3'\n[bin.app]\nsources = 'main.c'\ndeps = 'foo'
[generate.v]\ncommand = '${{tool:app}}'\nstdout = 'v'\n[test.script]\ncommand = ['sh', '-c', 'test $($0) = 2', '${{file:app}}']
[task.show]\ncommand = ['sh', '-c', '$0; echo $LD_LIBRARY_PATH', '${{file:app}}']
--- foo.c\nint foo(void) {{ return 2; }}\n--- main.c\n{}",
        prints("foo()", "int foo(void);")
    ));
    project.sh(
        "mkdir ../old; echo 'int foo(void) { return 1; }' | cc -xc -shared -fPIC - -o ../old/libfoo.so.1",
    );
    let old = project.root.with_file_name("old").display().to_string();
    project.env("LD_LIBRARY_PATH", &old).build("v");
    assert_eq!(project.read("build/debug/gen/v/v"), "2\n");
    project.forge("test").ok();
    assert_eq!(project.sh("$FORGE run app"), "2");
    let shown = project.sh("$FORGE run show");
    assert!(shown.starts_with("2\n") && shown.ends_with(&old), "{shown}");
    // A checkout whose path the variable cannot spell.
    assert_eq!(project.checkout("a:b").sh("$FORGE run app"), "2");
}

#[test]
fn a_sanitizers_finding_fails_the_test_however_it_exits() {
    if !can_build("cc -fsanitize=address,undefined") {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = 'sum.c'\n[test.plain]\nsources = 'sum.c'\n[test.inverted]\nsources = 'sum.c'\nshould-fail = true
[test.ignored]\ncommand = ['sh', '-c', '$0 || true', '${file:app}']\n[test.quoted]\ncommand = ['echo', 'a.c:1:1: runtime error: text']
--- sum.c\nint main(int count, char **words) { volatile int most = 2147483647; most += count; return 0; }",
    );
    project
        .forge("test --profile asan")
        .exits(1)
        .says("signed integer overflow")
        .says("(ignored, inverted, plain)");
}

#[test]
fn coverage_counts_are_those_of_one_run() {
    if !can("gcov --version") || !can_build("gcc --coverage") {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[lib.core]\nsources = 'core.c'\n[test.a]\nsources = 'a.c'\ndeps = 'core'\n[test.b]\nsources = 'b.c'\ndeps = 'core'
--- core.c\nint core(void) {\n  return 0;\n}\n--- a.c\nint core(void); int main(void) { return core(); }\n--- b.c\nint core(void); int main(void) { return core(); }",
    );
    project.env("CC", "gcc");
    let count = || {
        project
            .sh("gcov -t $(find build -name core.c.gcda) | awk -F: '/return 0/ { print $1 + 0 }'")
    };
    for change in ["true", "true", "echo 'int more;' >>a.c"] {
        project.sh(&format!("{change}; $FORGE test --profile coverage"));
        assert_eq!(count(), "2");
    }
    project.sh("echo 'int again;' >>a.c; $FORGE test --profile coverage --changed");
    assert_eq!(count(), "2");
    project.sh("echo 'int more;' >>core.c; $FORGE build --profile coverage");
    assert_eq!(project.sh("find build -name core.c.gcda"), "");
    project.forge("clean").ok();
    assert!(!project.has("build"));
}

#[test]
fn tests_take_the_tokens_of_a_jobserver_and_give_them_back() {
    // Each test waits for the other, so they pass only if two run at once.
    let meet = |own, other| {
        format!(
            "[test.{own}]\ncommand = ['sh', '-c', 'touch {own}; until test -e {other}; do sleep 0.01; done']\ntimeout = 30\n"
        )
    };
    let project = Project::new(&format!(
        "--- forge.toml\n{}{}",
        meet("a", "b"),
        meet("b", "a")
    ));
    let served = "mkfifo ../tokens; exec 3<>../tokens; export MAKEFLAGS=\"-j2 --jobserver-auth=fifo:$PWD/../tokens\"";
    assert_eq!(
        project.sh(&format!(
            "{served}; printf + >&3; $FORGE test; head -c1 <&3"
        )),
        "+"
    );
    let alone = "command = ['sh', '-c', 'mkdir busy && sleep 0.2 && rmdir busy']";
    project.put(
        "forge.toml",
        &format!("[project]\nname = 'p'\n[test.a]\n{alone}\n[test.b]\n{alone}\n"),
    );
    project.sh(&format!("rm ../tokens; {served}; $FORGE test -j2"));
}

const STUCK: &str = "--- forge.toml\n[test.stuck]\ncommand = ['sh', 'stuck.sh']\ntimeout = 600
--- stuck.sh\necho waiting for the lock; echo $$ >../new; mv ../new ../id; exec sleep 600";

fn stuck_id(project: &Project) -> String {
    eventually("the test started", || project.has("../id"));
    project.read("../id").trim().to_owned()
}

#[test]
fn an_interrupted_test_shows_its_output() {
    let project = Project::new(STUCK);
    let forge = project.start("test");
    stuck_id(&project);
    forge.signal("INT");
    forge.wait().exits(130).says("waiting for the lock");
}

#[test]
fn ctrl_z_stops_and_wakes_the_commands() {
    use std::os::unix::process::CommandExt;
    let project = Project::new(STUCK);
    // As under a shell, forge has a process group of its own.
    let mut command = project.command(forge_tests::forge_binary());
    let forge = forge_tests::Background::start(
        command.arg("test").process_group(0),
        project.root.parent().unwrap(),
    );
    let ids = [stuck_id(&project), forge.id().to_string()];
    let is_stopped = |id: &String| project.read(&format!("/proc/{id}/stat")).contains(") T ");
    for _ in 0..2 {
        forge.signal("TSTP");
        eventually("both stopped", || ids.iter().all(is_stopped));
        forge.signal("CONT");
        eventually("both went on", || !ids.iter().any(is_stopped));
    }
    forge.signal("TSTP");
    eventually("both stopped", || ids.iter().all(is_stopped));
    forge.signal("KILL");
    eventually("the test ended with forge", || !is_alive(&ids[0]));
}

#[test]
fn watch_drops_just_the_tests_that_an_edit_outdated() {
    for flags in ["", "--poll"] {
        let project = Project::new(
            "--- forge.toml\n[test.built]\nsources = 't.c'\n[test.script]\ncommand = ['sh', 't.sh']
--- t.h\n#define HANG 1\n--- t.c\n#include <stdlib.h>\n#include \"t.h\"\nint main(void) { return HANG && system(\"touch ../built; sleep 600\"); }
--- t.sh\necho $$ >../new; mv ../new ../id; exec sleep 600",
        );
        let watcher = project.start(&format!("watch test -j2 {flags}"));
        let script = stuck_id(&project);
        eventually("the other started", || project.has("../built"));
        project.put("t.h", "#define HANG 0\n");
        watcher.await_text("Dropped built", 1);
        assert!(is_alive(&script));
        project.put("t.sh", "true\n");
        watcher.await_text("2 passed", 1);
    }
}

#[test]
fn watch_run_says_how_the_program_ended() {
    let project =
        Project::new("--- main.c\n#include <signal.h>\nint main(void) { return raise(SIGSEGV); }");
    let watcher = project.start("watch run");
    watcher.await_text("app died of a segmentation fault", 1);
    project.put("main.c", "int main(void) { return 3; }");
    watcher.await_text("app exited with status 3", 1);
}

#[test]
fn watch_run_restores_the_terminal() {
    if !can("script -qc true /dev/null") {
        return;
    }
    let project = Project::new(
        "--- main.c\n#include <stdlib.h>\nint main(void) { return system(\"stty raw -echo; echo $PPID >../new; mv ../new ../id; sleep 600\"); }
--- ../next.c\n#include <stdlib.h>\nint main(void) { return system(\"stty -a >../new; mv ../new ../modes\"); }
--- ../drive.sh\n$FORGE watch run </dev/tty & forge=$!\nuntil test -e ../id; do sleep 0.02; done; cp ../next.c main.c
until test -e ../modes; do sleep 0.02; done; kill $forge; wait",
    );
    project.sh("timeout 120 script -qc 'sh ../drive.sh' /dev/null");
    let modes = project.read("../modes");
    assert!(
        modes.contains(" echo ") && !modes.contains("-isig"),
        "{modes}"
    );
}

#[test]
fn forge_run_passes_signals_to_a_task_that_comes_first() {
    let project = Project::new(
        "--- forge.toml\n[task.first]\ncommand = ['sh', 'first.sh']\n[task.last]\ncommand = 'true'\ndeps = 'first'
--- first.sh\ntrap 'touch ../usr1' USR1; trap 'touch ../term; exit 1' TERM; echo $$ >../id; while true; do sleep 0.02; done",
    );
    let forge = project.start("run last");
    stuck_id(&project);
    forge.signal("USR1");
    eventually("the task got it", || project.has("../usr1"));
    forge.signal("TERM");
    forge.wait().exits(130);
    assert!(project.has("../term"));
}
