//! forge removes and overwrites only what it made.

use forge_tests::{Project, prints};

fn app(more: &str) -> Project {
    Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\n{more}\n--- main.c\n{}",
        prints("1", "")
    ))
}

#[test]
fn a_build_does_not_write_through_a_link_in_the_build_folder() {
    let project = app("--- assets/level.txt\nprecious");
    project.build("");
    project
        .sh("ln -s ../../../assets build/debug/bin/assets; echo \"runtime-files = 'assets'\" >>forge.toml");
    project
        .forge("build")
        .exits(1)
        .says("build/debug/bin/assets is a symlink");
    project.forge("clean").ok();
    assert_eq!(project.read("assets/level.txt"), "precious\n");
}

#[test]
fn neither_leftovers_nor_clean_are_removed_through_a_link() {
    for command in ["build", "clean"] {
        let project = app("runtime-files = 'assets'\n--- assets/level.txt\nprecious");
        project.build("");
        project.sh("rm -r build/debug/bin/assets; ln -s ../../../assets build/debug/bin/assets");
        project.edit("forge.toml", "runtime-files = 'assets'", "");
        project.forge(command).ok();
        assert_eq!(project.read("assets/level.txt"), "precious\n");
    }
}

#[test]
fn a_cached_tree_is_not_restored_through_a_link() {
    let project =
        app("[generate.v]\ncommand = ['echo', 'made']\nstdout = 'x'\n--- mine/v/x\nprecious");
    project.build("v");
    project.sh("rm -r build/debug/gen; ln -s ../../mine build/debug/gen");
    project.forge("build v").exits(1).says("is a symlink");
    assert_eq!(project.read("mine/v/x"), "precious\n");
}

#[test]
fn a_link_of_forges_own_gives_way_to_a_folder() {
    let project = app("include-aliases = { a = 'one' }\n--- one/b/keep.h\n--- two/keep.h");
    project.build("");
    project.edit(
        "forge.toml",
        "a = 'one' }",
        "'a/b' = 'two' }\nwhen.C.defines = 'C'\n[checks]\nC = { header = 'stdio.h' }",
    );
    project.expect(1);
    assert!(project.has("one/b/keep.h"));
}

#[test]
fn the_build_folder_and_a_configuration_may_be_links_to_another_disk() {
    for link in [
        "ln -s ../disk build",
        "mkdir build; ln -s ../../disk build/debug",
    ] {
        let project = app("");
        project.sh(&format!("mkdir ../disk; {link}"));
        project.expect(1);
        project.forge("clean").ok();
        assert_eq!(project.sh("find ../disk -type f"), "");
    }
}

#[test]
fn a_configuration_that_leads_to_the_users_files_is_refused() {
    let project = app("--- mine/bin/app\nprecious");
    project.sh("mkdir build; ln -s ../mine build/debug");
    project
        .forge("build")
        .exits(1)
        .says("build/debug is a symlink");
    assert_eq!(project.sh("find mine -type f -exec cat {} +"), "precious");
}

#[test]
fn an_output_among_the_sources_is_never_removed() {
    let project = app("link-flags = '-Wl,-Map=app.map'");
    project.expect(1);
    project.put(
        "main.c",
        "int missing(void); int main(void) { return missing(); }",
    );
    project.forge("build").exits(1);
    project.forge("clean").ok();
    assert!(project.has("app.map"));
}

#[test]
fn what_a_program_saves_in_its_runtime_folder_stays() {
    let project = app("runtime-files = 'assets'");
    project.sh("mkdir -p assets/saves");
    project.build("");
    project.put("build/debug/bin/assets/saves/game", "precious");
    project.build("").idle();
    project.sh("rmdir assets/saves");
    project.build("");
    project.forge("clean").ok();
    assert_eq!(
        project.read("build/debug/bin/assets/saves/game"),
        "precious"
    );
}

#[test]
fn an_install_follows_links_only_within_its_prefix() {
    let project =
        app("install-files = { 'share/app' = 'data' }\n--- data/x\nnew\n--- ../mine/x\nprecious");
    project.sh("mkdir -p ../prefix/share ../prefix/real; ln -s real ../prefix/bin; ln -s ../../mine ../prefix/share/app");
    project
        .forge("install --prefix ../prefix")
        .exits(1)
        .says("share/app is a symlink");
    assert_eq!(project.read("../mine/x"), "precious\n");
    assert!(!project.has("../prefix/real/app"));
    project
        .sh("rm ../prefix/share/app; mkdir ../prefix/share/app; ln -s ../../../mine/x ../prefix/share/app/x");
    project.forge("install --prefix ../prefix").ok();
    assert_eq!(
        project.sh("../prefix/real/app; cat ../mine/x ../prefix/share/app/x"),
        "1\nprecious\nnew"
    );
}

#[test]
fn an_install_does_not_write_through_a_link_that_an_earlier_one_left() {
    let project = app("install-files = { 'share/app' = 'data' }\n--- data/v1/x\n1");
    project.sh("ln -s v1 data/current; $FORGE install --prefix ../prefix; rm data/current");
    project.put("data/current/x", "2");
    project
        .forge("install --prefix ../prefix")
        .exits(1)
        .says("share/app/current is a symlink");
    assert_eq!(project.read("../prefix/share/app/v1/x"), "1\n");
}

#[test]
fn a_tilde_in_a_flag_is_the_home_folder() {
    let mut project = app("[test.t]\ncommand = 'true'");
    let home = project.root.with_file_name("home").display().to_string();
    project.env("HOME", &home);
    project
        .forge("install --prefix=~/opt --build-dir=~/out")
        .ok();
    project.forge("test --junit=~/r.xml").ok();
    project
        .forge("install --prefix=~nobody/opt")
        .exits(2)
        .says("write the whole path");
    assert!(
        project.has("../home/opt/bin/app")
            && project.has("../home/out")
            && project.has("../home/r.xml")
    );
    assert!(!project.has("~"));
}

#[test]
fn a_noisy_command_is_cached_exported_and_imported() {
    let script = "yes | head -c 3000000 >&2; echo last words >&2; echo 1";
    let project = app(&format!(
        "[generate.v]\ncommand = ['sh', '-c', '{script}']\nstdout = 'v'"
    ));
    project.build("v");
    project.sh("$FORGE cache export ../saved; rm -r build ../cache; $FORGE cache import ../saved");
    project
        .build("v")
        .ran(&[])
        .says("left out the middle")
        .says("last words");
}
