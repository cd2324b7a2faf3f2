//! Remote format 2: how a key's entries are stored as an action and its result.
//!
//! The action's command is `forge-remote-cache-2`, with the one output `files`. Its input root is empty, and its salt
//! is the key. In the result, the standard output is the *listing*: the key's entries, newest first, in cache format 1
//! and with the SHA-256 of their files, wrapped in protobuf and zstd. The folder `files` holds each file of each entry.
//! Only servers read that folder, to learn which blobs a result needs when they decide what to evict.
//!
//! The alternative, a result for each entry behind an index, would cost every hit another round trip. In this format
//! two writers of one key may lose an entry, which only costs a miss. A new format gets a new command, and so new
//! actions, so versions never read each other's results.

use std::collections::BTreeSet;
use std::io::Read;

use forge_cache::{CacheEntry, Digest};
use prost::Message;

use crate::api;
use crate::blob::{Blob, BlobData, encode_blob, piece};

const FORMAT: &str = "forge-remote-cache-2";
const FOLDER: &str = "files";
pub(super) const MAX_ENTRIES: usize = 16;
pub(super) const MAX_LISTING_BYTES: u64 = 64 << 20;

#[derive(Message)]
struct Listing {
    #[prost(message, repeated, tag = "1")]
    entries: Vec<Listed>,
}

#[derive(Message)]
struct Listed {
    #[prost(bytes = "vec", tag = "1")]
    entry: Vec<u8>,
    #[prost(message, repeated, tag = "2")]
    blobs: Vec<api::Digest>,
}

/// An entry, with the blob of each of its files in the order of [`CacheEntry::blobs`].
pub(super) struct Candidate {
    pub entry: CacheEntry,
    pub blobs: Vec<Blob>,
}

/// The digest of the action that stands for `key`, and the messages that describe it.
pub(super) fn action(key: Digest) -> (Blob, Vec<BlobData>) {
    #[expect(deprecated, reason = "servers of version 2.0 read the older field")]
    let command = encode_blob(&api::Command {
        arguments: vec![FORMAT.into()],
        output_directories: vec![FOLDER.into()],
        output_paths: vec![FOLDER.into()],
        ..Default::default()
    });
    let action = encode_blob(&api::Action {
        command_digest: Some(command.0.to_wire()),
        input_root_digest: Some(Blob::of(b"").to_wire()),
        salt: key.0.to_vec(),
        ..Default::default()
    });
    (action.0, vec![action, command])
}

/// The result, with the listing and the tree that it refers to. `None` if the listing would be too
/// large to read back.
pub(super) fn encode(candidates: &[Candidate]) -> Option<(api::ActionResult, [BlobData; 2])> {
    let listed = |Candidate { entry, blobs }: &Candidate| Listed {
        entry: entry.encode(),
        blobs: blobs.iter().map(|blob| blob.to_wire()).collect(),
    };
    let plain = Listing {
        entries: candidates.iter().map(listed).collect(),
    }
    .encode_to_vec();
    if plain.len() as u64 > MAX_LISTING_BYTES {
        return None;
    }
    let mut compressor = zstd::bulk::Compressor::new(3).ok()?;
    // The checksum protects a listing that the server returns inline, without its digest.
    compressor.include_checksum(true).ok()?;
    let listing = piece(compressor.compress(&plain).ok()?);
    // The size is checked again, because incompressible data grows a little.
    if listing.0.size > MAX_LISTING_BYTES {
        return None;
    }

    // Blobs sort as their names do.
    let blobs: BTreeSet<Blob> = candidates
        .iter()
        .flat_map(|candidate| candidate.blobs.clone())
        .collect();
    let file = |blob: Blob| api::FileNode {
        name: blob.to_string(),
        digest: Some(blob.to_wire()),
        ..Default::default()
    };
    let root = api::Directory {
        files: blobs.into_iter().map(file).collect(),
        ..Default::default()
    };
    let tree = encode_blob(&api::Tree {
        root: Some(root),
        children: Vec::new(),
    });
    let folder = api::OutputDirectory {
        path: FOLDER.into(),
        tree_digest: Some(tree.0.to_wire()),
        ..Default::default()
    };
    let result = api::ActionResult {
        output_directories: vec![folder],
        stdout_digest: Some(listing.0.to_wire()),
        ..Default::default()
    };
    Some((result, [listing, tree]))
}

