#![allow(
    clippy::disallowed_methods,
    reason = "the tests damage the cache on purpose"
)]

use std::fs;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

use super::*;

struct Scene {
    home: TempDir,
    store: Store,
}

fn entry(name: &str, outputs: Vec<CachedOutput>) -> CacheEntry {
    let (evidence, found_digest, log) = Default::default();
    CacheEntry {
        key: Digest::of(name.as_bytes()),
        evidence,
        found_digest,
        checkout: None,
        outputs,
        log,
        ms: 1,
        peak_kb: 1,
    }
}

fn file(contents: &[u8]) -> OutputContent {
    OutputContent::File {
        digest: Digest::of(contents),
        size: contents.len() as u64,
        executable: false,
    }
}

impl Scene {
    fn new(capacity: u64) -> Self {
        let home = tempfile::tempdir().unwrap();
        Self {
            store: Store::new(&home.path().join("cache"), capacity),
            home,
        }
    }

    fn put(&self, name: &str, contents: &[u8]) {
        let path = self.home.path().join("made");
        fs::write(&path, contents).unwrap();
        self.store.insert(
            entry(
                name,
                vec![CachedOutput {
                    output: 0,
                    below: None,
                    item: file(contents),
                }],
            ),
            |_| path.clone(),
        );
        self.store.flush();
    }

    fn get(&self, name: &str) -> Option<Vec<u8>> {
        let (id, entry) = self.store.lookup(Digest::of(name.as_bytes())).next()?;
        let path = self.home.path().join("restored");
        _ = fs::remove_file(&path);
        self.store.mark_used(id);
        self.store.flush();
        self.store
            .restore(entry.blobs().next()?.0, &path, false)
            .then(|| fs::read(path).unwrap())
    }

    fn export(&self) -> Vec<u8> {
        let path = self.home.path().join("export");
        self.store.export(None, &path).unwrap();
        fs::read(path).unwrap()
    }

    fn import(&self, bytes: &[u8]) -> Result<ImportSummary, Problem> {
        self.store.import(bytes, Path::new("saved"))
    }
}

#[test]
fn the_least_recently_used_goes_first() {
    let scene = Scene::new(35_000);
    for (name, byte) in [("a", 1), ("b", 2), ("c", 3)] {
        scene.put(name, &[byte; 10_000]);
    }
    scene.get("a").unwrap();
    scene.put("d", &[4; 10_000]);
    assert_eq!(
        ["a", "b", "c", "d"].map(|name| scene.get(name).is_some()),
        [true, false, true, true]
    );
    assert_eq!(scene.store.blobs.all().len(), 3);
}

#[test]
fn a_damaged_blob_is_refused_and_can_be_stored_again() {
    let scene = Scene::new(1 << 20);
    scene.put("a", b"right");
    fs::write(scene.store.blobs.path(Digest::of(b"right")), b"wrong").unwrap();
    assert_eq!(scene.get("a"), None);
    assert!(scene.store.warning().unwrap().cause.contains("damaged"));
    scene.put("a", b"right");
    assert_eq!(scene.get("a").unwrap(), b"right");
}

#[test]
fn verify_removes_only_what_is_damaged() {
    let scene = Scene::new(1 << 20);
    scene.put("a", b"one");
    scene.put("b", b"two");
    fs::write(scene.store.blobs.path(Digest::of(b"one")), b"o").unwrap();
    assert_eq!(
        scene.store.verify().unwrap(),
        Verified {
            sound: 1,
            damaged: 1,
            index_damaged: false
        }
    );
    assert_eq!(scene.store.stats().unwrap().blobs, 1);
}

#[test]
fn clear_keeps_files_that_are_not_the_caches() {
    let scene = Scene::new(1 << 20);
    scene.put("a", b"one");
    let mine = scene
        .store
        .blobs
        .path(Digest::of(b"one"))
        .with_file_name("mine");
    fs::write(&mine, "").unwrap();
    assert_eq!(scene.store.clear().unwrap().entries, 1);
    assert_eq!(scene.store.stats().unwrap().bytes, 0);
    assert!(mine.exists() && scene.store.blobs.all().is_empty());
}

