//! The revocation lists of `sslcrl`.

use std::cmp::Reverse;

use rustls::pki_types::{CertificateRevocationListDer, UnixTime};
use webpki::{
    CertRevocationList, ExpirationPolicy, OwnedCertRevocationList, RevocationOptions,
    RevocationOptionsBuilder,
};
use x509_cert::{
    TbsCertificate,
    crl::{CertificateList, TbsCertList},
    der::Decode,
};

use super::distrust::Distrust;

/// The first list of an authority counts: the newest that is valid.
#[derive(Debug, Default)]
pub(super) struct Revocations(Vec<(TbsCertList, CertRevocationList<'static>)>);

impl Revocations {
    pub(super) fn new(lists: &[CertificateRevocationListDer<'_>]) -> Result<Self, String> {
        let read = |der: &CertificateRevocationListDer<'_>| {
            let parsed = OwnedCertRevocationList::from_der(der).map_err(|it| it.to_string())?;
            let list = CertificateList::from_der(der).map_err(|it| it.to_string())?;
            Ok((list.tbs_cert_list, parsed.into()))
        };
        let mut lists = lists.iter().map(read).collect::<Result<Vec<_>, String>>()?;
        let now = UnixTime::now();
        lists.sort_by_key(|(list, _)| {
            (check_dates(list, now).is_err(), Reverse(list.this_update.to_unix_duration()))
        });
        Ok(Self(lists))
    }

    pub(super) fn parsed(&self) -> Vec<&CertRevocationList<'static>> {
        self.0.iter().map(|(_, parsed)| parsed).collect()
    }

    pub(super) fn options<'a>(
        parsed: &'a [&'a CertRevocationList<'a>],
    ) -> Option<RevocationOptions<'a>> {
        let options = RevocationOptionsBuilder::new(parsed).ok()?;
        Some(options.with_expiration_policy(ExpirationPolicy::Enforce).build())
    }

    /// What those options leave out: a list from the future, and the trusted certificate itself.
    pub(super) fn check(&self, chain: &[TbsCertificate], now: UnixTime) -> Result<(), Distrust> {
        for (height, certificate) in chain.iter().enumerate() {
            match self.0.iter().find(|(list, _)| list.issuer == certificate.issuer) {
                Some((list, _)) => {
                    check_dates(list, now)?;
                    let mut revoked = list.revoked_certificates.iter().flatten();
                    if revoked.any(|it| it.serial_number == certificate.serial_number) {
                        return Err(Distrust::Revoked);
                    }
                }
                None if height == 0 && !self.0.is_empty() => return Err(Distrust::NoList),
                None => {}
            }
        }
        Ok(())
    }
}

fn check_dates(list: &TbsCertList, now: UnixTime) -> Result<(), Distrust> {
    if now.as_secs() < list.this_update.to_unix_duration().as_secs() {
        return Err(Distrust::ListNotValidYet);
    }
    match list.next_update {
        Some(end) if end.to_unix_duration().as_secs() < now.as_secs() => Err(Distrust::ListExpired),
        _ => Ok(()),
    }
}
