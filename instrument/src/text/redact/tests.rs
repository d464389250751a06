//! What is hidden, and what stays.

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::redact;

#[test]
fn passwords_go_in_every_notation() {
    for (text, redacted) in [
        ("postgres://app:hunter2@db:5432/shop", "postgres://app:***@db:5432/shop"),
        ("redis://:p@ss/w rd@cache", "redis://:***@cache"),
        (
            "mysql://db/shop?user=a&PASSWORD=x%20y&ssl=1",
            "mysql://db/shop?user=a&PASSWORD=***&ssl=1",
        ),
        (r"host=db password='a \' b' user=x", "host=db password=*** user=x"),
        ("host=db sslpassword = abc user=x", "host=db sslpassword = *** user=x"),
        ("Host=db;Pwd=two words;Port=1", "Host=db;Pwd=***;Port=1"),
        ("Password={a;}}b};Port=1", "Password=***;Port=1"),
        ("a://u:1@h and b://v:2@h", "a://u:***@h and b://v:***@h"),
    ] {
        assert_eq!(redact(text), redacted);
    }
}

/// `«` and `»` stand around what must go.
const MARKED: &[&str] = &[
    r#"Config { user: "app", password: «"hunter2"», port: 1 }"#,
    r#"Url { password: «Some("a)b")», host: Some(Domain("db")) }"#,
    "Config {\n    password: «Some(\n        [\n            104,\n        ],\n    )»,\n    port: 1,\n}",
    r#"Login { secret: «Secret { inner: b"x" }» } was refused"#,
    r#"Config { passcode: «1234», retries: 3 }"#,
    r#"Refused(Password«("x")»)"#,
    r#"{"user":"app","apiKey":«"a\"b"»,"port":1}"#,
    r#"Http("{\"password\":«\"a\\\"b\\\\\"»,\"port\":1}")"#,
    r#"{'passphrase': «'two words'», 'port': 1}"#,
    r#"[("x-api-key", «"abc"»), ("accept", "*/*")]"#,
    r#"Bad { url: "pg://db?password=«a&b c»", kind: Refused }"#,
    "host=db password=«a;b&c d=e» user=app",
    "cannot use password=«two words»: connection refused",
    "dial app:«two w@rds»@tcp(db:3306)/shop: refused",
    r#"password=«a token="b: c"» host=db"#,
    "dial app:«hunter2»@db:3306/shop",
    "https://«ghp_abc»@example.com/shop",
    "https://«ghp_abc:x-oauth-basic»@example.com",
    "redis://«hunter»@cache:6379",
    "postgres://«hunter2»@db/shop",
    "postgres://app:«hunter2» has no host",
    "url=postgres%3A%2F%2Fapp%3A«hunter%2540»%40db%2Fshop",
    "Authorization: «Bearer abc»\r\nHost: db",
    "sent Bearer «eyJhbGci.eyJzdWIi.c2ln» in vain",
    "psql --password «two words» --host db",
    "CREATE USER app IDENTIFIED BY «'it''s'» REQUIRE SSL",
    "create user app identified with «sha2 by 'x'»",
    "ALTER ROLE app PASSWORD «'x'» VALID UNTIL 'infinity'",
    "login as app with password «hunter2» failed",
    "wrong API key: «abc»",
    "https://db/shop?key=«abc»&ssl=1",
    "PRAGMA key = «'x'»",
    "AWS_SECRET_ACCESS_KEY=«a/b+c»\nAWS_REGION=north",
    "<password>«a b»</password>",
    "-----BEGIN EC PRIVATE KEY-----«\nabc\n»-----END EC PRIVATE KEY-----",
];

#[test]
fn the_secret_goes_and_what_stands_around_it_stays_even_in_a_second_pass() {
    for marked in MARKED {
        let (before, rest) = marked.split_once('«').unwrap();
        let redacted = format!("{before}***{}", rest.split_once('»').unwrap().1);
        assert_eq!(redact(&marked.replace(['«', '»'], "")), redacted);
        assert_eq!(redact(&redacted), redacted);
    }
}

#[test]
fn text_without_a_password_is_kept() {
    for text in [
        "postgres://app@db:5432/shop",
        "password authentication failed",
        "a=b",
        r#"db error: FATAL: password authentication failed for user "app""#,
        r#"DbError { message: "invalid password", detail: None, routine: Some("auth_failed") }"#,
        r#"{"message":"invalid password","code":"28P01"}"#,
        "1045 (28000): Access denied for user 'app'@'10.0.0.7' (using password: YES)",
        "WRONGPASS invalid username-password pair or user is disabled.",
        "fe_sendauth: no password supplied",
        "invalid configuration: password missing",
        "cannot refresh the token: connection refused (os error 111)",
        r#"column "password" of relation "users" does not exist"#,
        "duplicate key value violates unique constraint: Key (id)=(7) already exists",
        "SELECT id FROM sessions WHERE token = $1 AND user_id = $2",
        r#"Config { user: "app", password: None, port: 1 }"#,
        "shop::secret::Error: InvalidToken(Expired)",
        "expected `Key=Value` in part 3",
        "auth:5432/users",
        "auth:replica",
        "postgres://[::1]:5432/shop is 100% full",
        "sqlite://:memory:",
    ] {
        assert_eq!(redact(text), text);
    }
}

