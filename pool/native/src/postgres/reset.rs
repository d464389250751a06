//! Making a used session like a new one.

use futures_util::future::try_join_all;
use tokio_postgres::Client;

use super::{
    error::Reply,
    wire::{OURS, Wire},
};

/// `DISCARD ALL`, but for the driver's prepared statements, which it could not do without.
const RESET: &str = "\
    SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL; CLOSE ALL; UNLISTEN *; \
    SELECT pg_catalog.pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES; \
    DO $$DECLARE it text; BEGIN \
      FOR it IN SELECT name FROM pg_catalog.pg_prepared_statements WHERE from_sql LOOP \
        EXECUTE pg_catalog.format('DEALLOCATE %I', it); \
      END LOOP; \
    END$$";

/// The login's settings that a proxy applies with `SET`, so that `RESET ALL` loses them.
pub(super) const SET_BY_A_PROXY: &[&str] =
    &["client_encoding", "TimeZone", "DateStyle", "application_name"];

/// All in one round trip.
pub(super) async fn reset(client: &Client, on_connect: &[String]) -> Reply<()> {
    let reset = format!("{OURS} {RESET}");
    let batches = [&reset].into_iter().chain(on_connect);
    try_join_all(batches.map(|sql| client.batch_execute(sql))).await.map(drop)
}

/// Puts back those of these reported settings that have changed.
pub(super) async fn restore(client: &Client, wire: &Wire, names: &[&str]) -> Reply<()> {
    let set = |name: &&str| {
        let value = literal(wire.read().reported.former_value(name)?);
        Some(format!("SET {name} = {value};"))
    };
    match &*names.iter().filter_map(set).collect::<String>() {
        "" => Ok(()),
        sets => client.batch_execute(&format!("{OURS} {sets}")).await,
    }
}

pub(super) fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', r"\\").replace('\'', "''"))
}
