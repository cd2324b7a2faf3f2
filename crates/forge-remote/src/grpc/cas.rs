//! Makes the batch calls of the content store, cut to the size that a server takes.
//!
//! Many servers have a limit and do not state it. A batch that is refused is halved until it passes, and a
//! blob that is refused alone is left for ByteStream.

use std::sync::atomic::Ordering::Relaxed;

use foldhash::{HashMap, HashSet};
use tonic::transport::Channel;
use tonic::{Code, Response, Status};

use super::connection::{Connection, fault, inner_status, may_be_too_large};
use super::{Grpc, MAX_ANSWER_BYTES, SHA256};
use crate::api::content_addressable_storage_client::ContentAddressableStorageClient as Client;
use crate::api::{self, batch_update_blobs_request};
use crate::blob::{Blob, BlobData};
use crate::health::{RemoteError, Result};

/// What a digest, a status and their framing add to each blob in a message.
const OVERHEAD: u64 = 256;
const DIGESTS_PER_REQUEST: usize = 10_000;
/// A refusal may have another cause than size, so refusals never bring the limit below this.
pub(super) const SMALLEST_LIMIT: u64 = 16 << 10;

/// What became of one blob of a batch.
#[derive(Clone)]
pub(super) enum BlobOutcome<T> {
    Done(T),
    /// The server takes it in no batch.
    TooLarge,
    Failed(RemoteError),
}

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

fn client(connection: &Connection) -> Client<Channel> {
    Client::new(connection.channel()).max_decoding_message_size(MAX_ANSWER_BYTES)
}

/// The answer to a batch, or `None` if the batch may have been too large.
fn unless_too_large<T>(answer: tonic::Result<Response<T>>) -> Result<Option<T>> {
    match answer {
        Ok(response) => Ok(Some(response.into_inner())),
        Err(status) if may_be_too_large(&status) => Ok(None),
        Err(status) => Err(fault(&status)),
    }
}

/// The status of each blob that a server has answered for, or `None` if it refused the batch.
type Statuses<T> = Option<Vec<(Option<api::Digest>, std::result::Result<T, Status>)>>;

impl Grpc {
    pub(super) fn find_missing(&self, blobs: &[Blob]) -> Result<Vec<bool>> {
        self.capabilities()?;
        let connection = self.connection()?;
        let mut missing = HashSet::default();
        let distinct = distinct(blobs);
        let mut open: Vec<&[Blob]> = distinct.chunks(DIGESTS_PER_REQUEST).collect();
        while let Some(batch) = open.pop() {
            let answer = self.health.attempt("FindMissingBlobs", |timeout| {
                let request = api::FindMissingBlobsRequest {
                    instance_name: self.instance.clone(),
                    blob_digests: batch.iter().map(|blob| blob.to_wire()).collect(),
                    digest_function: SHA256,
                };
                unless_too_large(connection.answer(
                    timeout,
                    client(connection).find_missing_blobs(connection.request(request, timeout)),
                )?)
            })?;
            match answer {
                Some(answer) => missing.extend(
                    answer
                        .missing_blob_digests
                        .iter()
                        .filter_map(Blob::from_wire),
                ),
                // The blob counts as missing, and its upload will show why the server refused the request.
                None if batch.len() == 1 => missing.extend(batch),
                None => open.extend(batch.chunks(batch.len().div_ceil(2))),
            }
        }
        Ok(blobs.iter().map(|blob| missing.contains(blob)).collect())
    }

    pub(super) fn read_batches(&self, blobs: &[Blob]) -> Result<Vec<BlobOutcome<Option<Vec<u8>>>>> {
        let connection = self.connection()?;
        self.in_batches(blobs, "BatchReadBlobs", |batch, timeout| {
            let request = api::BatchReadBlobsRequest {
                instance_name: self.instance.clone(),
                digests: batch.iter().map(|blob| blob.to_wire()).collect(),
                digest_function: SHA256,
                ..Default::default()
            };
            let answer = connection.answer(
                timeout,
                client(connection).batch_read_blobs(connection.request(request, timeout)),
            )?;
            let one = |response: api::batch_read_blobs_response::Response| {
                let status = inner_status(response.status);
                let result = match status.code() {
                    Code::Ok => Ok(Some(response.data)),
                    Code::NotFound | Code::DataLoss => Ok(None),
                    _ => Err(status),
                };
                (response.digest, result)
            };
            Ok(unless_too_large(answer)?
                .map(|answer| answer.responses.into_iter().map(one).collect()))
        })
    }

    pub(super) fn write_batches(&self, pieces: &[BlobData]) -> Result<Vec<BlobOutcome<()>>> {
        let connection = self.connection()?;
        let contents: HashMap<Blob, &Vec<u8>> =
            pieces.iter().map(|(blob, bytes)| (*blob, bytes)).collect();
        let blobs: Vec<Blob> = pieces.iter().map(|(blob, _)| *blob).collect();
        self.in_batches(&blobs, "BatchUpdateBlobs", |batch, timeout| {
            let one = |blob: &Blob| batch_update_blobs_request::Request {
                digest: Some(blob.to_wire()),
                data: contents[blob].clone(),
                ..Default::default()
            };
            let request = api::BatchUpdateBlobsRequest {
                instance_name: self.instance.clone(),
                requests: batch.iter().map(one).collect(),
                digest_function: SHA256,
            };
            let answer = connection.answer(
                timeout,
                client(connection).batch_update_blobs(connection.request(request, timeout)),
            )?;
            let one = |response: api::batch_update_blobs_response::Response| {
                let status = inner_status(response.status);
                if !matches!(status.code(), Code::Ok | Code::AlreadyExists) {
                    return (response.digest, Err(status));
                }
                let blob = response.digest.as_ref().and_then(Blob::from_wire);
                self.health
                    .sent
                    .fetch_add(blob.map_or(0, |blob| blob.size), Relaxed);
                (response.digest, Ok(()))
            };
            Ok(unless_too_large(answer)?
                .map(|answer| answer.responses.into_iter().map(one).collect()))
        })
    }

