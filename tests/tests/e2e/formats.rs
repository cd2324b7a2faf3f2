//! What an earlier forge stored, opened by this one. The samples in `fixtures/formats` are never
//! written again: a new format gets a new sample beside them.

use std::path::Path;
use std::time::Duration;

use forge_cache::{CacheEntry, Digest, OutputContent, Store};
use forge_scheduler::Remote;
use forge_tests::{Project, has_tools};

/// The key under which the samples' one result, a generator's, was stored.
const KEY: &str = "ad387068339afa0f6b4f89b99da726589c467c7fb2c125711d4d16133eef1338";

fn key() -> Digest {
    Digest(std::array::from_fn(|at| {
        u8::from_str_radix(&KEY[2 * at..2 * at + 2], 16).unwrap()
    }))
}

/// The entry must be whole. `read` gives the content of one of its files.
#[track_caller]
fn assert_whole(entry: &CacheEntry, read: impl Fn(Digest) -> Vec<u8>) {
    assert_eq!(entry.log, b"a warning\n");
    assert_eq!(entry.evidence.read, ["data".into()]);
    assert!(
        entry
            .outputs
            .iter()
            .any(|made| made.item == OutputContent::Link(b"sub/file".to_vec()))
    );
    assert_eq!(
        entry
            .blobs()
            .map(|(digest, _)| read(digest))
            .collect::<Vec<_>>(),
        [b"hi\n"]
    );
}

/// Generators have had a new key version since, so the entry opens but is not served.
#[track_caller]
fn assert_stored_and_not_served(project: &Project) {
    project.forge("cache verify").ok().says("1 result");
    let store = Store::new(&project.root.with_file_name("cache"), 1 << 30);
    assert_whole(&store.lookup(key()).next().unwrap().1, |digest| {
        assert!(store.restore(digest, &project.root.join("restored"), false));
        project.read("restored").into_bytes()
    });
    project.build("tree").ran(&["generate tree"]);
    project.forge("cache verify").ok().says("2 results");
}

#[test]
fn cache_1() {
    let project = Project::fixture("formats");
    project.sh("mkdir ../cache; tar xzf cache-1.tar.gz -C ../cache");
    assert_stored_and_not_served(&project);
}

#[test]
fn export_1() {
    let project = Project::fixture("formats");
    project.forge("cache import export-1.forge").ok();
    assert_stored_and_not_served(&project);
}

fn remote_folder(folder: &Path) -> forge_remote::RemoteServers {
    let settings = forge_remote::ServerSettings {
        cache: Some(folder.display().to_string()),
        exec: None,
        read_only: true,
        jobs: 0,
        instance: None,
        platform: Default::default(),
        token: None,
        headers: Vec::new(),
        ca: None,
        timeout: Duration::from_secs(60),
    };
    forge_remote::RemoteServers::new(settings).unwrap()
}

#[test]
fn remote_2() {
    let project = Project::fixture("formats");
    project.sh("mkdir ../remote; tar xzf remote-2.tar.gz -C ../remote");
    let services = remote_folder(&project.root.with_file_name("remote")).services();
    let hit = services.cache().unwrap().find(key(), &|_| true).unwrap();
    assert_whole(&hit.entry, |digest| hit.files[&digest].clone());
    project
        .build("tree --remote-cache ../remote")
        .ran(&["generate tree"]);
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
    let first = project.sh(&format!(
        "cd ../up; git init -qb main; {commit}; git rev-parse HEAD"
    ));
    project.sh(&format!("cd ../up; sed -i s/V=1/V=2/ forge.toml; {commit}"));
    let lock = format!(
        "version = 1\n\n[[source]]\nname = \"up\"\ngit = \"../up\"\nbranch = \"main\"\ncommit = \"{first}\"\n"
    );
    project.put("forge.lock", &lock);
    project.expect(1);
    assert_eq!(project.read("forge.lock"), lock);
}
