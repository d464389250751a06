//! Real handshakes, in each `sslmode`.

use std::sync::Arc;

use poolscope::{
    Builder, Pool,
    postgres::{
        Postgres,
        tokio_postgres::{NoTls, error::SqlState},
    },
};
use poolscope_test_support::Postgres as Server;
use rcgen::{KeyPair, date_time_ymd};
use rustls::{
    ServerConfig,
    crypto::ring,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
};
use tokio_rustls::TlsAcceptor;

use crate::{
    certificates::{SERIAL, Setting, authority, described, revocations},
    postgres::text,
    support::{eventually, secs, started},
};

const ENCRYPTED: &str = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

impl Setting {
    /// In `rest`, `@` stands for the folder of the files. A retry would outlast the test.
    async fn connect(&self, rest: &str) -> Result<Pool<Postgres>, String> {
        let rest = self.with_paths(rest);
        let password = Server::PASSWORD;
        let port =
            if rest.contains("port=") { "".into() } else { format!("port={}", self.server.port()) };
        let host = if rest.contains("host=") { "" } else { "host=db.test" };
        let string = format!(
            "hostaddr=127.0.0.1 {port} dbname=postgres user=either password={password} \
             {host} {rest}"
        );
        let builder = Builder::<Postgres>::parse(&string).unwrap().retry_delay(secs(3600));
        builder.connect().await.map_err(|error| error.to_string())
    }

