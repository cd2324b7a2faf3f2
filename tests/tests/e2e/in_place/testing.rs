//! `forge test` gives the verdicts of `ctest` and `meson test`.

use std::collections::BTreeMap;

use forge_tests::{Project, can_trace};

use super::{cmake, meson};

/// The status of each test that was reported, by its name.
fn statuses(project: &Project, args: &str) -> BTreeMap<String, String> {
    let messages = project
        .forge(&format!("test --message-format json {args}"))
        .messages();
    let tests = messages.iter().filter(|message| message["type"] == "test");
    tests
        .map(|test| {
            (
                test["name"].as_str().unwrap().into(),
                test["status"].as_str().unwrap().into(),
            )
        })
        .collect()
}

/// Each test's name starts with the status that it must get.
#[track_caller]
fn assert_named_statuses(statuses: &BTreeMap<String, String>, count: usize) {
    assert_eq!(statuses.len(), count, "{statuses:?}");
    for (name, status) in statuses {
        assert!(name.starts_with(status), "{name} is {status}");
    }
}

const CHECK: &str = r#"function(check name script)
  add_test(NAME ${name} COMMAND sh -c "${script}")
  set_tests_properties(${name} PROPERTIES LABELS any ${ARGN})
endfunction()"#;

#[test]
fn ctests_properties_decide_as_they_do_in_ctest() {
    let lines = r#"
check(passed-pattern "echo a1{ && exit 3" PASS_REGULAR_EXPRESSION "^a[0-9]{")
check(failed-no-pattern "echo b" PASS_REGULAR_EXPRESSION a)
check(failed-pattern "echo broken >&2" FAIL_REGULAR_EXPRESSION "bro.en")
check(passed-as-it-fails "exit 1" WILL_FAIL ON)
check(passed-by-its-fail-pattern "echo x" WILL_FAIL ON FAIL_REGULAR_EXPRESSION x)
check(failed-as-it-passes "true" WILL_FAIL ON)
check(failed-by-a-signal "kill -9 \$\$" WILL_FAIL ON)
check(skipped-by-code "exit 4" SKIP_RETURN_CODE 4)
check(skipped-by-pattern "echo later && exit 1" SKIP_REGULAR_EXPRESSION later)
check(skipped-disabled "exit 1" DISABLED ON)
check(failed-without-its-file "true" REQUIRED_FILES nothing)
check(passed-in-its-folder "test -e v.h" WORKING_DIRECTORY ${CMAKE_SOURCE_DIR}/far)
check(passed-with-variables "test \$A\${HOME}x = 12x" ENVIRONMENT A=1 ENVIRONMENT_MODIFICATION A=string_append:2)
set_property(TEST passed-with-variables APPEND PROPERTY ENVIRONMENT_MODIFICATION HOME=unset:)
check(failed-setup "exit 1" FIXTURES_SETUP broken)
check(failed-without-setup "true" FIXTURES_REQUIRED broken)
check(passed-cleanup "true" FIXTURES_CLEANUP broken)
check(timeout "sleep 60" TIMEOUT 0.2)"#;
    let Some(project) = cmake(&format!("{CHECK}{lines}")) else {
        return;
    };
    let ours = statuses(&project, "");
    assert_named_statuses(&ours, 17);
    let failed = project.sh("ctest --test-dir build/debug >/dev/null 2>&1 || true; cut -d: -f2 build/debug/Testing/Temporary/LastTestsFailed.log | sort");
    let ours: Vec<&str> = ours
        .keys()
        .map(String::as_str)
        .filter(|name| name.starts_with(['f', 't']))
        .collect();
    assert_eq!(
        failed
            .lines()
            .filter(|name| !name.starts_with("skipped"))
            .collect::<Vec<_>>(),
        ours
    );
}

#[test]
fn fixtures_dependencies_and_locks_order_parallel_tests() {
    let lines = r#"
check(passed-cleanup "rm made" FIXTURES_CLEANUP f)
check(passed-user "sleep 0.1 && test -e made" FIXTURES_REQUIRED f)
check(passed-setup "sleep 0.1 && touch made" FIXTURES_SETUP f)
check(passed-second "rm first" DEPENDS passed-first)
check(passed-first "sleep 0.1 && touch first")
check(passed-lock-1 "mkdir lock && sleep 0.1 && rmdir lock" RESOURCE_LOCK l)
check(passed-lock-2 "mkdir lock && sleep 0.1 && rmdir lock" RESOURCE_LOCK l)"#;
    let Some(project) = cmake(&format!("{CHECK}{lines}")) else {
        return;
    };
    assert_named_statuses(&statuses(&project, "-j8"), 7);
    assert_named_statuses(&statuses(&project, "user"), 3);
}

