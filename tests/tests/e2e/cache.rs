//! The cache: reuse in another checkout, and what happens when it is damaged, full or shared.

use forge_tests::{Project, Run, has_tools, prints, with_each_compiler};

const LIBRARY: &str = "--- forge.toml
[lib.core]\nsources = \"core.c\"\npublic.include-dirs = [\"local\", \"inc\"]
[lib.dyn]\nkind = \"shared\"\nsources = \"dyn.c\"\ndeps = \"core\"
[bin.app]\nsources = \"main.c\"\ndeps = \"dyn\"
--- inc/v.h\n#define V 1
--- core.c\n#include <assert.h>\n#include <v.h>\nint core(void) { assert(V); return V; }
--- dyn.c\nint core(void);\nint f(void) { return core(); }
--- main.c\n#include <stdio.h>\nint f(void);\nint main(void) { printf(\"%d\\n\", f()); }";

/// Runs a script as a user who is not root and owns none of the files, if there is a way to.
fn as_stranger(project: &Project, script: &str) -> Run {
    project.sh("cp $FORGE ../forge; chmod a+rwx ..; chmod -R a+rwX .");
    let is_root = project.sh("id -u") == "0";
    let mut command = project.command(if is_root { "setpriv" } else { "env" });
    let user: &[&str] = if is_root {
        &["--reuid=65534", "--regid=65534", "--clear-groups"]
    } else {
        &[]
    };
    Run::of(
        command
            .args(user)
            .args(["sh", "-ec", script])
            .env("HOME", "/nonexistent"),
    )
}

#[test]
fn another_checkout_gets_everything_and_gdb_finds_its_sources() {
    with_each_compiler(LIBRARY, |project| {
        project.expect(1);
        project.forge("cache export ../saved").ok();
        let mut other = project.checkout("other");
        other.env("FORGE_CACHE_DIR", "../other-cache");
        as_stranger(
            &other,
            "../forge cache import ../saved; PATH=/x:$PATH ../forge build --message-format json",
        )
        .ok()
        .ran(&[]);
        other.assert_as_clean();
        project.sh("rm main.c");
        if forge_tests::can("cc -g main.c -o m; gdb -batch -ex 'list main' m") {
            assert!(
                other
                    .sh("gdb -batch -ex 'list main' build/debug/bin/app")
                    .contains("printf(")
            );
        }
    });
}

#[test]
fn a_hit_is_checked_against_this_checkout() {
    let project = Project::new(LIBRARY);
    project.expect(1);
    let other = project.checkout("other");
    other.put("local/v.h", "#define V 2");
    other.expect(2);
}

#[test]
fn an_output_that_names_its_checkout_serves_no_other() {
    let project = Project::new(
        "--- forge.toml\n[generate.here]\ncommand = [\"pwd\", \"-P\"]\nstdout = \"here\"",
    );
    project.build("here");
    let other = project.checkout("other");
    other.build("here");
    assert!(
        other
            .read("build/debug/gen/here/here")
            .ends_with("/other\n")
    );
    project
        .sh("mv ../project ../moved; cd ../moved; $FORGE build here; grep moved build/debug/gen/here/here");
}

#[test]
fn export_takes_what_this_project_used() {
    let project = Project::new(LIBRARY);
    project.expect(1);
    project.edit("inc/v.h", "1", "2");
    project.expect(2);
    project
        .forge("cache export ../saved")
        .ok()
        .says("6 results");
    project
        .forge("cache export --all ../all")
        .ok()
        .says("9 results");
    project.forge("cache clear").ok().says("9 results");
    project.sh("head -c 900 ../saved >../cut; echo junk >../junk");
    project.forge("cache import ../cut").exits(1).says("../cut");
    project
        .forge("cache import ../junk")
        .exits(1)
        .says("not written by");
    project.forge("cache import ../saved").ok();
    project.forge("cache verify").ok().says("6 results");
}

#[test]
fn truncated_blobs_cost_one_warning() {
    let project = Project::new(LIBRARY);
    project.expect(1);
    project.sh("rm -r build; find ../cache/v1/blobs -type f -exec truncate -s 40 {} +");
    assert_eq!(project.expect(1).stderr.matches("warning").count(), 1);
    project.assert_as_clean();
    project.sh("rm -r build");
    project.build("").ran(&[]);
}

#[test]
fn a_read_only_cache_still_serves() {
    let project = Project::new(LIBRARY);
    project.expect(1);
    project.sh("rm -r build; chmod -R a+rX,a-w ../cache; echo '/* new */' >>dyn.c");
    let run = as_stranger(&project, "../forge build --message-format json")
        .ok()
        .ran(&["compile dyn.c"]);
    project.sh("chmod -R u+w ../cache");
    assert_eq!(run.stderr.matches("warning").count(), 1, "{}", run.stderr);
    project.assert_as_clean();
}

/// A limit on file size fails writes part-way, as a full disk does, and needs no privilege.
#[test]
fn failed_writes_never_leave_a_wrong_output() {
    let project = Project::new(LIBRARY);
    project.expect(1);
    for (value, blocks) in (2..).zip([0, 1, 4, 16, 29, 40, 100, 300]) {
        project.put("inc/v.h", &format!("#define V {value}"));
        project.sh(if value % 2 == 0 { "rm -r build" } else { ":" });
        let run = Run::of(
            project
                .command("sh")
                .args(["-c", &format!("ulimit -f {blocks}; exec $FORGE build")]),
        );
        assert!(matches!(run.status, Some(0..=2)), "{run:?}");
        assert!(run.status != Some(0) || project.sh("build/debug/bin/app") == value.to_string());
        project.expect(value);
    }
    project.assert_as_clean();
    project.forge("cache verify").ok();
}

