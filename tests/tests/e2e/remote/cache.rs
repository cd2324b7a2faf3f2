//! Sharing results between machines.

use forge_tests::{Project, Server};

use super::{EVERYTHING, FILES, elsewhere, sharing, warned, webdav};

fn shares(url: &str) {
    let first = sharing(url);
    warned(first.expect(7), 0).ran(&EVERYTHING);
    let mut second = elsewhere(&first, "second");
    warned(second.expect(7), 0).ran(&[]);
    assert_eq!(first.outputs(), second.outputs());

    // One key now has an entry for each state of its headers.
    first.edit("lib/value.h", "3", "5");
    first.expect(9).ran(&["compile three.c", "link app"]);
    elsewhere(&first, "edited").expect(9).ran(&[]);
    elsewhere(&second, "unedited").expect(7).ran(&[]);
    let shadowed = elsewhere(&second, "shadowed");
    shadowed.put("first/value.h", "#define VALUE 6\n");
    shadowed.expect(10).ran(&["compile three.c", "link app"]);

    // The hits have filled the local cache.
    second.sh("rm -r build");
    second.env("FORGE_REMOTE_CACHE", "").expect(7).ran(&[]);
}

#[test]
fn through_a_folder() {
    shares(
        tempfile::tempdir()
            .unwrap()
            .path()
            .join("new")
            .to_str()
            .unwrap(),
    );
}

#[test]
fn through_nginx() {
    let Some(server) = webdav() else { return };
    shares(&format!("{}/team/", server.url("http")));
}

#[test]
fn through_buildbox() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    shares(&server.url("grpc"));
}

#[test]
fn large_files_empty_files_folders_and_warnings_travel() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let mut first = sharing(&server.url("grpc"));
    first.put(
        "large.c",
        "#warning mind this\nconst char large[5 << 20] = {1};\n",
    );
    let generator = "[generate.tree]\ncommand = ['sh', '-c', 'cd $0; mkdir d; : >d/empty; ln -s d/empty link', '${out}']\n";
    first.put(
        "forge.toml",
        &format!("{}deps = ['tree']\n{generator}", first.read("forge.toml")),
    );
    first.env("CFLAGS", "-g0").expect(7);
    let second = elsewhere(&first, "second");
    second.expect(7).ran(&[]).says("mind this");
    assert_eq!(first.outputs(), second.outputs());
}

#[test]
fn a_local_hit_reaches_a_server_that_lacks_it() {
    let mut first = Project::new(FILES);
    first.expect(7);
    first.sh("rm -r build");
    first
        .env("FORGE_REMOTE_CACHE", "../shared")
        .expect(7)
        .ran(&[]);
    elsewhere(&first, "second").expect(7).ran(&[]);
}

#[test]
fn read_only_stores_nothing_and_no_cache_asks_nothing() {
    let project = sharing("../shared");
    project.build("--remote-read-only");
    elsewhere(&project, "uncached").build("--no-cache");
    assert!(!project.has("../shared"));
    elsewhere(&project, "writer").build("").ran(&EVERYTHING);
    elsewhere(&project, "reader")
        .build("--remote-read-only")
        .ran(&[]);
    elsewhere(&project, "uncached")
        .build("--no-cache")
        .ran(&EVERYTHING);
}

#[test]
fn a_failure_and_the_time_of_day_are_not_stored() {
    let project = sharing("../shared");
    project.put("four.c", "int four(void) { return }\n");
    project.put("three.c", "const char *now = __TIME__;\n");
    project.forge("build -k").exits(1);
    assert_eq!(project.sh("find ../shared/ac -type f | wc -l"), "1");
    let run = elsewhere(&project, "second")
        .forge("build -k --message-format json")
        .exits(1);
    assert_eq!(
        run.ran(&["compile three.c"]).actions("failed"),
        ["compile four.c"]
    );
}

#[test]
fn checks_travel_and_their_sources_are_no_actions() {
    let project = sharing("../shared");
    let check = "defines = ['HAVE=${check.stdio}']\n[checks]\nstdio = { header = 'stdio.h' }\n";
    project.put("forge.toml", &(project.read("forge.toml") + check));
    assert_eq!(project.expect(7).actions("ran").len(), EVERYTHING.len() + 1);
    elsewhere(&project, "second")
        .expect(7)
        .ran(&[])
        .says("\"ran\":0");
}

#[test]
fn twins_share_one_lookup() {
    let project = sharing("../shared");
    let again = "[bin.again]\nsources = ['*.c']\ninclude-dirs = ['first', 'lib']\n";
    project.put("forge.toml", &(project.read("forge.toml") + again));
    project.expect(7);
    let second = elsewhere(&project, "second");
    second.expect(7).ran(&[]);
    assert_eq!(second.sh("build/debug/bin/again"), "7");
}