#[test]
fn tests_that_a_program_lists_after_its_link_are_found() {
    let lines = r#"add_executable(app main.c)
target_include_directories(app PRIVATE far)
add_custom_command(TARGET app POST_BUILD COMMAND sh ${CMAKE_SOURCE_DIR}/list.sh)
set_property(DIRECTORY PROPERTY TEST_INCLUDE_FILES ${CMAKE_BINARY_DIR}/listed.cmake)"#;
    let Some(project) = cmake(lines) else { return };
    project.put(
        "list.sh",
        "echo \"add_test(case$(./app) true)\" > listed.cmake\n",
    );
    assert_eq!(
        Vec::from_iter(statuses(&project, "").into_keys()),
        ["case1"]
    );
    project.edit("far/v.h", "1", "2");
    assert_eq!(
        Vec::from_iter(statuses(&project, "").into_keys()),
        ["case2"]
    );
}

#[test]
fn changed_runs_only_the_tests_whose_files_have_changed() {
    let lines = "check(passed-a \"cat ${CMAKE_SOURCE_DIR}/far/v.h\")\ncheck(passed-b \"cat ${CMAKE_SOURCE_DIR}/main.c\")";
    let Some(project) = cmake(&format!("{CHECK}\n{lines}")).filter(|_| can_trace()) else {
        return;
    };
    assert_named_statuses(&statuses(&project, "--changed"), 2);
    project.edit("far/v.h", "1", "2");
    assert_eq!(
        Vec::from_iter(statuses(&project, "--changed").into_keys()),
        ["passed-a"]
    );
}

#[test]
fn mesons_settings_decide_as_they_do_in_meson() {
    let lines = r#"sh = find_program('sh')
test('passed-built', executable('only-for-tests', 'main.c', include_directories: 'far', build_by_default: false))
test('skipped-77', sh, args: ['-c', 'exit 77'])
test('passed-as-it-fails', sh, args: ['-c', 'exit 1'], should_fail: true)
test('failed-99', sh, args: ['-c', 'exit 99'], should_fail: true)
test('passed-with-variables', sh, args: ['-c', 'test -e $NAME'], env: {'NAME': 'v.h'}, workdir: meson.current_source_dir() / 'far', suite: 'quick')
test('passed-tap', sh, args: ['-c', 'echo 1..1; echo not ok >&2; echo ok'], protocol: 'tap')
test('failed-tap', sh, args: ['-c', 'echo 1..1; echo not ok'], protocol: 'tap')
test('skipped-tap', sh, args: ['-c', 'echo 1..0'], protocol: 'tap')"#;
    let Some(project) = meson(lines) else { return };
    assert_named_statuses(&statuses(&project, ""), 8);
    assert_named_statuses(&statuses(&project, "--label quick"), 1);
}

#[test]
fn a_fixture_may_start_a_server_or_make_a_tests_program() {
    let lines = r#"
check(passed-start "sleep 60 >/dev/null 2>&1 & echo \$! > pid && cp /bin/true made" FIXTURES_SETUP f)
check(passed-use "grep -q 'State:.[^Z]' /proc/`cat pid`/status" FIXTURES_REQUIRED f)
add_test(NAME passed-made COMMAND ${CMAKE_BINARY_DIR}/made)
set_tests_properties(passed-made PROPERTIES FIXTURES_REQUIRED f)
add_test(NAME failed-never-made COMMAND ${CMAKE_BINARY_DIR}/nothing)"#;
    let Some(project) = cmake(&format!("{CHECK}{lines}")) else {
        return;
    };
    assert_named_statuses(&statuses(&project, ""), 4);
    forge_tests::eventually("the server ended", || {
        !forge_tests::is_alive(&project.read("build/debug/pid"))
    });
}

#[test]
fn a_meson_test_extends_the_variable_that_it_inherits() {
    let lines = "e = environment()\ne.prepend('PATH', '/first')\ntest('passed', find_program('sh'), args: ['-c', 'ls && test ${PATH%%:*} = /first'], env: e)";
    let Some(project) = meson(lines) else { return };
    assert_named_statuses(&statuses(&project, ""), 1);
}
