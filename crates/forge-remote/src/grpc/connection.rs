//! Keeps one connection and the thread that drives it, and turns gRPC's status codes into errors.

use std::error::Error;
use std::io;
use std::time::Duration;

use bazel_remote_apis::google::{protobuf, rpc};
use forge_net::{Limits, Tls, Url};
use hyper_util::rt::TokioIo;
use prost::Message;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Handle, Runtime};
use tonic::metadata::{MetadataMap, MetadataValue};
use tonic::transport::{Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Request, Response, Status};

use crate::address::Server;
use crate::api;
use crate::health::{Health, RemoteError, Result};

const REQUEST_METADATA: &str = "build.bazel.remote.execution.v2.requestmetadata-bin";

pub(super) struct Connection {
    /// The channel connects again by itself after a break.
    channel: Channel,
    metadata: MetadataMap,
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Connection {
    pub(super) fn open(server: &Server, tls: &Tls, health: &Health) -> Result<Self> {
        let fault = |error: &dyn Error| {
            RemoteError::Permanent(format!("cannot be reached: {}", root_cause(error)))
        };
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| fault(&error))?;
        let mut endpoint = Endpoint::from(server.origin.clone())
            .connect_timeout(health.timeout)
            .initial_stream_window_size(8 << 20)
            .initial_connection_window_size(32 << 20);
        if server.is_secure() {
            // Another crate may bring a second provider, and then rustls will not choose by itself.
            // Installing fails only if a provider is installed already.
            _ = forge_net::provider().install_default();
            let mut config = ClientTlsConfig::new().domain_name(server.host());
            if let Some(client) = tls.client_certificate() {
                config = config.identity(Identity::from_pem(&client.chain_pem, &client.key_pem));
            }
            endpoint = endpoint
                .tls_config_with_verifier(config, tls.verifier())
                .map_err(|error| fault(&error))?;
        }
        let (url, limits) = (server.url.clone(), health.limits(health.timeout, None));
        let connector = tower::service_fn(move |_| connect(url.clone(), limits.clone()));
        let channel = runtime.block_on(async { endpoint.connect_with_connector_lazy(connector) });

        let tool = api::ToolDetails {
            tool_name: "forge".into(),
            tool_version: env!("CARGO_PKG_VERSION").into(),
        };
        let about = api::RequestMetadata {
            tool_details: Some(tool),
            tool_invocation_id: uuid(),
            ..Default::default()
        };
        let mut metadata = MetadataMap::from_headers(server.headers.clone());
        metadata.insert_bin(
            REQUEST_METADATA,
            MetadataValue::from_bytes(&about.encode_to_vec()),
        );
        Ok(Self {
            channel,
            metadata,
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }

    pub(super) fn channel(&self) -> Channel {
        self.channel.clone()
    }

    pub(super) fn request<T>(&self, message: T, timeout: Duration) -> Request<T> {
        let mut request = Request::from_parts(self.metadata.clone(), Default::default(), message);
        // The server's deadline is a little later than forge's own, so that a timeout always shows as forge's.
        request.set_timeout(timeout + Duration::from_secs(1));
        request
    }

    /// Waits for `work`, and gives `None` if it has not ended after `timeout`.
    pub(super) fn within<T>(&self, timeout: Duration, work: impl Future<Output = T>) -> Option<T> {
        self.handle
            .block_on(async { tokio::time::timeout(timeout, work).await.ok() })
    }

    pub(super) fn wait<T>(
        &self,
        timeout: Duration,
        call: impl Future<Output = tonic::Result<T>>,
    ) -> Result<T> {
        self.answer(timeout, call)?.map_err(|status| fault(&status))
    }

    /// Like [`Connection::wait`], and leaves the status to the caller.
    pub(super) fn answer<T>(&self, timeout: Duration, call: impl Future<Output = T>) -> Result<T> {
        self.within(timeout, call)
            .ok_or_else(RemoteError::timed_out)
    }
}

/// A connection to the server, through a proxy if the environment names one.
async fn connect(url: Url, limits: Limits) -> io::Result<TokioIo<TcpStream>> {
    let tcp = tokio::task::spawn_blocking(move || forge_net::connect_tcp(&url, &limits)).await??;
    tcp.set_nonblocking(true)?;
    TcpStream::from_std(tcp).map(TokioIo::new)
}

impl Drop for Connection {
    /// The runtime is not waited for, because a pending DNS lookup must not delay the end of the build.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// A random UUID, of version 4.
pub(super) fn uuid() -> String {
    let digits = format!("{:032x}", fastrand::u128(..));
    format!(
        "{}-{}-4{}-a{}-{}",
        &digits[..8],
        &digits[8..12],
        &digits[13..16],
        &digits[17..20],
        &digits[20..]
    )
}

pub(super) fn absent_if<T>(
    code: Code,
    answer: tonic::Result<Response<T>>,
) -> tonic::Result<Option<T>> {
    match answer {
        Err(status) if status.code() == code => Ok(None),
        answer => answer.map(|response| Some(response.into_inner())),
    }
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// A status that came inside an answer. An absent one is OK.
pub(super) fn inner_status(status: Option<rpc::Status>) -> Status {
    let status = status.unwrap_or_default();
    let details = if status.details.is_empty() {
        Vec::new()
    } else {
        status.encode_to_vec()
    };
    Status::with_details(Code::from_i32(status.code), status.message, details.into())
}

/// `google.rpc.RetryInfo`, which any error may carry.
#[derive(Message)]
struct RetryInfo {
    #[prost(message, optional, tag = "1")]
    retry_delay: Option<protobuf::Duration>,
}

fn retry_delay(status: &Status) -> Option<Duration> {
    let details = rpc::Status::decode(status.details()).ok()?.details;
    let detail = details
        .iter()
        .find(|detail| detail.type_url.ends_with("/google.rpc.RetryInfo"))?;
    let delay = RetryInfo::decode(&detail.value[..]).ok()?.retry_delay?;
    Some(Duration::new(
        delay.seconds.try_into().ok()?,
        delay.nanos.try_into().ok()?,
    ))
}

/// Whether a status is how some server refuses a message or a blob for its size. The API asks for
/// INVALID_ARGUMENT, gRPC's own libraries give RESOURCE_EXHAUSTED or OUT_OF_RANGE, and proxies give HTTP's 413.
pub(super) fn may_be_too_large(status: &Status) -> bool {
    match status.code() {
        Code::InvalidArgument | Code::OutOfRange => true,
        Code::ResourceExhausted => retry_delay(status).is_none(),
        Code::Unknown | Code::Internal => status.message().contains("413"),
        _ => false,
    }
}

/// Like [`fault`], for a request about one blob or one result, whose refusal says nothing of the others.
pub(super) fn fault_of_one(status: &Status) -> RemoteError {
    let is_of_it = match status.code() {
        Code::ResourceExhausted => false,
        Code::FailedPrecondition => true,
        _ => may_be_too_large(status),
    };
    match fault(status) {
        RemoteError::Transient(what) | RemoteError::Permanent(what) if is_of_it => {
            RemoteError::Damage(what)
        }
        fault => fault,
    }
}

pub(super) fn fault(status: &Status) -> RemoteError {
    if let Some(cause) = status.source() {
        return RemoteError::Transient(format!("cannot be reached: {}", root_cause(cause)));
    }
    let text = format!("answered {:?}: {}", status.code(), status.message());
    if let Some(delay) = retry_delay(status) {
        return RemoteError::Busy(text, delay);
    }
    match status.code() {
        Code::DeadlineExceeded => RemoteError::timed_out(),
        Code::DataLoss => RemoteError::wrong_bytes(),
        Code::Unavailable
        | Code::Aborted
        | Code::Cancelled
        | Code::Internal
        | Code::ResourceExhausted
        | Code::Unknown => RemoteError::Transient(text),
        _ => RemoteError::Permanent(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_can_say_when_to_try_again() {
        let retry_delay = Some(protobuf::Duration {
            seconds: 2,
            nanos: 0,
        });
        let detail = protobuf::Any {
            type_url: "type.googleapis.com/google.rpc.RetryInfo".into(),
            value: RetryInfo { retry_delay }.encode_to_vec(),
        };
        let of = |details| {
            let code = Code::ResourceExhausted as i32;
            fault(&inner_status(Some(rpc::Status {
                code,
                message: String::new(),
                details,
            })))
        };
        assert!(
            matches!(of(vec![detail]), RemoteError::Busy(_, delay) if delay == Duration::from_secs(2))
        );
        assert!(matches!(of(Vec::new()), RemoteError::Transient(_)));
    }
}
