//! Following a server's certificate up to an authority that is trusted.
//!
//! The web's rules take a trusted authority as a bare name and key. libpq judges its certificate
//! too: its dates, and what it may sign.

use rustls::{
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, TrustAnchor, UnixTime},
};
use webpki::EndEntityCert;
use x509_cert::{
    Certificate, TbsCertificate, Version,
    der::Decode,
    ext::pkix::{BasicConstraints, KeyUsage},
};

use super::{distrust::Distrust, revocation::Revocations};

#[derive(Debug)]
pub(super) struct Authorities {
    /// All that the file or the system has.
    listed: Vec<CertificateDer<'static>>,
    /// Those at which a chain ends, as no other in the list has issued them. The latest to expire
    /// come first, since an authority may be listed from before its renewal too.
    roots: Vec<TbsCertificate>,
    /// The same, in the same order.
    anchors: Vec<TrustAnchor<'static>>,
}

impl Authorities {
    /// `None` if none of them can be read.
    pub(super) fn new(listed: Vec<CertificateDer<'static>>) -> Option<Self> {
        let all: Vec<_> = listed.iter().filter_map(|it| Some((contents(it).ok()?, it))).collect();
        let is_root = |own: &TbsCertificate| {
            own.issuer == own.subject || all.iter().all(|(other, _)| other.subject != own.issuer)
        };
        let mut roots: Vec<_> = all.iter().filter(|(own, _)| is_root(own)).collect();
        roots.sort_by_key(|(own, _)| std::cmp::Reverse(own.validity.not_after.to_unix_duration()));
        let anchor = |der| Some(webpki::anchor_from_trusted_cert(der).ok()?.to_owned());
        let (roots, anchors): (Vec<_>, _) =
            roots.into_iter().filter_map(|(own, der)| Some((own.clone(), anchor(der)?))).unzip();
        (!roots.is_empty()).then_some(Self { listed, roots, anchors })
    }

    /// The server's certificate, and then each authority above it.
    pub(super) fn verify(
        &self,
        own: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        revocations: &Revocations,
        algorithms: &WebPkiSupportedAlgorithms,
        now: UnixTime,
    ) -> Result<Vec<TbsCertificate>, Distrust> {
        let mut chain = vec![contents(own)?];
        if !self.listed.contains(own) {
            let (own, between) = (EndEntityCert::try_from(own)?, [sent, &self.listed].concat());
            let (lists, usage) = (revocations.parsed(), webpki::KeyUsage::server_auth());
            let (all, revocation) = (algorithms.all, Revocations::options(&lists));
            let path =
                own.verify_for_usage(all, &self.anchors, &between, now, usage, revocation, None)?;
            for authority in path.intermediate_certificates() {
                chain.push(contents(&authority.der())?);
            }
            let mut roots = self.roots.iter().zip(&self.anchors);
            let root = roots.find(|(_, anchor)| *anchor == path.anchor());
            chain.push(root.ok_or(Distrust::UnknownAuthority)?.0.clone());
        }
        for certificate in &chain {
            check_dates(certificate, now)?;
        }
        for (authorities_below, authority) in chain[1..].iter().enumerate() {
            check_may_sign(authority, authorities_below)?;
        }
        revocations.check(&chain, now)?;
        Ok(chain)
    }
}

pub(super) fn contents(certificate: &CertificateDer<'_>) -> Result<TbsCertificate, Distrust> {
    Ok(Certificate::from_der(certificate)?.tbs_certificate)
}

fn check_dates(certificate: &TbsCertificate, now: UnixTime) -> Result<(), Distrust> {
    let validity = certificate.validity;
    match now.as_secs() {
        now if now < validity.not_before.to_unix_duration().as_secs() => Err(Distrust::NotValidYet),
        now if now > validity.not_after.to_unix_duration().as_secs() => Err(Distrust::Expired),
        _ => Ok(()),
    }
}

fn check_may_sign(authority: &TbsCertificate, authorities_below: usize) -> Result<(), Distrust> {
    let signs = authority.get::<KeyUsage>()?.map(|(_, usage)| usage.key_cert_sign());
    let is_authority = match authority.get::<BasicConstraints>()? {
        Some((_, BasicConstraints { ca, path_len_constraint: most })) => {
            ca && most.is_none_or(|most| authorities_below <= most.into())
        }
        None => authority.version == Version::V1 || signs.is_some(),
    };
    if is_authority && signs != Some(false) { Ok(()) } else { Err(Distrust::NotAnAuthority) }
}
