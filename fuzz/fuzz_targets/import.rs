//! Checks that importing any archive leaves a valid cache, and writes nothing outside it.
//!
//! The input is cut into members, which
//! get right checksums, so that the fuzzer's changes reach what lies behind those.
#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use forge_cache::{CacheEntry, CachedOutput, Digest, OutputContent, Store};

static HOME: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
static STORE: LazyLock<Store> = LazyLock::new(|| Store::new(&HOME.path().join("cache"), 1 << 16));

/// An entry for `data` as a file, with `patch` written over the end of it.
fn entry(data: &[u8], patch: &[u8]) -> Vec<u8> {
    let item = OutputContent::File {
        digest: Digest::of(data),
        size: data.len() as u64,
        executable: false,
    };
    let below = Some(forge_base::FilePath::from_bytes(data));
    let outputs = vec![
        CachedOutput {
            output: 0,
            below: None,
            item: OutputContent::Folder,
        },
        CachedOutput {
            output: 0,
            below,
            item,
        },
    ];
    let (key, (evidence, found_digest, log)) = (Digest::of(data), Default::default());
    let entry = CacheEntry {
        key,
        evidence,
        found_digest,
        checkout: None,
        outputs,
        log,
        ms: 0,
        peak_kb: 0,
    };
    let mut body = postcard::to_stdvec(&entry).unwrap();
    body.truncate(body.len().saturating_sub(patch.len()));
    body.extend(patch);
    body.extend(xxhash_rust::xxh3::xxh3_64(&body).to_le_bytes());
    body
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut archive = tar::Builder::new(Vec::new());
    let mut add = |name: &[u8], body: &[u8]| {
        let mut header = tar::Header::new_old();
        for (to, from) in header.as_old_mut().name.iter_mut().zip(name) {
            *to = *from;
        }
        header.set_size(body.len() as u64);
        header.set_cksum();
        archive.append(&header, body).unwrap();
    };
    add(b"forge-cache-1", b"");
    for (kind, rest) in data
        .split(|&byte| byte == 0xff)
        .filter_map(<[u8]>::split_first)
    {
        match kind % 5 {
            0 => add(b"entry", &entry(rest, b"")),
            1 => add(b"entry", &entry(b"x", rest)),
            2 => add(Digest::of(rest).to_string().as_bytes(), rest),
            3 => add(b"end", rest),
            _ => add(rest, rest),
        }
    }
    let members = archive.into_inner().unwrap();
    for bytes in [
        zstd::encode_all(&members[..], 1).unwrap(),
        zstd::encode_all(data, 1).unwrap(),
        data.to_vec(),
    ] {
        _ = STORE.import(&bytes[..], Path::new("input"));
    }
    assert_eq!(STORE.verify().unwrap().damaged, 0);
    assert_eq!(HOME.path().read_dir().unwrap().count(), 1);
    if STORE.stats().unwrap().entries > 4 {
        STORE.clear().unwrap();
    }
});
