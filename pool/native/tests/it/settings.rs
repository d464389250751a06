//! Settings as people write them.

use std::time::Duration;

use poolscope::{
    Builder, ConnectionString, FromConnectionString, Manager, Pool, Settings, postgres::Postgres,
    sqlite::Sqlite,
};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

use crate::{
    fake::Fake,
    support::{millis, secs},
};

fn settings_of(text: &str) -> Settings {
    text.parse::<ConnectionString>().unwrap().settings().clone()
}

fn parameters_of(text: &str) -> Vec<String> {
    let parsed: ConnectionString = text.parse().unwrap();
    parsed.parameters().map(|(key, value)| format!("{key}:{value}")).collect()
}

/// A builder shows all its settings, and nothing else.
fn assert_same(settings: Settings, describe: impl FnOnce(Builder<Fake>) -> Builder<Fake>) {
    let builder = || Pool::builder(Fake::default());
    assert_eq!(format!("{:?}", builder().settings(settings)), format!("{:?}", describe(builder())));
}

fn postgres_error(text: &str) -> String {
    Builder::<Postgres>::parse(text).and_then(Builder::build).unwrap_err().to_string()
}

#[test]
fn a_query_and_pairs_give_what_the_builder_does() {
    let url = "postgres://db/shop?max_pool_size=10&checkout_timeout=5.0&retry_attempts=8";
    assert_same(settings_of(url), |it| it.max_size(10).acquire_timeout(secs(5)).retry_attempts(8));
    assert_same(settings_of("MaxPoolSize=2;WaitingForIdleSessionTimeout=3s"), |it| {
        it.max_size(2).acquire_timeout(secs(3))
    });
    assert_same("?max_size=0&idle_timeout=0".parse().unwrap(), |it| {
        it.unlimited().idle_timeout(None)
    });
    assert_same("SingleConnection=true".parse().unwrap(), Builder::single_connection);
}

#[test]
fn a_null_name_or_threshold_is_one_that_is_not_set() {
    let json = r#"{"name": null, "hold_threshold": null, "max_idle": null}"#;
    assert_same(serde_json::from_str(json).unwrap(), |it| it.max_idle(None));
}

#[test]
fn serde_reads_every_setting() {
    let json = r#"{
        "name": "orders", "max_size": 20, "minSize": 2, "initial_size": "3", "max_idle": 5,
        "pooling": false, "acquire_timeout": null, "connect_timeout": 1.5, "check_timeout": "2s",
        "reply_timeout": "500ms", "idle_timeout": "2 min", "max_lifetime": "never",
        "keep_alive": 30, "validate": "no", "validate_after": 0, "retry_attempts": 1,
        "retry_delay": 0.2, "changed_session": "Keep", "hold_threshold": "1m",
        "reclaim_after": "1h", "reclaim_above": "75%"
    }"#;
    assert_same(serde_json::from_str(json).unwrap(), |it| {
        it.name("orders")
            .max_size(20)
            .min_size(2)
            .initial_size(3)
            .max_idle(5)
            .pooling(false)
            .acquire_timeout(None)
            .connect_timeout(millis(1500))
            .check_timeout(secs(2))
            .reply_timeout(millis(500))
            .idle_timeout(secs(120))
            .max_lifetime(None)
            .keep_alive(secs(30))
            .validate(false)
            .validate_after(secs(0))
            .retry_attempts(1)
            .retry_delay(millis(200))
            .changed_session(poolscope::ChangedSession::Keep)
            .hold_threshold(secs(60))
            .reclaim_after(secs(3600))
            .reclaim_above(75)
    });
    for (json, named) in [(r#"{"colour": 1}"#, "`colour`"), (r#"{"max_size": [1]}"#, "max_size")] {
        let error = serde_json::from_str::<Settings>(json).unwrap_err().to_string();
        assert!(error.contains(named), "{error}");
    }
}

#[test]
fn case_spacing_quotes_and_line_ends_do_not_matter() {
    for text in [
        "maxpoolsize=4;IDLETIMEOUT=2 MIN",
        " Max Pool Size = 4 ; Idle Timeout = 120 ;; \r\n",
        "\u{feff}\"max-size='4';idle_timeout={2m}\"",
        "max_size=4\r\nidle_timeout=2 min\r\n",
        "max_size=4 idle_timeout='2 min'",
        "redis://cache?MAX_POOL_SIZE=4&idle_timeout=2%20min&",
        "redis://cache?maxSize=4&idle_timeout=2+min",
    ] {
        assert_same(settings_of(text), |it| it.max_size(4).idle_timeout(secs(120)));
    }
}

