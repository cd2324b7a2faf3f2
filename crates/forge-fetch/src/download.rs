//! Copies what an address names into a file, and checks its digest.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};

use forge_base::Problem;
use forge_net::http::{HeaderMap, Method, header};
use forge_net::{Client, Limits, Tls, Url};
use sha2::{Digest, Sha256};

use crate::SourceAddress;
use crate::retry::{FetchError, POLL, Transfer};

const MAX_REDIRECTS: usize = 20;

struct Download {
    /// The content, rewound to its start.
    file: File,
    sha256: String,
}

fn network_fault(error: io::Error) -> FetchError {
    match error.kind() {
        ErrorKind::TimedOut => FetchError::Stalled,
        _ if forge_net::is_transient(&error) => {
            FetchError::Transient(Problem::new(error.to_string()), None)
        }
        _ => FetchError::Permanent(Problem::new(error.to_string())),
    }
}

fn store(
    mut from: impl Read,
    scratch: &Path,
    read_fault: fn(io::Error) -> FetchError,
) -> Result<Download, FetchError> {
    let (mut file, mut hasher) = (tempfile::tempfile_in(scratch)?, Sha256::new());
    let mut buffer = vec![0; 1 << 16];
    loop {
        let count = from.read(&mut buffer).map_err(read_fault)?;
        if count == 0 {
            file.rewind()?;
            let digest = hasher.finalize();
            let sha256 = digest.iter().map(|byte| format!("{byte:02x}")).collect();
            return Ok(Download { file, sha256 });
        }
        hasher.update(&buffer[..count]);
        file.write_all(&buffer[..count])?;
    }
}

fn get(
    client: &Client,
    mut url: Url,
    limits: &Limits,
    scratch: &Path,
) -> Result<Download, FetchError> {
    for _ in 0..=MAX_REDIRECTS {
        let mut response = client
            .send(Method::GET, &url, &HeaderMap::new(), None, limits)
            .map_err(network_fault)?;
        if response.status.is_success() {
            return store(response, scratch, network_fault);
        }
        let refusal = Problem::new(format!("the server answered {}", response.status));
        if response.is_transient_error() {
            return Err(FetchError::Transient(refusal, response.retry_after()));
        }
        let location = match response.headers.get(header::LOCATION) {
            Some(location) if response.status.is_redirection() => {
                String::from_utf8_lossy(location.as_bytes())
            }
            _ => return Err(refusal.into()),
        };
        url = url.join(&location).ok_or_else(|| {
            Problem::new("the server redirects to what is not an http or https address")
        })?;
        response.discard();
    }
    Err(Problem::new(format!("it is redirected more than {MAX_REDIRECTS} times")).into())
}

/// Downloads `url` on a thread of its own, while the calling thread checks for Ctrl-C.
fn download(url: &Url, scratch: &Path, transfer: &Transfer<'_>) -> Result<Download, FetchError> {
    let (client, stop) = (
        &Client::new(Tls::default()),
        Arc::new(AtomicBool::new(false)),
    );
    let is_stopped = stop.clone();
    let limits = &Limits {
        idle: transfer.timeout,
        deadline: None,
        stop: Arc::new(move || is_stopped.load(Relaxed)),
    };
    transfer.retry(|| {
        std::thread::scope(|scope| {
            let (sender, result) = mpsc::channel();
            std::thread::Builder::new().spawn_scoped(scope, move || {
                _ = sender.send(get(client, url.clone(), limits, scratch))
            })?;
            loop {
                match result.recv_timeout(POLL) {
                    Ok(result) => return result,
                    Err(RecvTimeoutError::Timeout) => {
                        if (transfer.is_interrupted)() {
                            stop.store(true, Relaxed);
                        }
                    }
                    Err(RecvTimeoutError::Disconnected) => return Err(FetchError::Interrupted),
                }
            }
        })
    })
}

/// Returns the path of a `file:` URL. A name with a `%` is taken literally if such a file exists, and is otherwise
/// percent-decoded.
fn file_of_url(rest: &str, base: &Path) -> PathBuf {
    let path = rest
        .strip_prefix("localhost")
        .filter(|path| path.starts_with('/'))
        .unwrap_or(rest);
    let written = base.join(path);
    if written.exists() {
        written
    } else {
        base.join(forge_net::unescape(path))
    }
}

/// Downloads `address` to an unnamed file in `scratch`, checks its digest, and returns it rewound. An address that is a
/// relative path starts at `base`.
pub(crate) fn verified(
    address: &SourceAddress,
    sha256: &str,
    base: &Path,
    scratch: &Path,
    transfer: &Transfer<'_>,
) -> Result<File, FetchError> {
    let text = address.expose();
    let Download {
        file,
        sha256: found,
    } = match text.split_once("://") {
        None => store(File::open(base.join(text))?, scratch, FetchError::from)?,
        Some(("file", rest)) => store(
            File::open(file_of_url(rest, base))?,
            scratch,
            FetchError::from,
        )?,
        Some(_) => {
            let url = Url::parse(text).ok_or_else(|| {
                Problem::new("it is not a valid https, http or file address")
                    .hint("in a password, write `/` as %2F, `?` as %3F and `#` as %23")
            })?;
            download(&url, scratch, transfer)?
        }
    };
    if found != sha256 {
        return Err(
            Problem::new("it does not have the `sha256` that the manifest gives")
                .hint(format!("expected {sha256}"))
                .hint(format!("found    {found}"))
                .into(),
        );
    }
    Ok(file)
}