    /// Each is encrypted or not, or fails at once with these words.
    async fn expect(&self, cases: &[(&str, Result<bool, &str>)]) {
        for (rest, expected) in cases {
            match (self.connect(rest).await, expected) {
                (Ok(pool), Ok(is_on)) => {
                    assert_eq!(text(&pool, ENCRYPTED).await, is_on.to_string(), "{rest}");
                }
                (Err(error), Err(words)) => {
                    let is_at_once = error.starts_with("could not connect");
                    assert!(is_at_once && error.contains(words), "{rest}: {error}");
                    assert!(!error.contains("hunter2"), "{error}");
                }
                (outcome, _) => panic!("{rest}: {outcome:?}"),
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_mode_encrypts_and_checks_what_it_says() {
    let cases = [
        ("", Ok(true)),
        ("sslmode=disable", Ok(false)),
        ("sslmode=disable user=secure", Err("pg_hba.conf")),
        ("sslmode=allow", Ok(false)),
        ("sslmode=allow user=secure", Ok(true)),
        ("sslmode=prefer user=plain", Ok(false)),
        ("sslmode=prefer sslrootcert=@theirs", Err("unknown authority")),
        ("sslmode=require host=wrong.test", Ok(true)),
        ("sslmode=require ssl_min_protocol_version=TLSv1.3 sslsni=0", Ok(true)),
        ("sslmode=require user=plain", Err("pg_hba.conf")),
        ("sslmode=require sslrootcert=@theirs", Err("unknown authority")),
        ("sslmode=require trust_server_certificate=false", Err("authority")),
        ("sslmode=verify-ca sslrootcert=@ours host=wrong.test", Ok(true)),
        ("sslmode=verify-ca sslrootcert=@theirs host=wrong.test", Err("unknown authority")),
        ("sslmode=verify-full sslrootcert=@ours", Ok(true)),
        ("sslmode=verify-full sslrootcert=@ours host=wrong.test", Err("not valid for name")),
        ("sslmode=verify-full sslrootcert=@ours host=other.test", Err("not valid for name")),
        ("sslmode=verify-full sslrootcert=@theirs", Err("unknown authority")),
        ("sslrootcert=system", Err("authority")),
        ("sslmode=verify-full sslrootcert=@missing", Err("missing cannot be read")),
        ("sslmode=require channel_binding=require", Ok(true)),
        ("sslmode=disable channel_binding=require", Err("channel binding")),
    ];
    Setting::start().expect(&cases).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_client_certificate_logs_in_and_a_wrong_password_is_sent_once() {
    let setting = Setting::start();
    let (certificate, key) = setting.issue(described("holder", &[]));
    setting.write("certificate", &certificate);
    setting.write("key", &key);
    setting.write("other", &KeyPair::generate().unwrap().serialize_pem());
    let cases = [
        ("user=holder sslcert=@certificate sslkey=@key", Ok(true)),
        ("user=holder", Err("requires a valid client certificate")),
        ("user=holder sslcert=@certificate sslkey=@other", Err("does not go with `sslcert`")),
        ("user=holder sslcert=@certificate sslkey=@ours", Err("has no PEM private key")),
        ("user=holder sslcert=@key sslkey=@key", Err("has no PEM certificate")),
        ("password=wrong", Err("authentication failed")),
    ];
    setting.expect(&cases).await;
    assert_eq!(setting.server.log().matches("password authentication failed").count(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_revoked_or_expired_certificate_is_refused() {
    const OURS: &str = "sslmode=verify-full sslrootcert=@ours";
    let mut setting = Setting::start();
    let past = date_time_ymd(2001, 1, 1);
    setting.write("it", &revocations(&setting.authority, SERIAL, 2001..3000));
    setting.write("another", &revocations(&setting.authority, SERIAL + 1, 2001..3000));
    let (revoked, good) = (format!("{OURS} sslcrl=@it"), format!("{OURS} sslcrl=@another"));
    setting.expect(&[(&revoked, Err("evoked")), (&good, Ok(true))]).await;

    let mut expired = described("db.test", &["db.test"]);
    expired.not_after = past;
    let (certificate, key) = setting.issue(expired);
    setting.write("own", &certificate);
    setting.serve((certificate, key));
    let own = "sslmode=verify-ca sslrootcert=@own";
    setting.expect(&[(OURS, Err("xpired")), (own, Err("xpired"))]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_self_signed_certificate_with_only_a_common_name_is_taken_as_by_libpq() {
    let mut setting = Setting::start();
    let own = authority(described("*.db.test", &[]));
    setting.write("own", &own.pem());
    setting.serve((own.pem(), own.key().serialize_pem()));
    let cases = [
        ("sslmode=verify-full sslrootcert=@own host=a.db.test", Ok(true)),
        ("sslmode=verify-full sslrootcert=@own host=a.b.db.test", Err("not valid for name")),
        ("sslmode=verify-full sslrootcert=@ours host=a.db.test", Err("certificate")),
    ];
    setting.expect(&cases).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_holder_cancels_over_tls_without_a_connector_of_its_own() {
    let setting = Setting::start();
    let pool = setting.connect("sslmode=verify-full sslrootcert=@ours").await.unwrap();
    let conn = pool.get().await.unwrap();
    let sleep = started(conn.batch_execute("SELECT pg_sleep(600)"));
    let sleeping = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    eventually("the statement to run", || setting.server.query(sleeping) == "1").await;
    conn.cancel_token().cancel_query(NoTls).await.unwrap();
    assert_eq!(sleep.await.unwrap_err().code(), Some(&SqlState::QUERY_CANCELED));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_server_with_only_tls_1_2_is_reached_unless_the_string_asks_for_more() {
    let mut setting = Setting::start();
    setting.server.query("ALTER SYSTEM SET ssl_max_protocol_version = 'TLSv1.2'");
    setting.server.restart();
    let pool = setting.connect("sslmode=verify-full sslrootcert=@ours channel_binding=require");
    let version = "SELECT version FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    assert_eq!(text(&pool.await.unwrap(), version).await, "TLSv1.2");
    setting.expect(&[("sslmode=require ssl_min_protocol_version=TLSv1.3", Err("ersion"))]).await;
}

/// Servers before 17 cannot, so a front ends the TLS, and insists on the protocol's name as they do.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn direct_negotiation_begins_with_the_handshake() {
    let setting = Setting::start();
    let (certificate, key) = setting.issue(described("db.test", &["db.test"]));
    let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
    #[allow(deprecated, reason = "the pool uses ring too")]
    let config = ServerConfig::builder_with_provider(ring::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let mut config = config.with_single_cert(chain, key).unwrap();
    config.alpn_protocols = vec![b"postgresql".to_vec()];

    let front = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (port, behind) = (front.local_addr().unwrap().port(), setting.server.port());
    tokio::spawn(async move {
        let client = front.accept().await.unwrap().0;
        let mut client = TlsAcceptor::from(Arc::new(config)).accept(client).await.unwrap();
        assert!(client.get_ref().1.alpn_protocol().is_some());
        let mut server = TcpStream::connect(("127.0.0.1", behind)).await.unwrap();
        copy_bidirectional(&mut client, &mut server).await
    });
    let direct = "sslnegotiation=direct sslmode=verify-full sslrootcert=@ours";
    let pool = setting.connect(&format!("{direct} port={port} channel_binding=disable")).await;
    assert_eq!(text(&pool.unwrap(), "6 * 7").await, "42");
}
