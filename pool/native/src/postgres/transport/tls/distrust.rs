//! Why a server's certificate is not accepted.

#[derive(Debug, thiserror::Error)]
pub(super) enum Distrust {
    #[error("is from an unknown authority; name that authority's certificate with `sslrootcert`")]
    UnknownAuthority,
    #[error("is signed by a certificate that is not an authority for it")]
    NotAnAuthority,
    #[error("or its authority's has expired")]
    Expired,
    #[error("or its authority's is not valid yet")]
    NotValidYet,
    #[error("or its authority's is revoked")]
    Revoked,
    #[error("cannot be checked: `sslcrl` needs a revocation list from each of its authorities")]
    NoList,
    #[error("cannot be checked: the revocation list in `sslcrl` has expired")]
    ListExpired,
    #[error("cannot be checked: the revocation list in `sslcrl` is not valid yet")]
    ListNotValidYet,
    #[error("has a name outside its authority's name constraints")]
    OutsideConstraints,
    #[error("is not valid for name {0:?}")]
    OtherName(String),
    #[error(
        "is of X.509 version 1; reissue it, or name that certificate itself with `sslrootcert`"
    )]
    Version1,
    #[error("or its authority's cannot be read: {0}")]
    Unreadable(#[from] x509_cert::der::Error),
    #[error("is not accepted: {0}")]
    Other(webpki::Error),
}

impl From<webpki::Error> for Distrust {
    fn from(error: webpki::Error) -> Self {
        match error {
            webpki::Error::UnknownIssuer => Self::UnknownAuthority,
            webpki::Error::EndEntityUsedAsCa => Self::NotAnAuthority,
            webpki::Error::CertExpired { .. } => Self::Expired,
            webpki::Error::CertNotValidYet { .. } => Self::NotValidYet,
            webpki::Error::CertRevoked => Self::Revoked,
            webpki::Error::UnknownRevocationStatus => Self::NoList,
            webpki::Error::CrlExpired { .. } => Self::ListExpired,
            webpki::Error::NameConstraintViolation => Self::OutsideConstraints,
            webpki::Error::UnsupportedCertVersion => Self::Version1,
            error => Self::Other(error),
        }
    }
}

impl From<Distrust> for rustls::Error {
    fn from(why: Distrust) -> Self {
        Self::General(format!("the server's certificate {why}"))
    }
}
