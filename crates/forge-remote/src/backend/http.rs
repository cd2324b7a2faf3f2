//! A cache backend for an HTTP server that answers GET, HEAD and PUT.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::time::{Duration, Instant};

use forge_net::http::{Method, StatusCode};
use forge_net::{Client, Response, Tls};

use super::files::FileStore;
use crate::address::Server;
use crate::blob::Blob;
use crate::health::{Health, RemoteError, Result};

/// The client follows no redirect, because that would send the headers to another host.
pub(crate) struct Http {
    server: Server,
    client: Client,
    health: Arc<Health>,
}

fn fault(error: io::Error) -> RemoteError {
    match error.kind() {
        ErrorKind::TimedOut => RemoteError::timed_out(),
        _ if forge_net::is_transient(&error) => {
            RemoteError::Transient(format!("cannot be reached: {error}"))
        }
        _ => RemoteError::Permanent(format!("cannot be reached: {error}")),
    }
}

/// Turns an error response into a fault. `is_of_one_file` means that the server may still serve other files.
fn refusal(mut response: Response<'_>, is_of_one_file: bool) -> RemoteError {
    response.discard();
    let text = format!("answered {}", response.status);
    match (response.is_transient_error(), response.retry_after()) {
        (true, Some(pause)) => RemoteError::Busy(text, pause),
        (true, None) => RemoteError::Transient(text),
        _ if is_of_one_file => RemoteError::Damage(text),
        _ => RemoteError::Permanent(text),
    }
}

impl Http {
    pub(crate) fn new(server: Server, tls: Tls, health: Arc<Health>) -> Self {
        Self {
            server,
            client: Client::new(tls),
            health,
        }
    }

    fn send(
        &self,
        method: Method,
        (table, name): (&str, Blob),
        body: Option<&[u8]>,
        timeout: Duration,
    ) -> Result<Response<'_>> {
        let Server {
            url,
            path,
            query,
            headers,
            ..
        } = &self.server;
        let url = url.with_target(&format!("{path}/{table}/{name}{query}"));
        let url =
            url.ok_or_else(|| RemoteError::Permanent("has an address that is too long".into()))?;
        let limits = self.health.limits(timeout, Some(Instant::now() + timeout));
        self.client
            .send(method, &url, headers, body, &limits)
            .map_err(fault)
    }
}

impl FileStore for Http {
    fn get(
        &self,
        table: &str,
        name: Blob,
        limit: u64,
        timeout: Duration,
    ) -> Result<Option<Vec<u8>>> {
        let mut response = self.send(Method::GET, (table, name), None, timeout)?;
        if response.status == StatusCode::NOT_FOUND {
            response.discard();
            return Ok(None);
        }
        if !response.status.is_success() {
            // A file is requested only after a lookup has succeeded, so this error concerns that file alone.
            return Err(refusal(response, table == "cas"));
        }
        let mut bytes = Vec::new();
        response
            .take(limit)
            .read_to_end(&mut bytes)
            .map_err(fault)?;
        Ok(Some(bytes))
    }

    /// A server may not support or allow HEAD. The file then counts as missing, and the upload shows what it accepts.
    fn has(&self, table: &str, name: Blob, timeout: Duration) -> Result<bool> {
        let response = self.send(Method::HEAD, (table, name), None, timeout)?;
        if response.is_transient_error() {
            Err(refusal(response, false))
        } else {
            Ok(response.status.is_success())
        }
    }

    fn put(&self, table: &str, name: Blob, bytes: &Arc<Vec<u8>>, timeout: Duration) -> Result<()> {
        let mut response = self.send(Method::PUT, (table, name), Some(bytes), timeout)?;
        if response.status.is_success() {
            response.discard();
            return Ok(());
        }
        // For a file over their limits nginx answers 413, and bazel-remote 400 or 507.
        let is_of_one_file = matches!(
            response.status.as_u16(),
            400 | 409 | 412 | 413 | 415 | 422 | 423 | 507
        );
        Err(refusal(response, is_of_one_file))
    }
}
