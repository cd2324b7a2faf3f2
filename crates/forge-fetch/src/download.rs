//! Copies what a URL names into a file, and checks its digest.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use forge_base::Problem;
use sha2::{Digest, Sha256};
use ureq::tls::{RootCerts, TlsConfig};

const PATIENCE: Option<Duration> = Some(Duration::from_secs(60));

fn open(url: &str, base: &Path) -> Result<Box<dyn Read>, String> {
    let path = match url.split_once("://") {
        Some(("http" | "https", _)) => {
            #[allow(
                deprecated,
                reason = "ring has no post-quantum key exchange, but builds far quicker than aws-lc"
            )]
            let provider = Arc::new(rustls::crypto::ring::default_provider());
            let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider);
            let config = ureq::Agent::config_builder()
                .tls_config(tls.root_certs(RootCerts::PlatformVerifier).build())
                .user_agent(concat!("forge/", env!("CARGO_PKG_VERSION")))
                .timeout_connect(PATIENCE)
                .timeout_recv_response(PATIENCE);
            let response = config.build().new_agent().get(url).call().map_err(|error| error.to_string())?;
            return Ok(Box::new(response.into_body().into_reader()));
        }
        Some(("file", path)) => path,
        Some((scheme, _)) => return Err(format!("forge reads https, http and file addresses, not {scheme}")),
        None => url,
    };
    Ok(Box::new(File::open(base.join(path)).map_err(|error| error.to_string())?))
}

/// An unnamed file in `scratch`, read from its start. A `url` that is a relative path starts at `base`.
pub(crate) fn verified(url: &str, sha256: &str, base: &Path, scratch: &Path) -> Result<File, Problem> {
    let failed = |why: String| Problem::new(format!("cannot download {url}: {why}"));
    let (mut from, mut hasher) = (open(url, base).map_err(failed)?, Sha256::new());
    let mut copy = || -> io::Result<File> {
        let (mut file, mut buffer) = (tempfile::tempfile_in(scratch)?, vec![0; 1 << 16]);
        loop {
            let count = from.read(&mut buffer)?;
            if count == 0 {
                return file.rewind().map(|()| file);
            }
            hasher.update(&buffer[..count]);
            file.write_all(&buffer[..count])?;
        }
    };
    let file = copy().map_err(|error| failed(error.to_string()))?;
    let found: String = hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
    if found != sha256 {
        return Err(Problem::new(format!("{url} does not have the `sha256` that the manifest gives"))
            .hint(format!("expected {sha256}"))
            .hint(format!("found    {found}")));
    }
    Ok(file)
}
