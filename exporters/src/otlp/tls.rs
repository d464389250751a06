//! Certificates, read and checked once at the start.

use std::{fs, path::PathBuf, sync::Arc};

use rustls::{
    ClientConfig, RootCertStore,
    crypto::ring,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use super::{
    Error,
    settings::{Named, Route},
};

/// What a route's connections trust and show. It trusts nothing when the route has no TLS.
pub(super) struct Tls {
    #[cfg(feature = "otlp-http")]
    pub(super) for_http: ClientConfig,
    #[cfg(feature = "otlp-grpc")]
    pub(super) for_grpc: Option<tonic::transport::ClientTlsConfig>,
}

impl Tls {
    pub(super) fn load(route: &Route) -> Result<Self, Error> {
        let is_on = route.url.scheme_str() == Some("https");
        let roots = if is_on { roots(route.certificate.as_ref())? } else { RootCertStore::empty() };
        // The provider is named, as the process's default may be unset or ambiguous.
        #[allow(deprecated, reason = "ring has no post-quantum exchange, but builds far faster")]
        let provider = Arc::new(ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("ring has the default versions")
            .with_root_certificates(roots.clone());
        #[cfg(feature = "otlp-grpc")]
        let mut for_grpc = tonic::transport::ClientTlsConfig::new().trust_anchors(roots.roots);

        let _for_http = match route.identity.as_ref().filter(|_| is_on) {
            None => config.with_no_client_auth(),
            Some((chain_file, key_file)) => {
                let (chain_pem, key_pem) = (read(chain_file)?, read(key_file)?);
                let chain = certificates(chain_file, &chain_pem)?;
                let key = PrivateKeyDer::from_pem_slice(&key_pem)
                    .map_err(|_| file_error(key_file, "has no unencrypted PEM private key"))?;
                #[cfg(feature = "otlp-grpc")]
                {
                    let identity = tonic::transport::Identity::from_pem(chain_pem, key_pem);
                    for_grpc = for_grpc.identity(identity);
                }
                let unfit = |error| file_error(key_file, &format!("cannot be used: {error}"));
                config.with_client_auth_cert(chain, key).map_err(unfit)?
            }
        };
        Ok(Self {
            #[cfg(feature = "otlp-http")]
            for_http: _for_http,
            #[cfg(feature = "otlp-grpc")]
            for_grpc: is_on.then_some(for_grpc),
        })
    }
}

fn roots(file: Option<&Named<PathBuf>>) -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    let Some(file) = file else {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            let problem = "is not set, and the system has no trusted certificates";
            return Err(Error::setting("OTEL_EXPORTER_OTLP_CERTIFICATE", problem));
        }
        return Ok(roots);
    };
    for certificate in certificates(file, &read(file)?)? {
        roots.add(certificate).map_err(|_| file_error(file, "has a damaged certificate"))?;
    }
    Ok(roots)
}

fn certificates(file: &Named<PathBuf>, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Error> {
    let found = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    let found = found.ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| file_error(file, "has no PEM certificate"))
}

fn read(file: &Named<PathBuf>) -> Result<Vec<u8>, Error> {
    // PEM text in place of a path may be a key, which must not be repeated.
    if file.value.to_string_lossy().contains("-----") {
        return Err(file.error("expected the path of a file, not its contents"));
    }
    let unreadable = |error| file_error(file, &format!("cannot be read: {error}"));
    let bytes = fs::read(&file.value).map_err(unreadable)?;
    let byte_order_mark = "\u{feff}".as_bytes();
    Ok(bytes.strip_prefix(byte_order_mark).unwrap_or(&bytes).to_vec())
}

fn file_error(file: &Named<PathBuf>, problem: &str) -> Error {
    file.error(format!("{} {problem}", file.value.display()))
}
