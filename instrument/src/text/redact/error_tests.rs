//! What is left of an error. The servers' messages are as their drivers print them.

use super::redact_error;

/// `⟦` and `⟧` stand around what must go.
const MARKED: &[&str] = &[
    r#"db error: ERROR: invalid input syntax for type integer: ⟦"a" b"⟧"#,
    r#"db error: ERROR: invalid value for parameter "work_mem": ⟦"x"⟧"#,
    r#"error returned from database: value ⟦"99"⟧ is out of range ⟦for type smallint⟧"#,
    "db error: ERROR: violates unique constraint \"t_key\"\n⟦DETAIL: Key (a)=(x)⟧ already exists⟦.⟧",
    r"db error: ERROR: a check failed\n⟦DETAIL: Failing row contains (x).⟧",
    "db error: ERROR: unknown tenant ⟦ann@example.com and more⟧",
    "db error: ERROR: bad token: ⟦two words⟧",
    "db error: ERROR: ⟦5⟧ is outside the valid range",
    "db error: ERROR: no tenant ⟦[acme]⟧",
    "db error: FEHLER: ungültige Eingabesyntax für Typ integer: ⟦»x«⟧",
    "error returned from database: 1062 (23000): Duplicate entry ⟦'it's' for key 'a'⟧",
    "error returned from database: 1231 (42000): Variable 'a' can't be set to the value of ⟦'x'⟧",
    "Server error: `ERROR 22007 (1292): Truncated incorrect DOUBLE value: ⟦'x''⟧",
    r#"after_connect: error returned from database: (code: 1) near ⟦"x"⟧: syntax error"#,
    "`on_connect` failed: no account ⟦4111⟧",
    r#"`on_acquire` failed: unrecognized token: ⟦"'x"⟧"#,
    "ResponseError: unknown command ⟦`x`, with args beginning with: `y`⟧",
    r#"DbError { code: SqlState(E22P02), message: "bad type uuid: ⟦\"x\"⟧", detail: Some("⟦x⟧"), line: Some(7) }"#,
    r#"DatabaseError(Unknown, "Duplicate entry ⟦'x'⟧")"#,
    r#"Config { user: "app", password: ⟦"x"⟧, tenant: "⟦y⟧" }"#,
    "cannot reach wss://node.example/⟦v3/key⟧: connection refused",
    "cannot log in with app/⟦x⟧@orcl",
];

#[test]
fn a_value_goes_and_the_reason_stays_even_in_a_second_pass() {
    for marked in MARKED {
        let kept =
            marked.split('⟦').map(|part| part.split_once('⟧').map_or(part, |(_, kept)| kept));
        let redacted = kept.collect::<Vec<_>>().join("***");
        assert_eq!(redact_error(&marked.replace(['⟦', '⟧'], "")), redacted);
        assert_eq!(redact_error(&redacted), redacted);
    }
}

#[test]
fn an_error_without_a_value_stays_whole() {
    for error in [
        r#"db error: FATAL: password authentication failed for user "app""#,
        r#"db error: FATAL: no pg_hba.conf entry for host "10.0.0.7", user "app", database "shop", no encryption"#,
        r#"error returned from database: too many connections for role "app" at line 7 (from a test connect)"#,
        r#"connection to server at "db" (10.0.0.1), port 5432 failed: FATAL:  database "shop" does not exist"#,
        "error returned from database: 1045 (28000): Access denied for user 'app'@'10.0.0.7' (using password: YES)",
        "Server error: `ERROR 08004 (1040): Too many connections'",
        "db error: FATAL: no more connections allowed (max_client_conn)",
        "db error: ERROR: function f(unknown) does not exist",
        "Can't connect to server on 'db' (115)",
        "after_connect: error returned from database: (code: 1) no such table: t1",
        "`on_connect` failed: db error: ERROR: permission denied for schema s1",
        "`on_connect` failed: UNIQUE constraint failed: t1.a",
        r#""WRONGPASS": invalid username-password pair or user is disabled."#,
        "error connecting to server: 127.0.0.1:5432: Connection refused (os error 111)",
        r#"Error { kind: Connect, cause: Some(Os { code: 111, message: "Connection refused" }) }"#,
        r#"DbError { severity: "FATAL", message: "role \"app\" does not exist", file: Some("auth.c") }"#,
        r#"Refused("10.0.0.1:1 is over its quota")"#,
        "`sslrootcert` cannot be read: /home/ann@corp/root.crt",
        "cannot reach postgres://app@db:5432/shop",
    ] {
        assert_eq!(redact_error(error), error);
    }
}

#[test]
fn nothing_after_the_start_of_a_value_shows_whatever_the_value_holds() {
    let pieces =
        ["\"", "'", "`", "\\", "\n", " ", ": ", ")", "}", "é", "user \"", "A(", "not found", "Z"];
    let forms = [
        "invalid input for type uuid: \"§\"",
        "Duplicate entry '§' for key 'a'",
        "no\nDETAIL: (§)",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3_000 {
        let value: String = (0..6).map(|_| pieces[random.usize(..pieces.len())]).collect();
        let message = forms[random.usize(..forms.len())].replace('§', &value);
        for error in [format!("DbError {{ message: {message:?}, line: 7 }}"), message] {
            // Errors are cut to a length before they come here.
            let cut: String = error.chars().take(random.usize(20..100)).collect();
            assert!(!redact_error(&cut).contains('Z'), "{cut} became {}", redact_error(&cut));
        }
        redact_error(&value);
    }
}
