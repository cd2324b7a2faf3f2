//! A folder as an input is all that is in it, and inputs that come or go during a command store nothing.

use forge_tests::{Project, eventually, prints};

/// Each of these changes `data` in one way.
const CHANGES: [&str; 7] = [
    "echo 1 >data/.hidden",
    "echo 2 >data/.hidden",
    "mkdir data/empty",
    "mkdir -p 'data/[id].d/.git'; echo 1 >'data/[id].d/.git/HEAD'",
    "ln -s nowhere data/link",
    "ln -sfn .hidden data/link",
    "rm data/.hidden",
];

const LIST: &str =
    "--- list.sh\ncd $1; find . | sort; find . -type f | sort | xargs cat\n--- data/keep\n";

#[test]
fn generators_see_every_change_in_a_folder_and_in_each_others() {
    let project = Project::new(&format!(
        "--- forge.toml\n[generate.first]\ncommand = ['sh', '-c', 'cp -R data $0/v1.2; cp -R data \"$0/[x]\"', '${{out}}']\ninputs = 'data'
[generate.dotted]\ncommand = ['sh', 'list.sh', 'build/debug/gen/first/v1.2']\ninputs = '${{out:first}}/v1.2'\nstdout = 'list'
[generate.bracketed]\ncommand = ['sh', 'list.sh', 'build/debug/gen/first/[x]']\ninputs = '${{out:first}}/[x]'\nstdout = 'list'
[generate.named]\ncommand = ['sh', 'list.sh', '${{out:first}}/v1.2']\nstdout = 'list'
[generate.listed]\ncommand = ['sh', '-c', 'echo x: data >$0/d; sh list.sh data', '${{out}}']\ndepfile = 'd'\nstdout = 'list'\n{LIST}"
    ));
    let names = "dotted bracketed named listed";
    for change in CHANGES {
        project.sh(change);
        project.build(names);
        for name in names.split(' ') {
            let made = project.read(&format!("build/debug/gen/{name}/list"));
            assert_eq!(
                made.trim(),
                project.sh("sh list.sh data"),
                "{name} after {change}"
            );
        }
        project.build(names).idle();
    }
}

#[test]
fn runtime_files_and_copies_are_the_whole_folder() {
    let project = Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\nruntime-files = 'data'\n[generate.copy]\ncopy = 'data'\ndefault = true
--- main.c\n{}{LIST}",
        prints("1", "")
    ));
    for change in CHANGES {
        project.sh(change);
        project.expect(1);
        for copy in ["bin/data", "gen/copy"] {
            let names = |folder: &str| project.sh(&format!("cd {folder}; find . | sort"));
            assert_eq!(
                names(&format!("build/debug/{copy}")),
                names("data"),
                "{copy} after {change}"
            );
        }
    }
}

#[test]
fn a_test_runs_again_after_any_change_to_its_data() {
    let project = Project::new(&format!(
        "--- forge.toml\n[test.declared]\ncommand = 'true'\ndata = 'data'\n[test.given]\ncommand = ['true', 'data']\n{LIST}"
    ));
    project.forge("test").ok();
    for change in CHANGES {
        project.sh(change);
        project.forge("test --changed").ok().says("2 passed");
        project.forge("test --changed").ok().says("2 unchanged");
    }
}

#[test]
fn the_whole_project_as_an_input_leaves_out_the_build_folder_and_git() {
    let project = Project::new(
        "--- forge.toml\n[generate.v]\ncommand = ['echo']\ninputs = '.'\nstdout = 'v'\n--- .git/index",
    );
    project.build("v");
    project.sh("echo 2 >.git/index; $FORGE report; $FORGE build --release v");
    project.build("v").idle();
    project.checkout("other").build("v").ran(&[]);
    project.put(".clang-format", "");
    project.build("v").ran(&["generate v"]);
}