#[test]
fn driver_parameters_pass_through_untouched() {
    let pairs =
        r#"Host=db;Password='a;b''c';MaxPoolSize=2;User Id=Ann Lee;Path=C:\data;keepalives=1"#;
    let expected =
        ["Host:db", "Password:a;b'c", "User Id:Ann Lee", r"Path:C:\data", "keepalives:1"];
    assert_eq!(parameters_of(pairs), expected);
    assert_eq!(parameters_of(r"host=db password='a \'b' min_size=1"), ["host:db", "password:a 'b"]);
    assert_eq!(parameters_of("Path=C:\\data\r\nmax_size=2"), [r"Path:C:\data"]);
    let url = "postgres://db:5432/x?user=a@b&pool_size=1&options=-c%20a%3Db+c";
    assert_eq!(parameters_of(url), ["user:a@b", "options:-c a=b+c"]);
}

#[test]
fn every_form_of_postgres_string_finds_its_target() {
    for text in [
        "postgres://ann:hunter2@db:6543/shop?sslmode=disable&max_size=3",
        "POSTGRESQL://ann:hunter2@db:6543,standby:6543/shop",
        "postgres://ann:hun@t/e?r#2@db:6543/shop?application_name=a@b",
        "postgres://db:6543/shop?user=ann@corp&password=hunter2",
        "Server=db,standby;Port=6543;Database=shop;User Id=ann;Password=hunter2;SSL Mode=Prefer;",
        "host=db port=6543 dbname=shop password=hunter2 keepalives_idle=5 connect_timeout=3",
        "Host=db:6543,[::1]:1;Port=5432;Database=shop;SSL Mode=VerifyFull;Include Error Detail=true",
        "host=db port=6543 dbname=shop password=hunter2;",
        "host=db password=hun;ter=2 port=6543 dbname=shop",
        "postgres://elsewhere:1/other?host=db&port=6543&dbname=shop",
        "jdbc:postgresql://db:6543/shop?user=ann&password=hunter2&ssl=true&currentSchema=a",
    ] {
        let pool = Builder::<Postgres>::parse(text).unwrap().build().unwrap();
        assert_eq!(pool.manager().target().unwrap(), "db:6543/shop", "{text}");
        let shown = format!("{pool:?} {:?} {:?}", pool.manager(), text.parse::<ConnectionString>());
        assert!(!shown.contains("hun"), "{shown}");
    }
}

#[test]
fn a_password_among_spaced_pairs_keeps_its_semicolon() {
    assert_eq!(parameters_of("host=db password=x;"), ["host:db", "password:x;"]);
    assert_eq!(parameters_of("host=db password=a;b=c"), ["host:db", "password:a;b=c"]);
    assert_eq!(parameters_of("Password=a b=c;Host=db"), ["Password:a b=c", "Host:db"]);
}

#[test]
fn other_pools_spellings_give_the_same_settings() {
    let of = |text: &str| Postgres::settings_in(&text.parse().unwrap()).unwrap();
    assert_same(of("Host=db;Timeout=15;Command Timeout=30"), |it| {
        it.connect_timeout(secs(15)).reply_timeout(secs(30))
    });
    assert_same(of("Host=db;Connect Timeout=3;Timeout=15"), |it| it.connect_timeout(secs(3)));
    assert_same(of("host=db connect_timeout=0"), |it| it.connect_timeout(Duration::MAX));
    assert_same(of("Host=db;PoolingEnabled=false;ChangedSession=OriginalPool"), |it| {
        it.pooling(false).changed_session(poolscope::ChangedSession::Keep)
    });
    assert_same(of("Host=db;ValidateConnections=false;IdleTimeout=01:02:03"), |it| {
        it.validate(false).idle_timeout(secs(3723))
    });
    assert_eq!(parameters_of("redis://cache?timeout=5"), ["timeout:5"], "not every driver's");
    assert!("Host=db;Timeout=15".parse::<Postgres>().is_err(), "it would be lost");
}

#[test]
fn a_manager_alone_refuses_pool_settings_that_it_would_lose() {
    let manager: Postgres = "postgres://db/shop".parse().unwrap();
    assert_eq!(manager.target().unwrap(), "db:5432/shop");
    let error = "postgres://db/shop?max_size=2".parse::<Postgres>().unwrap_err();
    assert!(error.to_string().contains("`Builder::parse`"), "{error}");
    assert_eq!("sqlite:shop.db".parse::<Sqlite>().unwrap().target().unwrap(), "shop.db");
    assert_eq!("sqlite:shop.db?max_size=2".parse::<Sqlite>().unwrap_err(), error);
}

