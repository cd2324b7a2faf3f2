//! A fetched tree is that of its commit, whoever fetches it.

use forge_tests::{Project, has_tools};

use super::fetched::{GIT, UP, depend_on};

const TREE: &str = "build/.forge/sources/up";

fn with_own_settings(files: &str) -> Project {
    let mut project = Project::bare(&format!("{UP}\n{files}"));
    let settings = project.root.with_file_name("gitconfig");
    project
        .env("GIT_CONFIG_GLOBAL", settings.to_str().unwrap())
        .env("GIT_CONFIG_NOSYSTEM", "1");
    depend_on(&project, "git = '../up'");
    project
}

#[test]
fn the_users_settings_do_not_change_the_tree() {
    if !has_tools(&["git"]) {
        return;
    }
    let mut project = with_own_settings(
        "--- ../up/.gitattributes\n*.txt text filter=shout\n*.bat text eol=crlf\n--- ../up/a.txt\nquiet $Id$
--- ../up/b.bat\nrem\n--- ../up/run\n#!/bin/sh\n--- ../inner/inner.txt\ninner\n--- ../attributes\n* ident eol=crlf
--- ../hooks/post-checkout\n#!/bin/sh\ntouch hooked",
    );
    project.sh(&format!(
        "{GIT}; cd ../inner; git init -q; git add .; git commit -qm a
         cd ../up; git init -q; ln -s a.txt link; git submodule -q add ../inner; git add .; git commit -qm a"
    ));
    let tree = |project: &Project, umask: &str| {
        project.sh(&format!(
            "rm -rf build ../cache forge.lock; umask {umask}; $FORGE fetch"
        ));
        project.sh(&format!(
            "cd {TREE}; find . ! -type d -printf '%p %y %m\\n' | sort; cat a.txt b.bat up.c inner/*"
        ))
    };
    let plain = tree(&project, "022");
    assert!(
        plain.contains("./link l") && plain.contains("./run f 755"),
        "{plain}"
    );
    assert!(
        plain.contains("quiet $Id$\nrem\r\n") && plain.ends_with("inner"),
        "{plain}"
    );
    project.sh(
        "put() { git config --global \"$@\"; }; put core.autocrlf true; put core.eol crlf; put core.symlinks false
         put core.attributesFile $PWD/../attributes; put core.hooksPath $PWD/../hooks; put init.templateDir $PWD/..
         put filter.shout.smudge 'tr a-z A-Z'; put submodule.inner.update none; put submodule.active nothing
         put init.defaultObjectFormat sha256; put remote.origin.url /nowhere; put safe.bareRepository explicit",
    );
    project
        .env("GIT_DEFAULT_HASH", "sha256")
        .env("GIT_CONFIG_COUNT", "1");
    project
        .env("GIT_CONFIG_KEY_0", "filter.shout.smudge")
        .env("GIT_CONFIG_VALUE_0", "rev");
    assert_eq!(tree(&project, "077"), plain);
}

#[test]
fn a_repository_may_use_sha256() {
    if !has_tools(&["git"]) {
        return;
    }
    let project = with_own_settings("");
    project.sh(&format!(
        "{GIT}; cd ../up; git init -qb main --object-format=sha256; git add .; git commit -qm a; git tag v1"
    ));
    let commit = project.sh("git -C ../up rev-parse HEAD");
    for reference in [
        "branch = 'main'",
        "tag = 'v1'",
        &format!("rev = '{commit}'"),
        &format!("rev = '{commit:.9}'"),
    ] {
        project.sh("rm -rf build ../cache");
        depend_on(&project, &format!("git = '../up', {reference}"));
        project.forge("fetch").ok();
        assert!(
            project.read("forge.lock").contains(&commit) && project.has(&format!("{TREE}/up.c"))
        );
    }
    depend_on(&project, "git = '../up', branch = 'v1'");
    project.forge("fetch").exits(2).says("write `tag = \"v1\"`");
}

#[test]
fn lfs_files_are_downloaded_or_the_fetch_fails() {
    if !has_tools(&["git", "git-lfs"]) {
        return;
    }
    let mut project = with_own_settings("--- ../up/table.bin\nreal");
    project.sh(&format!(
        "{GIT}; cd ../up; git init -q; git lfs install --local; git lfs track '*.bin'; git add .; git commit -qm a"
    ));
    project.put("../gitconfig", "[filter \"lfs\"]\nsmudge = cat\n");
    project
        .forge("fetch")
        .exits(2)
        .says("`table.bin` is kept in Git LFS");
    project.env("GIT_LFS_SKIP_SMUDGE", "1");
    for setup in [
        "true",
        "git lfs install --skip-repo",
        "git lfs install --skip-repo --skip-smudge",
    ] {
        project.sh(&format!("rm -rf build ../cache ../gitconfig; {setup}"));
        project.forge("fetch").ok();
        assert_eq!(
            project.read(&format!("{TREE}/table.bin")),
            "real\n",
            "{setup}"
        );
    }
}

#[test]
fn a_tree_that_an_earlier_forge_stored_is_fetched_again() {
    if !has_tools(&["git"]) {
        return;
    }
    let project = with_own_settings("");
    project.sh(&format!(
        "{GIT}; cd ../up; git init -q; git add .; git commit -qm a"
    ));
    project.expect(1);
    project.sh(&format!(
        "mv ../cache/sources-v2 ../cache/sources-v1; sed -i s/1/2/ ../cache/sources-v1/*/up.c {TREE}/up.c
         printf %s $(git -C ../up rev-parse HEAD) >build/.forge/sources/.up"
    ));
    project.expect(1);
}

#[test]
fn a_tree_that_an_earlier_forge_stored_serves_until_it_can_be_fetched() {
    if !has_tools(&["git"]) {
        return;
    }
    let project = with_own_settings("");
    project.sh(&format!(
        "{GIT}; cd ../up; git init -q; git add .; git commit -qm a"
    ));
    project.forge("fetch").ok();
    project.sh(
        "rm -r build; mv ../cache/sources-v2 ../cache/sources-v1; sed -i s/1/2/ ../cache/sources-v1/*/up.c",
    );
    project
        .sh("cd ../cache/sources-v1/*; echo version https://git-lfs.github.com/spec/v1 >table.bin");
    project
        .forge("build --offline")
        .exits(2)
        .says("forge fetch");
    project.sh("rm ../cache/sources-v1/*/table.bin");
    project.build("--offline --locked");
    assert_eq!(project.sh("build/debug/bin/app"), "2");

    // The copy in the build folder is enough.
    project.sh("rm -r ../cache/sources-v1; mv ../up ../away");
    project.build("--offline").idle();
    project.expect(2).says("an earlier forge").idle();
    project.sh("mv ../away ../up");
    project.expect(1);
    project.checkout("second").build("--offline");
}

#[test]
fn a_variable_that_names_another_repository_moves_the_pin() {
    if !has_tools(&["git"]) {
        return;
    }
    let mut project = with_own_settings("");
    project.sh(&format!(
        "{GIT}; cd ..; cp -r up fork; sed -i s/1/2/ fork/up.c
         for it in up fork; do (cd $it; git init -q; git add .; git commit -qm a); done"
    ));
    depend_on(&project, "git = '${env.REPOSITORY}'");
    project.env("REPOSITORY", "../up").expect(1);
    project.env("REPOSITORY", "../fork").expect(2);
}
