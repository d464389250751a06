//! Signatures that libpq checks and rustls alone does not: by a P-521 key, which ring lacks, and by
//! the key of a version 1 certificate.

use std::sync::LazyLock;

use p521::ecdsa::{Signature, VerifyingKey, signature::hazmat::PrehashVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, SignatureScheme,
    crypto::{CryptoProvider, WebPkiSupportedAlgorithms, ring},
    pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id},
};
use sha2::{Digest, Sha256, Sha384, Sha512};
use x509_cert::{der::EncodeValue, spki::SubjectPublicKeyInfoOwned};

type Algorithm = &'static dyn SignatureVerificationAlgorithm;

/// ECDSA on P-521, by its hash.
#[derive(Debug)]
enum P521 {
    Sha256,
    Sha384,
    Sha512,
}

impl SignatureVerificationAlgorithm for P521 {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let hash = match self {
            Self::Sha256 => Sha256::digest(message).to_vec(),
            Self::Sha384 => Sha384::digest(message).to_vec(),
            Self::Sha512 => Sha512::digest(message).to_vec(),
        };
        VerifyingKey::from_sec1_bytes(key)
            .and_then(|key| key.verify_prehash(&hash, &Signature::from_der(signature)?))
            .map_err(|_| InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ECDSA_P521
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        match self {
            Self::Sha256 => alg_id::ECDSA_SHA256,
            Self::Sha384 => alg_id::ECDSA_SHA384,
            Self::Sha512 => alg_id::ECDSA_SHA512,
        }
    }
}

#[allow(deprecated, reason = "an application that wants another provider installs it")]
pub(super) fn ring_with_p521() -> CryptoProvider {
    const FOR_CERTIFICATES: &[Algorithm] = &[&P521::Sha256, &P521::Sha384, &P521::Sha512];
    const FOR_HANDSHAKES: (SignatureScheme, &[Algorithm]) =
        (SignatureScheme::ECDSA_NISTP521_SHA512, &[&P521::Sha512]);
    static ALGORITHMS: LazyLock<WebPkiSupportedAlgorithms> = LazyLock::new(|| {
        let of_ring = ring::default_provider().signature_verification_algorithms;
        WebPkiSupportedAlgorithms {
            all: [of_ring.all, FOR_CERTIFICATES].concat().leak(),
            mapping: [of_ring.mapping, &[FOR_HANDSHAKES]].concat().leak(),
        }
    });
    CryptoProvider { signature_verification_algorithms: *ALGORITHMS, ..ring::default_provider() }
}

/// In TLS 1.2 a scheme does not name the curve, so the key chooses among its algorithms.
pub(super) fn verify_tls12_signature(
    message: &[u8],
    key: &SubjectPublicKeyInfoOwned,
    signature: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<(), CertificateError> {
    let mut kind = Vec::new();
    key.algorithm.encode_value(&mut kind).map_err(|_| CertificateError::BadEncoding)?;
    let of_scheme = algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signature.scheme);
    let algorithm = of_scheme.flat_map(|(_, all)| *all).find(|it| *it.public_key_alg_id() == kind);
    let (key, signature) = (key.subject_public_key.raw_bytes(), signature.signature());
    let verified = algorithm.and_then(|it| it.verify_signature(key, message, signature).ok());
    verified.ok_or(CertificateError::BadSignature)
}