#[test]
fn an_entry_cannot_lead_outside_its_outputs() {
    let made = |below: Option<&str>, item| CachedOutput {
        output: 0,
        below: below.map(Into::into),
        item,
    };
    let root = made(None, OutputContent::Folder);
    let accepted =
        |outputs| CacheEntry::decode(&crate::codec::encode(&entry("e", outputs))).is_some();
    assert!(accepted(vec![
        root.clone(),
        made(Some("a"), OutputContent::Folder),
        made(Some("a/b"), file(b""))
    ]));
    for path in ["../x", "/x", "a/../../x", "."] {
        assert!(
            !accepted(vec![root.clone(), made(Some(path), file(b""))]),
            "{path}"
        );
    }
    assert!(!accepted(vec![
        root,
        made(Some("a"), OutputContent::Link(b"/".into())),
        made(Some("a/b"), file(b""))
    ]));
    assert!(!accepted(vec![
        made(None, OutputContent::Link(b"/".into())),
        made(Some("b"), file(b""))
    ]));
}

#[test]
fn an_import_past_the_limit_is_refused_before_any_blob() {
    let item = OutputContent::File {
        digest: Digest::default(),
        size: 1 << 50,
        executable: false,
    };
    let body = crate::codec::encode(&entry(
        "huge",
        vec![CachedOutput {
            output: 0,
            below: None,
            item,
        }],
    ));
    let mut archive = tar::Builder::new(Vec::new());
    for (name, data) in [("forge-cache-1", &[][..]), ("entry", &body)] {
        let mut header = tar::Header::new_gnu();
        header.set_size(data.len() as u64);
        archive.append_data(&mut header, name, data).unwrap();
    }
    let packed = zstd::encode_all(&archive.into_inner().unwrap()[..], 1).unwrap();
    assert!(
        Scene::new(1 << 20)
            .import(&packed)
            .unwrap_err()
            .cause
            .contains("more than the limit")
    );
}

#[test]
fn an_export_leaves_out_what_an_import_would_refuse() {
    let scene = Scene::new(1 << 30);
    scene.put("small", b"one");
    // The released forge stored logs of this size.
    let huge = CacheEntry {
        log: vec![0; CacheEntry::MAX_BYTES],
        ..entry("huge", Vec::new())
    };
    locked(&scene.store.pending).new.push((huge.id(), huge));
    scene.store.flush();
    assert_eq!(
        Scene::new(1 << 20).import(&scene.export()).unwrap().entries,
        1
    );
}

#[test]
fn a_private_file_is_private_in_the_cache_and_is_not_exported() {
    let scene = Scene::new(1 << 20);
    let path = scene.home.path().join("key");
    fs::write(&path, "secret").unwrap();
    let made = |below: Option<&str>, item| CachedOutput {
        output: 0,
        below: below.map(Into::into),
        item,
    };
    let outputs = vec![
        made(None, OutputContent::Folder),
        made(Some("key"), file(b"secret")),
        made(Some("key"), OutputContent::Mode(0o600)),
    ];
    scene.store.insert(entry("key", outputs), |_| path.clone());
    scene.store.flush();
    let blob = scene.store.blobs.path(Digest::of(b"secret"));
    assert_eq!(
        forge_host::fs::permissions(&blob.metadata().unwrap()),
        0o600
    );
    assert_eq!(
        Scene::new(1 << 20).import(&scene.export()).unwrap().entries,
        0
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn an_import_gives_what_was_exported_or_nothing(
        contents in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..600), 1..5),
        damage in prop::option::of((any::<prop::sample::Index>(), any::<u8>(), any::<bool>())),
    ) {
        let (from, to) = (Scene::new(1 << 20), Scene::new(1 << 20));
        contents.iter().enumerate().for_each(|(i, bytes)| from.put(&i.to_string(), bytes));
        let mut archive = zstd::decode_all(&from.export()[..]).unwrap();
        match damage {
            Some((at, _, true)) => archive.truncate(at.index(archive.len())),
            Some((at, byte, false)) => *at.get_mut(&mut archive) = byte,
            None => {}
        }
        let whole = to.import(&zstd::encode_all(&archive[..], 1).unwrap()).is_ok();
        prop_assert!(whole || damage.is_some());
        for (i, bytes) in contents.iter().enumerate() {
            let got = to.get(&i.to_string());
            prop_assert!(got.as_ref() == Some(bytes) || got.is_none() && !whole);
        }
    }
}
