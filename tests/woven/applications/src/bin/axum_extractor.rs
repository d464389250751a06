//! An extractor hands its connection to axum, beneath a middleware or straight in a spawned task.

use axum::{
    Router,
    extract::{FromRequestParts, Request},
    http::request::Parts,
    middleware::{self, Next},
    response::Response,
    routing::get,
};
use sqlx::{Sqlite, SqlitePool, pool::PoolConnection};
use tower::ServiceExt;

struct Db(PoolConnection<Sqlite>);

impl FromRequestParts<SqlitePool> for Db {
    type Rejection = ();

    async fn from_request_parts(_: &mut Parts, pool: &SqlitePool) -> Result<Self, ()> {
        pool.acquire().await.map(Self).map_err(drop) // blamed
    }
}

async fn page(Db(_connection): Db) {
    tokio::time::sleep(std::time::Duration::from_secs(3_600)).await; // parked
}

async fn log(request: Request, next: Next) -> Response {
    next.run(request).await
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pool = SqlitePool::connect_lazy("sqlite::memory:")?;
    let mut router = Router::new().route("/", get(page)).with_state(pool);
    if std::env::var("DATABASE_URL")? == "logged" {
        router = router.layer(middleware::from_fn(log));
    }
    tokio::spawn(router.oneshot(Request::<axum::body::Body>::default())).await??;
    Ok(())
}