/// A finder that looked far ahead or back from each of these would not end in an hour.
#[test]
fn long_runs_of_one_piece_are_read_to_their_end() {
    let pieces = [
        "://",
        "a://b:1/",
        "a:@",
        "@/",
        " ",
        "\\",
        "=",
        "%25",
        "(",
        ",",
        "pwd ",
        "pwd=",
        "pwd='",
        "pwd:",
        "pwd(",
        "&key=;db=",
        "pwd=\"\" ",
        " token: a b",
        "-----BEGIN ",
    ];
    for piece in pieces {
        for start in ["", "pwd=x", "pwd"] {
            let text = format!("pwd='X'\n{start}{}", piece.repeat(100_000 / piece.len()));
            assert!(redact(&text).starts_with("pwd=***\n"), "{piece}");
        }
    }
}

const KEYS: &[&str] = &[
    "password",
    "PASSWORD",
    "db_pass",
    "Pwd",
    "sslpassword",
    "passphrase",
    "api_key",
    "apiKey",
    "x-api-key",
    "client_secret",
    "secret_key",
    "access_token",
    "private_key",
    "Authorization",
];

/// The ways to write a secret with its name.
const SPELLINGS: &[fn(&str, &str) -> String] = &[
    |key, secret| format!("Config {{ user: \"app\", {key}: {secret:?}, port: 1 }}"),
    |key, secret| format!("Config {{ {key}: {:?} }}", Some(secret)),
    |key, secret| format!("Config {{\n    {key}: {:#?},\n}}", Some(secret)),
    |key, secret| format!("Config {{ {key}: {:?} }}", Vec::from_iter(secret.chars())),
    |key, secret| format!("{:?}", [(key, secret)]),
    |key, secret| serde_json::json!({ "a": 1, key: secret, "z": "y" }).to_string(),
    |key, secret| format!("{:#}", serde_json::json!({ key: [secret] })),
    |key, secret| format!("{key}='{}' host=db", secret.replace('\\', r"\\").replace('\'', r"\'")),
    |key, secret| format!("{key}={{{}}};Port=1", secret.replace('}', "}}")),
    |key, secret| format!("SET {key} '{}'", secret.replace('\'', "''")),
    |_, secret| format!("CREATE USER app IDENTIFIED BY '{}'", secret.replace('\'', "''")),
    |key, secret| format!("https://db/?{key}={}&ssl=1", percent_encoded(secret)),
    |_, secret| format!("postgres://app:{secret}@db/shop"),
    |_, secret| format!("https://{}@db/shop", percent_encoded(secret)),
    |_, secret| format!("app:X{secret}@tcp(db:3306)/shop"),
];

/// Those with no quotes, where the secret cannot hold what ends a value.
const BARE_SPELLINGS: &[fn(&str, &str) -> String] = &[
    |key, secret| format!("host=db {key}={secret} user=app"),
    |key, secret| format!("Host=db;{key}={secret};Port=1"),
    |key, secret| format!("mysql://db/shop?{key}={secret}&ssl=1"),
    |key, secret| format!("{key}: {secret}\nhost: db"),
    |key, secret| format!("psql --{key} {secret} --host db"),
];

/// What may happen to a message on its way.
const WRAPPINGS: &[fn(&str) -> String] = &[
    |text| format!("cannot connect: {text}"),
    |text| format!("{text}: timed out"),
    |text| format!("Custom {{ kind: Other, error: {text:?} }}"),
    |text| serde_json::json!({ "error": text }).to_string(),
];

/// What happens to it at most once.
const ENCODINGS: &[fn(&str) -> String] =
    &[str::to_owned, percent_encoded, |text| text.replace('/', r"\/")];

fn percent_encoded(text: &str) -> String {
    let encode = |c: char| match c {
        _ if c.is_ascii() && !c.is_ascii_alphanumeric() => format!("%{:02x}", c as u8),
        _ => c.to_string(),
    };
    text.chars().map(encode).collect()
}

/// Only a secret has the letters X, Z and é.
fn spelled_secret() -> impl Strategy<Value = String> {
    let any = (select(SPELLINGS), r#"[XZé@/?#&=;:,'"\\(){}\[\] ]{1,16}"#);
    let bare = (select(BARE_SPELLINGS), "[XZé][XZé@/?#&=;,' ]{0,16}");
    (select(KEYS), prop_oneof![3 => any, 1 => bare])
        .prop_map(|(key, (spell, secret))| spell(key, &secret))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_part_of_a_password_in_a_url_survives(password in "[XYZé@/?#&=;' ]{1,20}") {
        let url = format!("cannot reach postgres://app:{password}@db/shop");
        prop_assert_eq!(redact(&url), "cannot reach postgres://app:***@db/shop");
    }

    #[test]
    fn no_part_of_a_secret_survives_however_it_is_spelled_and_wrapped(
        secrets in prop::collection::vec(spelled_secret(), 1..3),
        wrappings in prop::collection::vec(select(WRAPPINGS), 0..4),
        encode in select(ENCODINGS),
    ) {
        let text = encode(&wrappings.iter().fold(secrets.join("\n"), |text, wrap| wrap(&text)));
        let text = format!("refused: {text}");
        let redacted = redact(&text);
        prop_assert!(redacted.starts_with("refused: "), "{redacted}");
        prop_assert!(!redacted.contains(['X', 'Z', 'é']), "{text}\nbecame\n{redacted}");
    }

    #[test]
    fn any_mix_of_marks_only_loses_text(
        pieces in prop::collection::vec(select(&[
            "pwd", "token", "key", "Bearer", "identified by", "--", "://", "@", "tcp(", "=", ":", " ", "\n",
            "\"", "'", "\\", "(", ")", "{", "}", "<", ">", ",", "%", "%3a", r"\u00", "é", "\u{2003}", "b", "1",
        ][..]), 0..14),
    ) {
        let text = pieces.concat();
        let mut original = text.chars();
        prop_assert!(redact(&text).replace("***", "").chars().all(|kept| original.any(|c| c == kept)));
    }
}
