//! Keeping one borrower's pragmas from the next.

use poolscope::{
    Builder, ChangedSession, Kind, Pool,
    sqlite::{
        Sqlite,
        rusqlite::hooks::{AuthContext, Authorization},
    },
};

use crate::support::{Findings, here};

/// A table marks the connection, so that a new one shows.
async fn after(pool: &Pool<Sqlite>, change: &'static str, pragma: &str) -> (i64, Connection) {
    let conn = pool.get().await.unwrap();
    conn.execute_batch("CREATE TEMP TABLE IF NOT EXISTS mark (a)").await.unwrap();
    conn.execute_batch(change).await.unwrap();
    drop(conn);
    let value = pool.query(format!("PRAGMA {pragma}"), (), |row| row.get(0)).await.unwrap()[0];
    let is_kept = pool.execute("DELETE FROM mark", ()).await.is_ok();
    (value, if is_kept { Connection::Same } else { Connection::New })
}

#[derive(Debug, PartialEq)]
enum Connection {
    Same,
    New,
}

fn single(query: &str) -> Builder<Sqlite> {
    Builder::parse(&format!("sqlite::memory:?max_size=1&foreign_keys=on&{query}")).unwrap()
}

const OFF: &str = "PRAGMA foreign_keys = OFF";

#[tokio::test]
async fn a_changed_pragma_closes_the_connection_unless_it_is_put_back_or_kept_by_choice() {
    let pool = single("").build().unwrap();
    let findings = Findings::of(&pool);
    let both = "PRAGMA foreign_keys = OFF; PRAGMA foreign_keys = ON";
    assert_eq!(after(&pool, both, "foreign_keys").await, (1, Connection::Same));
    assert_eq!(after(&pool, OFF, "foreign_keys").await, (1, Connection::New));
    assert_eq!(after(&pool, "PRAGMA cache_size = 9", "cache_size").await, (9, Connection::Same));
    let (mut conn, site) = (pool.get().await.unwrap(), here!());
    conn.blocking_call(|sqlite| sqlite.pragma_update(None, "query_only", true)).unwrap();
    drop(conn);
    findings.wait_for(Kind::DirtyReturn, &site).await;

    let pool = single("").changed_session(ChangedSession::Keep).build().unwrap();
    assert_eq!(after(&pool, OFF, "foreign_keys").await, (0, Connection::Same));
}

#[tokio::test]
async fn further_pragmas_can_be_watched_and_all_can_be_reset() {
    const BOTH: &str = "PRAGMA cache_size = 9; PRAGMA foreign_keys = OFF";
    let pool = single("cache_size=5&watch=cache_size").build().unwrap();
    assert_eq!(after(&pool, "PRAGMA cache_size = 9", "cache_size").await, (5, Connection::New));

    let pool = single("cache_size=5&watch=cache_size&reset_on_return=true").build().unwrap();
    let findings = Findings::of(&pool);
    assert_eq!(after(&pool, BOTH, "cache_size").await, (5, Connection::Same));
    assert_eq!(after(&pool, BOTH, "foreign_keys").await, (1, Connection::Same));
    assert_eq!(findings.so_far(Kind::DirtyReturn), []);
    let open = "PRAGMA foreign_keys = OFF; BEGIN";
    assert_eq!(after(&pool, open, "foreign_keys").await, (1, Connection::Same));

    let error = single("watch=colour").connect().await.unwrap_err();
    assert!(error.to_string().contains("no pragma `colour`"), "{error}");
}

#[tokio::test]
async fn an_authorizer_of_the_applications_own_hides_no_change() {
    let allow = |_: AuthContext<'_>| Authorization::Allow;
    let own = move |it: Sqlite| {
        it.on_connect(move |sqlite| {
            sqlite.authorizer(Some(allow));
            Ok(())
        })
    };
    let pool = single("").map_manager(own).build().unwrap();
    assert_eq!(after(&pool, OFF, "foreign_keys").await, (1, Connection::New));
}
