//! Certificates made for a test, and a server that shows them.

use std::{fs, ops::Range};

use poolscope_test_support::Postgres as Server;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, RevokedCertParams, date_time_ymd,
};
use tempfile::TempDir;

pub(crate) type Authority = CertifiedIssuer<'static, KeyPair>;

pub(crate) const SERIAL: u64 = 7;

const RULES: &str = "
    hostssl   all secure 127.0.0.1/32 scram-sha-256
    hostnossl all plain  127.0.0.1/32 scram-sha-256
    hostssl   all holder 127.0.0.1/32 cert
    host      all either,postgres 127.0.0.1/32 md5";

pub(crate) fn described(common_name: &str, names: &[&str]) -> CertificateParams {
    let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
    let mut params = CertificateParams::new(names).unwrap();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.serial_number = Some(SERIAL.into());
    params
}

pub(crate) fn authority(mut params: CertificateParams) -> Authority {
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

/// A certificate and its key.
pub(crate) fn issue(authority: &Authority, params: CertificateParams) -> (String, String) {
    let key = KeyPair::generate().unwrap();
    (params.signed_by(&key, authority).unwrap().pem(), key.serialize_pem())
}

/// A list that revokes one certificate, and is valid in these years.
pub(crate) fn revocations(authority: &Authority, serial: u64, years: Range<i32>) -> String {
    let list = CertificateRevocationListParams {
        this_update: date_time_ymd(years.start, 1, 1),
        next_update: date_time_ymd(years.end, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: vec![RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: date_time_ymd(2001, 1, 1),
            reason_code: None,
            invalidity_date: None,
        }],
        key_identifier_method: KeyIdMethod::Sha256,
    };
    list.signed_by(authority).unwrap().pem().unwrap()
}

/// A server whose certificate is for `db.test`, and a client's files.
pub(crate) struct Setting {
    pub(crate) server: Server,
    pub(crate) authority: Authority,
    files: TempDir,
}

impl Setting {
    pub(crate) fn start() -> Self {
        let (server, files) = (Server::start(), TempDir::new().unwrap());
        server.query(&format!(
            "SET password_encryption = 'scram-sha-256'; CREATE ROLE holder LOGIN; {}",
            ["secure", "plain", "either"]
                .map(|role| format!("CREATE ROLE {role} LOGIN PASSWORD '{}';", Server::PASSWORD))
                .concat()
        ));
        let mut this = Self { server, authority: authority(described("ours", &[])), files };
        this.write("ours", &this.authority.pem());
        this.write("theirs", &authority(described("theirs", &[])).pem());
        this.server.write("authority", &this.authority.pem());
        this.server.write("pg_hba.conf", RULES);
        this.server.write("postgresql.auto.conf", "ssl = on\nssl_ca_file = 'authority'");
        this.serve(this.issue(described("other.test", &["db.test"])));
        this
    }

    /// A certificate and its key.
    pub(crate) fn issue(&self, params: CertificateParams) -> (String, String) {
        issue(&self.authority, params)
    }

    pub(crate) fn serve(&mut self, (certificate, key): (String, String)) {
        self.server.write("server.crt", &certificate);
        self.server.write("server.key", &key);
        self.server.restart();
    }

    pub(crate) fn write(&self, name: &str, contents: &str) {
        fs::write(self.files.path().join(name), contents).unwrap();
    }

    /// In `text`, `@` stands for the folder of the files.
    pub(crate) fn with_paths(&self, text: &str) -> String {
        text.replace('@', &format!("{}/", self.files.path().display()))
    }
}
