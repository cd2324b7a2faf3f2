//! A client of the Bazel Remote Execution API v2. All of forge's async code is in this module.

mod cas;
mod connection;
mod execution;
mod stream;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use forge_net::Tls;
use tonic::Code;

use cas::BlobOutcome;
use connection::{Connection, absent_if, fault_of_one};
pub(crate) use execution::ExecutionOutcome;

use crate::address::Server;
use crate::api::action_cache_client::ActionCacheClient;
use crate::api::capabilities_client::CapabilitiesClient;
use crate::api::{self, ActionResult};
use crate::backend::Backend;
use crate::batch::Batcher;
use crate::blob::{Blob, BlobData};
use crate::health::{Health, RemoteError, Result};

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
    connection: OnceLock<Result<Connection>>,
    capabilities: OnceLock<Result<Capabilities>>,
    /// Batches stay within this too. It falls each time that the server refuses one.
    learned_batch_bytes: AtomicU64,
    finds: Batcher<Blob, bool>,
    /// A batch serves many entries, so each blob has an outcome of its own.
    reads: Batcher<Blob, BlobOutcome<Option<Vec<u8>>>>,
    writes: Batcher<BlobData, BlobOutcome<()>>,
}

/// What the server has said of itself, with defaults for what it left out.
#[derive(Clone, Copy)]
struct Capabilities {
    batch_bytes: u64,
    /// The size of the largest blob that the server takes.
    blob_bytes: u64,
    executes: bool,
    takes_results: bool,
}

impl Grpc {
    pub(crate) fn new(server: Server, instance: String, tls: Tls, health: Arc<Health>) -> Self {
        Self {
            server,
            instance,
            tls,
            health,
            connection: OnceLock::new(),
            capabilities: OnceLock::new(),
            learned_batch_bytes: AtomicU64::new(BATCH_BYTES),
            finds: Batcher::new(LANES),
            reads: Batcher::new(LANES),
            writes: Batcher::new(LANES),
        }
    }

    fn batch_bytes(&self) -> Result<u64> {
        Ok(self
            .capabilities()?
            .batch_bytes
            .min(self.learned_batch_bytes.load(Relaxed)))
    }

    fn connection(&self) -> Result<&Connection> {
        let open = || Connection::open(&self.server, &self.tls, &self.health);
        self.connection
            .get_or_init(open)
            .as_ref()
            .map_err(RemoteError::clone)
    }

    /// Asks the server what it can do. The answer is `None` if it does not implement the call.
    fn ask_capabilities(&self) -> Result<Option<api::ServerCapabilities>> {
        let (connection, request) = (
            self.connection()?,
            api::GetCapabilitiesRequest {
                instance_name: self.instance.clone(),
            },
        );
        self.health.attempt("GetCapabilities", |timeout| {
            let (mut client, request) = (
                CapabilitiesClient::new(connection.channel()),
                connection.request(request.clone(), timeout),
            );
            connection.wait(timeout, async {
                absent_if(Code::Unimplemented, client.get_capabilities(request).await)
            })
        })
    }

    fn capabilities(&self) -> Result<Capabilities> {
        let ask = || {
            let stated = self.ask_capabilities()?;
            let cache = stated
                .as_ref()
                .and_then(|all| all.cache_capabilities.clone())
                .unwrap_or_default();
            if !cache.digest_functions.is_empty() && !cache.digest_functions.contains(&SHA256) {
                return Err(RemoteError::Permanent("does not use SHA-256".into()));
            }
            let executes = stated.is_none_or(|all| {
                all.execution_capabilities
                    .is_some_and(|exec| match &exec.digest_functions[..] {
                        [] => exec.exec_enabled && [0, SHA256].contains(&exec.digest_function),
                        listed => exec.exec_enabled && listed.contains(&SHA256),
                    })
            });
            // A server states zero where it has no limit.
            let limit = |stated: i64| if stated > 0 { stated as u64 } else { u64::MAX };
            let batch_bytes = limit(cache.max_batch_total_size_bytes).min(BATCH_BYTES);
            let takes_results = cache
                .action_cache_update_capabilities
                .is_none_or(|it| it.update_enabled);
            Ok(Capabilities {
                batch_bytes,
                blob_bytes: limit(cache.max_cas_blob_size_bytes),
                executes,
                takes_results,
            })
        };
        self.capabilities.get_or_init(ask).clone()
    }

    fn results(connection: &Connection) -> ActionCacheClient<tonic::transport::Channel> {
        ActionCacheClient::new(connection.channel()).max_decoding_message_size(MAX_ANSWER_BYTES)
    }
}

impl Backend for Grpc {
    fn health(&self) -> &Health {
        &self.health
    }

    fn get_result(&self, action: Blob) -> Result<Option<ActionResult>> {
        self.capabilities()?;
        let connection = self.connection()?;
        let request = api::GetActionResultRequest {
            instance_name: self.instance.clone(),
            action_digest: Some(action.to_wire()),
            inline_stdout: true,
            digest_function: SHA256,
            ..Default::default()
        };
        self.health
            .attempt(format_args!("GetActionResult {action}"), |timeout| {
                let (mut client, request) = (
                    Self::results(connection),
                    connection.request(request.clone(), timeout),
                );
                connection.wait(timeout, async {
                    absent_if(Code::NotFound, client.get_action_result(request).await)
                })
            })
    }

    fn check_takes_results(&self) -> Result<()> {
        if !self.capabilities()?.takes_results {
            return Err(RemoteError::Permanent(
                "takes no results from this client".into(),
            ));
        }
        Ok(())
    }

    fn put_result(
        &self,
        action: Blob,
        description: Vec<BlobData>,
        result: ActionResult,
    ) -> Result<()> {
        // These blobs are sent without asking whether the server has them, because they are smaller than that request.
        self.write(description)?;
        let connection = self.connection()?;
        let request = api::UpdateActionResultRequest {
            instance_name: self.instance.clone(),
            action_digest: Some(action.to_wire()),
            action_result: Some(result),
            digest_function: SHA256,
            ..Default::default()
        };
        self.health
            .attempt(format_args!("UpdateActionResult {action}"), |timeout| {
                let (mut client, request) = (
                    Self::results(connection),
                    connection.request(request.clone(), timeout),
                );
                let answer = connection.answer(timeout, client.update_action_result(request))?;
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
        let mut contents = Vec::new();
        for blob in blobs {
            let batched = if cas::fits(blob, limit) {
                small.next()
            } else {
                None
            };
            contents.push(match batched {
                Some(BlobOutcome::Done(bytes)) => bytes,
                Some(BlobOutcome::Failed(fault)) => return Err(fault),
                Some(BlobOutcome::TooLarge) | None => self.read_stream(blob)?,
            });
        }
        Ok(contents)
    }

    /// A blob that the server refuses does not keep the others from being sent.
    fn write(&self, pieces: Vec<BlobData>) -> Result<()> {
        let (limit, blob_bytes) = (self.batch_bytes()?, self.capabilities()?.blob_bytes);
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
            let batched = if is_small(piece.0) {
                small.next()
            } else {
                None
            };
            let result = match batched {
                Some(BlobOutcome::Done(())) => Ok(()),
                Some(BlobOutcome::Failed(fault)) => Err(fault),
                _ if piece.0.size > blob_bytes => Err(RemoteError::Damage(format!(
                    "takes no file over {blob_bytes} bytes"
                ))),
                Some(BlobOutcome::TooLarge) | None => self.write_stream(piece),
            };
            match result {
                Err(RemoteError::Damage(_)) => refusal = result,
                result => result?,
            }
        }
        refusal
    }
}
