//! A client of the Bazel Remote Execution API v2. All of forge's async code is in this module.

mod cas;
mod execution;
mod link;
mod stream;

use std::sync::{Arc, OnceLock};

use foldhash::HashSet;
use tonic::Code;

pub(crate) use execution::Ending;
use link::{Link, absent_if};

use crate::address::Server;
use crate::api::action_cache_client::ActionCacheClient;
use crate::api::capabilities_client::CapabilitiesClient;
use crate::api::{self, ActionResult};
use crate::backend::Backend;
use crate::batch::Batcher;
use crate::blob::{Blob, Piece};
use crate::health::{Fault, Health, Result};
use crate::tls::Authorities;

/// gRPC's usual limit on a message, less room for the fields around a batch.
const BATCH_BYTES: u64 = (4 << 20) - (64 << 10);
const MAX_ANSWER_BYTES: usize = 64 << 20;
const LANES: usize = 4;

pub(crate) struct Grpc {
    server: Server,
    instance: String,
    authorities: Authorities,
    health: Arc<Health>,
    link: OnceLock<Result<Link>>,
    abilities: OnceLock<Result<Abilities>>,
    finds: Batcher<Blob, bool>,
    reads: Batcher<Blob, Option<Vec<u8>>>,
    writes: Batcher<Piece, ()>,
}

#[derive(Clone, Copy)]
struct Abilities {
    batch_bytes: u64,
    /// The largest blob that it takes.
    blob_bytes: u64,
    executes: bool,
    takes_results: bool,
}

impl Grpc {
    pub(crate) fn new(
        server: Server,
        instance: String,
        authorities: Authorities,
        health: Arc<Health>,
    ) -> Self {
        let (link, abilities) = Default::default();
        let (finds, reads, writes) = (Batcher::new(LANES), Batcher::new(LANES), Batcher::new(LANES));
        Self { server, instance, authorities, health, link, abilities, finds, reads, writes }
    }

    fn link(&self) -> Result<&Link> {
        let open = || Link::open(&self.server, &self.authorities, self.health.timeout);
        self.link.get_or_init(open).as_ref().map_err(Fault::clone)
    }

    /// `None` if the server lacks the call.
    fn capabilities(&self) -> Result<Option<api::ServerCapabilities>> {
        let (link, request) =
            (self.link()?, api::GetCapabilitiesRequest { instance_name: self.instance.clone() });
        self.health.attempt(|patience| {
            let (mut client, request) =
                (CapabilitiesClient::new(link.channel()), link.request(request.clone(), patience));
            link.wait(patience, async {
                absent_if(Code::Unimplemented, client.get_capabilities(request).await)
            })
        })
    }

    fn abilities(&self) -> Result<Abilities> {
        let ask = || {
            let stated = self.capabilities()?;
            let cache = stated.as_ref().and_then(|all| all.cache_capabilities.clone()).unwrap_or_default();
            let sha256 = api::digest_function::Value::Sha256 as i32;
            if !cache.digest_functions.is_empty() && !cache.digest_functions.contains(&sha256) {
                return Err(Fault::Lasting("does not use SHA-256".into()));
            }
            let executes = stated.is_none_or(|all| {
                all.execution_capabilities.is_some_and(|exec| match &exec.digest_functions[..] {
                    [] => exec.exec_enabled && [0, sha256].contains(&exec.digest_function),
                    listed => exec.exec_enabled && listed.contains(&sha256),
                })
            });
            let limit =
                |stated: i64| u64::try_from(stated).ok().filter(|&bytes| bytes > 0).unwrap_or(u64::MAX);
            let batch_bytes = limit(cache.max_batch_total_size_bytes).min(BATCH_BYTES);
            let takes_results = cache.action_cache_update_capabilities.is_none_or(|it| it.update_enabled);
            Ok(Abilities {
                batch_bytes,
                blob_bytes: limit(cache.max_cas_blob_size_bytes),
                executes,
                takes_results,
            })
        };
        self.abilities.get_or_init(ask).clone()
    }

    fn results(link: &Link) -> ActionCacheClient<tonic::transport::Channel> {
        ActionCacheClient::new(link.channel()).max_decoding_message_size(MAX_ANSWER_BYTES)
    }
}

impl Backend for Grpc {
    fn health(&self) -> &Health {
        &self.health
    }

    fn get_result(&self, action: Blob) -> Result<Option<ActionResult>> {
        let link = self.abilities().and_then(|_| self.link())?;
        let request = api::GetActionResultRequest {
            instance_name: self.instance.clone(),
            action_digest: Some(action.to_wire()),
            inline_stdout: true,
            ..Default::default()
        };
        self.health.attempt(|patience| {
            let (mut client, request) = (Self::results(link), link.request(request.clone(), patience));
            link.wait(patience, async { absent_if(Code::NotFound, client.get_action_result(request).await) })
        })
    }

    fn check_takes_results(&self) -> Result<()> {
        let refusal = || Fault::Lasting("takes no results from this client".into());
        self.abilities()?.takes_results.then_some(()).ok_or_else(refusal)
    }

    fn put_result(&self, action: Blob, description: Vec<Piece>, result: ActionResult) -> Result<()> {
        // They are smaller than the question whether they are there.
        self.write(description)?;
        let link = self.link()?;
        let request = api::UpdateActionResultRequest {
            instance_name: self.instance.clone(),
            action_digest: Some(action.to_wire()),
            action_result: Some(result),
            ..Default::default()
        };
        self.health.attempt(|patience| {
            let (mut client, request) = (Self::results(link), link.request(request.clone(), patience));
            link.wait(patience, client.update_action_result(request)).map(drop)
        })
    }

    fn missing(&self, blobs: Vec<Blob>) -> Result<Vec<bool>> {
        self.finds.run(blobs, |blobs| self.find_missing(&blobs))
    }

    fn read(&self, blobs: Vec<Blob>) -> Result<Vec<Option<Vec<u8>>>> {
        let limit = self.abilities()?.batch_bytes;
        let small = blobs.iter().copied().filter(|&blob| cas::fits(blob, limit)).collect();
        let mut small = self.reads.run(small, |blobs| self.read_batches(&blobs, limit))?.into_iter();
        let read =
            |blob| if cas::fits(blob, limit) { Ok(small.next().flatten()) } else { self.read_stream(blob) };
        blobs.into_iter().map(read).collect()
    }

    fn write(&self, pieces: Vec<Piece>) -> Result<()> {
        let Abilities { batch_bytes, blob_bytes, .. } = self.abilities()?;
        if pieces.iter().any(|(blob, _)| blob.size > blob_bytes) {
            return Err(Fault::Damage(format!("takes no file over {blob_bytes} bytes")));
        }
        let (small, large) = pieces.into_iter().partition(|(blob, _)| cas::fits(*blob, batch_bytes));
        self.writes.run(small, |mut pieces| {
            let (count, mut seen) = (pieces.len(), HashSet::default());
            pieces.retain(|(blob, _)| seen.insert(*blob));
            self.write_batches(&pieces, batch_bytes).map(|()| vec![(); count])
        })?;
        large.into_iter().try_for_each(|piece| self.write_stream(piece))
    }
}
