//! What a pool connects to, learnt without credentials from types that this crate does not know.

use std::fmt::Debug;

use crate::foreign::{as_addressed, as_debug};

/// What a pool connects to, as far as is known.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Target {
    /// Such as `host:5432/shop`, or a file.
    pub(crate) text: Option<String>,
    pub(crate) is_runtime_bound: bool,
}

impl Target {
    /// From a manager of any type, as far as that shows it.
    pub fn of_manager<M>(manager: &M) -> Self {
        match (as_addressed(manager), as_debug(manager)) {
            (Some(manager), _) => Self::of_address(manager.address()),
            (None, Some(manager)) => Self::of_options_if(manager, false),
            (None, None) => Self::default(),
        }
    }

    /// From a URL, `key=value` pairs or a file's path.
    fn of_address(address: &str) -> Self {
        let address = address.trim();
        let text = match address.split_once("://") {
            Some(("sqlite" | "file", path)) => Some(file(path)),
            Some((_, rest)) => {
                // A password may have any character, so the last `@` ends it.
                let place = rest.rsplit('@').next().unwrap_or(rest);
                let place = place.split(['?', '#']).next().unwrap_or(place).trim_end_matches('/');
                // That `@` may have been in the query, and then what follows may be a secret.
                let is_sure = rest.rsplit_once('@').is_none_or(|(before, _)| !before.contains('?'));
                Some(place.to_owned()).filter(|_| is_sure)
            }
            None if address.contains('=') && !address.starts_with("file:") => {
                let value = |key| address.split([' ', ';']).find_map(|pair| pair.strip_prefix(key));
                server(value("host="), value("port="), value("dbname="))
            }
            None => Some(file(address)),
        };
        Self { text: text.filter(|text| !text.is_empty()), is_runtime_bound: false }
    }

    /// From their `Debug` form: the one thing that all versions of all drivers' options have.
    fn of_options_if(options: &dyn Debug, is_runtime_bound: bool) -> Self {
        let text = format!("{options:?}");
        let first = |keys: &[&str]| keys.iter().find_map(|key| field(&text, key));
        if let Some(address) = first(&["database_url", "url"]) {
            return Self { is_runtime_bound, ..Self::of_address(address) };
        }
        let is_in_file = first(&["scheme"]).is_some_and(|scheme| scheme == "sqlite");
        if let Some(path) =
            first(if is_in_file { &["path", "host"] } else { &["filename", "source"] })
        {
            return Self { text: Some(file(path)), is_runtime_bound: false };
        }
        let host = first(&["socket", "host", "ip_or_hostname", "addr"]);
        let database = first(&["database", "dbname", "db_name", "path"]);
        let database = database.map(|name| name.trim_start_matches('/'));
        let text = server(host, first(&["port", "tcp_port"]), database);
        Self { text, is_runtime_bound }
    }

    /// For a driver whose connections to a server rest on the runtime that opened them.
    pub fn of_async_options(options: &dyn Debug) -> Self {
        Self::of_options_if(options, true)
    }
}

fn file(path: &str) -> String {
    let path = path.trim_start_matches("file:").split('?').next().unwrap_or(path);
    // sqlx numbers them.
    (if path.starts_with("sqlx-in-memory-") { ":memory:" } else { path }).to_owned()
}

fn server(host: Option<&str>, port: Option<&str>, database: Option<&str>) -> Option<String> {
    let after =
        |mark, part: Option<&str>| part.map(|part| format!("{mark}{part}")).unwrap_or_default();
    (host.is_some() || database.is_some()).then(|| {
        format!("{}{}{}", host.unwrap_or_default(), after(':', port), after('/', database))
    })
}

/// The first string or number of the field `key`, through wrappers such as `Some(` and `[Tcp(`.
fn field<'a>(debug: &'a str, key: &str) -> Option<&'a str> {
    let label = format!(" {key}: ");
    let (start, _) = debug.match_indices(&label).find(|(at, _)| !is_quoted(&debug[..*at]))?;
    let mut value = &debug[start + label.len()..];
    while let Some(inner) = value.trim_start_matches(char::is_alphanumeric).strip_prefix(['(', '['])
    {
        value = inner;
    }
    let value = match value.strip_prefix('"') {
        // Cut at an escaped quote, a URL would end inside its password.
        Some(quoted) => quoted.split('"').next().filter(|value| !value.ends_with('\\'))?,
        None => value.split(|c: char| !c.is_ascii_digit() && c != '.').next()?,
    };
    (!value.is_empty()).then_some(value)
}

/// Whether `before` ends inside a string, which may be a password.
fn is_quoted(before: &str) -> bool {
    before.replace("\\\\", "").replace("\\\"", "").matches('"').count() % 2 == 1
}

/// Such as `diesel::PgConnection`. `None` for a type that says nothing, such as `u32`.
pub(crate) fn of_type(name: &str) -> Option<String> {
    let path = name.split('<').next()?;
    let (package, name) = (path.split_once("::")?.0, path.rsplit_once("::")?.1);
    Some(format!("{package}::{name}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Shown(&'static str);

    impl Debug for Shown {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str(self.0)
        }
    }

    #[test]
    fn an_address_loses_its_credentials_and_parameters() {
        for (address, target) in [
            ("postgres://app:hun@ter/2@db:5432/shop?sslmode=require", Some("db:5432/shop")),
            ("postgres://db/shop?password=hun@ter2", None),
            ("redis://cache/", Some("cache")),
            ("host=db password=hunter2 dbname=shop", Some("db/shop")),
            ("file:shop.db?mode=rwc", Some("shop.db")),
            ("sqlite://data/shop.db", Some("data/shop.db")),
        ] {
            assert_eq!(Target::of_address(address).text.as_deref(), target, "{address}");
        }
    }

    #[test]
    fn options_are_read_from_their_debug_form_and_never_from_a_password() {
        for (options, target, is_runtime_bound) in [
            (
                r#"Pg { host: "db", port: 5432, socket: None, password: Some("\" database: 7"), database: Some("shop") }"#,
                "db:5432/shop",
                true,
            ),
            (r#"Config { dbname: Some("shop"), host: [Tcp("db")], port: [5] }"#, "db:5/shop", true),
            (
                r#"Url { scheme: "mysql", host: Some(Ipv4(10.0.0.1)), port: None, path: "/a" }"#,
                "10.0.0.1/a",
                true,
            ),
            (r#"Manager { database_url: "mysql://app:hunter2@db/shop" }"#, "db/shop", true),
            (r#"Client { addr: Tcp("cache", 6379), password: Some("x") }"#, "cache", true),
            (r#"Sqlite { filename: "file:shop.db", in_memory: false }"#, "shop.db", false),
            (r#"Url { scheme: "sqlite", host: None, path: ":memory:" }"#, ":memory:", false),
        ] {
            let read = Target::of_async_options(&Shown(options));
            assert_eq!(read, Target { text: Some(target.into()), is_runtime_bound });
        }
    }
}
