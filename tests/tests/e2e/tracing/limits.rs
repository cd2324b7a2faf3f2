//! Where a command is not traced, or cannot be followed.

use forge_tests::{Run, can, can_trace, eventually, forge_binary, is_alive};

use super::{generated, helper};

/// Runs its arguments under a filter that makes the `seccomp` call fail, as some containers do.
const FORBIDS_TRACING: &str = "#include <errno.h>\n#include <linux/filter.h>\n#include <linux/seccomp.h>
#include <sys/prctl.h>\n#include <sys/syscall.h>\n#include <unistd.h>
int main(int count, char **words) {
    struct sock_filter steps[] = { BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_seccomp, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW) };
    struct sock_fprog filter = { 4, steps };
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)) return 99;
    return execv(words[1], words + 1);
}";

#[test]
fn without_tracing_only_declared_inputs_count_and_why_says_so() {
    if !can_trace() {
        return;
    }
    let ways = [
        ("FORGE_TRACE=0 $FORGE", "", "FORGE_TRACE is 0"),
        ("../forbid $FORGE", "", "the system does not allow tracing"),
        (
            "$FORGE",
            "trace = false",
            "the manifest says `trace = false`",
        ),
    ];
    for (forge, key, reason) in ways {
        let project = generated("cat value declared | tr -d '\\n'");
        helper(&project, "forbid", "", FORBIDS_TRACING);
        project.edit(
            "forge.toml",
            "stdout",
            &format!("inputs = 'declared'\n{key}\nstdout"),
        );
        let run = |change: &str| project.sh(&format!("{change}; {forge} run"));
        assert_eq!(run("echo 1 > value; echo 1 > declared"), "11");
        assert_eq!(run("echo 2 > declared"), "12");
        assert_eq!(run("echo 3 > value"), "12");
        assert!(
            project
                .sh(&format!("{forge} why"))
                .contains(&format!("generate v: {reason}"))
        );

        project.sh("sed -i '/^trace/d' forge.toml");
        project.expect(32);
    }
}

#[test]
fn a_forge_inside_a_generator_is_traced_from_outside() {
    if !can_trace() {
        return;
    }
    let project = generated("$FORGE -C inner run -q --build-dir ../../inner-build");
    project.put("inner/forge.toml", "[project]\nname = 'inner'\n[generate.g]\ncommand = ['cat', 'text']\nstdout = 'g.h'\n[bin.app]\nsources = 'main.c'\ndeps = 'g'");
    project.put(
        "inner/main.c",
        &forge_tests::prints("G", "#include \"g.h\""),
    );
    project.put("inner/text", "#define G 1");
    project.expect(1);
    // The inner forge now has nothing to do, so it only asks about its files.
    for _ in 0..2 {
        project.sh("echo >> gen.sh");
        project.expect(1);
    }
    project.put("inner/text", "#define G 2");
    project.expect(2);
}

#[test]
fn a_daemon_holds_no_build_and_outlives_forge() {
    if !can_trace() {
        return;
    }
    let project = generated(
        "setsid sh -c 'echo $$ > ../id; read line < ../gate; cat gen.sh > ../copy.tmp; mv ../copy.tmp ../copy' >/dev/null 2>&1 & echo 1",
    );
    project.sh("mkfifo ../gate");
    project.build("");
    project.sh("echo > ../gate");
    eventually("the daemon has copied the file", || project.has("../copy"));
    assert_eq!(project.read("../copy"), project.read("gen.sh"));
    eventually("the daemon has ended", || {
        !is_alive(project.read("../id").trim())
    });
}

#[test]
fn a_call_that_cannot_be_followed_is_named_and_never_cached() {
    if !can_trace() {
        return;
    }
    let mut calls = vec![
        ("syscall(SYS_io_uring_setup, 0, 0)", "io_uring"),
        ("chroot(\"/nowhere\")", "view of the file system"),
    ];
    let open_32_bit = "int r = 5; __asm__ volatile(\"int $0x80\" : \"+a\"(r) : \"b\"(0))";
    if cfg!(target_arch = "x86_64")
        && can(&format!(
            "echo 'int main(void) {{ {open_32_bit}; }}' > a.c; gcc a.c; ./a.out"
        ))
    {
        calls.push((open_32_bit, "32-bit"));
    }
    for (call, reason) in calls {
        let project = generated("../odd; echo 1");
        helper(
            &project,
            "odd",
            "",
            &format!("#include <sys/syscall.h>\n#include <unistd.h>\nint main(void) {{ {call}; }}"),
        );
        project.build("").says(reason);
        project.build("").ran(&["generate v"]);
    }
}

