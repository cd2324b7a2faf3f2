//! The certificate authorities that a server's certificate is checked against.

use std::path::Path;

use forge_base::Problem;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds far quicker than aws-lc")]
pub(crate) fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// The private ones, which are trusted beside the system's.
#[derive(Clone, Default)]
pub(crate) struct Authorities(Vec<CertificateDer<'static>>);

impl Authorities {
    pub(crate) fn read(path: &Path) -> Result<Self, Problem> {
        let text = std::fs::read(path).map_err(|error| Problem::io("read the certificate", path, &error))?;
        let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&text).collect();
        found.ok().filter(|found| !found.is_empty()).map(Self).ok_or_else(|| {
            Problem::new(format!("{} holds no certificate", path.display()))
                .hint("it must be a PEM file, with a line `-----BEGIN CERTIFICATE-----`")
        })
    }

    pub(crate) fn with_the_systems(&self) -> Vec<CertificateDer<'static>> {
        [rustls_native_certs::load_native_certs().certs, self.0.clone()].concat()
    }
}
