// SPDX-License-Identifier: MPL-2.0

//! Which servers to trust.

use std::sync::{Arc, OnceLock};

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

use crate::hdssrc::settings::Settings;

pub(super) fn config(settings: &Settings) -> Result<ClientConfig, String> {
    #[allow(
        deprecated,
        reason = "the successor, aws-lc-rs, is a far larger C build"
    )]
    let provider = Arc::new(crypto::ring::default_provider());
    let trust = match &settings.ssl_ca_file {
        _ if !settings.ssl_strict => Trust::Anyone,
        Some(path) => read_ca_file(path, &provider)
            .map_err(|error| format!("Could not read the CA file {path}: {error}"))?,
        None => Trust::System(OnceLock::new()),
    };
    let builder =
        ClientConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| error.to_string())?.dangerous();
    Ok(builder
        .with_custom_certificate_verifier(Arc::new(CertificateVerifier { provider, trust }))
        .with_no_client_auth())
}

fn read_ca_file(
    path: &str,
    provider: &Arc<CryptoProvider>,
) -> Result<Trust, Box<dyn std::error::Error>> {
    let certificates = CertificateDer::pem_file_iter(path)?.collect::<Result<Vec<_>, _>>()?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates.iter().cloned());
    let verifier =
        WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
    Ok(Trust::File(verifier, certificates))
}

#[derive(Debug)]
enum Trust {
    /// The system's roots take long to load, so that waits for the first handshake.
    System(OnceLock<Result<rustls_platform_verifier::Verifier, Error>>),
    File(Arc<WebPkiServerVerifier>, Vec<CertificateDer<'static>>),
    Anyone,
}

impl Trust {
    /// Returns whether the user's own file of certificates has this very one.
    fn lists(&self, certificate: &CertificateDer) -> bool {
        match self {
            Self::File(_, listed) => listed.contains(certificate),
            Self::System(_) => std::env::var_os("SSL_CERT_FILE")
                .and_then(|path| CertificateDer::pem_file_iter(path).ok())
                .is_some_and(|listed| listed.flatten().any(|own| own == *certificate)),
            Self::Anyone => true,
        }
    }
}

#[derive(Debug)]
struct CertificateVerifier {
    provider: Arc<CryptoProvider>,
    trust: Trust,
}

impl ServerCertVerifier for CertificateVerifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let result = match &self.trust {
            Trust::System(verifier) => {
                let verifier = verifier
                    .get_or_init(|| rustls_platform_verifier::Verifier::new(self.provider.clone()));
                verifier
                    .as_ref()
                    .map_err(Error::clone)?
                    .verify_server_cert(own, chain, name, ocsp, now)
            }
            Trust::File(verifier, _) => verifier.verify_server_cert(own, chain, name, ocsp, now),
            Trust::Anyone => Ok(ServerCertVerified::assertion()),
        };
        match result {
            // `openssl req -x509` marks a self-signed certificate as an authority, and the verifier
            // refuses those for servers, after it has checked their dates.
            Err(Error::InvalidCertificate(CertificateError::Other(_))) if self.trust.lists(own) => {
                rustls::client::verify_server_name(&ParsedCertificate::try_from(own)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            result => result,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.ignore_unless_strict(crypto::verify_tls12_signature(
            message,
            certificate,
            signature,
            &self.provider.signature_verification_algorithms,
        ))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.ignore_unless_strict(crypto::verify_tls13_signature(
            message,
            certificate,
            signature,
            &self.provider.signature_verification_algorithms,
        ))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider
            .signature_verification_algorithms
            .supported_schemes()
    }
}

impl CertificateVerifier {
    /// Accepts any signature without `ssl-strict`, as old servers have unparsable certificates.
    fn ignore_unless_strict(
        &self,
        result: Result<HandshakeSignatureValid, Error>,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.trust {
            Trust::Anyone => Ok(HandshakeSignatureValid::assertion()),
            _ => result,
        }
    }
}
