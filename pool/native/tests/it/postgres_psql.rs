//! The pool beside `psql`, on the same string, variables and files.

use std::{fs, process::Command};

use poolscope_test_support::{PgBouncer, Postgres as Server, free_port, program};
use rcgen::{
    BasicConstraints, CertifiedIssuer, GeneralSubtree, IsCa, KeyPair, NameConstraints,
    date_time_ymd,
};

use self::Outcome::*;
use crate::{
    certificates::{Authority, SERIAL, Setting, authority, described, issue, revocations},
    home::{Home, Variables},
};

#[derive(Debug, Clone, Copy)]
enum Outcome {
    /// Both log in to the same kind of session, which has these words.
    Alike(&'static str),
    /// Neither logs in, and the pool's error has these words.
    Refused(&'static str),
    /// The pool refuses what it cannot give, whatever this version of `psql` does.
    NotGiven(&'static str),
    /// The pool's session has these words, where `psql` goes plain or does not take the string.
    Given(&'static str),
}

type Row<'a> = (&'a str, Variables<'a>, Outcome);

struct Table {
    home: Home,
    setting: Setting,
}

impl Table {
    fn start() -> Self {
        Self { home: Home::new(), setting: Setting::start() }
    }

    /// What a row leaves out comes from variables that lead to the server.
    fn compare(&self, rows: &[Row<'_>]) {
        let port = self.setting.server.port().to_string();
        let usual = [
            ("PGHOST", "127.0.0.1"),
            ("PGPORT", &port),
            ("PGUSER", "either"),
            ("PGPASSWORD", Server::PASSWORD),
            ("PGDATABASE", "postgres"),
            ("PGAPPNAME", "test"),
        ];
        let difference = |(string, variables, outcome): &Row<'_>| {
            let (string, all) = (self.setting.with_paths(string), [&usual, *variables].concat());
            let (pool, psql) = (self.home.pool(&string, &all), self.home.psql(&string, &all));
            let is_right = match (outcome, &pool) {
                (Alike(words), Ok(told)) => told.contains(words) && pool == psql,
                (Refused(words), Err(told)) => told.contains(words) && psql.is_err(),
                (NotGiven(words), Err(told)) | (Given(words), Ok(told)) => told.contains(words),
                _ => false,
            };
            let row = format!("{string} {variables:?}: {outcome:?}");
            (!is_right).then(|| format!("{row}\n  pool: {pool:?}\n  psql: {psql:?}\n"))
        };
        let differences: String = rows.iter().filter_map(difference).collect();
        assert!(differences.is_empty(), "{differences}");
    }

    /// Runs OpenSSL in the home folder, for the certificates that only it makes.
    fn openssl(&self, arguments: &str) -> Option<String> {
        let mut command = Command::new(program("openssl"));
        let output = command.args(arguments.split(' ')).current_dir(self.home.path()).output();
        let output = output.ok().filter(|it| it.status.success())?;
        Some(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// Serves the files `own` and `key`.
    fn serve_own(&mut self) {
        let read = |name| fs::read_to_string(self.home.path().join(name)).unwrap();
        self.setting.serve((read("own"), read("key")));
    }

    fn serve_self_signed(&mut self, key: &str) {
        self.openssl(&format!("{REQUEST} -newkey {key} -x509 -out own")).unwrap();
        self.serve_own();
    }

    fn serve_version_1(&mut self) {
        let request = format!("{REQUEST} -newkey rsa:2048");
        // The first is for OpenSSL 3.2 and later, and the second for those before.
        if self.openssl(&format!("{request} -x509v1 -config /dev/null -out own")).is_none() {
            self.openssl(&format!("{request} -out request")).unwrap();
            self.openssl("x509 -req -in request -signkey key -out own").unwrap();
        }
        assert!(self.openssl("x509 -text -in own").unwrap().contains("Version: 1"));
        self.serve_own();
    }
}

const REQUEST: &str = "req -new -nodes -subj /CN=db.test -keyout key";
const P521: &str = "ec -pkeyopt ec_paramgen_curve:P-521";
const VERIFIED: &str = "host=db.test hostaddr=127.0.0.1 sslmode=verify-full";

#[test]
#[ignore = "needs PostgreSQL"]
fn a_protection_that_is_asked_for_is_given_or_refused_by_name() {
    let table = Table::start();
    let (certificate, key) = table.setting.issue(described("holder", &[]));
    table.home.write("certificate", &certificate, 0o644);
    table.home.write("key", &key, 0o600);
    let socket = format!("host={}", table.setting.server.socket_folder().display());
    let (require, plain) = (&[("PGSSLMODE", "require")], "user=plain");
    let holder = "user=holder sslcert=certificate sslkey=key";
    table.compare(&[
        (plain, &[], Alike("plain")),
        (plain, require, Refused("pg_hba.conf")),
        (plain, &[("PGREQUIRESSL", "1")], Refused("pg_hba.conf")),
        (plain, &[("PGREQUIRESSL", "0")], Alike("plain")),
        (plain, &[("PGREQUIRESSL", "1"), ("PGSSLMODE", "")], Refused("pg_hba.conf")),
        (plain, &[("PGREQUIRESSL", "1"), ("PGSSLMODE", "prefer")], Alike("plain")),
        ("sslmode=disable", &[("PGREQUIRESSL", "1")], Alike("plain")),
        ("user=plain requiressl=1", &[], Refused("`requiressl`")),
        ("postgres://?user=plain&sslmode=", require, Refused("pg_hba.conf")),
        ("postgres://?user=plain&sslmode=require&sslmode=", &[], Refused("pg_hba.conf")),
        ("postgres://?user=plain&ssl=true&ssl=", &[], Refused("pg_hba.conf")),
        ("postgres://?sslmode=", &[], Given("TLS")),
        ("user=plain channel_binding=''", &[("PGCHANNELBINDING", "require")], Refused("binding")),
        ("gssencmode=''", &[("PGGSSENCMODE", "require")], Refused("`PGGSSENCMODE`")),
        ("target_session_attrs=''", &[("PGTARGETSESSIONATTRS", "standby")], Refused("standby")),
        ("postgres://?ssl=true", &[], Alike("TLS")),
        ("ssl=true trust_server_certificate=false", &[], NotGiven("authority")),
        ("jdbc:postgresql://127.0.0.1/?ssl=true", &[], NotGiven("authority")),
        ("jdbc:postgresql://127.0.0.1/?ssl=", require, NotGiven("authority")),
        ("jdbc:postgresql://127.0.0.1/?ssl=true&sslrootcert=@ours", &[], NotGiven("for name")),
        ("jdbc:postgresql://127.0.0.1/?ssl=true&sslmode=require", &[], Given("TLS")),
        ("sslmode=require", &[("PGSSLCRLDIR", "lists")], NotGiven("`PGSSLCRLDIR`")),
        ("sslmode=disable", &[("PGSSLCRLDIR", "lists")], Alike("plain")),
        ("sslcrldir=''", &[("PGSSLCRLDIR", "lists")], Alike("TLS")),
        (&socket, &[("PGREQUIREPEER", "stranger")], Refused("`PGREQUIREPEER`")),
        ("user=either", &[("PGREQUIREPEER", "stranger")], Alike("TLS")),
        ("user=either", &[("PGREQUIREAUTH", "gss")], NotGiven("`PGREQUIREAUTH`")),
        ("user=either", &[("PGREQUIREAUTH", "")], Alike("TLS")),
        ("user=either", &[("PGMINPROTOCOLVERSION", "3.2")], NotGiven("`PGMINPROTOCOLVERSION`")),
        ("user=either", &[("PGSSLCERTMODE", "require")], NotGiven("`PGSSLCERTMODE`")),
        (holder, &[], Alike("CN=holder")),
        (holder, &[("PGSSLCERTMODE", "disable")], NotGiven("requires a valid client certificate")),
        ("user=either", &[("PGSSLMAXPROTOCOLVERSION", "TLSv1.2")], Alike("TLSv1.2")),
        ("user=either", &[("PGSSLMAXPROTOCOLVERSION", "TLSv1")], Refused("`PGSSLMAXPROTOCOL")),
        (
            "ssl_min_protocol_version=TLSv1.3",
            &[("PGSSLMAXPROTOCOLVERSION", "TLSv1.2")],
            Refused("`PGSSLMAXPROTOCOL"),
        ),
    ]);
}

#[test]
#[ignore = "needs PostgreSQL and OpenSSL"]
fn prefer_encrypts_with_a_server_that_offers_it_or_says_why_not() {
    let mut table = Table::start();
    let own = format!("{VERIFIED} sslrootcert=own");
    for serve in [Table::serve_version_1, |it: &mut Table| it.serve_self_signed(P521)] {
        serve(&mut table);
        table.compare(&[("sslmode=prefer", &[], Alike("TLSv1.3")), (&own, &[], Alike("TLSv1.3"))]);
    }
    table.serve_self_signed("ed448");
    table.compare(&[
        ("sslmode=prefer", &[], NotGiven("the server offers TLS, but")),
        ("sslmode=allow", &[], Alike("plain")),
        ("without a connector sslmode=prefer", &[], Given("is not encrypted")),
    ]);

    table.setting.server.query("ALTER SYSTEM SET ssl_max_protocol_version = 'TLSv1.2'");
    table.serve_version_1();
    table.compare(&[
        ("channel_binding=require", &[], Alike("TLSv1.2")),
        ("sslmode=prefer", &[], Alike("TLSv1.2")),
        ("ssl_min_protocol_version=TLSv1.3", &[], NotGiven("the server offers TLS, but")),
    ]);
}

#[test]
#[ignore = "needs PostgreSQL and OpenSSL"]
fn an_authority_with_a_p521_key_is_told_from_another_of_its_name() {
    let mut table = Table::start();
    for name in ["root", "namesake"] {
        let files = format!("-keyout {name}.key -out {name}");
        table.openssl(&format!("req -x509 -nodes -subj /CN=root -newkey {P521} {files}")).unwrap();
    }
    // With a key identifier, `psql` would not come as far as the signature.
    table.home.write("extensions", "basicConstraints=CA:false\nauthorityKeyIdentifier=none", 0o644);
    table.openssl(&format!("{REQUEST} -newkey {P521} -out request")).unwrap();
    for hash in ["sha256", "sha384", "sha512"] {
        let by_root = "-CA root -CAkey root.key -set_serial 1 -extfile extensions";
        table.openssl(&format!("x509 -req -in request {by_root} -{hash} -out own")).unwrap();
        table.serve_own();
        table.compare(&[
            (&format!("{VERIFIED} sslrootcert=root"), &[], Alike("TLS")),
            (&format!("{VERIFIED} sslrootcert=namesake"), &[], Refused("Signature")),
        ]);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_file_in_the_home_folder_that_is_for_another_server_does_not_turn_tls_off() {
    let table = Table::start();
    let theirs = authority(described("theirs", &[]));
    let (certificate, key) = issue(&theirs, described("holder", &[]));
    table.home.write(".postgresql/postgresql.key", &key, 0o600);
    for (name, contents) in
        [("root.crt", theirs.pem()), ("root.crt", "?".into()), ("postgresql.crt", certificate)]
    {
        let name = format!(".postgresql/{name}");
        table.home.write(&name, &contents, 0o644);
        table.compare(&[
            ("sslmode=prefer", &[], Given("TLS")),
            ("sslmode=require", &[], Refused("")),
        ]);
        fs::remove_file(table.home.path().join(name)).unwrap();
    }
}

fn intermediate(root: &Authority) -> Authority {
    let mut params = described("between", &[]);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::signed_by(params, KeyPair::generate().unwrap(), root).unwrap()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_revocation_list_counts_only_while_it_is_valid_and_for_the_whole_chain() {
    let mut table = Table::start();
    let list = |by: &Authority, serial| revocations(by, serial, 2001..3000);
    let check = |table: &Table, roots: &str, lists: String, outcome| {
        table.home.write("roots", roots, 0o644);
        table.home.write("lists", &lists, 0o644);
        table.compare(&[(&format!("{VERIFIED} sslrootcert=roots sslcrl=lists"), &[], outcome)]);
    };
    let ours = &table.setting.authority;
    for (lists, outcome) in [
        (list(ours, 1), Alike("TLS")),
        (revocations(ours, 1, 2001..2002), Refused("xpired")),
        (revocations(ours, 1, 2999..3000), Refused("not valid yet")),
        (revocations(ours, 1, 2001..2002) + &revocations(ours, 1, 2002..3000), Alike("TLS")),
        (list(ours, 1) + &revocations(ours, SERIAL, 2002..3000), Refused("evoked")),
    ] {
        check(&table, &ours.pem(), lists, outcome);
    }

    let between = intermediate(ours);
    let both = between.pem() + &ours.pem();
    let [good, bad] = [1, SERIAL].map(|serial| list(ours, serial) + &list(&between, 1));
    table.setting.serve(issue(&between, described("db.test", &["db.test"])));
    check(&table, &both, good, Alike("TLS"));
    check(&table, &both, bad, Refused("evoked"));

    let own = authority(described("db.test", &["db.test"]));
    table.setting.serve((own.pem(), own.key().serialize_pem()));
    check(&table, &own.pem(), list(&own, 1), Alike("TLS"));
    check(&table, &own.pem(), list(&own, SERIAL), Refused("evoked"));
    check(&table, &own.pem(), revocations(&own, 1, 2001..2002), Refused("xpired"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_authority_vouches_only_within_its_names_and_its_dates() {
    let mut table = Table::start();
    let limited = |permitted: &[&str], excluded: &[&str]| {
        let subtrees = |names: &[&str]| {
            names.iter().map(|name| GeneralSubtree::DnsName(name.to_string())).collect()
        };
        let mut params = described("limited", &[]);
        params.name_constraints = Some(NameConstraints {
            permitted_subtrees: subtrees(permitted),
            excluded_subtrees: subtrees(excluded),
        });
        authority(params)
    };
    let mut expired = described("expired", &[]);
    expired.not_after = date_time_ymd(2001, 1, 1);
    let mut leaf = described("leaf", &[]);
    leaf.is_ca = IsCa::ExplicitNoCa;
    let leaf = CertifiedIssuer::self_signed(leaf, KeyPair::generate().unwrap()).unwrap();
    let outside = Refused("name constraints");
    for (root, is_direct, names, outcome) in [
        (limited(&["test"], &["other.test"]), true, &[][..], Alike("TLS")),
        (limited(&["other.test"], &[]), true, &[], outside),
        (limited(&["b.test"], &[]), true, &[], outside),
        (limited(&[], &["DB.test"]), true, &[], outside),
        (limited(&["other.test"], &[]), false, &[], outside),
        (limited(&["other.test"], &[]), false, &["db.test"], outside),
        (authority(expired), true, &["db.test"], Refused("xpired")),
        (leaf, true, &["db.test"], Refused("not an authority")),
    ] {
        let between = (!is_direct).then(|| intermediate(&root));
        let roots = between.iter().chain([&root]).map(|it| it.pem()).collect::<String>();
        table.home.write("roots", &roots, 0o644);
        table.setting.serve(issue(between.as_ref().unwrap_or(&root), described("db.test", names)));
        table.compare(&[
            (&format!("{VERIFIED} sslrootcert=roots"), &[], outcome),
            ("sslmode=verify-ca sslrootcert=roots", &[], outcome),
        ]);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn of_a_repeated_key_the_string_gives_its_last_and_a_service_its_first() {
    let table = Table::start();
    let (port, closed) = (table.setting.server.port(), free_port());
    let service = format!("[a]\ndbname=template1\ndbname=postgres\nport={port}\nport={closed}\n");
    table.home.write(".pg_service.conf", &service, 0o644);
    table.compare(&[
        ("host=127.0.0.1 host=/nowhere", &[], Refused("/nowhere")),
        ("postgres://?host=127.0.0.1&host=/nowhere", &[], Refused("/nowhere")),
        ("postgres://127.0.0.1?host=/nowhere", &[], Refused("/nowhere")),
        ("hostaddr=::1 hostaddr=127.0.0.1", &[], Alike("either")),
        (
            &format!("host=127.0.0.1 port={port} host=127.0.0.1 port={closed}"),
            &[],
            Refused("refused"),
        ),
        (&format!("port={closed} port={port}"), &[], Alike("either")),
        ("user=plain dbname=none user=secure dbname=template1", &[], Alike("secure template1")),
        ("sslmode=require sslmode=disable", &[], Alike("plain")),
        ("service=a", &[], Alike("template1")),
    ]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_password_goes_only_to_its_own_server_and_a_wrong_one_only_once() {
    let (home, server) = (Home::new(), Server::start());
    let (port, closed, password) = (server.port(), free_port(), Server::PASSWORD);
    let folder = server.socket_folder().display().to_string();
    let socket = format!("host={folder} port={port} user=postgres application_name=test");
    for (host, is_found) in [("localhost", false), (&folder, true)] {
        home.write(".pgpass", &format!("{host}:*:*:*:{password}"), 0o600);
        let (pool, psql) = (home.pool(&socket, &[]), home.psql(&socket, &[]));
        assert_eq!((pool.is_ok(), psql.is_ok()), (is_found, is_found), "{pool:?} {psql:?}");
    }

    let hosts = format!("host=127.0.0.1,127.0.0.1,127.0.0.1 port={port},{port},{closed}");
    let wrong = format!("{hosts} user=postgres password=wrong target_session_attrs=prefer-standby");
    for client in [Home::psql, Home::pool] {
        let failures = || server.log().matches("password authentication failed").count();
        let (before, error) = (failures(), client(&home, &wrong, &[]).unwrap_err());
        assert!(error.contains("password authentication failed"), "{error}");
        assert_eq!(failures() - before, 1);
    }
    let elsewhere = format!("{hosts} user=postgres password={password} dbname=none");
    home.expect(&elsewhere, &[], "database \"none\" does not exist");
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_time_zone_and_a_date_style_get_through_a_pooler() {
    let table = Table::start();
    let pooler = PgBouncer::start(&table.setting.server, "transaction", 1);
    let behind = format!("user=postgres port={}", pooler.port());
    for string in ["user=postgres", &behind] {
        table.compare(&[
            (string, &[("PGTZ", "Asia/Tokyo")], Alike("Asia/Tokyo")),
            (string, &[("PGDATESTYLE", "German, DMY")], Alike("German, DMY")),
            (string, &[("PGTZ", "Default")], Alike("postgres")),
        ]);
    }
    table.compare(&[("options=--TimeZone=Asia/Baku", &[("PGTZ", "Asia/Tokyo")], Alike("Tokyo"))]);
}
