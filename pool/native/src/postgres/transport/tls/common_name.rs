//! The subject's common name, which libpq takes for the host's where a certificate has no other.

use std::net::IpAddr;

use x509_cert::{
    TbsCertificate,
    der::oid::db::{rfc4519::COMMON_NAME, rfc5280::ID_CE_SUBJECT_ALT_NAME},
    ext::pkix::{NameConstraints, constraints::name::GeneralSubtrees, name::GeneralName},
};

use super::distrust::Distrust;

pub(super) fn has_alternative_names(certificate: &TbsCertificate) -> bool {
    certificate.extensions.iter().flatten().any(|it| it.extn_id == ID_CE_SUBJECT_ALT_NAME)
}

/// `host`: the one that the name must stand for, if the `sslmode` asks for that.
pub(super) fn verify(
    own: &TbsCertificate,
    authorities: &[TbsCertificate],
    host: Option<&str>,
) -> Result<(), Distrust> {
    let name = own.subject.0.iter().flat_map(|part| part.0.iter()).find(|it| it.oid == COMMON_NAME);
    let name = String::from_utf8_lossy(name.map_or(&[], |it| it.value.value()));
    let claimed = match host {
        Some(host) if stands_for(&name, host) => host,
        Some(host) => return Err(Distrust::OtherName(host.to_owned())),
        None if name.contains('.') && !name.contains([' ', '*', '@']) => &name,
        None => return Ok(()),
    };
    for authority in authorities {
        if authority.get::<NameConstraints>()?.is_some_and(|(_, it)| !allows(&it, claimed)) {
            return Err(Distrust::OutsideConstraints);
        }
    }
    Ok(())
}

fn stands_for(name: &str, host: &str) -> bool {
    match (name.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((_, rest))) => domain.eq_ignore_ascii_case(rest),
        _ => name.eq_ignore_ascii_case(host),
    }
}

fn allows(constraints: &NameConstraints, host: &str) -> bool {
    let matches = |subtrees: &Option<GeneralSubtrees>| -> Vec<bool> {
        subtrees.iter().flatten().filter_map(|subtree| is_within(host, &subtree.base)).collect()
    };
    let permitted = matches(&constraints.permitted_subtrees);
    (permitted.is_empty() || permitted.contains(&true))
        && !matches(&constraints.excluded_subtrees).contains(&true)
}

/// `None` if the subtree is about another kind of name.
fn is_within(host: &str, subtree: &GeneralName) -> Option<bool> {
    match subtree {
        GeneralName::DnsName(domain) => {
            let (host, domain) = (host.to_ascii_lowercase(), domain.as_str().to_ascii_lowercase());
            let starts_a_label = domain.is_empty() || domain.starts_with('.');
            let before = host.trim_end_matches('.').strip_suffix(&domain);
            Some(before.is_some_and(|it| starts_a_label || it.is_empty() || it.ends_with('.')))
        }
        GeneralName::IpAddress(range) => {
            let address = match host.parse().ok()? {
                IpAddr::V4(address) => address.octets().to_vec(),
                IpAddr::V6(address) => address.octets().to_vec(),
            };
            let (network, mask) = range.as_bytes().split_at(range.as_bytes().len() / 2);
            let masked =
                |bytes: &[u8]| bytes.iter().zip(mask).map(|(a, b)| a & b).collect::<Vec<_>>();
            Some(address.len() == network.len() && masked(&address) == masked(network))
        }
        _ => None,
    }
}
