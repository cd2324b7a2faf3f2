//! What an earlier forge stored, opened by this one. The samples in `fixtures/formats` are never
//! written again: a new format gets a new sample beside them.

use forge_tests::{Project, has_tools};

/// The generator's result must come from the store, whole.
#[track_caller]
fn assert_restored(project: &Project, args: &str) {
    project.build(&format!("tree {args}")).ran(&[]).says("a warning");
    assert_eq!(project.read("build/debug/gen/tree/link"), "hi\n");
    project.forge("cache verify").ok().says("1 result");
    project.put("data", "changed");
    project.build(&format!("tree {args}")).ran(&["generate tree"]);
}

#[test]
fn cache_1() {
    let project = Project::fixture("formats");
    project.sh("mkdir ../cache; tar xzf cache-1.tar.gz -C ../cache");
    assert_restored(&project, "");
}

#[test]
fn export_1() {
    let project = Project::fixture("formats");
    project.forge("cache import export-1.forge").ok();
    assert_restored(&project, "");
}

#[test]
fn remote_2() {
    let project = Project::fixture("formats");
    project.sh("mkdir ../remote; tar xzf remote-2.tar.gz -C ../remote");
    assert_restored(&project, "--remote-cache ../remote");
}

#[test]
fn lock_1() {
    if !has_tools(&["git"]) {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nup = { git = '../up', branch = 'main' }\n[bin.app]\nsources = 'main.c'\ndeps = 'up'
--- main.c\n#include <stdio.h>\nint main(void) { printf(\"%d\\n\", V); }
--- ../up/forge.toml\n[project]\nname = 'up'\n[lib.up]\npublic.defines = 'V=1'",
    );
    let commit = "git add .; git -c user.name=a -c user.email=a@example.org commit -qm a";
    let first = project.sh(&format!("cd ../up; git init -qb main; {commit}; git rev-parse HEAD"));
    project.sh(&format!("cd ../up; sed -i s/V=1/V=2/ forge.toml; {commit}"));
    let lock = format!(
        "version = 1\n\n[[source]]\nname = \"up\"\ngit = \"../up\"\nbranch = \"main\"\ncommit = \"{first}\"\n"
    );
    project.put("forge.lock", &lock);
    project.expect(1);
    assert_eq!(project.read("forge.lock"), lock);
}