#[test]
fn watch_sees_hidden_files_and_headers_behind_an_alias() {
    for flags in ["", "--poll"] {
        let project = Project::new(&format!(
            "--- forge.toml\n[generate.v]\ncommand = ['sh', '-c', 'echo \"#define N $(ls -A data | wc -l)\"']\ninputs = 'data'\nstdout = 'n.h'
[bin.app]\nsources = 'main.c'\ndeps = 'v'\ninclude-aliases = {{ lib = 'one' }}\n--- data/keep\n--- one/v.h\n#define V 10\n--- two/v.h\n#define V 30
--- main.c\n{}",
            prints("N + V", "#include \"n.h\"\n#include <lib/v.h>")
        ));
        let watcher = project.start(&format!("watch {flags}"));
        let steps = [
            ("true", "11"),
            ("touch data/.hidden", "12"),
            ("echo '#define V 20' >one/v.h", "22"),
            ("sed -i s/one/two/ forge.toml", "32"),
            ("echo '#define V 40' >two/v.h", "42"),
        ];
        for (change, printed) in steps {
            project.sh(change);
            eventually(&format!("app printed {printed} {flags}"), || {
                project.sh("build/debug/bin/app || true") == printed
                    && watcher.said().stderr.ends_with("ends it\n")
            });
        }
    }
}

