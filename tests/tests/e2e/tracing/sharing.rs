//! A traced result serves another checkout, user or machine only if what it read is the same there.

use forge_tests::{Project, can_trace};

use super::{generated, prepend_to_path};

fn with_home(project: &Project, checkout: &str, home: &str) -> Project {
    let mut other = project.checkout(checkout);
    other.sh(&format!("mkdir -p ../{home}"));
    other.env("HOME", project.root.with_file_name(home).to_str().unwrap());
    other
}

#[test]
fn an_absolute_path_into_the_checkout_is_checked_in_the_other_one() {
    if !can_trace() {
        return;
    }
    let project = generated("cat \"$PWD/value\"");
    project.put("value", "1");
    project.expect(1);
    project.checkout("same").expect(1).ran(&[]);
    let other = project.checkout("other");
    other.put("value", "2");
    other.expect(2);
}

#[test]
fn a_neighbour_of_the_checkout_is_looked_for_beside_the_other_one() {
    if !can_trace() {
        return;
    }
    for script in ["cat ../value", "cat \"$(dirname \"$PWD\")/value\""] {
        let project = generated(script);
        project.write("--- ../value\n1\n--- ../deeper/value\n2");
        project.expect(1);
        let mut other = project.clone();
        other.root = project.root.with_file_name("deeper").join("project");
        project.sh("mkdir ../deeper/project; cp forge.toml gen.sh main.c ../deeper/project");
        other.expect(2);
    }
}

#[test]
fn a_file_in_the_home_folder_is_that_of_each_user() {
    if !can_trace() {
        return;
    }
    let project = generated("cat ~/.value 2>/dev/null || echo 0");
    project.write("--- ../ann/.value\n1\n--- ../bob/.value\n1\n--- ../cyd/.value\n2");
    with_home(&project, "a", "ann").expect(1);
    with_home(&project, "b", "bob").expect(1).ran(&[]);
    with_home(&project, "c", "cyd").expect(2);
    let mut last = with_home(&project, "d", "dee");
    last.expect(0);
    last.env("HOME", project.root.with_file_name("ann").to_str().unwrap());
    last.expect(1);
}

#[test]
fn a_tool_in_the_home_folder_serves_another_user_and_another_home() {
    if !can_trace() {
        return;
    }
    let project = generated("my-helper");
    for user in ["ann", "bob"] {
        project.put(&format!("../{user}/tools/my-helper"), "#!/bin/sh\necho 1");
    }
    for (checkout, home, tools) in [
        ("a", "ann", "ann/tools"),
        ("b", "bob", "bob/tools"),
        ("c", "empty", "ann/tools"),
    ] {
        let mut user = with_home(&project, checkout, home);
        prepend_to_path(&mut user, &[tools]);
        assert_eq!(
            user.expect(1).actions("ran").is_empty(),
            checkout != "a",
            "{checkout}"
        );
    }
}

#[test]
fn a_remote_hit_is_checked_against_this_checkout() {
    if !can_trace() {
        return;
    }
    let project = generated("cat value");
    project.put("value", "1");
    project.sh("mkdir ../remote");
    for (name, value, is_hit) in [
        ("first", "1", false),
        ("same", "1", true),
        ("other", "2", false),
    ] {
        let mut machine = project.checkout(name);
        let beside = |name: &str| project.root.with_file_name(name).display().to_string();
        machine
            .env("FORGE_CACHE_DIR", &beside(&format!("{name}-cache")))
            .env("FORGE_REMOTE_CACHE", &beside("remote"));
        machine.put("value", value);
        assert_eq!(
            machine.expect(value).actions("ran").is_empty(),
            is_hit,
            "{name}"
        );
    }
}

#[test]
fn a_script_that_spells_out_the_root_serves_only_its_checkout() {
    if !can_trace() {
        return;
    }
    let project = generated("cat ROOT/value");
    project.edit("gen.sh", "ROOT", project.root.to_str().unwrap());
    project.put("value", "1");
    project.expect(1);
    let other = project.checkout("other");
    project.put("value", "2");
    other.expect(2);
}

#[test]
fn a_tools_settings_follow_home_while_the_tool_stays() {
    if !can_trace() {
        return;
    }
    let project = generated("my-helper");
    project.write("--- ../ann/.tool/config\n1\n--- ../ann/.tool/bin/my-helper\n#!/bin/sh\ncat ~/.tool/config 2>/dev/null || echo 0");
    for (home, value) in [("ann", 1), ("empty", 0)] {
        let mut user = with_home(&project, &format!("of-{home}"), home);
        prepend_to_path(&mut user, &["ann/.tool/bin"]);
        user.expect(value);
    }
}
