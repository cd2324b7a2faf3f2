//! Remote format 1: how a key's entries are kept as an action and its result.
//!
//! The action's command is `forge-remote-cache-1`, its input root is empty, and its salt is the
//! key. In the result, the standard output is the *listing*: the key's entries, newest first, in
//! cache format 1, wrapped in protobuf and zstd. Each file of each entry is an output file, named by
//! its BLAKE3 digest. So a server sees every blob that a result needs, and keeps or evicts by that.
//!
//! The alternative, a result for each entry behind an index, costs every hit another round trip.
//! Here two writers of one key may lose an entry, which costs a miss. A new format gets a new
//! command, and so new actions: versions never read each other's results.

use std::io::Read;

use foldhash::HashMap;
use forge_cache::{Digest, Entry};
use prost::Message;

use crate::api;
use crate::blob::{Blob, Piece, piece, piece_of};

const FORMAT: &str = "forge-remote-cache-1";
pub(super) const MAX_ENTRIES: usize = 16;
pub(super) const MAX_LISTING_BYTES: u64 = 64 << 20;

#[derive(Message)]
struct Listing {
    #[prost(bytes = "vec", repeated, tag = "1")]
    entries: Vec<Vec<u8>>,
}

/// An entry, with the blob of each of its files in the order of [`Entry::blobs`].
pub(super) struct Candidate {
    pub entry: Entry,
    pub blobs: Vec<Blob>,
}

/// The digest of the action that stands for `key`, and the messages that describe it.
pub(super) fn action(key: Digest) -> (Blob, Vec<Piece>) {
    let command = piece_of(&api::Command { arguments: vec![FORMAT.into()], ..Default::default() });
    let action = piece_of(&api::Action {
        command_digest: Some(command.0.to_wire()),
        input_root_digest: Some(Blob::of(b"").to_wire()),
        salt: key.0.to_vec(),
        ..Default::default()
    });
    (action.0, vec![action, command])
}

/// The result, and the listing that it refers to. `None` if that would be too large to read back.
pub(super) fn encode(candidates: &[Candidate]) -> Option<(api::ActionResult, Piece)> {
    let entries = candidates.iter().map(|candidate| candidate.entry.encode()).collect();
    let plain =
        Some(Listing { entries }.encode_to_vec()).filter(|bytes| bytes.len() as u64 <= MAX_LISTING_BYTES)?;
    let listing = piece(zstd::bulk::compress(&plain, 3).ok()?);
    let files = candidates.iter().flat_map(|candidate| candidate.entry.blobs().zip(&candidate.blobs));
    let files: std::collections::BTreeMap<Digest, Blob> =
        files.map(|((digest, _), blob)| (digest, *blob)).collect();
    let file = |(digest, blob): (Digest, Blob)| api::OutputFile {
        path: digest.to_string(),
        digest: Some(blob.to_wire()),
        ..Default::default()
    };
    let result = api::ActionResult {
        output_files: files.into_iter().map(file).collect(),
        stdout_digest: Some(listing.0.to_wire()),
        ..Default::default()
    };
    Some((result, listing))
}

/// `None` if anything is damaged, belongs to another key, or could write outside its outputs.
pub(super) fn decode(key: Digest, result: &api::ActionResult, listing: &[u8]) -> Option<Vec<Candidate>> {
    let mut plain = Vec::new();
    zstd::Decoder::with_buffer(listing).ok()?.take(MAX_LISTING_BYTES).read_to_end(&mut plain).ok()?;
    let files: HashMap<&str, _> =
        result.output_files.iter().map(|file| (&*file.path, &file.digest)).collect();
    let blob = |(digest, size): (Digest, u64)| {
        Blob::from_wire(files.get(&*digest.to_string())?.as_ref()?).filter(|blob| blob.size == size)
    };
    let candidate = |bytes: &Vec<u8>| {
        let entry = Entry::decode(bytes).filter(|entry| entry.key == key)?;
        Some(Candidate { blobs: entry.blobs().map(blob).collect::<Option<_>>()?, entry })
    };
    Listing::decode(&plain[..]).ok()?.entries.iter().take(MAX_ENTRIES).map(candidate).collect()
}

#[cfg(test)]
mod tests {
    use forge_cache::{Item, Made};

    use super::*;

    const KEY: Digest = Digest([7; 32]);

    fn round_trip(key: Digest, outputs: &[(Option<&str>, Item)]) -> Option<usize> {
        let made = |(below, item): &(Option<&str>, Item)| Made {
            output: 0,
            below: below.map(Into::into),
            item: item.clone(),
        };
        let (evidence, found_digest, checkout, log, ms, peak_kb) = Default::default();
        let outputs = outputs.iter().map(made).collect();
        let entry = Entry { key, evidence, found_digest, checkout, outputs, log, ms, peak_kb };
        let blobs = entry.blobs().map(|_| Blob::of(b"x")).collect();
        let (result, (_, listing)) = encode(&[Candidate { entry, blobs }])?;
        decode(KEY, &result, &listing).map(|candidates| candidates.len())
    }

    fn file(size: u64) -> Item {
        Item::File { digest: Digest::of(b"x"), size, executable: false }
    }

    #[test]
    fn the_action_of_a_key_never_changes() {
        assert_eq!(
            action(KEY).0.to_string(),
            "e3a5a4c9f17682521480731151796afdae790e33d934bdc789aae3c1c492a059"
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
        let (root, link) = ((None, Item::Folder), (Some("link"), Item::Link(b"..".into())));
        assert_eq!(round_trip(KEY, &[root.clone(), (Some("x"), file(1))]), Some(1));
        for path in ["../x", "/x", "link/x"] {
            assert_eq!(round_trip(KEY, &[root.clone(), link.clone(), (Some(path), file(1))]), None, "{path}");
        }
    }
}
