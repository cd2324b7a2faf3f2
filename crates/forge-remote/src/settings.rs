//! The user's settings for the remote servers. They do not implement `Debug`, because they hold secrets.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

pub struct ServerSettings {
    /// A URL or an absolute folder.
    pub cache: Option<String>,
    pub exec: Option<String>,
    /// Nothing is stored in the cache.
    pub read_only: bool,
    /// Compiles in flight on workers.
    pub jobs: usize,
    pub instance: Option<String>,
    pub platform: BTreeMap<String, String>,
    pub token: Option<String>,
    pub headers: Vec<(String, String)>,
    /// A PEM file of authorities, or of a server's own certificate, to trust beside the system's.
    pub ca: Option<PathBuf>,
    /// How long a small request may take. Every other bound is a multiple of it.
    pub timeout: Duration,
}
