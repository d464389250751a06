//! Tells a connection's own work from a wait for something else, by the code that a leaf lies beneath.

use crate::{model::FrameRole, stack::Call};

/// Words in the names of the crates that talk to one kind of server, or run its drivers' blocking calls.
const SQL: &[&str] = &[
    "sqlx", "postgres", "mysql", "diesel", "orm", "sqlite", "rusqlite", "tiberius", "libsql",
    "oracle",
];
const REDIS: &[&str] = &["redis", "fred"];
const POOLS: &[&str] = &["deadpool", "bb8", "mobc", "r2d2", "pools"];

pub(super) fn has_word(name: &str, words: &[&str]) -> bool {
    name.split(|c: char| !c.is_ascii_alphanumeric()).any(|word| words.contains(&word))
}

/// `connection` is the name of its type. `beneath` are the calls below the application's innermost,
/// and `within` those below the holder's.
pub(super) fn is_own_work(connection: &str, beneath: &[Call], within: &[Call]) -> bool {
    let types = || {
        connection
            .split(|c: char| !c.is_alphanumeric() && !"_:".contains(c))
            .filter(|it| it.contains("::"))
    };
    let is_under = |words: &[&str]| {
        beneath.iter().filter_map(Call::package).any(|package| has_word(package, words))
    };
    let is_of_its_crate = |call: &Call| {
        let name = call.package().filter(|_| call.frame.role == FrameRole::Library);
        name.is_some_and(|name| {
            types().any(|it| it.split("::").next() == Some(&name.replace('-', "_")))
        })
    };
    let is_its_method = |call: &Call| {
        let owner = call.frame.function.trim_start_matches('<');
        let is_of =
            |name| owner.strip_prefix(name).is_some_and(|rest| rest.starts_with([':', '<', ' ']));
        call.frame.role == FrameRole::Application && types().any(is_of)
    };
    let is_redis = has_word(connection, REDIS);
    match (is_under(SQL), is_under(REDIS)) {
        // A statement on another connection is `nested-acquire`'s business.
        (true, _) => !is_redis,
        (_, true) => is_redis || within.iter().any(is_its_method),
        _ => {
            is_under(POOLS)
                || beneath.iter().any(is_of_its_crate)
                || within.iter().any(is_its_method)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stack::{Lookup, Origin};

    #[test]
    fn a_wait_is_a_connections_own_in_its_driver_its_crate_and_its_methods() {
        let (sql, redis) = ("sqlx_postgres::PgConnection", "redis::aio::MultiplexedConnection");
        for (connection, function, package, is_own) in [
            (sql, "recv", "sqlx-postgres-0.8.0", true),
            (sql, "send", "redis-1.0.0", false),
            (sql, "send", "deadpool-redis-0.23.0", false),
            (sql, "send", "reqwest-0.12.0", false),
            (redis, "send", "redis-1.0.0", true),
            (redis, "recv", "sqlx-postgres-0.8.0", false),
            ("deadpool_sync::SyncWrapper<shop::Db>", "interact", "deadpool-sync-0.1.0", true),
            ("alloc::sync::Arc<ldap_client::Link>", "bind", "ldap-client-1.0.0-rc.1", true),
            ("tokio::net::TcpStream", "sleep", "tokio-1.0.0", false),
            ("shop::Link", "shop::Link::query", "", true),
            ("shop::Link", "<shop::Link as shop::Ask>::ask", "", true),
            ("shop::Link", "shop::LinkChecker::check", "", false),
        ] {
            let file = match package {
                "" => "src/link.rs".to_owned(),
                _ => format!("/c/registry/src/i/{package}/src/lib.rs"),
            };
            let calls =
                Origin::made_up(&[(1, function, &file, 1)]).path(Lookup::KnownOnly).unwrap();
            assert_eq!(
                is_own_work(connection, calls, calls),
                is_own,
                "{connection} in {package}{function}"
            );
        }
    }
}