/// The generator does `before` and `after` around its reading, once. The result of that run must
/// neither count as up to date nor be served later, when `data` is as it was.
#[track_caller]
fn assert_not_kept(keys: &str, before: &str, after: &str) {
    let project = Project::new(&format!(
        "--- forge.toml\n[generate.v]\ncommand = ['sh', 'v.sh', '${{out}}']\nstdout = 'v'\n{keys}\n--- data/a.txt\n1\n--- data/b.txt\n2
--- v.sh\nif test -e ../once; then {before}; fi\necho v: data/*.txt >$1/d; cat data/*.txt\nif rm ../once 2>/dev/null; then {after}; fi\n--- ../once"
    ));
    project.build("v").says("changed while it ran");
    for _ in 0..2 {
        project.build("v");
        assert_eq!(
            project.read("build/debug/gen/v/v").trim(),
            project.sh("cat data/*.txt")
        );
        project.sh("rm -rf build data/c.txt");
    }
}

#[test]
fn a_file_that_comes_or_goes_during_a_generator_stores_nothing() {
    for keys in ["inputs = 'data'", "inputs = 'data/*.txt'", "depfile = 'd'"] {
        assert_not_kept(keys, "true", "rm data/b.txt");
        assert_not_kept(keys, "echo 3 >data/c.txt", "true");
    }
    assert_not_kept("inputs = 'data'", "echo 3 >data/c.txt", "rm data/c.txt");
}

#[test]
fn a_file_that_an_argument_names_and_that_appears_stores_nothing() {
    let project = Project::new(
        "--- forge.toml\n[generate.v]\ncommand = ['sh', 'v.sh', 'local.txt']\nstdout = 'v'\n--- ../once
--- v.sh\nif rm ../once 2>/dev/null; then echo 2 >$1; fi; cat $1 2>/dev/null || echo 1",
    );
    project.build("v").says("local.txt changed while it ran");
    project.sh("rm -r local.txt build");
    project.build("v");
    assert_eq!(project.read("build/debug/gen/v/v"), "1\n");
}

#[test]
fn a_generator_sees_the_execute_bit_of_its_inputs() {
    let project =
        Project::new("--- forge.toml\n[generate.v]\ncommand = ['cp', 'run', '${out}']\n--- run");
    project.build("v");
    project.sh("chmod +x run; $FORGE build v; test -x build/debug/gen/v/run");
}

#[test]
fn a_generators_own_temporary_file_does_not_keep_it_running() {
    let project = Project::new(
        "--- forge.toml\n[generate.v]\ncommand = ['sh', '-c', 'touch data/tmp; rm data/tmp']\ninputs = 'data'\nstdout = 'v'\n--- data/a",
    );
    project.build("v");
    project.build("v").says("came and went");
    project.build("v").idle();
}

/// The compiler removes `victim` once, right after the step whose arguments match `step`. With a
/// file `../skip`, that is the second such step.
#[track_caller]
fn assert_vanishing_is_noticed(files: &str, set_up: &str, step: &str, victim: &str) {
    let mut project = Project::new(files);
    project.sh(set_up);
    project.put("../remove.c", &format!(
        "#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n#include <unistd.h>\n#include <sys/wait.h>
int main(int n, char **v) {{ int s, hit = 0; for (int i = 0; i < n; i++) hit |= !strcmp(v[i], \"{step}\");
v[0] = \"gcc\"; if (!fork()) execvp(\"gcc\", v); wait(&s); if (hit && remove(\"../skip\")) remove(\"{victim}\"); return WEXITSTATUS(s); }}"
    ));
    project.sh("gcc ../remove.c -o ../cc");
    let (cc, far) = (
        project.root.with_file_name("cc"),
        project.root.with_file_name("far"),
    );
    project
        .env("CC", cc.to_str().unwrap())
        .env("FAR", far.to_str().unwrap());
    project.build("");
    assert_eq!(project.sh("build/debug/bin/app"), "1");
    project.expect(2);
    project.sh("rm -r build");
    project.expect(2);
}

#[test]
fn a_library_that_vanishes_during_the_link_stores_nothing() {
    let files = format!(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\nlink-flags = ['-L${{env.FAR}}/1', '-L${{env.FAR}}/2', '-lv']\n--- main.c\n{}",
        prints("v", "extern int v;")
    );
    let set_up = "for n in 1 2; do mkdir -p ../far/$n; echo \"int v = $n;\" | gcc -xc -c - -o ../v.o; ar rc ../far/$n/libv.a ../v.o; done";
    assert_vanishing_is_noticed(&files, set_up, "build/debug/bin/app", "../far/1/libv.a");
}

#[test]
fn an_included_binary_that_vanishes_during_the_compile_stores_nothing() {
    let files = format!(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\nflags = '-Wa,-Isecond'\n--- v.bin\n1\n--- second/v.bin\n2\n--- main.c\n{}",
        prints(
            "v[0] - '0'",
            r#"__asm__(".data\nv: .incbin \"v.bin\"\n.text"); extern char v[];"#
        )
    );
    assert_vanishing_is_noticed(&files, "true", "main.c", "v.bin");
}

#[test]
fn a_header_that_vanishes_during_a_failing_check_stores_nothing() {
    let files = format!(
        "--- forge.toml\n[checks]\nOK = {{ header = 'v.h', flags = ['-Ifirst', '-Isecond'] }}\n[bin.app]\nsources = 'main.c'
when.OK.defines = 'V=2'\nwhen.'!OK'.defines = 'V=1'\n--- first/v.h\n#error no\n--- second/v.h\n--- main.c\n{}",
        prints("V", "")
    );
    assert_vanishing_is_noticed(
        &files,
        "touch ../skip",
        "build/debug/checks/OK/check.c",
        "first/v.h",
    );
}

#[test]
fn a_runtime_file_and_a_folder_take_each_others_place_while_the_plan_waits() {
    let project = Project::new(
        "--- forge.toml\n[generate.made]\ncommand = ['sh', '-c', 'ls -R assets >$0/list', '${out}']\ninputs = 'assets'
[bin.app]\nsources = 'main.c'\nruntime-files = 'assets'\n[bin.late]\nsources = 'main.c'\nruntime-files = '${out:made}'
--- main.c\nint main(void) { return 0; }\n--- assets/keep\n--- elsewhere/deep/file",
    );
    let (folder, file, link) = (
        "ln -s ../elsewhere assets/it",
        "echo 1 >assets/it",
        "ln -s nowhere assets/it",
    );
    for change in [folder, file, folder, link, folder] {
        project.sh(&format!("rm -f assets/it; {change}"));
        project.build("");
        project.assert_as_clean();
    }
}
