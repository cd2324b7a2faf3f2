//! One connection, the thread that drives it, and what gRPC's status codes mean to forge.

use std::error::Error;
use std::time::Duration;

use bazel_remote_apis::google::{protobuf, rpc};
use prost::Message;
use tokio::runtime::{Builder, Handle, Runtime};
use tonic::metadata::{MetadataMap, MetadataValue};
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Request, Response, Status};

use crate::address::Server;
use crate::api;
use crate::health::{Fault, Result};
use crate::tls::Authorities;

const REQUEST_METADATA: &str = "build.bazel.remote.execution.v2.requestmetadata-bin";

pub(super) struct Link {
    /// It connects again by itself after a break.
    channel: Channel,
    metadata: MetadataMap,
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Link {
    pub(super) fn open(server: &Server, authorities: &Authorities, timeout: Duration) -> Result<Self> {
        let fault = |error: &dyn Error| Fault::Lasting(format!("cannot be reached: {}", root_cause(error)));
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime.map_err(|error| fault(&error))?;
        let mut endpoint = Endpoint::from(server.origin.clone())
            .connect_timeout(timeout)
            .initial_stream_window_size(8 << 20)
            .initial_connection_window_size(32 << 20);
        if server.is_secure() {
            let mut roots = rustls::RootCertStore::empty();
            roots.add_parsable_certificates(authorities.with_the_systems());
            // Another crate may bring a second provider, and then rustls will not choose by itself.
            _ = crate::tls::provider().install_default();
            let tls = ClientTlsConfig::new().trust_anchors(roots.roots).domain_name(server.host());
            endpoint = endpoint.tls_config(tls).map_err(|error| fault(&error))?;
        }
        let channel = runtime.block_on(async { endpoint.connect_lazy() });

        let tool =
            api::ToolDetails { tool_name: "forge".into(), tool_version: env!("CARGO_PKG_VERSION").into() };
        let about = api::RequestMetadata {
            tool_details: Some(tool),
            tool_invocation_id: uuid(),
            ..Default::default()
        };
        let mut metadata = MetadataMap::from_headers(server.headers.clone());
        metadata.insert_bin(REQUEST_METADATA, MetadataValue::from_bytes(&about.encode_to_vec()));
        Ok(Self { channel, metadata, handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    pub(super) fn channel(&self) -> Channel {
        self.channel.clone()
    }

    pub(super) fn request<T>(&self, message: T, patience: Duration) -> Request<T> {
        let mut request = Request::from_parts(self.metadata.clone(), Default::default(), message);
        // A moment later than forge's own bound, so that lateness has one way of showing.
        request.set_timeout(patience + Duration::from_secs(1));
        request
    }

    /// `None` if `work` has not ended after `patience`.
    pub(super) fn within<T>(&self, patience: Duration, work: impl Future<Output = T>) -> Option<T> {
        self.handle.block_on(async { tokio::time::timeout(patience, work).await.ok() })
    }

    pub(super) fn wait<T>(
        &self,
        patience: Duration,
        call: impl Future<Output = tonic::Result<T>>,
    ) -> Result<T> {
        self.within(patience, call).ok_or_else(Fault::late)?.map_err(|status| fault(&status))
    }
}

impl Drop for Link {
    /// A name that is still being resolved must not hold up the end of the build.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// A random UUID, of version 4.
pub(super) fn uuid() -> String {
    let digits = format!("{:032x}", fastrand::u128(..));
    format!("{}-{}-4{}-a{}-{}", &digits[..8], &digits[8..12], &digits[13..16], &digits[17..20], &digits[20..])
}

pub(super) fn absent_if<T>(code: Code, answer: tonic::Result<Response<T>>) -> tonic::Result<Option<T>> {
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
    let details = if status.details.is_empty() { Vec::new() } else { status.encode_to_vec() };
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
    let detail = details.iter().find(|detail| detail.type_url.ends_with("/google.rpc.RetryInfo"))?;
    let delay = RetryInfo::decode(&detail.value[..]).ok()?.retry_delay?;
    Some(Duration::new(delay.seconds.try_into().ok()?, delay.nanos.try_into().ok()?))
}

pub(super) fn fault(status: &Status) -> Fault {
    if let Some(cause) = status.source() {
        return Fault::Passing(format!("cannot be reached: {}", root_cause(cause)));
    }
    let text = format!("answered {:?}: {}", status.code(), status.message());
    if let Some(delay) = retry_delay(status) {
        return Fault::Busy(text, delay);
    }
    match status.code() {
        Code::DeadlineExceeded => Fault::late(),
        Code::DataLoss => Fault::wrong_bytes(),
        Code::Unavailable
        | Code::Aborted
        | Code::Cancelled
        | Code::Internal
        | Code::ResourceExhausted
        | Code::Unknown => Fault::Passing(text),
        _ => Fault::Lasting(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_can_say_when_to_try_again() {
        let retry_delay = Some(protobuf::Duration { seconds: 2, nanos: 0 });
        let detail = protobuf::Any {
            type_url: "type.googleapis.com/google.rpc.RetryInfo".into(),
            value: RetryInfo { retry_delay }.encode_to_vec(),
        };
        let of = |details| {
            let code = Code::ResourceExhausted as i32;
            fault(&inner_status(Some(rpc::Status { code, message: String::new(), details })))
        };
        assert!(matches!(of(vec![detail]), Fault::Busy(_, delay) if delay == Duration::from_secs(2)));
        assert!(matches!(of(Vec::new()), Fault::Passing(_)));
    }
}
