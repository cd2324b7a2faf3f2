//! Connects forge to a server: addresses, proxies, TLS and HTTP/1.1. It knows nothing of what is sent.
//!
//! Two rules hold for every caller. No connection can be made or used without [`Limits`], so each
//! wait has a time limit and ends when the caller says so. No error and no `Display` here holds a
//! login, a path or a query, so none can show a credential.
//!
//! The HTTP client is a thin blocking loop around `ureq-proto`. `ureq` itself was rejected because it
//! tunnels plain HTTP through proxies, takes no certificate verifier, and cannot be interrupted.

mod client;
mod connect;
mod dial;
mod proxy;
mod secrets;
mod socket;
mod tls;
mod tunnel;
mod url;

pub use client::{Client, Response};
pub use connect::connect_tcp;
pub use proxy::proxy_secrets;
pub use secrets::{Secrets, unescape, without_credentials};
pub use socket::{Limits, is_transient};
pub use tls::{ClientCertificate, Tls, provider};
pub use ureq_proto::http;
pub use url::Url;
