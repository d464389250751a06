//! What a PostgreSQL connection string takes from variables and files, each in a process of its own.

use poolscope_test_support::Postgres as Server;

use crate::home::Home;

#[test]
#[ignore = "needs PostgreSQL"]
fn the_string_comes_before_its_service_and_that_before_the_variables() {
    let (home, server) = (Home::new(), Server::start());
    let port = server.port().to_string();
    let variables = [
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "postgres"),
        ("PGPASSWORD", Server::PASSWORD),
        ("PGDATABASE", "template1"),
        ("PGAPPNAME", "variable"),
        ("PGTZ", "Asia/Tokyo"),
    ];
    home.expect("postgres://", &variables, "postgres template1 variable Asia/Tokyo");
    home.expect("postgres://127.0.0.1/postgres", &variables, "postgres postgres variable");
    let services = "[other]\ndbname=none\n[shop]\n# ours\ndbname=postgres\napplication_name=service\n[x]\nuser=x";
    home.write(".pg_service.conf", services, 0o644);
    home.expect("service=shop", &variables, "postgres postgres service");
    home.expect("service=shop application_name=string", &variables, "postgres postgres string");
    home.expect("service=shed", &variables, "there is no service [shed] in");

    let string = server.url();
    home.expect(&string, &[("PGSSLMODE", "require")], "server does not support TLS");
    home.expect(&string, &[("PGSSLMODE", "verify-ca")], "needs the authority's certificate");
    home.expect(&string, &[("PGSSLMODE", "surely")], "`PGSSLMODE` must be one of");
}

#[test]
fn a_timeout_comes_from_its_variable_and_no_host_means_the_local_socket() {
    let home = Home::new();
    home.expect("only read host=db", &[("PGCONNECT_TIMEOUT", "7")], "connect_timeout: 7s");
    let folder = if cfg!(target_os = "linux") { "/var/run/postgresql" } else { "/tmp" };
    home.expect("only read postgresql:///shop", &[], &format!("{folder}:5432/shop"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_missing_password_comes_from_the_password_file_if_that_is_private() {
    let (home, server) = (Home::new(), Server::start());
    let (port, password) = (server.port(), Server::PASSWORD);
    let string = format!("postgres://postgres@127.0.0.1:{port}");
    home.expect(&string, &[], "password missing");

    let lines = format!(
        "*:1:*:*:wrong\n127.0.0.1:{port}:postgres:postgres:{password}\nlocalhost:*:*:*:{password}"
    );
    home.write(".pgpass", &lines, 0o600);
    home.expect(&string, &[], "postgres postgres");
    let socket = format!("host={} port={port} user=postgres", server.socket_folder().display());
    home.expect(&socket, &[], "password missing");
    home.expect(&format!("{string}?password=wrong"), &[], "authentication failed");

    home.write("shared", &lines, 0o644);
    home.expect(&string, &[("PGPASSFILE", "shared")], "shared is ignored, as others may read it");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn without_a_file_of_roots_the_systems_authorities_are_trusted() {
    let (home, mut server) = (Home::new(), Server::start());
    let [ours, theirs] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["db.test".to_owned()]).unwrap());
    server.write("server.crt", &ours.cert.pem());
    server.write("server.key", &ours.signing_key.serialize_pem());
    server.write("postgresql.auto.conf", "ssl = on");
    server.restart();
    home.write("ours", &ours.cert.pem(), 0o644);
    home.write("theirs", &theirs.cert.pem(), 0o644);
    let (port, password) = (server.port(), Server::PASSWORD);
    let string = format!(
        "host=db.test hostaddr=127.0.0.1 port={port} user=postgres password={password} sslmode=verify-full"
    );
    home.expect(&string, &[("SSL_CERT_FILE", "ours")], "postgres postgres");
    home.expect(&string, &[("SSL_CERT_FILE", "theirs")], "certificate");
}