/// Decodes a listing. It gives `None` if anything is damaged, belongs to another key, or could write outside its outputs.
pub(super) fn decode(key: Digest, listing: &[u8]) -> Option<Vec<Candidate>> {
    let mut plain = Vec::new();
    zstd::Decoder::with_buffer(listing)
        .ok()?
        .take(MAX_LISTING_BYTES)
        .read_to_end(&mut plain)
        .ok()?;
    let candidate = |listed: &Listed| {
        let entry = CacheEntry::decode(&listed.entry).filter(|entry| entry.key == key)?;
        let blobs: Vec<Blob> = listed
            .blobs
            .iter()
            .map(Blob::from_wire)
            .collect::<Option<_>>()?;
        let fits = entry
            .blobs()
            .map(|(_, size)| size)
            .eq(blobs.iter().map(|blob| blob.size));
        fits.then_some(Candidate { entry, blobs })
    };
    Listing::decode(&plain[..])
        .ok()?
        .entries
        .iter()
        .take(MAX_ENTRIES)
        .map(candidate)
        .collect()
}

#[cfg(test)]
mod tests {
    use forge_cache::{CachedOutput, OutputContent};

    use super::*;

    const KEY: Digest = Digest([7; 32]);

    fn round_trip(key: Digest, outputs: &[(Option<&str>, OutputContent)]) -> Option<usize> {
        let made = |(below, item): &(Option<&str>, OutputContent)| CachedOutput {
            output: 0,
            below: below.map(Into::into),
            item: item.clone(),
        };
        let (evidence, found_digest, checkout, log, ms, peak_kb) = Default::default();
        let outputs = outputs.iter().map(made).collect();
        let entry = CacheEntry {
            key,
            evidence,
            found_digest,
            checkout,
            outputs,
            log,
            ms,
            peak_kb,
        };
        let blobs = entry.blobs().map(|_| Blob::of(b"x")).collect();
        let (_, [(_, listing), _]) = encode(&[Candidate { entry, blobs }])?;
        decode(KEY, &listing).map(|candidates| candidates.len())
    }

    fn file(size: u64) -> OutputContent {
        OutputContent::File {
            digest: Digest::of(b"x"),
            size,
            executable: false,
        }
    }

    #[test]
    fn the_action_of_a_key_never_changes() {
        assert_eq!(
            action(KEY).0.to_string(),
            "b07ea97ec30ac2547f872c95ffb88474b38b497047fd6541a6d113f4a3551c6e"
        );
    }

    #[test]
    fn a_result_has_just_the_outputs_that_its_command_declares() {
        let command = api::Command::decode(&action(KEY).1[1].1[..]).unwrap();
        let (result, _) = encode(&[]).unwrap();
        let folders: Vec<_> = result
            .output_directories
            .into_iter()
            .map(|folder| folder.path)
            .collect();
        assert_eq!(
            (result.output_files, folders),
            (Vec::new(), command.output_paths)
        );
    }

    #[test]
    fn an_entry_must_fit_its_key_and_its_files() {
        assert_eq!(round_trip(KEY, &[(None, file(1))]), Some(1));
        assert_eq!(round_trip(KEY, &[(None, file(2))]), None);
        assert_eq!(round_trip(Digest::default(), &[(None, file(1))]), None);
    }

    #[test]
    fn an_entry_cannot_write_outside_its_outputs() {
        let (root, link) = (
            (None, OutputContent::Folder),
            (Some("link"), OutputContent::Link(b"..".into())),
        );
        assert_eq!(
            round_trip(KEY, &[root.clone(), (Some("x"), file(1))]),
            Some(1)
        );
        for path in ["../x", "/x", "link/x"] {
            assert_eq!(
                round_trip(KEY, &[root.clone(), link.clone(), (Some(path), file(1))]),
                None,
                "{path}"
            );
        }
    }
}
