//! A target from its parts. They are checked, as a driver's parser misplaces a password that is not escaped.

use std::net::Ipv6Addr;

const FILE_EXTENSIONS: [&str; 5] = [".db", ".db3", ".duckdb", ".sqlite", ".sqlite3"];

/// `host:port/database`, less the parts that are missing. The host may be a socket's path.
pub fn server(host: Option<&str>, port: Option<u16>, database: Option<&str>) -> Option<String> {
    with_ports(host, port.map(|port| port.to_string()).as_deref(), database)
}

/// A database file, from its path or its `file:` URI.
pub fn file(path: &str) -> Option<String> {
    let path = path.strip_prefix("file:").unwrap_or(path);
    let before_at = after_drive(path).rsplit_once('@').map(|(before, _)| before);
    let path = before_settings(path);
    let has_login = before_at.is_some_and(|before| {
        before.contains(':') || !is_rooted(path) && !has_file_extension(path)
    });
    (!path.is_empty() && !has_login && !path.contains("://")).then(|| path.to_owned())
}

pub(super) fn has_file_extension(path: &str) -> bool {
    FILE_EXTENSIONS.iter().any(|extension| path.ends_with(extension))
}

pub(super) fn is_rooted(path: &str) -> bool {
    after_drive(path).starts_with(['/', '\\', '.'])
}

/// As [`server`], where hosts and ports may be lists with commas.
pub(super) fn with_ports(
    hosts: Option<&str>,
    ports: Option<&str>,
    database: Option<&str>,
) -> Option<String> {
    let mut place = match hosts {
        Some(hosts) => are_hosts(hosts).then(|| hosts.to_owned())?,
        None => database.map(|_| String::new())?,
    };
    if let Some(ports) = ports {
        ports.split(',').all(is_port).then_some(())?;
        place = format!("{place}:{ports}");
    }
    with_database(place, database)
}

pub(super) fn with_database(place: String, database: Option<&str>) -> Option<String> {
    let target = match database.map(before_settings) {
        // Of `app:12/3@db`, a parser takes the user for the host and the password for the rest.
        Some(name) if name.contains('@') => return None,
        Some(name) if !name.contains(['/', ':', '=']) => format!("{place}/{name}"),
        _ => place,
    };
    (!target.is_empty()).then_some(target)
}

/// Cuts off a query, or settings that were appended in another notation.
fn before_settings(text: &str) -> &str {
    let text = text.split('?').next().unwrap_or(text);
    let keys = &text[..text.rfind('=').unwrap_or(0)];
    &text[..keys.find([';', '&', '#']).unwrap_or(text.len())]
}

/// What follows the `C:` of a Windows path; else all of it.
fn after_drive(path: &str) -> &str {
    match path.as_bytes() {
        [drive, b':', b'\\' | b'/', ..] if drive.is_ascii_alphabetic() => &path[2..],
        _ => path,
    }
}

/// Whether each of a list with commas is a host, with or without its port.
pub(super) fn are_hosts(hosts: &str) -> bool {
    let has_its_port = |host: &str| {
        host.rsplit_once(':').is_some_and(|(name, port)| is_host(name) && is_port(port))
    };
    hosts.split(',').all(|host| is_host(host) || has_its_port(host))
}

fn is_host(host: &str) -> bool {
    match host.as_bytes() {
        [b'[', .., b']'] => is_ipv6(&host[1..host.len() - 1]),
        _ if is_rooted(host) || host.ends_with(".sock") => !host.contains(['=', '?']),
        _ => is_ipv6(host) || host.chars().all(|c| c.is_alphanumeric() || "-._%".contains(c)),
    }
}

fn is_port(port: &str) -> bool {
    port.parse::<u16>().is_ok()
}

fn is_ipv6(host: &str) -> bool {
    host.split('%').next().is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
}