#[test]
fn a_full_disk_under_the_cache_or_the_build_gives_no_wrong_output() {
    if !forge_tests::can("unshare -rm true") {
        return;
    }
    let project = Project::new(LIBRARY);
    let script =
        "mount -t tmpfs -o size=$1 none $0; $FORGE build && build/debug/bin/app || echo failed
        mount -o remount,size=20m $0; $FORGE build; build/debug/bin/app; $FORGE cache verify";
    for (folder, size) in [
        ("../cache", "4k"),
        ("../cache", "120k"),
        ("build", "60k"),
        ("build", "200k"),
        ("build", "260k"),
    ] {
        project.sh("rm -rf build ../cache; mkdir build ../cache");
        let run = Run::of(
            project
                .command("unshare")
                .args(["-rm", "sh", "-ec", script, folder, size]),
        );
        if run.stderr.starts_with("unshare:") {
            return assert!(!has_tools(&["permission to mount in a user namespace"]));
        }
        let allowed: &[&str] = if folder == "build" {
            &["1\n1\n", "failed\n1\n"]
        } else {
            &["1\n1\n"]
        };
        assert!(
            allowed.contains(&&*run.stdout) && run.status == Some(0),
            "{folder} {size}: {run:?}"
        );
    }
}

#[test]
fn eight_builds_share_one_small_cache() {
    let mut project = Project::new(LIBRARY);
    project.env("FORGE_CACHE_SIZE", "100kB");
    let checkouts: Vec<Project> = (0..8).map(|n| project.checkout(&format!("c{n}"))).collect();
    std::thread::scope(|scope| {
        for (n, checkout) in checkouts.iter().enumerate() {
            scope.spawn(move || {
                for value in [1 + n % 2, 1 + n % 3, 1] {
                    checkout.put("inc/v.h", &format!("#define V {value}"));
                    assert!(!checkout.expect(value).stderr.contains("warning"));
                }
            });
        }
    });
    assert!(
        checkouts
            .iter()
            .all(|checkout| checkout.outputs() == checkouts[0].outputs())
    );
    checkouts[0].assert_as_clean();
    let stats = project
        .forge("cache stats --message-format json")
        .ok()
        .messages();
    assert!(stats[0]["bytes"].as_u64().unwrap() <= 100_000);
}

#[test]
fn a_warning_comes_back_with_its_object() {
    let project = Project::new("");
    project.put("main.c", &prints("1", "#warning careful"));
    project.build("").says("careful");
    project.sh("rm -r build");
    let run = project.build("").ran(&[]).says("careful");
    assert!(!run.stderr.contains('\x1b'));
    project.sh("rm -r build");
    project.build("--color always").says("\x1b[");
}

#[test]
fn a_restored_object_is_the_bare_compilers() {
    with_each_compiler(LIBRARY, |project| {
        project.expect(1);
        let other = project.checkout("other");
        other.expect(1).ran(&[]);
        other.sh(
            "$CC -g -fPIC -fdebug-prefix-map=$PWD=. -Ilocal -Iinc -c core.c -o ../bare.o
             cmp ../bare.o build/debug/obj/core/core.c.o",
        );
    });
}

#[test]
fn a_hit_removes_the_depfile_that_a_killed_build_left() {
    let project = Project::new(LIBRARY);
    project.expect(1);
    project.sh("mv build/debug/obj/core/core.c.o build/debug/obj/core/core.c.o.d");
    project.expect(1).ran(&[]);
    project.assert_as_clean();
}

#[test]
fn the_state_does_not_grow_with_paths_that_are_gone() {
    let project = Project::new(
        "--- forge.toml\n[generate.all]\ncommand = [\"sh\", \"-c\", \"echo \\\"#define N $(ls data | head -1 | cut -d- -f1)\\\"\"]\ninputs = [\"data\"]\nstdout = \"n.h\"\n\
         [bin.app]\nsources = [\"main.c\"]\ndeps = [\"all\"]\n[bin.other]\nsources = [\"other.c\"]\n--- other.c\nint main(void) { return 0; }",
    );
    project.put("main.c", &prints("N", "#include \"n.h\""));
    project.build("--release other");
    let mut sizes = Vec::new();
    for round in 1..=8 {
        project.sh(&format!(
            "rm -rf data; mkdir data; cd data; seq -f {round}-%g 700 | xargs touch"
        ));
        project.expect(round);
        sizes.push(
            project
                .root
                .join("build/.forge/state.db")
                .metadata()
                .unwrap()
                .len(),
        );
    }
    assert!(sizes[7] <= sizes[4] + sizes[4] / 20, "{sizes:?}");
    project.build("--release other").idle();
    project.put("other.c", "int main(void) { return 1; }\n");
    project
        .build("--release other")
        .ran(&["compile other.c", "link other"]);
    project.forge("clean").ok();
    assert!(!project.has("build"));
}
