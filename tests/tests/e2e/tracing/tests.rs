//! What a test reads decides `--changed`, `affected` and watch mode.

use forge_tests::{Project, can_trace, eventually};

/// `reads` passes while a file in `samples` says "good". `other` reads nothing.
fn project() -> Project {
    Project::new(
        "--- forge.toml\n[test.reads]\ncommand = ['sh', 'reads.sh']\n[test.other]\ncommand = ['true']
--- reads.sh\ngrep -q good samples/*\n--- samples/one\ngood",
    )
}

#[test]
fn changed_runs_just_the_tests_whose_files_changed() {
    if !can_trace() {
        return;
    }
    let project = project();
    project.forge("test").ok();
    project.forge("test --changed").ok().says("2 unchanged");
    project.put("samples/two", "");
    project
        .forge("test --changed")
        .ok()
        .says("1 passed, 0 failed, 1 unchanged");
    project.put("samples/one", "bad");
    project
        .forge("test --changed")
        .exits(1)
        .says("1 unchanged (reads)");
}

#[test]
fn a_pass_without_tracing_does_not_count_with_it() {
    if !can_trace() {
        return;
    }
    let project = project();
    project.sh(
        "FORGE_TRACE=0 $FORGE test; echo bad > samples/one; FORGE_TRACE=0 $FORGE test --changed",
    );
    project.forge("test --changed").exits(1);
}

#[test]
fn trace_false_leaves_a_test_its_privileges() {
    if !can_trace() {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[test.t]\ncommand = ['grep', 'NoNewPrivs', '/proc/self/status']\ntrace = false",
    );
    project
        .forge("test -v")
        .ok()
        .says(&project.sh("grep NoNewPrivs /proc/self/status"));
    project
        .forge("why t")
        .ok()
        .says("test t: the manifest says `trace = false`");
}

#[test]
fn affected_knows_what_a_test_read() {
    if !can_trace() {
        return;
    }
    let project = project();
    project.forge("test").ok();
    for file in ["samples/one", "samples/new"] {
        assert_eq!(
            project
                .forge(&format!("affected --tests {file}"))
                .ok()
                .stdout,
            "reads\n"
        );
    }
    assert_eq!(project.forge("affected --tests unread").ok().stdout, "");
}

#[test]
fn watch_mode_runs_a_test_again_when_what_it_read_changes() {
    if !can_trace() {
        return;
    }
    let project = project();
    let watcher = project.start("watch test");
    watcher.await_text("Watching", 1);
    project.put("samples/one", "bad");
    watcher.await_text("FAILED", 1);
    project.put("samples/two", "good");
    eventually("it passed again", || {
        watcher.said().stderr.matches("Passed reads").count() == 2
    });
    assert_eq!(watcher.said().stderr.matches("Passed other").count(), 1);
}

#[test]
fn why_names_what_changed_for_a_test() {
    if !can_trace() {
        return;
    }
    let project = project();
    project.forge("test").ok();
    project.put("samples/one", "bad");
    project
        .forge("why reads")
        .ok()
        .says("would run it")
        .says("samples/one");
}

#[test]
fn a_test_that_changes_what_it_read_is_not_skipped() {
    if !can_trace() {
        return;
    }
    let project = project();
    project.put(
        "reads.sh",
        "grep -q good samples/one && echo bad > samples/one",
    );
    project.forge("test --changed").ok();
    project.forge("test --changed").exits(1);
}

#[test]
fn tests_that_leave_files_for_each_other_let_watch_mode_rest() {
    if !can_trace() {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[test.a]\ncommand = ['sh', 'a.sh']\n[test.b]\ncommand = ['sh', 'b.sh']
--- a.sh\nls logs; echo > logs/a$$\n--- b.sh\nls logs; echo > logs/b$$\n--- logs/first\n",
    );
    let watcher = project.start("watch test");
    let runs = |name: &str| project.sh(&format!("ls logs | grep -c ^{name} || true"));
    watcher.await_text("Watching", 1);
    for count in ["2", "3", "4"] {
        project.sh("echo >> a.sh");
        eventually("a has run again", || runs("a") == count);
    }
    assert_eq!(runs("b"), "1");
}
