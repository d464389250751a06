//! rustls's configuration, from the files that libpq would read.

use std::{
    env,
    fmt::Display,
    fs,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use rustls::{
    ClientConfig, RootCertStore,
    client::WebPkiServerVerifier,
    crypto::{CryptoProvider, ring},
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    version::TLS13,
};

use super::{
    options::{Mode, Tls},
    verifier::{Authorities, Verifier},
};

/// Blocks. An error names the parameter and its file.
pub(super) fn config(tls: &Tls) -> Result<ClientConfig, String> {
    let provider = CryptoProvider::get_default().cloned();
    #[allow(deprecated, reason = "an application that wants another provider installs it")]
    let provider = provider.unwrap_or_else(|| Arc::new(ring::default_provider()));
    let verifier = Verifier {
        authorities: authorities(tls, &provider)?,
        checks_name: tls.mode == Mode::VerifyFull,
        algorithms: provider.signature_verification_algorithms,
    };
    let versions = if tls.needs_1_3 { &[&TLS13] } else { rustls::DEFAULT_VERSIONS };
    let builder = ClientConfig::builder_with_provider(provider).with_protocol_versions(versions);
    let builder = builder.map_err(|error| error.to_string())?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));

    let mut config = match File::find("sslcert", &tls.certificate, "postgresql.crt") {
        None if tls.key.is_some() => return Err("`sslkey` is given without `sslcert`".to_owned()),
        None => builder.with_no_client_auth(),
        Some(certificate) => {
            let key = File::find("sslkey", &tls.key, "postgresql.key");
            let key = key.ok_or_else(|| certificate.fault("has no key: give `sslkey`"))?;
            let chain = certificate.all("certificate")?;
            let secret = key.all::<PrivateKeyDer>("private key that is not encrypted")?.remove(0);
            let config = builder.with_client_auth_cert(chain, secret);
            config.map_err(|error| key.fault(format!("does not go with `sslcert`: {error}")))?
        }
    };
    config.enable_sni = tls.sends_name;
    // A server insists on this for `sslnegotiation=direct`.
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(config)
}

/// As in libpq, a file of roots turns the check on in every mode.
fn authorities(tls: &Tls, provider: &Arc<CryptoProvider>) -> Result<Option<Authorities>, String> {
    let file = File::find("sslrootcert", &tls.roots, "root.crt");
    let listed = match (file.filter(|it| it.path != Path::new(Tls::SYSTEM)), tls.mode) {
        (Some(file), _) => file.all::<CertificateDer>("certificate")?,
        (None, Mode::VerifyFull) => system_roots()?,
        (None, Mode::VerifyCa) => {
            return Err("`sslmode=verify-ca` needs the authority's certificate in `sslrootcert`; \
                        for a public authority, use `verify-full`"
                .to_owned());
        }
        (None, _) if tls.revoked.is_some() => return Err("`sslcrl` needs `sslrootcert`".to_owned()),
        (None, _) => return Ok(None),
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(listed.iter().cloned());
    if roots.is_empty() {
        return Err("none of the certificates in `sslrootcert` can be read".to_owned());
    }
    let lists = File::find("sslcrl", &tls.revoked, "root.crl");
    let lists = lists.map_or(Ok(Vec::new()), |file| file.all("revocation list"))?;
    let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
    let chains = chains.with_crls(lists).build();
    let chains = chains.map_err(|error| format!("`sslcrl` cannot be used: {error}"))?;
    Ok(Some(Authorities { chains, listed }))
}

fn system_roots() -> Result<Vec<CertificateDer<'static>>, String> {
    /// Hundreds of files, so they are read once.
    static ROOTS: OnceLock<Vec<CertificateDer<'static>>> = OnceLock::new();
    if let Some(roots) = ROOTS.get() {
        return Ok(roots.clone());
    }
    let roots = rustls_native_certs::load_native_certs().certs;
    if roots.is_empty() {
        return Err("the system trusts no authority: install its certificates, \
                    or give `sslrootcert`"
            .to_owned());
    }
    Ok(ROOTS.get_or_init(|| roots).clone())
}

struct File {
    parameter: &'static str,
    path: PathBuf,
}

impl File {
    /// The one that is `named`, else the `usual` one in libpq's folder if it is there.
    fn find(parameter: &'static str, named: &Option<PathBuf>, usual: &str) -> Option<Self> {
        let folder = || match env::var_os("APPDATA").filter(|_| cfg!(windows)) {
            Some(folder) => Some(PathBuf::from(folder).join("postgresql")),
            None => Some(env::home_dir()?.join(".postgresql")),
        };
        let usual = || Some(folder()?.join(usual)).filter(|path| path.exists());
        Some(Self { parameter, path: named.clone().or_else(usual)? })
    }

    /// Its PEM sections of one kind, of which there is at least one.
    fn all<T: PemObject>(&self, what: &str) -> Result<Vec<T>, String> {
        let bytes = fs::read(&self.path);
        let bytes = bytes.map_err(|error| self.fault(format!("cannot be read: {error}")))?;
        let pem = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let found = T::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
        found.filter(|it| !it.is_empty()).ok_or_else(|| self.fault(format!("has no PEM {what}")))
    }

    fn fault(&self, problem: impl Display) -> String {
        format!("the `{}` file {} {problem}", self.parameter, self.path.display())
    }
}