    /// The outcome of each blob, in order. Answers may come in any order, and a retry is only for the blobs
    /// that have no outcome yet. `name` names the call in the debug log.
    fn in_batches<T: Clone>(
        &self,
        blobs: &[Blob],
        name: &str,
        call: impl Fn(&[Blob], std::time::Duration) -> Result<Statuses<T>>,
    ) -> Result<Vec<BlobOutcome<T>>> {
        let mut outcomes: HashMap<Blob, BlobOutcome<T>> = HashMap::default();
        let mut open: Vec<Vec<Blob>> =
            batches(&distinct(blobs), self.batch_bytes()?, |blob| blob.size)
                .map(<[Blob]>::to_vec)
                .collect();
        while let Some(mut batch) = open.pop() {
            let mut is_answered = false;
            let is_taken = self.health.attempt(name, |timeout| {
                is_answered = false;
                let Some(statuses) = call(&batch, timeout)? else {
                    return Ok(false);
                };
                is_answered = true;
                let mut failure = RemoteError::Transient("left a file out of its answer".into());
                for (digest, result) in statuses {
                    let Some(blob) = digest.as_ref().and_then(Blob::from_wire) else {
                        continue;
                    };
                    let outcome = match result {
                        Ok(answer) => BlobOutcome::Done(answer),
                        Err(status) if may_be_too_large(&status) => BlobOutcome::TooLarge,
                        Err(status) => match fault(&status) {
                            RemoteError::Permanent(what) | RemoteError::Damage(what) => {
                                BlobOutcome::Failed(RemoteError::Damage(what))
                            }
                            transient => {
                                failure = transient;
                                continue;
                            }
                        },
                    };
                    outcomes.insert(blob, outcome);
                }
                batch.retain(|blob| !outcomes.contains_key(blob));
                if batch.is_empty() {
                    Ok(true)
                } else {
                    Err(failure)
                }
            });
            match is_taken {
                Ok(true) => {}
                Ok(false) => {
                    let size: u64 = batch.iter().map(|blob| blob.size + OVERHEAD).sum();
                    if size > SMALLEST_LIMIT {
                        self.learned_batch_bytes
                            .fetch_min((size / 2).max(SMALLEST_LIMIT), Relaxed);
                    }
                    if batch.len() > 1 {
                        open.extend(batch.chunks(batch.len().div_ceil(2)).map(<[Blob]>::to_vec));
                    }
                }
                Err(RemoteError::Repeated(what)) if is_answered => {
                    for &blob in &batch {
                        outcomes
                            .insert(blob, BlobOutcome::Failed(RemoteError::Damage(what.clone())));
                    }
                }
                Err(fault) => return Err(fault),
            }
        }
        Ok(blobs
            .iter()
            .map(|blob| outcomes.get(blob).cloned().unwrap_or(BlobOutcome::TooLarge))
            .collect())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use super::*;
    use crate::address::Address;
    use crate::grpc::{BATCH_BYTES, Capabilities};
    use crate::health::Health;

    /// A client of a server that has stated no limit. It never connects.
    fn client() -> Grpc {
        let (cache, exec, read_only, jobs, instance, platform, token, headers, ca, timeout) =
            Default::default();
        let settings = crate::ServerSettings {
            cache,
            exec,
            read_only,
            jobs,
            instance,
            platform,
            token,
            headers,
            ca,
            timeout,
        };
        let address = Address::parse("grpc://127.0.0.1:1", "the cache", &settings).unwrap();
        let health = Arc::new(Health::new(&address, Duration::from_secs(1)));
        let Address::Grpc(server) = address else {
            panic!()
        };
        let grpc = Grpc::new(server, String::new(), Default::default(), health);
        let capabilities = Capabilities {
            batch_bytes: BATCH_BYTES,
            blob_bytes: u64::MAX,
            executes: true,
            takes_results: true,
        };
        _ = grpc.capabilities.set(Ok(capabilities));
        grpc
    }

    #[test]
    fn a_refused_batch_is_split_and_a_refused_blob_fails_alone() {
        let (grpc, sizes) = (client(), [60_000, 60_001, 500_000, 7, 60_002]);
        let blobs = sizes.map(|size| Blob::of(&vec![0; size]));
        let outcomes = grpc.in_batches(&blobs, "Test", |batch, _| {
            let answer = |blob: &Blob| match blob.size {
                7 => (
                    Some(blob.to_wire()),
                    Err(Status::permission_denied("not this one")),
                ),
                size => (Some(blob.to_wire()), Ok(size)),
            };
            let size: u64 = batch.iter().map(|blob| blob.size).sum();
            Ok((size <= 100_000).then(|| batch.iter().map(answer).collect()))
        });
        use BlobOutcome::{Done, Failed, TooLarge};
        assert!(matches!(
            outcomes.unwrap()[..],
            [
                Done(60_000),
                Done(60_001),
                TooLarge,
                Failed(RemoteError::Damage(_)),
                Done(60_002)
            ]
        ));
        assert!(grpc.batch_bytes().unwrap() < 500_000);
    }

    #[test]
    fn batches_count_the_framing() {
        let cut: Vec<&[u64]> =
            super::batches(&[244, 244, 245, 244, 1], 1000, |size| *size).collect();
        assert_eq!(cut, [&[244, 244][..], &[245], &[244, 1]]);
    }
}
