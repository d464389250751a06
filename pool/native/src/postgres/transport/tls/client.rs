//! rustls's configuration, from the files that libpq would read.

use std::{
    env,
    fmt::Display,
    fs,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use rustls::{
    ClientConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    version::{TLS12, TLS13},
};

use super::{
    algorithms::ring_with_p521,
    authorities::Authorities,
    options::{Mode, Tls, Version},
    revocation::Revocations,
    verifier::Verifier,
};

/// Blocks. An error names the parameter and its file.
pub(super) fn config(tls: &Tls) -> Result<ClientConfig, String> {
    let provider = CryptoProvider::get_default().cloned();
    let provider = provider.unwrap_or_else(|| Arc::new(ring_with_p521()));
    let authorities = authorities(tls)?;
    let verifier = Verifier {
        revocations: if authorities.is_some() { revocations(tls)? } else { Revocations::default() },
        authorities,
        checks_name: tls.mode == Mode::VerifyFull,
        algorithms: provider.signature_verification_algorithms,
    };
    let versions = [(Version::Tls13, &TLS13), (Version::Tls12, &TLS12)].into_iter();
    let versions: Vec<_> =
        versions.filter(|it| tls.versions.contains(&it.0)).map(|it| it.1).collect();
    let builder = ClientConfig::builder_with_provider(provider).with_protocol_versions(&versions);
    let builder = builder.map_err(|error| error.to_string())?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));

    let mut config = match File::find(tls, "sslcert", &tls.certificate, "postgresql.crt") {
        _ if !tls.shows_certificate => builder.with_no_client_auth(),
        None if tls.key.is_some() => return Err("`sslkey` is given without `sslcert`".to_owned()),
        None => builder.with_no_client_auth(),
        Some(certificate) => {
            let key = File::find(tls, "sslkey", &tls.key, "postgresql.key");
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
fn authorities(tls: &Tls) -> Result<Option<Arc<Authorities>>, String> {
    let file = File::find(tls, "sslrootcert", &tls.roots, "root.crt");
    match (file.filter(|it| it.path != Path::new(Tls::SYSTEM)), tls.mode) {
        (Some(file), _) => match Authorities::new(file.all::<CertificateDer>("certificate")?) {
            Some(authorities) => Ok(Some(Arc::new(authorities))),
            None => Err(file.fault("has no certificate that can be read")),
        },
        (None, Mode::VerifyFull) => system_roots().map(Some),
        (None, Mode::VerifyCa) => {
            Err("`sslmode=verify-ca` needs the authority's certificate in `sslrootcert`; \
                 for a public authority, use `verify-full`"
                .to_owned())
        }
        (None, _) if tls.revoked.is_some() => Err("`sslcrl` needs `sslrootcert`".to_owned()),
        (None, _) => Ok(None),
    }
}

fn revocations(tls: &Tls) -> Result<Revocations, String> {
    let Some(file) = File::find(tls, "sslcrl", &tls.revoked, "root.crl") else {
        return Ok(Revocations::default());
    };
    let revocations = Revocations::new(&file.all("revocation list")?);
    revocations.map_err(|error| file.fault(format!("cannot be used: {error}")))
}

fn system_roots() -> Result<Arc<Authorities>, String> {
    /// Hundreds of files, so they are read once.
    static ROOTS: OnceLock<Arc<Authorities>> = OnceLock::new();
    if let Some(roots) = ROOTS.get() {
        return Ok(roots.clone());
    }
    let roots = Authorities::new(rustls_native_certs::load_native_certs().certs)
        .ok_or("the system trusts no authority: install its certificates, or give `sslrootcert`")?;
    Ok(ROOTS.get_or_init(|| Arc::new(roots)).clone())
}

struct File {
    parameter: &'static str,
    path: PathBuf,
}

impl File {
    /// The one that is `named`, else the `usual` one in libpq's folder if it is there.
    fn find(
        tls: &Tls,
        parameter: &'static str,
        named: &Option<PathBuf>,
        usual: &str,
    ) -> Option<Self> {
        let folder = || match env::var_os("APPDATA").filter(|_| cfg!(windows)) {
            Some(folder) => Some(PathBuf::from(folder).join("postgresql")),
            None => Some(env::home_dir()?.join(".postgresql")),
        };
        let usual = || Some(folder()?.join(usual)).filter(|path| tls.reads_home && path.exists());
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
