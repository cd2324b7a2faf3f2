//! Sets up TLS: which servers' certificates forge trusts, and which certificate it shows as a client.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use forge_base::Problem;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, Error, RootCertStore,
    SignatureScheme, StreamOwned,
};

use crate::socket::Stream;

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds far quicker than aws-lc"
)]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// The TLS settings. By default the system's authorities are trusted. They are read at the first connection.
#[derive(Clone, Default)]
pub struct Tls {
    trusted: Vec<CertificateDer<'static>>,
    client: Option<ClientCertificate>,
    verifier: Arc<OnceLock<Arc<Verifier>>>,
    config: OnceLock<Result<Arc<ClientConfig>, Error>>,
}

/// A certificate that identifies forge to a server. It has no `Debug`, because it holds a private key.
#[derive(Clone)]
pub struct ClientCertificate {
    pub chain_pem: Vec<u8>,
    pub key_pem: Vec<u8>,
    certified: Arc<CertifiedKey>,
}

/// A PEM file's bytes, and its certificates, of which there must be one at least.
fn read_certificates(path: &Path) -> Result<(Vec<u8>, Vec<CertificateDer<'static>>), Problem> {
    let text =
        std::fs::read(path).map_err(|error| Problem::io("read the certificate", path, &error))?;
    match CertificateDer::pem_slice_iter(&text).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => Ok((text, found)),
        _ => Err(
            Problem::new(format!("{} holds no certificate", path.display()))
                .hint("it must be a PEM file, with a line `-----BEGIN CERTIFICATE-----`"),
        ),
    }
}

impl Tls {
    /// Also trusts the authorities, or the servers' own certificates, in a PEM file.
    pub fn trusting(path: &Path) -> Result<Self, Problem> {
        Ok(Self {
            trusted: read_certificates(path)?.1,
            ..Self::default()
        })
    }

    /// Shows this certificate to a server that asks for one. The two files may be the same.
    pub fn with_client_certificate(self, certificate: &Path, key: &Path) -> Result<Self, Problem> {
        let (chain_pem, chain) = read_certificates(certificate)?;
        let key_pem =
            std::fs::read(key).map_err(|error| Problem::io("read the key", key, &error))?;
        let private = PrivateKeyDer::from_pem_slice(&key_pem).map_err(|_| {
            Problem::new(format!("{} holds no private key", key.display()))
                .hint("the key must be in a PEM file, and must not be encrypted")
        })?;
        let certified = CertifiedKey::from_der(chain, private, &provider()).map_err(|error| {
            let (key, certificate) = (key.display(), certificate.display());
            match error {
                Error::InconsistentKeys(_) => {
                    Problem::new(format!("{key} is not the key of {certificate}"))
                }
                _ => Problem::new(format!(
                    "cannot use {certificate} with the key {key}: {error}"
                ))
                .hint("forge takes X.509 version 3 certificates, with RSA, ECDSA or Ed25519 keys"),
            }
        })?;
        let client = Some(ClientCertificate {
            chain_pem,
            key_pem,
            certified: Arc::new(certified),
        });
        Ok(Self {
            client,
            config: OnceLock::new(),
            ..self
        })
    }

    pub fn client_certificate(&self) -> Option<&ClientCertificate> {
        self.client.as_ref()
    }

    pub(crate) fn without_client_certificate(&self) -> Self {
        Self {
            client: None,
            config: OnceLock::new(),
            ..self.clone()
        }
    }

    pub fn verifier(&self) -> Arc<dyn ServerCertVerifier> {
        let load = || {
            let trusted = [
                rustls_native_certs::load_native_certs().certs,
                self.trusted.clone(),
            ]
            .concat();
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(trusted.iter().cloned());
            Arc::new(Verifier {
                roots,
                trusted,
                algorithms: provider().signature_verification_algorithms,
            })
        };
        self.verifier.get_or_init(load).clone()
    }

    fn config(&self) -> Result<Arc<ClientConfig>, Error> {
        let builder = ClientConfig::builder_with_provider(Arc::new(provider()))
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier());
        Ok(Arc::new(match &self.client {
            Some(client) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(
                client.certified.clone(),
            ))),
            None => builder.with_no_client_auth(),
        }))
    }

    pub(crate) fn wrap(
        &self,
        mut stream: Box<dyn Stream>,
        host: &str,
    ) -> io::Result<Box<dyn Stream>> {
        let invalid = |error: Error| io::Error::new(ErrorKind::InvalidData, error);
        let config = self
            .config
            .get_or_init(|| self.config())
            .clone()
            .map_err(invalid)?;
        let name = ServerName::try_from(host.to_owned())
            .map_err(|error| io::Error::new(ErrorKind::InvalidInput, error))?;
        let mut connection = ClientConnection::new(config, name).map_err(invalid)?;
        connection.complete_io(&mut stream)?;
        Ok(Box::new(StreamOwned::new(connection, stream)))
    }
}

/// The usual check of a chain, which also accepts a server whose own certificate is one of the trusted.
/// `openssl req -x509` marks such a certificate as an authority, and rustls alone would refuse it for that.
#[derive(Debug)]
struct Verifier {
    roots: RootCertStore,
    trusted: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

/// webpki checks a certificate's dates first, so after either of these errors it is known to be current.
fn lacks_only_an_issuer(error: &Error) -> bool {
    match error {
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => true,
        Error::InvalidCertificate(CertificateError::Other(other)) => {
            matches!(
                other.0.downcast_ref(),
                Some(webpki::Error::CaUsedAsEndEntity)
            )
        }
        _ => false,
    }
}

/// Whether a certificate has no alternative names, and has `name` as its common name, which curl accepts.
fn has_only_common_name(certificate: &CertificateDer<'_>, name: &ServerName<'_>) -> bool {
    const COMMON_NAME: [u8; 5] = [0x06, 0x03, 0x55, 0x04, 0x03];
    const ALTERNATIVE_NAMES: [u8; 5] = [0x06, 0x03, 0x55, 0x1d, 0x11];
    let Ok(parsed) = webpki::EndEntityCert::try_from(certificate) else {
        return false;
    };
    let (subject, name) = (parsed.subject(), name.to_str());
    // After the identifier come the string's type, its length and its text.
    let is_it = |field: &[u8]| {
        field.starts_with(&COMMON_NAME)
            && usize::from(field[6]) == name.len()
            && field[7..].eq_ignore_ascii_case(name.as_bytes())
    };
    !certificate
        .windows(5)
        .any(|bytes| bytes == ALTERNATIVE_NAMES)
        && subject.windows(7 + name.len()).any(is_it)
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = ParsedCertificate::try_from(own)?;
        let is_trusted = self.trusted.iter().any(|trusted| trusted == own);
        let algorithms = self.algorithms.all;
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            algorithms,
        ) {
            Ok(()) => {}
            Err(error) if !lacks_only_an_issuer(&error) => return Err(error),
            Err(_) if is_trusted => {}
            Err(_) => return Err(CertificateError::UnknownIssuer.into()),
        }
        if !(is_trusted && has_only_common_name(own, name)) {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