#[test]
fn a_failure_for_lack_of_privileges_names_the_key() {
    if !can_trace() {
        return;
    }
    let project = generated("../privileged");
    helper(&project, "privileged", "", "int main(void) { return 1; }");
    // Root can give the program away. Anyone else borrows a program of root's.
    project.sh("{ chown 65534 ../privileged && chmod u+s ../privileged; } 2>/dev/null || echo 'su --no-such-flag' > gen.sh");
    Run::of(project.command(forge_binary()).arg("build"))
        .exits(1)
        .says("`trace = false`");
}

#[test]
fn tasks_and_programs_keep_their_privileges() {
    if !can_trace() {
        return;
    }
    let project = generated("echo 1");
    project.sh("printf '\\n[task.t]\\ncommand = [\"grep\", \"NoNewPrivs\", \"/proc/self/status\"]' >> forge.toml");
    assert_eq!(
        project.sh("$FORGE run t"),
        project.sh("grep NoNewPrivs /proc/self/status")
    );
}

#[test]
fn a_signal_during_a_traced_call_changes_no_result() {
    if !can_trace() {
        return;
    }
    // dash's handler for SIGCHLD does not restart calls, and `test` takes a failed call for a missing file.
    let project = generated(
        "n=0; for i in 1 2 3 4 5 6 7 8; do sleep 0.00$i & done
for i in $(seq 2000); do [ -e gen.sh ] || n=$((n + 1)); done; wait; echo $n",
    );
    for round in 0..5 {
        project.sh(&format!("echo '# {round}' >> gen.sh"));
        project.expect(0);
    }
}

#[test]
fn a_command_that_signals_keep_interrupting_is_right_or_is_named() {
    if !can_trace() {
        return;
    }
    let project = generated("../ticking");
    let text = "#include <signal.h>\n#include <stdio.h>\n#include <unistd.h>\nvoid tick(int s) {}
int main(void) { struct sigaction a = { .sa_handler = tick }; sigaction(SIGALRM, &a, 0); ualarm(50, 50);
int failed = 0; for (int i = 0; i < 3000; i++) failed |= access(\"gen.sh\", F_OK) != 0; ualarm(0, 0); printf(\"%d\", failed); }";
    helper(&project, "ticking", "", text);
    let run = project.build("");
    if project.sh("build/debug/bin/app") != "0" {
        run.says("may be wrong").says("\"uncached\"");
    }
}

#[test]
fn what_a_daemon_read_goes_on_counting_while_it_serves_later_runs() {
    if !can_trace() {
        return;
    }
    let project = generated(
        "[ -p ../ask ] || { mkfifo ../ask ../answer; setsid sh server.sh >/dev/null 2>&1 & }\necho go > ../ask; cat ../answer",
    );
    project.write("--- value\n1\n--- server.sh\nwhile read word < ../ask && [ $word = go ]; do cat value > ../answer; done");
    project.expect(1);
    project.sh("echo >> gen.sh");
    project.expect(1);
    project.put("value", "2");
    project.expect(2);
    project.sh("echo stop > ../ask");
}

#[test]
fn a_program_that_can_do_without_io_uring_is_told_that_there_is_none() {
    if !can_trace() {
        return;
    }
    let project = generated("../node");
    let code =
        "#include <errno.h>\n#include <stdio.h>\n#include <sys/syscall.h>\n#include <unistd.h>
int main(void) { syscall(SYS_io_uring_setup, 0, 0); printf(\"%d\\n\", errno == ENOSYS); }";
    helper(&project, "node", "", code);
    project.expect(1);
}
