//! Making a used session like a new one.

use futures_util::future::try_join_all;
use tokio_postgres::Client;

use super::{error::Reply, wire::OURS};

/// `DISCARD ALL`, but for the driver's prepared statements, which it could not do without.
const RESET: &str = "\
    SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL; CLOSE ALL; UNLISTEN *; \
    SELECT pg_catalog.pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES; \
    DO $$DECLARE it text; BEGIN \
      FOR it IN SELECT name FROM pg_catalog.pg_prepared_statements WHERE from_sql LOOP \
        EXECUTE pg_catalog.format('DEALLOCATE %I', it); \
      END LOOP; \
    END$$";

/// All in one round trip.
pub(super) async fn reset(client: &Client, on_connect: &[String]) -> Reply<()> {
    let reset = format!("{OURS} {RESET}");
    let batches = [&reset].into_iter().chain(on_connect);
    try_join_all(batches.map(|sql| client.batch_execute(sql))).await.map(drop)
}
