//! A client of the Bazel Remote Execution API v2. All of forge's async code is in this module.

mod cas;
mod execution;
mod link;
mod stream;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use forge_net::Tls;
use tonic::Code;

use cas::Outcome;
pub(crate) use execution::Ending;
use link::{Link, absent_if, fault_of_one};

use crate::address::Server;
use crate::api::action_cache_client::ActionCacheClient;
use crate::api::capabilities_client::CapabilitiesClient;
use crate::api::{self, ActionResult};
use crate::backend::Backend;
use crate::batch::Batcher;
use crate::blob::{Blob, Piece};
use crate::health::{Fault, Health, Result};

/// gRPC's usual limit on a message, less room for the fields around a batch.
const BATCH_BYTES: u64 = (4 << 20) - (64 << 10);
const MAX_ANSWER_BYTES: usize = 64 << 20;
const LANES: usize = 4;
/// Every request with a digest function field sets it to this. ByteStream resource names must leave it out.
const SHA256: i32 = api::digest_function::Value::Sha256 as i32;

pub(crate) struct Grpc {
    server: Server,
    instance: String,
    tls: Tls,
    health: Arc<Health>,
    link: OnceLock<Result<Link>>,
    abilities: OnceLock<Result<Abilities>>,
    /// Batches stay within this too. It falls each time that the server refuses one.
    learned_batch_bytes: AtomicU64,
    finds: Batcher<Blob, bool>,
    /// A batch serves many entries, so each blob has an outcome of its own.
    reads: Batcher<Blob, Outcome<Option<Vec<u8>>>>,
    writes: Batcher<Piece, Outcome<()>>,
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
    pub(crate) fn new(server: Server, instance: String, tls: Tls, health: Arc<Health>) -> Self {
        let (link, abilities) = Default::default();
        let (finds, reads, writes) = (
            Batcher::new(LANES),
            Batcher::new(LANES),
            Batcher::new(LANES),
        );
        let learned_batch_bytes = AtomicU64::new(BATCH_BYTES);
        Self {
            server,
            instance,
            tls,
            health,
            link,
            abilities,
            learned_batch_bytes,
            finds,
            reads,
            writes,
        }
    }

    fn batch_bytes(&self) -> Result<u64> {
        Ok(self
            .abilities()?
            .batch_bytes
            .min(self.learned_batch_bytes.load(Relaxed)))
    }

    fn link(&self) -> Result<&Link> {
        let open = || Link::open(&self.server, &self.tls, &self.health);
        self.link.get_or_init(open).as_ref().map_err(Fault::clone)
    }

    /// `None` if the server lacks the call.
    fn capabilities(&self) -> Result<Option<api::ServerCapabilities>> {
        let (link, request) = (
            self.link()?,
            api::GetCapabilitiesRequest {
                instance_name: self.instance.clone(),
            },
        );
        self.health.attempt(|timeout| {
            let (mut client, request) = (
                CapabilitiesClient::new(link.channel()),
                link.request(request.clone(), timeout),
            );
            link.wait(timeout, async {
                absent_if(Code::Unimplemented, client.get_capabilities(request).await)
            })
        })
    }

    fn abilities(&self) -> Result<Abilities> {
        let ask = || {
            let stated = self.capabilities()?;
            let cache = stated
                .as_ref()
                .and_then(|all| all.cache_capabilities.clone())
                .unwrap_or_default();
            if !cache.digest_functions.is_empty() && !cache.digest_functions.contains(&SHA256) {
                return Err(Fault::Lasting("does not use SHA-256".into()));
            }
            let executes = stated.is_none_or(|all| {
                all.execution_capabilities
                    .is_some_and(|exec| match &exec.digest_functions[..] {
                        [] => exec.exec_enabled && [0, SHA256].contains(&exec.digest_function),
                        listed => exec.exec_enabled && listed.contains(&SHA256),
                    })
            });
            let limit = |stated: i64| {
                u64::try_from(stated)
                    .ok()
                    .filter(|&bytes| bytes > 0)
                    .unwrap_or(u64::MAX)
            };
            let batch_bytes = limit(cache.max_batch_total_size_bytes).min(BATCH_BYTES);
            let takes_results = cache
                .action_cache_update_capabilities
                .is_none_or(|it| it.update_enabled);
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
            digest_function: SHA256,
            ..Default::default()
        };
        self.health.attempt(|timeout| {
            let (mut client, request) =
                (Self::results(link), link.request(request.clone(), timeout));
            link.wait(timeout, async {
                absent_if(Code::NotFound, client.get_action_result(request).await)
            })
        })
    }

    fn check_takes_results(&self) -> Result<()> {
        let refusal = || Fault::Lasting("takes no results from this client".into());
        self.abilities()?
            .takes_results
            .then_some(())
            .ok_or_else(refusal)
    }

    fn put_result(
        &self,
        action: Blob,
        description: Vec<Piece>,
        result: ActionResult,
    ) -> Result<()> {
        // These blobs are sent without asking whether the server has them, because they are smaller than that request.
        self.write(description)?;
        let link = self.link()?;
        let request = api::UpdateActionResultRequest {
            instance_name: self.instance.clone(),
            action_digest: Some(action.to_wire()),
            action_result: Some(result),
            digest_function: SHA256,
            ..Default::default()
        };
        self.health.attempt(|timeout| {
            let (mut client, request) =
                (Self::results(link), link.request(request.clone(), timeout));
            let answer = link.answer(timeout, client.update_action_result(request))?;
            answer.map(drop).map_err(|status| fault_of_one(&status))
        })
    }

    fn missing(&self, blobs: Vec<Blob>) -> Result<Vec<bool>> {
        self.finds.run(blobs, |blobs| self.find_missing(&blobs))
    }

    fn read(&self, blobs: Vec<Blob>) -> Result<Vec<Option<Vec<u8>>>> {
        let limit = self.batch_bytes()?;
        let small = blobs
            .iter()
            .copied()
            .filter(|&blob| cas::fits(blob, limit))
            .collect();
        let mut small = self
            .reads
            .run(small, |blobs| self.read_batches(&blobs))?
            .into_iter();
        let read = |blob| match cas::fits(blob, limit).then(|| small.next()).flatten() {
            Some(Outcome::Done(bytes)) => Ok(bytes),
            Some(Outcome::Failed(fault)) => Err(fault),
            Some(Outcome::TooLarge) | None => self.read_stream(blob),
        };
        blobs.into_iter().map(read).collect()
    }

    /// A blob that the server refuses does not keep the others from being sent.
    fn write(&self, pieces: Vec<Piece>) -> Result<()> {
        let (limit, blob_bytes) = (self.batch_bytes()?, self.abilities()?.blob_bytes);
        let is_small = |blob: Blob| cas::fits(blob, limit) && blob.size <= blob_bytes;
        let small = pieces
            .iter()
            .filter(|(blob, _)| is_small(*blob))
            .cloned()
            .collect();
        let mut small = self
            .writes
            .run(small, |pieces| self.write_batches(&pieces))?
            .into_iter();
        let mut refusal = Ok(());
        for piece in pieces {
            let result = match is_small(piece.0).then(|| small.next()).flatten() {
                Some(Outcome::Done(())) => Ok(()),
                Some(Outcome::Failed(fault)) => Err(fault),
                _ if piece.0.size > blob_bytes => Err(Fault::Damage(format!(
                    "takes no file over {blob_bytes} bytes"
                ))),
                Some(Outcome::TooLarge) | None => self.write_stream(piece),
            };
            match result {
                Err(Fault::Damage(_)) => refusal = result,
                result => result?,
            }
        }
        refusal
    }
}
