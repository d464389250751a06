//! A small shop on axum, sqlx and SQLite.

pub mod client;
mod gateway;
mod orders;

use std::{env, error::Error, path::Path, time::Duration};

use axum::{
    Router,
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::{get, post},
};
use sqlx::sqlite::{
    SqliteConnectOptions, SqliteJournalMode, SqlitePool, SqlitePoolOptions, SqliteSynchronous,
};

use crate::gateway::Gateway;

const TABLES: &str = "
    create table if not exists products (id integer primary key, name text, price integer);
    create table if not exists orders (id integer primary key, product integer, paid integer);
    insert or ignore into products values (1, 'teapot', 2400), (2, 'kettle', 3900);";

#[derive(Clone)]
struct Shop {
    pool: SqlitePool,
    gateway: Gateway,
}

/// Where the shop listens: on `SHOP_PORT` of this machine, or on 3000.
pub fn address() -> String {
    format!("127.0.0.1:{}", env::var("SHOP_PORT").unwrap_or("3000".into()))
}

/// The shop's routes. Its payment gateway takes `gateway_delay` to answer.
pub async fn app(database: &Path, gateway_delay: Duration) -> Result<Router, Box<dyn Error>> {
    let options = SqliteConnectOptions::new()
        .filename(database)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Normal);
    let pool = SqlitePoolOptions::new()
        .max_connections(5)
        .acquire_timeout(Duration::from_secs(3))
        .connect_with(options)
        .await?;
    sqlx::raw_sql(TABLES).execute(&pool).await?;
    let gateway = Gateway::start(gateway_delay).await?;
    Ok(Router::new()
        .route("/products/{id}", get(orders::browse))
        .route("/products/{id}/pay", post(orders::pay))
        .route("/orders/{id}", get(orders::receipt))
        .with_state(Shop { pool, gateway }))
}

/// Any error of a handler, which the customer gets as status 500.
struct Failure(String);

impl<E: Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, self.0).into_response()
    }
}
