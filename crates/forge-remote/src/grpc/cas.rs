//! The batch calls of the content store, cut to the size that a server takes.

use std::sync::atomic::Ordering::Relaxed;

use foldhash::{HashMap, HashSet};
use tonic::Code;
use tonic::transport::Channel;

use super::link::{Link, fault, inner_status};
use super::{Grpc, MAX_ANSWER_BYTES};
use crate::api::content_addressable_storage_client::ContentAddressableStorageClient as Client;
use crate::api::{self, batch_update_blobs_request};
use crate::blob::{Blob, Piece};
use crate::health::{Fault, Result};

/// What a digest, a status and their framing add to each blob in a message.
const OVERHEAD: u64 = 256;
const DIGESTS_PER_QUESTION: usize = 10_000;

pub(super) fn fits(blob: Blob, limit: u64) -> bool {
    blob.size + OVERHEAD <= limit
}

/// Runs of `items` that each stay within `limit`.
fn batches<T>(mut items: &[T], limit: u64, size: impl Fn(&T) -> u64) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let mut total = 0;
        let fitting = items.iter().take_while(|item| {
            total += size(item) + OVERHEAD;
            total <= limit
        });
        let count = fitting.count().max(1);
        items.split_off(..count)
    })
}

fn distinct(blobs: &[Blob]) -> Vec<Blob> {
    Vec::from_iter(blobs.iter().copied().collect::<HashSet<_>>())
}

fn client(link: &Link) -> Client<Channel> {
    Client::new(link.channel()).max_decoding_message_size(MAX_ANSWER_BYTES)
}

impl Grpc {
    pub(super) fn find_missing(&self, blobs: &[Blob]) -> Result<Vec<bool>> {
        let (link, mut missing) = (self.abilities().and_then(|_| self.link())?, HashSet::default());
        for batch in distinct(blobs).chunks(DIGESTS_PER_QUESTION) {
            let answer = self.health.attempt(|patience| {
                let request = api::FindMissingBlobsRequest {
                    instance_name: self.instance.clone(),
                    blob_digests: batch.iter().map(|blob| blob.to_wire()).collect(),
                    ..Default::default()
                };
                link.wait(patience, client(link).find_missing_blobs(link.request(request, patience)))
            })?;
            missing.extend(answer.get_ref().missing_blob_digests.iter().filter_map(Blob::from_wire));
        }
        Ok(blobs.iter().map(|blob| missing.contains(blob)).collect())
    }

    /// Answers may come in any order, and each has a status of its own.
    pub(super) fn read_batches(&self, blobs: &[Blob], limit: u64) -> Result<Vec<Option<Vec<u8>>>> {
        let (link, mut found) = (self.link()?, HashMap::default());
        for batch in batches(&distinct(blobs), limit, |blob| blob.size) {
            self.health.attempt(|patience| {
                let request = api::BatchReadBlobsRequest {
                    instance_name: self.instance.clone(),
                    digests: batch.iter().map(|blob| blob.to_wire()).collect(),
                    ..Default::default()
                };
                let answer =
                    link.wait(patience, client(link).batch_read_blobs(link.request(request, patience)))?;
                for response in answer.into_inner().responses {
                    let (blob, status) =
                        (response.digest.as_ref().and_then(Blob::from_wire), inner_status(response.status));
                    match status.code() {
                        Code::Ok => found.extend(blob.map(|blob| (blob, response.data))),
                        Code::NotFound | Code::DataLoss => {}
                        _ => return Err(fault(&status)),
                    }
                }
                Ok(())
            })?;
        }
        Ok(blobs.iter().map(|blob| found.get(blob).cloned()).collect())
    }

    /// A retry sends only what the server has not confirmed.
    pub(super) fn write_batches(&self, pieces: &[Piece], limit: u64) -> Result<()> {
        let link = self.link()?;
        for batch in batches(pieces, limit, |(blob, _)| blob.size) {
            let mut open: HashMap<Blob, &Vec<u8>> =
                batch.iter().map(|(blob, bytes)| (*blob, bytes)).collect();
            self.health.attempt(|patience| {
                let one = |(blob, bytes): (&Blob, &&Vec<u8>)| batch_update_blobs_request::Request {
                    digest: Some(blob.to_wire()),
                    data: bytes.to_vec(),
                    ..Default::default()
                };
                let request = api::BatchUpdateBlobsRequest {
                    instance_name: self.instance.clone(),
                    requests: open.iter().map(one).collect(),
                    ..Default::default()
                };
                let answer =
                    link.wait(patience, client(link).batch_update_blobs(link.request(request, patience)))?;
                let mut failure = Fault::Passing("did not confirm an upload".into());
                for response in answer.into_inner().responses {
                    let (blob, status) =
                        (response.digest.as_ref().and_then(Blob::from_wire), inner_status(response.status));
                    if status.code() != Code::Ok {
                        failure = fault(&status);
                    } else if let Some(bytes) = blob.and_then(|blob| open.remove(&blob)) {
                        self.health.sent.fetch_add(bytes.len() as u64, Relaxed);
                    }
                }
                if open.is_empty() { Ok(()) } else { Err(failure) }
            })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn batches_count_the_framing() {
        let cut: Vec<&[u64]> = super::batches(&[244, 244, 245, 244, 1], 1000, |size| *size).collect();
        assert_eq!(cut, [&[244, 244][..], &[245], &[244, 1]]);
    }
}
