//! What a connection string says about TLS.

use std::{ops::RangeInclusive, path::PathBuf};

use tokio_postgres::config::SslMode;

/// libpq's `sslmode`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::postgres) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl Mode {
    pub(in crate::postgres) const WORDS: &[(&str, Self)] = &[
        ("disable", Self::Disable),
        ("allow", Self::Allow),
        ("prefer", Self::Prefer),
        ("require", Self::Require),
        ("verify-ca", Self::VerifyCa),
        ("verify-full", Self::VerifyFull),
    ];

    pub(in crate::postgres) fn is_required(self) -> bool {
        matches!(self, Self::Require | Self::VerifyCa | Self::VerifyFull)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::postgres) enum Version {
    Tls12,
    Tls13,
}

#[derive(Clone)]
#[cfg_attr(not(feature = "rustls"), expect(dead_code))]
pub(in crate::postgres) struct Tls {
    pub(in crate::postgres) mode: Mode,
    pub(in crate::postgres) roots: Option<PathBuf>,
    pub(in crate::postgres) revoked: Option<PathBuf>,
    pub(in crate::postgres) certificate: Option<PathBuf>,
    pub(in crate::postgres) key: Option<PathBuf>,
    /// Server name indication, by which some providers route.
    pub(in crate::postgres) sends_name: bool,
    pub(in crate::postgres) shows_certificate: bool,
    pub(in crate::postgres) versions: RangeInclusive<Version>,
    /// Whether a file that is not named is looked for where libpq keeps it.
    pub(in crate::postgres) reads_home: bool,
}

impl Tls {
    /// In place of a file of roots: those that the system trusts.
    pub(in crate::postgres) const SYSTEM: &str = "system";

    pub(in crate::postgres) fn names_a_file(&self) -> bool {
        [&self.roots, &self.revoked, &self.certificate, &self.key].iter().any(|it| it.is_some())
    }
}

impl From<SslMode> for Tls {
    fn from(mode: SslMode) -> Self {
        let mode = match mode {
            SslMode::Disable => Mode::Disable,
            SslMode::Prefer => Mode::Prefer,
            _ => Mode::Require,
        };
        let (roots, revoked, certificate, key) = Default::default();
        Self {
            mode,
            roots,
            revoked,
            certificate,
            key,
            sends_name: true,
            shows_certificate: true,
            versions: Version::Tls12..=Version::Tls13,
            reads_home: true,
        }
    }
}
