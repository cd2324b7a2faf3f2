//! Who may read, and who owns, what forge writes.

use forge_tests::{Project, can, prints};

const KEYS: &str =
    "--- forge.toml\n[generate.key]\ncommand = ['sh', 'key.sh', '${out}']\ndefault = true
--- key.sh\ncd $1; echo public >cert; mkdir locked; echo x >locked/x; chmod 555 locked
umask 077; echo secret >key; mkdir private; echo x >private/run; chmod 700 private/run";

fn modes(project: &Project, script: &str, paths: &str) -> String {
    project.sh(&format!("{script} >/dev/null; stat -c %a {paths} | xargs"))
}

#[test]
fn a_restored_tree_is_no_more_readable_than_the_stored_one() {
    let project = Project::new(KEYS);
    let paths = ["cert", "key", "locked", "private", "private/run"]
        .map(|name| format!("build/debug/gen/key/{name}"))
        .join(" ");
    assert_eq!(
        modes(&project, "umask 022; $FORGE build", &paths),
        "644 600 555 700 700"
    );
    let restore =
        "$FORGE clean; $FORGE build --message-format json | grep -F '\"status\":\"cached\"'";
    assert_eq!(
        modes(&project, &format!("umask 022; {restore}"), &paths),
        "644 600 555 700 700"
    );
    assert_eq!(
        modes(&project, &format!("umask 077; {restore}"), &paths),
        "600 600 500 700 700"
    );
    assert_eq!(
        project.sh("stat -c %a $(grep -rl secret ../cache/v1/blobs)"),
        "600"
    );
    project.forge("clean").ok();
}

#[test]
fn a_private_file_goes_to_no_other_machine() {
    let project = Project::new(KEYS);
    project.sh(
        "umask 022; $FORGE build --remote-cache ../remote; $FORGE cache export --all ../saved; $FORGE clean",
    );
    project.sh("rm -r ../cache; $FORGE cache import ../saved");
    project
        .build("--remote-cache ../remote")
        .ran(&["generate key"]);
    project.forge("clean").ok();
}

#[test]
fn a_copy_is_no_more_readable_than_its_original() {
    let project = Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\nruntime-files = 'key'\n--- key\nx\n--- main.c\n{}",
        prints("1", "")
    ));
    for mode in ["644", "600", "640"] {
        assert_eq!(
            modes(
                &project,
                &format!("umask 022; chmod {mode} key; $FORGE build"),
                "build/debug/bin/key"
            ),
            mode
        );
    }
}

#[test]
fn an_installed_tree_is_readable_whatever_the_umask() {
    let project = Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\ninstall-files = {{ 'share/app' = 'data' }}\n--- data/.x\n--- main.c\n{}",
        prints("1", "")
    ));
    let install = "umask 077; mkdir data/empty; $FORGE install --prefix ../new/prefix; cd ../new";
    let paths = ". prefix/bin prefix/bin/app prefix/share/app/empty prefix/share/app/.x";
    assert_eq!(modes(&project, install, paths), "755 755 755 755 644");
}

/// A user namespace with one mapped user cannot show this, so only root runs it.
#[test]
fn root_leaves_the_build_folder_and_the_cache_to_their_owner() {
    let project = Project::new(&format!("--- main.c\n{}", prints("1", "")));
    if project.sh("id -u") != "0" {
        return eprintln!("skipped: only root can build as two users");
    }
    if !can("setpriv --reuid 65534 --regid 65534 --clear-groups true") {
        return;
    }
    project.sh("cp $FORGE ../forge; chmod 755 ..; chown -R 65534:65534 ..");
    let owner =
        "setpriv --reuid 65534 --regid 65534 --clear-groups env PATH=/usr/bin:/bin ../forge";
    for by_root in [
        "$FORGE install --prefix ../prefix",
        "SUDO_UID=65534 $FORGE run --release",
    ] {
        project.sh(&format!("umask 077; {by_root}"));
        assert_eq!(project.sh("find . ../cache -user root"), "");
    }
    assert_eq!(project.sh("stat -c %U ../prefix/bin/app"), "root");
    project.put("main.c", &prints("2", ""));
    assert_eq!(
        project.sh(&format!("{owner} run -q 2>&1; {owner} clean -q")),
        "2"
    );
    assert!(!project.has("build"));
}

#[test]
fn builds_and_clean_pass_over_a_folder_that_they_may_not_change() {
    let project = Project::new("--- main.c\nint main(void) { return 0; }");
    // Root may change any folder, unless it gives up that right.
    let is_root = project.sh("id -u") == "0";
    let limited = if is_root {
        "setpriv --bounding-set -dac_override"
    } else {
        ""
    };
    if is_root && !forge_tests::has_tools(&["setpriv"]) {
        return;
    }
    project.forge("install --prefix ../prefix").ok();
    let said = project.sh(&format!(
        "chmod -R a-w build/debug/install; echo 'int more;' >>main.c
         {limited} $FORGE build; {limited} $FORGE clean 2>&1; chmod -R u+w build"
    ));
    assert!(said.contains("may not remove"), "{said}");
    assert!(project.has("build/debug/install/bin/app") && !project.has("build/debug/obj"));
}
