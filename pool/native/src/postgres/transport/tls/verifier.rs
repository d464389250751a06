//! Judging a server's certificate by the `sslmode`.
//!
//! Databases often have certificates that libpq takes and the web's rules do not: one that is its
//! own authority, or that has its name only as the subject's common name.

use std::sync::Arc;

use rustls::{
    CertificateError, DigitallySignedStruct, Error, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use x509_cert::{
    Certificate, TbsCertificate,
    der::{
        Decode, Encode,
        oid::db::{rfc4519::COMMON_NAME, rfc5280::ID_CE_SUBJECT_ALT_NAME},
    },
};

#[derive(Debug)]
pub(super) struct Authorities {
    pub(super) chains: Arc<WebPkiServerVerifier>,
    pub(super) listed: Vec<CertificateDer<'static>>,
}

#[derive(Debug)]
pub(super) struct Verifier {
    /// Without any, every certificate will do.
    pub(super) authorities: Option<Authorities>,
    pub(super) checks_name: bool,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(Authorities { chains, listed }) = &self.authorities else {
            return Ok(ServerCertVerified::assertion());
        };
        let checked = if listed.contains(own) {
            check_dates(own, now)?;
            ParsedCertificate::try_from(own).and_then(|own| verify_server_name(&own, name))
        } else {
            // This looks at the name last, so an error about it means that the chain is good.
            chains.verify_server_cert(own, intermediates, name, ocsp, now).map(drop)
        };
        match checked {
            Err(error) if is_about_the_name(&error) => {
                if self.checks_name && !has_common_name(own, &name.to_str()) {
                    return Err(error);
                }
            }
            Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
                return Err(Error::General(
                    "the server's certificate is from an unknown authority; \
                     name that authority's certificate with `sslrootcert`"
                        .to_owned(),
                ));
            }
            checked => checked?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, own, signature, &self.algorithms)
    }

    /// By the key alone, which also a certificate of version 1 has.
    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match contents(own).and_then(|own| own.subject_public_key_info.to_der().ok()) {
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

fn contents(certificate: &CertificateDer<'_>) -> Option<TbsCertificate> {
    Certificate::from_der(certificate).ok().map(|it| it.tbs_certificate)
}

fn check_dates(certificate: &CertificateDer<'_>, now: UnixTime) -> Result<(), CertificateError> {
    let validity = contents(certificate).ok_or(CertificateError::BadEncoding)?.validity;
    match now.as_secs() {
        now if now < validity.not_before.to_unix_duration().as_secs() => {
            Err(CertificateError::NotValidYet)
        }
        now if now > validity.not_after.to_unix_duration().as_secs() => {
            Err(CertificateError::Expired)
        }
        _ => Ok(()),
    }
}

fn is_about_the_name(error: &Error) -> bool {
    use CertificateError::{NotValidForName, NotValidForNameContext};
    matches!(error, Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }))
}

/// The common name counts only where there are no alternative names.
fn has_common_name(certificate: &CertificateDer<'_>, host: &str) -> bool {
    let Some(TbsCertificate { subject, extensions, .. }) = contents(certificate) else {
        return false;
    };
    if extensions.iter().flatten().any(|it| it.extn_id == ID_CE_SUBJECT_ALT_NAME) {
        return false;
    }
    let name = subject.0.iter().flat_map(|part| part.0.iter()).find(|it| it.oid == COMMON_NAME);
    name.is_some_and(|name| match (name.value.value(), host.split_once('.')) {
        ([b'*', b'.', domain @ ..], Some((_, rest))) => {
            domain.eq_ignore_ascii_case(rest.as_bytes())
        }
        (name, _) => name.eq_ignore_ascii_case(host.as_bytes()),
    })
}
