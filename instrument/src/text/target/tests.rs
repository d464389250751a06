//! What a target keeps, and what it never has.

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::{file, of_address, of_description, server};

#[test]
fn an_ordinary_address_keeps_its_host_port_and_database() {
    for (address, target) in [
        ("postgres://app:hun@ter/2@db:5432/shop?sslmode=require", "db:5432/shop"),
        ("postgresql://app:aGk9==@a:1,[::1]:2/shop", "a:1,[::1]:2/shop"),
        ("postgres:///shop?host=/run/postgresql", "/shop"),
        ("postgres://%2Frun%2Fpostgresql/shop", "%2Frun%2Fpostgresql/shop"),
        ("jdbc:mysql://db/shop;password=x", "db/shop"),
        ("mongodb+srv://app:x@db.example/shop", "db.example/shop"),
        ("redis://cache/", "cache"),
        ("redis+unix:///run/redis.sock?pass=x", "/run/redis.sock"),
        ("wss://node.example/v3/key", "node.example"),
        ("cache:6379", "cache:6379"),
        ("host=db password=x dbname=shop", "db/shop"),
        ("password='a host=b' host = db port=5 dbname='my shop'", "db:5/my shop"),
        ("host=db password=a;b=c dbname=shop", "db/shop"),
        ("dbname=shop;User Id=app;Password={a;host=b};host=::1;", "::1/shop"),
        ("file:shop.db?mode=rwc", "shop.db"),
        ("sqlite://data/shop.db", "data/shop.db"),
        ("data/shop.sqlite3", "data/shop.sqlite3"),
        ("src/shop", "src/shop"),
        ("/home/ann@corp/a=b/shop", "/home/ann@corp/a=b/shop"),
        (r"C:\data\shop.db;Password=x", r"C:\data\shop.db"),
        (":memory:", ":memory:"),
        ("sqlite::memory:", "sqlite::memory:"),
        ("shop@2.db", "shop@2.db"),
    ] {
        assert_eq!(of_address(address).as_deref(), Some(target), "{address}");
    }
}

#[test]
fn parts_are_joined_unless_a_parser_has_misplaced_a_password() {
    for (host, database, target) in [
        ("db", "shop", Some("db:12/shop")),
        ("::1", "größe", Some("::1:12/größe")),
        ("/cloudsql/a:b:c", "shop", Some("/cloudsql/a:b:c:12/shop")),
        ("db", "shop&password=x", Some("db:12/shop")),
        ("db", "shop password=x", Some("db:12")),
        ("app", "34@db/shop", None),
        ("app:x@db", "shop", None),
        ("node.example/v3/key", "shop", None),
    ] {
        assert_eq!(server(Some(host), Some(12), Some(database)).as_deref(), target);
    }
    assert_eq!(server(None, Some(12), None), None);
    assert_eq!(file("file:shop.db?key=x").as_deref(), Some("shop.db"));
    assert_eq!(["app/x@orcl", "wss://node/key"].map(file), [None, None]);
}

#[test]
fn a_description_stays_unless_it_is_an_address() {
    assert_eq!(of_description("rates (eu)/v2").as_deref(), Some("rates (eu)/v2"));
    assert_eq!(of_description("https://rates/v2/key").as_deref(), Some("rates"));
}

/// `§` is where the secret stands, as it was typed.
const FORMS: &[&str] = &[
    "postgres://app:§@db/shop",
    "redis://§@cache",
    "postgres://db/shop?password=§",
    "postgres://app:x@db/shop?sslpassword=§&a=b",
    "mysql://db/shop;pwd=§",
    "mysql://db/shop&pwd=§",
    "sqlserver://db.example;user=sa;password=§",
    "jdbc:db2://db:50000/shop:password=§;",
    "jdbc:oracle:thin:app/§@//db:1521/orcl",
    "wss://node.example/v3/§",
    "https://node.example/§",
    "https://node.example/#§",
    "https://node.example#§",
    "node.example/v3/§",
    "app/§@orcl",
    "app/§",
    "app:§@tcp(db:3306)/shop",
    "//app:§@db/shop",
    "cache:6379,password=§",
    "db:5432:shop:app:§",
    "host=db password='§' dbname=shop",
    "host=db password=§",
    "host=db;password={§};dbname=shop",
    "Data Source=shop.db;Password=§",
    "file:shop.db?key=§",
    "sqlite://:§@/shop.db",
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_part_of_a_secret_is_in_a_target(
        form in select(FORMS),
        secret in "Z(Z|@|/|#|&|=|;|:|,| ){0,6}Z",
    ) {
        let address = form.replace('§', &secret);
        let target = of_address(&address).unwrap_or_default();
        prop_assert!(!target.contains('Z'), "{address} became {target}");
    }
}
