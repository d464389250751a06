//! The parts of a URL before its query, and of a `host:port`.

use percent_encoding::percent_decode_str;

use crate::ConfigError;

/// The parameters that `url` stands for.
pub(super) fn parameters(url: &str) -> Result<Vec<(&'static str, Vec<u8>)>, ConfigError> {
    let rest = url.split_once("://").filter(|(scheme, _)| is_postgres(scheme));
    let (_, rest) = rest.ok_or_else(|| {
        ConfigError::new("a PostgreSQL connection string is a postgres:// URL or key=value pairs")
    })?;
    let (place, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (credentials, hosts) = place.rsplit_once('@').unwrap_or(("", place));
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = hosts.split(',').map(host_and_port).unzip();
    let ports = if ports.concat().is_empty() { String::new() } else { ports.join(",") };
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts.join(",")),
        ("port", &ports),
        ("dbname", database),
    ];
    let given = parts.into_iter().filter(|(_, value)| !value.is_empty());
    Ok(given.map(|(key, value)| (key, percent_decode_str(value).collect())).collect())
}

pub(super) fn is_jdbc(url: &str) -> bool {
    url.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("jdbc:"))
}

/// Also as JDBC and SQLAlchemy write it: `jdbc:postgresql` and `postgresql+psycopg`.
fn is_postgres(scheme: &str) -> bool {
    let scheme = scheme.to_lowercase();
    let name = scheme.trim_start_matches("jdbc:").split('+').next();
    matches!(name, Some("postgres" | "postgresql"))
}

/// The port is empty if there is none. A socket's folder and a bare IPv6 address have none.
pub(super) fn host_and_port(text: &str) -> (&str, &str) {
    let text = text.trim();
    match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, port)) => (address, port.strip_prefix(':').unwrap_or(port)),
        None if text.starts_with('/') || text.matches(':').count() > 1 => (text, ""),
        None => text.split_once(':').unwrap_or((text, "")),
    }
}
