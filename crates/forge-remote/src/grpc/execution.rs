//! Starts an action, and follows its operation to the end.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use bazel_remote_apis::google::longrunning::{Operation, operation};
use forge_base::locked;
use prost::Message;
use tonic::{Code, Status, Streaming};

use super::connection::{Connection, fault, inner_status};
use super::{Grpc, MAX_ANSWER_BYTES, SHA256};
use crate::api::execution_client::ExecutionClient;
use crate::api::{self, execution_stage::Value as Stage};
use crate::blob::Blob;
use crate::health::{RemoteError, Result};

/// How often a waiting thread looks whether the build is over.
const POLL: Duration = Duration::from_millis(200);
/// How long an action waits for a worker while no other action ends, as a multiple of the timeout.
const QUEUE_TIMEOUTS: u32 = 3;

pub(crate) enum ExecutionOutcome {
    Ran(Box<api::ActionResult>),
    /// The action could not start, perhaps because the server lacks an input. The text is the server's message.
    NotStarted(String),
    /// The command ran out of time.
    TimedOut,
}

/// What is known of one operation, across broken streams.
struct Progress<'a> {
    name: String,
    is_executing: bool,
    began: Instant,
    deadline: Instant,
    last_ending: &'a Mutex<Option<Instant>>,
}

impl Grpc {
    pub(crate) fn check_executes(&self) -> Result<()> {
        if !self.capabilities()?.executes {
            return Err(RemoteError::Permanent("does not execute actions".into()));
        }
        Ok(())
    }

    /// Runs an action. `last_ending` is when any action last ended, which distinguishes a long queue from one that no
    /// worker serves.
    pub(crate) fn execute(
        &self,
        action: Blob,
        limit: Duration,
        last_ending: &Mutex<Option<Instant>>,
    ) -> Result<ExecutionOutcome> {
        let (connection, began) = (self.connection()?, Instant::now());
        let deadline = began + limit + self.health.timeout * QUEUE_TIMEOUTS;
        let mut progress = Progress {
            name: String::new(),
            is_executing: false,
            began,
            deadline,
            last_ending,
        };
        let ending = self.health.attempt(format_args!("Execute {action}"), |_| {
            loop {
                let since = Instant::now();
                match self.follow(connection, action, &mut progress)? {
                    Ok(ending) => return Ok(ending),
                    Err(status) if status.code() == Code::FailedPrecondition => {
                        return Ok(ExecutionOutcome::NotStarted(status.message().into()));
                    }
                    Err(status) if status.code() == Code::NotFound && !progress.name.is_empty() => {
                        progress.name.clear();
                        return Err(RemoteError::Transient(
                            "forgot an action that it had started".into(),
                        ));
                    }
                    // Proxies cut streams that are silent for long, which is no fault of the server's.
                    Err(_)
                        if !progress.name.is_empty() && since.elapsed() > self.health.timeout => {}
                    Err(status) => return Err(fault(&status)),
                }
            }
        })?;
        *locked(last_ending) = Some(Instant::now());
        Ok(ending)
    }

    /// Reads one stream: that of `Execute`, or of `WaitExecution` once the operation has a name.
    fn follow(
        &self,
        connection: &Connection,
        action: Blob,
        progress: &mut Progress<'_>,
    ) -> Result<tonic::Result<ExecutionOutcome>> {
        let mut client =
            ExecutionClient::new(connection.channel()).max_decoding_message_size(MAX_ANSWER_BYTES);
        let (name, left) = (
            progress.name.clone(),
            progress.deadline.saturating_duration_since(Instant::now()),
        );
        let request = api::ExecuteRequest {
            instance_name: self.instance.clone(),
            action_digest: Some(action.to_wire()),
            skip_cache_lookup: true,
            digest_function: SHA256,
            ..Default::default()
        };
        let opened = self.wait_while_alive(connection, progress, async {
            if name.is_empty() {
                client.execute(connection.request(request, left)).await
            } else {
                let request = api::WaitExecutionRequest { name };
                client
                    .wait_execution(connection.request(request, left))
                    .await
            }
        })?;
        let mut stream: Streaming<Operation> = match opened {
            Ok(response) => response.into_inner(),
            Err(status) => return Ok(Err(status)),
        };
        loop {
            let operation = match self.wait_while_alive(connection, progress, stream.message())? {
                Ok(Some(operation)) => operation,
                Ok(None) => {
                    return Ok(Err(Status::unavailable(
                        "the stream ended before the action did",
                    )));
                }
                Err(status) => return Ok(Err(status)),
            };
            if operation.done {
                progress.name.clear();
                return Ok(ending(operation));
            }
            let metadata = operation
                .metadata
                .map(|any| api::ExecuteOperationMetadata::decode(&any.value[..]));
            let stage = metadata
                .and_then(|metadata| metadata.ok())
                .map(|metadata| metadata.stage());
            progress.is_executing = match stage {
                Some(Stage::Executing | Stage::Completed) => true,
                Some(Stage::CacheCheck | Stage::Queued) => false,
                Some(Stage::Unknown) | None => progress.is_executing,
            };
            progress.name = operation.name;
        }
    }

    /// Waits for `work` for as long as the server is alive. A stream may be silent on a healthy server, so the server
    /// is probed with a separate request.
    fn wait_while_alive<T>(
        &self,
        connection: &Connection,
        progress: &Progress<'_>,
        work: impl Future<Output = T>,
    ) -> Result<T> {
        let (mut work, mut heard) = (std::pin::pin!(work), Instant::now());
        loop {
            let served =
                locked(progress.last_ending).map_or(progress.began, |at| at.max(progress.began));
            if self.health.is_closed() {
                return Err(RemoteError::Closed);
            } else if Instant::now() > progress.deadline {
                return Err(RemoteError::timed_out());
            } else if !progress.is_executing
                && served.elapsed() > self.health.timeout * QUEUE_TIMEOUTS
            {
                return Err(RemoteError::Permanent(
                    "has no worker that takes the compiles".into(),
                ));
            } else if let Some(answer) = connection.within(POLL, &mut work) {
                return Ok(answer);
            } else if heard.elapsed() > self.health.timeout {
                self.ask_capabilities()?;
                heard = Instant::now();
            }
        }
    }
}

fn ending(operation: Operation) -> tonic::Result<ExecutionOutcome> {
    let response = match operation.result {
        Some(operation::Result::Response(any)) => api::ExecuteResponse::decode(&any.value[..]).ok(),
        Some(operation::Result::Error(status)) => return Err(inner_status(Some(status))),
        None => None,
    };
    let response =
        response.ok_or_else(|| Status::internal("an operation ended without a response"))?;
    let status = inner_status(response.status);
    match (status.code(), response.result) {
        (Code::Ok, Some(result)) => Ok(ExecutionOutcome::Ran(result.into())),
        (Code::Ok, None) => Err(Status::internal("an action ended without a result")),
        (Code::DeadlineExceeded, _) => Ok(ExecutionOutcome::TimedOut),
        // buildbox says INTERNAL where an input is missing.
        (Code::FailedPrecondition | Code::Internal, _) => {
            Ok(ExecutionOutcome::NotStarted(status.message().into()))
        }
        _ => Err(status),
    }
}
