//! The names of a connection's parameters.

use crate::settings::letters;

/// libpq's name where it has one, then those of Npgsql, JDBC and Prisma.
const KEYS: &[&[&str]] = &[
    &["host", "server"],
    &["hostaddr"],
    &["port"],
    &["user", "username", "userid", "uid"],
    &["password", "pwd", "psw"],
    &["passfile"],
    &["dbname", "database", "db"],
    &["service"],
    &["options"],
    &["application_name"],
    &["fallback_application_name"],
    &["client_encoding", "encoding"],
    &["search_path", "current_schema", "schema"],
    &["timezone"],
    &["datestyle"],
    &["ssl"],
    &["sslmode"],
    &["sslnegotiation"],
    &["sslrootcert", "root_certificate"],
    &["sslcrl"],
    &["sslcert", "ssl_certificate"],
    &["sslkey"],
    &["sslcertmode"],
    &["sslcrldir"],
    &["sslpassword"],
    &["sslsni"],
    &["ssl_min_protocol_version"],
    &["ssl_max_protocol_version"],
    &["min_protocol_version"],
    &["require_auth"],
    &["requirepeer"],
    &["replication"],
    &["trust_server_certificate"],
    &["channel_binding"],
    &["gssencmode", "gss_encryption_mode"],
    &["tcp_user_timeout"],
    &["keepalives", "tcp_keepalive"],
    &["keepalives_idle", "tcp_keepalive_time"],
    &["keepalives_interval", "tcp_keepalive_interval"],
    &["keepalives_retries", "keepalives_count"],
    &["target_session_attrs", "target_session_attributes"],
    &["load_balance_hosts"],
    &["timeout", "login_timeout"],
    &["command_timeout"],
    &["transaction_pooler", "pgbouncer"],
    &["statement_cache", "statement_cache_size", "statement_cache_capacity", "max_auto_prepare"],
    &["watch"],
    &["reset_on_return"],
    &["no_reset_on_close"],
];

/// Other clients' keys that have nothing to switch here.
const WITHOUT_EFFECT: &[&str] = &[
    "connection_pruning_interval",
    "enlist",
    "include_error_detail",
    "krbsrvname",
    "multiplexing",
    "persist_security_info",
    "read_buffer_size",
    "sslcompression",
    "supa",
    "write_buffer_size",
];

/// Keys that choose how much protection there is, and whose empty value libpq refuses. Here it counts
/// as not given, so it cannot undo a variable or an earlier value.
pub(super) const NEVER_EMPTY: &[&str] = &[
    "ssl",
    "sslmode",
    "sslnegotiation",
    "sslcertmode",
    "trust_server_certificate",
    "channel_binding",
    "gssencmode",
    "min_protocol_version",
    "target_session_attrs",
];

/// The variables that libpq reads, with the key that each stands in for.
pub(super) const VARIABLES: &[(&str, &str)] = &[
    ("PGHOST", "host"),
    ("PGHOSTADDR", "hostaddr"),
    ("PGPORT", "port"),
    ("PGUSER", "user"),
    ("PGPASSWORD", "password"),
    ("PGPASSFILE", "passfile"),
    ("PGDATABASE", "dbname"),
    ("PGOPTIONS", "options"),
    ("PGAPPNAME", "application_name"),
    ("PGTZ", "timezone"),
    ("PGDATESTYLE", "datestyle"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLNEGOTIATION", "sslnegotiation"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLCRL", "sslcrl"),
    ("PGSSLCRLDIR", "sslcrldir"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLCERTMODE", "sslcertmode"),
    ("PGSSLKEY", "sslkey"),
    ("PGSSLSNI", "sslsni"),
    ("PGSSLMINPROTOCOLVERSION", "ssl_min_protocol_version"),
    ("PGSSLMAXPROTOCOLVERSION", "ssl_max_protocol_version"),
    ("PGMINPROTOCOLVERSION", "min_protocol_version"),
    ("PGREQUIREAUTH", "require_auth"),
    ("PGREQUIREPEER", "requirepeer"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGGSSENCMODE", "gssencmode"),
    ("PGTARGETSESSIONATTRS", "target_session_attrs"),
    ("PGLOADBALANCEHOSTS", "load_balance_hosts"),
    ("PGCONNECT_TIMEOUT", "timeout"),
];

pub(super) enum Key {
    Known(&'static str),
    WithoutEffect,
    Unknown,
}

pub(super) fn find(written: &str) -> Key {
    let wanted = letters(written);
    let is_it = |name: &&str| letters(name) == wanted;
    if let Some(names) = KEYS.iter().find(|names| names.iter().any(is_it)) {
        Key::Known(names[0])
    } else if WITHOUT_EFFECT.iter().any(is_it) {
        Key::WithoutEffect
    } else {
        Key::Unknown
    }
}
