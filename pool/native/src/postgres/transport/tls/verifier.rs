//! Judging a server's certificate by the `sslmode`.
//!
//! Databases often have certificates that libpq takes and the web's rules do not: one that is its
//! own authority, or that has its name only as the subject's common name.

use std::sync::Arc;

use rustls::{
    DigitallySignedStruct, Error, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use x509_cert::der::Encode;

use super::{
    algorithms,
    authorities::{Authorities, contents},
    common_name,
    revocation::Revocations,
};

#[derive(Debug)]
pub(super) struct Verifier {
    /// Without any, every certificate will do.
    pub(super) authorities: Option<Arc<Authorities>>,
    pub(super) revocations: Revocations,
    pub(super) checks_name: bool,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(authorities) = &self.authorities else {
            return Ok(ServerCertVerified::assertion());
        };
        let chain = authorities.verify(own, sent, &self.revocations, &self.algorithms, now)?;
        if !common_name::has_alternative_names(&chain[0]) {
            let host = self.checks_name.then(|| name.to_str());
            common_name::verify(&chain[0], &chain[1..], host.as_deref())?;
        } else if self.checks_name {
            verify_server_name(&ParsedCertificate::try_from(own)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    /// By the key alone, which also a certificate of version 1 has.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Ok(own) = contents(own) else {
            return crypto::verify_tls12_signature(message, own, signature, &self.algorithms);
        };
        let key = &own.subject_public_key_info;
        algorithms::verify_tls12_signature(message, key, signature, &self.algorithms)?;
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match contents(own).ok().and_then(|own| own.subject_public_key_info.to_der().ok()) {
            Some(key) => crypto::verify_tls13_signature_with_raw_key(
                message,
                &key.into(),
                signature,
                &self.algorithms,
            ),
            None => crypto::verify_tls13_signature(message, own, signature, &self.algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
