//! sqlx's macros and derives, under the rename.

use std::{ops::Deref, path::Path};

use poolscope_test_support::Postgres;
use sqlx::{
    AnyPool, Error, Sqlite, SqlitePool,
    migrate::{Migrate, MigrateError, Migrator},
    pool::PoolConnection,
    sqlite::{SqliteConnectOptions, SqlitePoolOptions},
    upstream,
};

use super::support::*;

#[derive(Debug, PartialEq, sqlx::Type)]
#[sqlx(transparent)]
struct Id(i64);

#[derive(Debug, PartialEq, sqlx::FromRow)]
struct Note {
    id: Id,
    body: String,
}

#[tokio::test]
async fn checked_queries_and_migrations_run_on_the_pool() -> anyhow::Result<()> {
    let pool = sqlite(1).await;
    let migrated = line!() + 1;
    sqlx::migrate!().run(&pool).await?;
    assert_site(&seen().sites[0].site, migrated);
    sqlx::migrate!().run(&mut pool.begin().await?).await?;
    assert_eq!(sqlx::query!("SELECT 6 * 7 AS answer").fetch_one(&pool).await?.answer, 42);
    assert_eq!(seen().totals.checkouts, 3);
    Ok(())
}

static MIGRATOR: Migrator = sqlx::migrate!();

#[tokio::test]
async fn generic_code_migrates_any_source() -> anyhow::Result<()> {
    async fn migrate<'a, A>(source: A) -> Result<(), MigrateError>
    where
        A: sqlx::Acquire<'a>,
        <A::Connection as Deref>::Target: Migrate,
    {
        MIGRATOR.run(source).await
    }
    let pool = sqlite(1).await;
    let spawned = pool.clone();
    tokio::spawn(async move { migrate(&spawned).await }).await??;
    migrate(&mut *pool.acquire().await?).await?;
    sqlx::query("SELECT * FROM notes").execute(&pool).await?;

    let theirs = upstream::SqlitePool::connect("sqlite::memory:").await?;
    migrate(&theirs).await?;
    migrate(&mut theirs.begin().await?).await?;
    sqlx::query("SELECT * FROM notes").execute(&theirs).await?;
    Ok(())
}

#[tokio::test]
async fn a_migrator_has_sqlx_s_defaults_and_keeps_its_settings() -> anyhow::Result<()> {
    let defaults = upstream::migrate::Migrator::DEFAULT;
    assert_eq!(format!("{:?}", Migrator::DEFAULT), format!("{defaults:?}"));

    let pool = sqlite(1).await;
    Migrator::new(Path::new("migrations")).await?.run(&pool).await?;
    let mut empty = Migrator::from(defaults);
    assert!(matches!(empty.run(&pool).await, Err(MigrateError::VersionMissing(1))));
    empty.set_ignore_missing(true).run(&pool).await?;
    assert!(MIGRATOR.version_exists(1) && !empty.version_exists(1));
    Ok(())
}

#[sqlx::test(migrator = "MIGRATOR", fixtures("note"))]
async fn a_test_gets_a_recorded_pool(pool: SqlitePool) -> Result<(), Error> {
    pool.set_name(&test_name());
    let (mut connection, line) = (pool.acquire().await?, line!());
    let note: Note = sqlx::query_as("SELECT * FROM notes").fetch_one(&mut *connection).await?;
    assert_eq!(note, Note { id: Id(1), body: "first".into() });
    assert_held_at(line);
    Ok(())
}

#[sqlx::test]
async fn a_test_gets_a_connection(mut connection: PoolConnection<Sqlite>) -> Result<(), Error> {
    assert!(sqlx::query("SELECT * FROM notes").fetch_all(&mut *connection).await?.is_empty());
    Ok(())
}

#[sqlx::test]
async fn a_test_gets_options(options: SqlitePoolOptions, target: SqliteConnectOptions) {
    let pool = options.name(test_name()).connect_with(target).await.unwrap();
    sqlx::query("SELECT * FROM notes").execute(&pool).await.unwrap();
    assert_eq!(seen().totals.checkouts, 1);
}

#[sqlx::test]
async fn a_test_may_take_nothing() -> Result<(), Error> {
    sqlx::any::install_default_drivers();
    let pool: AnyPool = options(1).connect("sqlite::memory:").await?;
    let (_transaction, line) = (pool.begin().await?, line!());
    assert_held_at(line);
    Ok(())
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_test_gets_a_database_on_postgres() {
    if has_own_process() {
        return on_postgres();
    }
    let server = Postgres::start();
    is_alone(&[("DATABASE_URL", &server.url())]);
    let left = server.query("SELECT count(*) FROM pg_database WHERE datname LIKE '_sqlx_test%'");
    assert_eq!(left, "0");
}

/// What `#[sqlx::test]` expands to, which would be a test that runs without the server.
fn on_postgres() {
    async fn test(pool: sqlx::PgPool) {
        pool.set_name(&test_name());
        let (_transaction, line) = (pool.begin().await.unwrap(), line!());
        assert_held_at(line);
    }
    sqlx::testing::TestFn::run_test(
        test as fn(_) -> _,
        sqlx::testing::TestArgs::new("on_postgres"),
    );
}
