//! A server that answers GET, HEAD and PUT.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::time::{Duration, Instant};

use forge_net::http::{Method, StatusCode};
use forge_net::{Client, Response, Tls};

use super::plain::Shelves;
use crate::address::Server;
use crate::blob::Blob;
use crate::health::{Fault, Health, Result};

/// It follows no redirect, which would take the headers to another host.
pub(crate) struct Http {
    server: Server,
    client: Client,
    health: Arc<Health>,
}

fn fault(error: io::Error) -> Fault {
    match error.kind() {
        ErrorKind::TimedOut => Fault::late(),
        _ if forge_net::is_passing(&error) => Fault::Passing(format!("cannot be reached: {error}")),
        _ => Fault::Lasting(format!("cannot be reached: {error}")),
    }
}

/// With `is_of_one_file`, the status says nothing of what the server would do with other files.
fn refusal(mut response: Response<'_>, is_of_one_file: bool) -> Fault {
    response.discard();
    let text = format!("answered {}", response.status);
    match (response.is_passing_fault(), response.retry_after()) {
        (true, Some(pause)) => Fault::Busy(text, pause),
        (true, None) => Fault::Passing(text),
        _ if is_of_one_file => Fault::Damage(text),
        _ => Fault::Lasting(text),
    }
}

impl Http {
    pub(crate) fn new(server: Server, tls: Tls, health: Arc<Health>) -> Self {
        Self { server, client: Client::new(tls), health }
    }

    fn send(
        &self,
        method: Method,
        (shelf, name): (&str, Blob),
        body: Option<&[u8]>,
        patience: Duration,
    ) -> Result<Response<'_>> {
        let Server { url, path, query, headers, .. } = &self.server;
        let url = url.with_target(&format!("{path}/{shelf}/{name}{query}"));
        let url = url.ok_or_else(|| Fault::Lasting("has an address that is too long".into()))?;
        let limits = self.health.limits(patience, Some(Instant::now() + patience));
        self.client.send(method, &url, headers, body, &limits).map_err(fault)
    }
}

impl Shelves for Http {
    fn get(&self, shelf: &str, name: Blob, limit: u64, patience: Duration) -> Result<Option<Vec<u8>>> {
        let mut response = self.send(Method::GET, (shelf, name), None, patience)?;
        if response.status == StatusCode::NOT_FOUND {
            response.discard();
            return Ok(None);
        }
        if !response.status.is_success() {
            // A file is asked for only after a lookup has succeeded.
            return Err(refusal(response, shelf == "cas"));
        }
        let mut bytes = Vec::new();
        response.take(limit).read_to_end(&mut bytes).map_err(fault)?;
        Ok(Some(bytes))
    }

    /// A server may lack HEAD, or not allow it. The upload that follows shows what it really takes.
    fn has(&self, shelf: &str, name: Blob, patience: Duration) -> Result<bool> {
        let response = self.send(Method::HEAD, (shelf, name), None, patience)?;
        if response.is_passing_fault() {
            Err(refusal(response, false))
        } else {
            Ok(response.status.is_success())
        }
    }

    fn put(&self, shelf: &str, name: Blob, bytes: &Arc<Vec<u8>>, patience: Duration) -> Result<()> {
        let mut response = self.send(Method::PUT, (shelf, name), Some(bytes), patience)?;
        if response.status.is_success() {
            response.discard();
            return Ok(());
        }
        // For a file over their limits nginx answers 413, and bazel-remote 400 or 507.
        let is_of_one_file =
            matches!(response.status.as_u16(), 400 | 409 | 412 | 413 | 415 | 422 | 423 | 507);
        Err(refusal(response, is_of_one_file))
    }
}
