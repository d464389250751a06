//! A target from the string that an application connects with.

use std::path::Path;

use super::{
    pairs,
    parts::{are_hosts, file, has_file_extension, is_rooted, with_database},
};

/// Their path is a database's name. That of any other scheme may be a key.
const DATABASE_SCHEMES: &str = "amqp amqps clickhouse cockroachdb firebird mariadb mongodb mssql \
    mysql oracle pg postgres postgresql redis rediss sqlserver valkey valkeys";

/// From a URL, `key=value` pairs or a file's path. `None` where it is unclear which part is which.
pub fn of_address(address: &str) -> Option<String> {
    let address = address.trim();
    let address = address.strip_prefix("jdbc:").unwrap_or(address);
    let is_in_scheme = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    match address.split_once("://") {
        Some((scheme, rest)) if scheme.chars().all(is_in_scheme) => {
            of_url(&scheme.to_ascii_lowercase(), rest)
        }
        _ if is_file(address) => file(address),
        _ if address.contains('=') => pairs::read(address),
        _ => of_url("", address).filter(|host| !address.contains('@') && host.contains(['.', ':'])),
    }
}

/// From what an application's own manager says of itself, which stays unless it is a whole address.
pub fn of_description(text: &str) -> Option<String> {
    let is_address = text.contains("://") || text.contains(['@', '=', '?']);
    if is_address { of_address(text) } else { Some(text.to_owned()) }
}

fn is_file(address: &str) -> bool {
    let is_marked = ["file:", "sqlite:", ":memory:"].iter().any(|mark| address.starts_with(mark));
    // `user/password` and `host/key` have the form of a relative path too.
    let is_relative = || {
        let is_in_folder = |folder: &Path| folder == Path::new("") || folder.is_dir();
        !address.contains([':', '=', ';'])
            && (has_file_extension(address)
                || Path::new(address).parent().is_some_and(is_in_folder))
    };
    is_marked || is_rooted(address) && !address.starts_with("//") || is_relative()
}

fn of_url(scheme: &str, rest: &str) -> Option<String> {
    if names_a_file(scheme) {
        return file(rest);
    }
    let has_database = names_a_database(scheme);
    // A password may have any character, so the last `@` ends it, unless that is past the host.
    let (login, place) = rest.rsplit_once('@').unwrap_or(("", rest));
    let is_in_setting =
        login.rfind('=').is_some_and(|at| login[..at].contains([';', '&', ',', ' ']));
    let is_in_path = login.contains('/') && (!has_database || login.contains('#'));
    let is_in_fragment = login.split(':').next().is_some_and(|user| user.contains('#'));
    if login.contains('?') || is_in_setting || is_in_path || is_in_fragment {
        return None;
    }
    let place = place.split(['?', '#', ';']).next()?;
    let (hosts, path) = place.split_once('/').unwrap_or((place, ""));
    are_hosts(hosts).then_some(())?;
    let database = Some(path.trim_end_matches('/')).filter(|name| has_database && !name.is_empty());
    with_database(hosts.to_owned(), database)
}

/// Whether the path of a URL with this scheme is a database's name.
pub fn names_a_database(scheme: &str) -> bool {
    let family = scheme.split('+').next().unwrap_or(scheme);
    DATABASE_SCHEMES.split(' ').any(|known| known.eq_ignore_ascii_case(family))
}

pub(in crate::text) fn names_a_file(scheme: &str) -> bool {
    scheme.split('+').any(|part| ["sqlite", "file", "unix"].contains(&part))
}
