//! Each kind of access runs a generator again after a change, and nothing else does.

use forge_tests::{can_build, can_trace, eventually, has_tools};

use super::{generated, helper, prepend_to_path};

#[test]
fn a_file_that_is_read_counts_by_content() {
    if !can_trace() {
        return;
    }
    let project = generated("cd data; cat value");
    project.put("data/value", "1");
    project.put("data/other", "1");
    project.expect(1);
    project.put("data/value", "2");
    project.expect(2).says("data/value changed");
    project.forge("why v").ok().says("data/value changed");
    project.forge("affected data/value").ok().says("app");
    project.sh("touch data/value; echo 2 > data/other; echo > data/new");
    project.build("").idle();
    project.put("data/value", "1");
    project.expect(1).ran(&[]);
}

#[test]
fn a_file_that_is_only_asked_about_counts() {
    if !can_trace() {
        return;
    }
    let project = generated("stat -c %s sized");
    project.sh("printf ab > sized");
    project.expect(2);
    project.sh("printf abc > sized");
    project.expect(3);
}

#[test]
fn a_missing_file_counts_even_below_a_missing_folder() {
    if !can_trace() {
        return;
    }
    let project = generated("[ -e a/b/local ] && echo 2 || echo 1");
    project.expect(1);
    project.put("a/b/other", "");
    project.build("").idle();
    project.put("a/b/local", "");
    project.expect(2).says("a/b/local appeared");
    project.sh("rm -r a");
    project.expect(1);
}

#[test]
fn a_listed_folder_counts_by_its_names() {
    if !can_trace() {
        return;
    }
    let project = generated("set -- icons/*; echo $#");
    project.put("icons/a", "");
    project.expect(1);
    project.put("icons/a", "edited");
    project.build("").idle();
    project.put("icons/b", "");
    project.expect(2).says("the list of files in icons changed");
}

#[test]
fn each_symlink_on_the_way_counts() {
    if !can_trace() {
        return;
    }
    let project = generated("cd current; cat value");
    project.write("--- one/value\n1\n--- two/real\n2\n--- two/other\n3");
    project.sh("ln -s one current; ln -s real two/value");
    project.expect(1);
    project.sh("ln -sfn two current");
    project.expect(2);
    project.sh("ln -sf other two/value");
    project.expect(3);
}

