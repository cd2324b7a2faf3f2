//! A server that answers GET, HEAD and PUT.

use std::io::{ErrorKind, Read};
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ureq::http::{Method, Request, Response, StatusCode};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body, Error};

use super::plain::Shelves;
use crate::address::Server;
use crate::blob::Blob;
use crate::health::{Fault, Result};
use crate::tls::Authorities;

const IDLE_CONNECTIONS: usize = 128;

pub(crate) struct Http {
    server: Server,
    authorities: Authorities,
    agent: OnceLock<Agent>,
}

fn fault(error: Error) -> Fault {
    match error {
        Error::Timeout(_) => Fault::late(),
        Error::Io(error) if error.kind() == ErrorKind::TimedOut => Fault::late(),
        // This is how a certificate that is not trusted arrives.
        Error::Io(error) if error.kind() == ErrorKind::InvalidData => {
            Fault::Lasting(format!("cannot be reached: {error}"))
        }
        Error::Io(error) => Fault::Passing(format!("cannot be reached: {error}")),
        error => Fault::Passing(format!("cannot be reached: {error}")),
    }
}

fn refusal(status: StatusCode) -> Fault {
    let text = format!("answered {status}");
    if matches!(status.as_u16(), 408 | 429 | 500 | 502..=504) {
        Fault::Passing(text)
    } else {
        Fault::Lasting(text)
    }
}

impl Http {
    pub(crate) fn new(server: Server, authorities: Authorities) -> Self {
        Self { server, authorities, agent: OnceLock::new() }
    }

    /// It follows no redirect, which would take the headers to another host.
    fn start(&self) -> Agent {
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .max_redirects_will_error(false)
            .user_agent(concat!("forge/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .max_idle_connections(IDLE_CONNECTIONS)
            .max_idle_connections_per_host(IDLE_CONNECTIONS);
        let host = self.server.host();
        if host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback()) {
            config = config.proxy(None);
        }
        if self.server.is_secure() {
            let roots = self.authorities.with_the_systems();
            let roots: Vec<_> = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
            let tls = TlsConfig::builder()
                .unversioned_rustls_crypto_provider(Arc::new(crate::tls::provider()))
                .root_certs(RootCerts::Specific(roots.into()));
            config = config.tls_config(tls.build());
        }
        config.build().new_agent()
    }

    /// Gives `None` for 404.
    fn send(
        &self,
        method: Method,
        (shelf, name): (&str, Blob),
        body: impl AsSendBody,
        patience: Duration,
    ) -> Result<Option<Response<Body>>> {
        let Server { origin, path, query, headers, .. } = &self.server;
        let url = format!("{}{path}/{shelf}/{name}{query}", origin.to_string().trim_end_matches('/'));
        let request = Request::builder().method(method).uri(url).body(body);
        let mut request = request.map_err(|_| Fault::Lasting("has an address that is too long".into()))?;
        request.headers_mut().clone_from(headers);
        let agent = self.agent.get_or_init(|| self.start());
        let request = agent.configure_request(request).timeout_global(Some(patience)).build();
        let mut response = agent.run(request).map_err(fault)?;
        if response.status().is_success() {
            return Ok(Some(response));
        }
        discard(&mut response);
        if response.status() == StatusCode::NOT_FOUND { Ok(None) } else { Err(refusal(response.status())) }
    }
}

/// A connection is used again only once its answer has been read.
fn discard(response: &mut Response<Body>) {
    _ = std::io::copy(&mut response.body_mut().as_reader().take(64 << 10), &mut std::io::sink());
}

impl Shelves for Http {
    fn get(&self, shelf: &str, name: Blob, limit: u64, patience: Duration) -> Result<Option<Vec<u8>>> {
        let Some(mut response) = self.send(Method::GET, (shelf, name), (), patience)? else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        response
            .body_mut()
            .as_reader()
            .take(limit)
            .read_to_end(&mut bytes)
            .map_err(|error| fault(error.into()))?;
        Ok(Some(bytes))
    }

    fn has(&self, shelf: &str, name: Blob, patience: Duration) -> Result<bool> {
        Ok(self.send(Method::HEAD, (shelf, name), (), patience)?.as_mut().map(discard).is_some())
    }

    fn put(&self, shelf: &str, name: Blob, bytes: &Arc<Vec<u8>>, patience: Duration) -> Result<()> {
        let response = self.send(Method::PUT, (shelf, name), &bytes[..], patience)?;
        discard(&mut response.ok_or_else(|| refusal(StatusCode::NOT_FOUND))?);
        Ok(())
    }
}