#[test]
fn an_error_names_the_key_and_never_the_password() {
    let url = |query| format!("postgres://ann:hunter2@db/shop?{query}");
    let pairs = |rest| format!("Host=db;Password=hunter2;{rest}");
    for (text, expected) in [
        (
            url("max_pol_size=1"),
            "`max_pol_size` is not a pool setting; did you mean `max_pool_size`?",
        ),
        (pairs("MaxPoolSzie=1"), "`MaxPoolSzie` is not a pool setting; did you mean"),
        (url("checkout_timeout=soon"), "`checkout_timeout` must be a time such as"),
        (url("max_size=-1"), "`max_size` must be a whole number, 0 or more, not `-1`"),
        (pairs("Pooling=maybe"), "`Pooling` must be true or false, not `maybe`"),
        (pairs("MinPoolSize=5;MaxPoolSize=2"), "`MinPoolSize` (5) is above `MaxPoolSize` (2)"),
        (url("min_size=11"), "min_size (11) is above max_size (10)"),
        (url("max_size=0&min_size=999999999"), "is above the limit (100000)"),
        (url("check_timeout=0"), "`check_timeout` must be longer than 0"),
        (url("colour=red"), "`colour` is not a pool setting or a PostgreSQL parameter"),
        (url("sslmode=sometimes"), "`sslmode` must be one of disable, allow, prefer, require"),
        (url("sslrootcert=system&sslmode=require"), "needs `sslmode=verify-full`"),
        (url("sslnegotiation=direct"), "needs `sslmode=require`"),
        (url("sslkey=-----BEGIN%20hunter2"), "the path of a file, not its contents"),
        (url("require_auth=md5"), "`require_auth` is not supported; "),
        (url("gssencmode=require"), "`gssencmode` must be one of disable, prefer"),
        (url("client_encoding=LATIN1"), "`client_encoding` must be one of UTF8"),
        (url("port=1,2"), "`port` must be one port, or one for each host"),
        (pairs("Command Timeout=long"), "`Command Timeout` must be a time such as"),
        ("Host=db:hunter2".into(), "`Host` must be a host, or host:port"),
        ("Host=ann:hunter2@db:1".into(), "`Host` must be a name, an address or"),
        ("Host=db Password=hunter2 Port=1;".into(), "`Host` runs into the next key"),
        ("user=ann password=hunter2 host=db;".into(), "`user` runs into the next key"),
        (url("pooling"), "parameter 1 of the URL's query has no `=`"),
        ("Host=db;MaxPoolSize=2 Pwd=hunter2;".into(), "`MaxPoolSize` must be a whole number"),
        ("Host=db;Password=a;hunter2".into(), "put a value that contains `;` in quotes"),
        ("Host=db;Password=a;hunter2=b".into(), "the key after the password"),
        ("mysql://ann:hunter2@db".into(), "a postgres:// URL or key=value pairs"),
        (" ".into(), "is empty"),
        (url(&"a".repeat(9000)), "at most 8192"),
    ] {
        let error = postgres_error(&text);
        assert!(error.contains(expected) && !error.contains("hunter2"), "{text}: {error}");
    }
}

#[test]
fn a_managers_error_is_shown_without_a_password_that_it_quotes() {
    let error = std::io::Error::other("cannot reach redis://:hunter2@cache\x1b[2J");
    let error = poolscope::Error::Connect(error);
    let shown = format!("{error} {error:?}");
    assert!(shown.contains("@cache") && !shown.contains("hunter2") && !shown.contains('\x1b'));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn an_unescaped_password_never_shows(before in "[a-z@/:#;?&é ]{0,4}", after in "[a-z@/:#;?&é ]{0,4}") {
        let text = format!("postgres://ann:{before}hunter2{after}@db/shop?max_size=2");
        let pool = Builder::<Postgres>::parse(&text).unwrap().build().unwrap();
        prop_assert_eq!(pool.manager().target().unwrap(), "db:5432/shop");
    }

    #[test]
    fn any_text_is_read_or_refused_in_one_printable_line(text in "([ -~é\n\x1b]|max_size|=|;|://|'){0,12}") {
        if let Err(error) = Builder::<Postgres>::parse(&text) {
            prop_assert!(!error.to_string().contains(char::is_control));
        }
    }
}