#[test]
fn a_static_programs_thread_reads_from_a_descriptor() {
    if !can_trace() || !can_build("gcc -static -pthread") {
        return;
    }
    let project = generated("../reader");
    let text =
        "#include <fcntl.h>\n#include <pthread.h>\n#include <unistd.h>\nint folder; char digit;
void *work(void *p) { read(openat(folder, \"value\", O_RDONLY), &digit, 1); return p; }
int main(void) { pthread_t t; folder = open(\"data\", O_RDONLY); chdir(\"/\");
pthread_create(&t, 0, work, 0); pthread_join(t, 0); write(1, &digit, 1); }";
    helper(&project, "reader", "-static -pthread", text);
    for value in ["1", "2"] {
        project.put("data/value", value);
        project.expect(value);
    }
}

#[test]
fn a_programs_interpreter_and_libraries_count() {
    if !can_trace() {
        return;
    }
    let project = generated("./script");
    let library = |value| {
        helper(
            &project,
            "libv.so",
            "-shared",
            &format!("int v(void) {{ return {value}; }}"),
        )
    };
    let interpreter = |added| {
        let text = format!(
            "#include <stdio.h>\nint v(void); int main(void) {{ printf(\"%d\", v() + {added}); }}"
        );
        helper(
            &project,
            "interpreter",
            "-L.. -lv -Wl,-rpath,'$ORIGIN'",
            &text,
        );
    };
    library(1);
    interpreter(0);
    project.put(
        "script",
        &format!("#!{}", project.root.with_file_name("interpreter").display()),
    );
    project.expect(1);
    library(2);
    project.expect(2);
    interpreter(10);
    project.expect(12);
}

#[test]
fn path_counts_through_the_program_that_it_leads_to() {
    if !can_trace() {
        return;
    }
    let mut project = generated("command -v my-helper >/dev/null && my-helper || echo 0");
    project.expect(0);
    prepend_to_path(&mut project, &["near", "far"]);
    project.build("").idle();
    project.put("../far/my-helper", "#!/bin/sh\necho 1");
    project.expect(1);
    project.put("../near/my-helper", "#!/bin/sh\necho 2");
    project.expect(2);
    prepend_to_path(&mut project, &["far"]);
    project.expect(1);
}

#[test]
fn one_program_in_two_environments_is_two_programs() {
    if !can_trace() {
        return;
    }
    let mut project = generated("");
    project.edit("forge.toml", "['sh', 'gen.sh']", "['my-tool']");
    for (folder, value) in [("one", 1), ("two", 2)] {
        project.put(
            &format!("../{folder}/my-tool"),
            "#!/bin/sh\ncat \"$0.data\"",
        );
        project.put(
            &format!("../{folder}/my-tool.data"),
            &format!("#define V {value}"),
        );
        prepend_to_path(&mut project, &[folder]);
        project.expect(value);
    }
}

#[test]
fn pythons_cache_is_no_input_and_no_warning() {
    if !can_trace() || !has_tools(&["python3"]) {
        return;
    }
    let project = generated("env -u PYTHONDONTWRITEBYTECODE python3 tools/main.py");
    project
        .write("--- tools/main.py\nimport table\nprint(table.SIZE)\n--- tools/table.py\nSIZE = 1");
    let fresh = project.checkout("fresh");
    assert!(!project.expect(1).stderr.contains("warning"));
    assert!(project.has("tools/__pycache__"));
    fresh.expect(1).ran(&[]);
    project.sh("echo '# A comment.' >> tools/main.py");
    project.expect(1);
    project.put("tools/table.py", "SIZE = 22");
    project.expect(22);
}

#[test]
fn temporary_files_and_the_kernels_files_are_no_inputs() {
    if !can_trace() {
        return;
    }
    let project = generated(
        "d=$(mktemp -d); cat value > $d/a; mv $d $d.2; ls $d.2 >/dev/null; cat /proc/uptime /proc/self/stat > scratch
head -c1 /dev/urandom >> scratch; cat $d.2/a; rm -r $d.2 scratch",
    );
    project.put("value", "1");
    assert!(!project.expect(1).stderr.contains("warning"));
    project.checkout("other").expect(1).ran(&[]);
}

#[test]
fn a_search_of_the_whole_project_settles() {
    if !can_trace() {
        return;
    }
    let project = generated("find . -name '*.txt' | wc -l");
    project.put("a/one.txt", "");
    project.expect(1);
    project.put("a/b/two.txt", "");
    project.expect(2);
}

#[test]
fn a_change_during_the_run_is_not_stored() {
    if !can_trace() {
        return;
    }
    for change in [
        "echo 2 > value",
        "rm value",
        "echo 2 > local",
        "echo > folder/new",
    ] {
        let project = generated(
            "cat value; [ ! -e local ]; ls folder >/dev/null; echo > ../started; read line < ../gate",
        );
        project.write("--- value\n1\n--- folder/a\n");
        project.sh("mkfifo ../gate");
        let build = project.start("build");
        eventually("the generator has read its inputs", || {
            project.has("../started")
        });
        project.sh(&format!("{change}; echo > ../gate"));
        build.wait().ok();
        project.forge("why v").ok().says("changed while it ran");
    }
}

#[test]
fn watch_mode_follows_what_was_traced() {
    if !can_trace() {
        return;
    }
    let project = generated("cat value; [ ! -e suffix ] || cat suffix");
    project.sh("printf 1 > value");
    let watcher = project.start("watch");
    watcher.await_text("Watching", 1);
    for (change, output) in [("printf 2 > value", "2"), ("printf 3 > suffix", "23")] {
        project.sh(change);
        eventually(change, || {
            project.sh("build/debug/bin/app 2>&1 || true") == output
        });
    }
}

#[test]
fn an_output_with_no_edge_to_it_names_the_line_to_add() {
    if !can_trace() {
        return;
    }
    let project = generated("cat build/debug/gen/first/n");
    project.sh("printf '\\n[generate.first]\\ncommand = [\"echo\", \"4\"]\\nstdout = \"n\"\\ndefault = false' >> forge.toml");
    let hint = "add `deps = [\"first\"]` to `[generate.v]`";
    project.forge("build").exits(1).says(hint);
    project.build("first");
    project.forge("build").ok().says(hint);
    project.edit(
        "forge.toml",
        "stdout = 'v.h'",
        "stdout = 'v.h'\ndeps = ['first']",
    );
    assert!(!project.expect(4).stderr.contains("warning"));
}

#[test]
fn writing_among_the_sources_is_named_and_not_cached() {
    if !can_trace() {
        return;
    }
    let project = generated("echo x > stray.txt; echo 1");
    let other = project.checkout("other");
    project
        .expect(1)
        .says("`v` wrote stray.txt outside `${out}`");
    other.expect(1);
    assert!(other.has("stray.txt"));
}

#[test]
fn a_file_that_it_reads_and_rewrites_causes_no_second_run() {
    if !can_trace() {
        return;
    }
    let project = generated("n=$(cat ../counter); echo $((n + 1)) > ../counter; echo $n");
    project.put("../counter", "1");
    project.expect(1);
    project.forge("why v").ok().says("which it also reads");
    project.put("../counter", "7");
    project.expect(7);
}

#[test]
fn a_source_that_it_changes_after_using_it_runs_it_once_more() {
    if !can_trace() {
        return;
    }
    for (script, last) in [
        ("cat value; echo 2 > value", 2),
        ("[ -e new ] && echo 3 || echo 1; echo > new", 3),
    ] {
        let project = generated(script);
        project.put("value", "1");
        project.build("").says("changed while it ran");
        project.expect(last);
    }
}

#[test]
fn calls_that_fail_or_change_nothing_hide_no_input() {
    if !can_trace() {
        return;
    }
    let scripts = [
        "echo > $$; mv $$ data; rm data/$$; cat data/value",
        "rmdir data 2>/dev/null || cat data/*",
        "ln data/value $$; cat $$; rm $$",
        "chmod u+w data/value; cat data/value",
        "cat <> data/value",
    ];
    for script in scripts {
        let project = generated(script);
        for value in ["1", "2"] {
            project.put("data/value", value);
            assert!(
                !project.expect(value).stderr.contains("warning"),
                "{script}"
            );
        }
    }
}

#[test]
fn a_folder_whose_times_make_compares_counts_by_its_names() {
    if !can_trace() || !has_tools(&["make"]) {
        return;
    }
    let project = generated("make -s >&2; cat ../count");
    project.write("--- Makefile\n../count: data\n\tls data | wc -l > $@\n--- data/a\n");
    project.sh("echo 1 > ../count; touch -d '1 hour ago' ../count; touch -d '2 hours ago' data");
    project.expect(1);
    project.put("data/b", "");
    project.expect(2);
}

#[test]
fn a_relative_folder_in_path_counts() {
    if !can_trace() {
        return;
    }
    let mut project = generated("command -v my-helper >/dev/null && my-helper || echo 0");
    project.put("tools/my-helper", "#!/bin/sh\necho 1");
    project.expect(0);
    let path = std::env::var("PATH").unwrap();
    project.env("PATH", &format!("tools:{path}")).expect(1);
    project.env("PATH", &path).expect(0);
}

#[test]
fn a_build_folder_may_be_a_symlink() {
    if !can_trace() {
        return;
    }
    let project = generated("cat value");
    project.put("value", "1");
    let other = project.checkout("other");
    project.sh("mkdir ../elsewhere; ln -s ../elsewhere build");
    project.expect(1);
    other.expect(1).ran(&[]);
}

#[test]
fn what_it_makes_reads_and_leaves_behind_is_an_input() {
    if !can_trace() {
        return;
    }
    let scripts = [
        "mkdir -p ../tool; [ -e ../tool/rc ] || echo 1 > ../tool/rc; cat ../tool/rc",
        "mkdir -p ../tool; touch ../tool/rc; grep . ../tool/rc || echo 1",
        "mkdir -p ../tool; cat ../tool/* 2>/dev/null || echo 1",
    ];
    for script in scripts {
        let project = generated(script);
        project.expect(1);
        for value in ["2", "3", "4"] {
            project.put("../tool/rc", value);
            project.expect(value);
        }
    }
}

#[test]
fn a_lock_that_it_waits_for_is_no_input() {
    if !can_trace() {
        return;
    }
    let project = generated("while [ -e ../lock ]; do echo > ../waiting; sleep 0.01; done; echo 1");
    project.put("../lock", "");
    let build = project.start("build");
    eventually("it waits", || project.has("../waiting"));
    project.sh("rm ../lock");
    build.wait().ok();
    project.build("").idle();
}
