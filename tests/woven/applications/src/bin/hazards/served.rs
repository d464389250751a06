//! Handlers under a real web server, whose own socket is polled in their task.

use std::sync::OnceLock;

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{FromRequestParts, State},
    http::request::Parts,
    routing::post,
};
use tokio::net::TcpListener;

use crate::pools::Db;

static GATEWAY: OnceLock<String> = OnceLock::new();

struct Extracted<D: Db>(D::Guard);

impl<D: Db> FromRequestParts<D> for Extracted<D> {
    type Rejection = ();

    async fn from_request_parts(_: &mut Parts, db: &D) -> Result<Self, ()> {
        Ok(Self(db.take().await)) // extracted
    }
}

async fn healthy<D: Db>(State(db): State<D>, _body: String) {
    D::run(&mut db.take().await, "select pg_sleep(0.01)").await;
}

async fn upload<D: Db>(State(db): State<D>, body: Body) {
    let mut kept = db.take().await; // upload
    to_bytes(body, 1_024).await.unwrap(); // upload: a request's body
    D::run(&mut kept, "select 1").await;
}

async fn comment<D: Db>(Extracted(mut kept): Extracted<D>, _body: String) {
    D::run(&mut kept, "select 1").await;
}

async fn pay<D: Db>(Extracted(mut kept): Extracted<D>) {
    D::run(&mut kept, "begin").await;
    D::run(&mut kept, "create temporary table paid ()").await;
    reqwest::get(GATEWAY.get().unwrap()).await.unwrap(); // extracted: a socket
    D::run(&mut kept, "rollback").await;
}

pub async fn all<D: Db>(db: D) {
    let gateway = wiremock::MockServer::start().await;
    GATEWAY.get_or_init(|| gateway.uri());
    let router = Router::new()
        .route("/healthy", post(healthy::<D>))
        .route("/upload", post(upload::<D>))
        .route("/comment", post(comment::<D>))
        .route("/pay", post(pay::<D>));
    let door = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = door.local_addr().unwrap();
    tokio::spawn(async { axum::serve(door, router.with_state(db)).await });
    for route in ["healthy", "upload", "comment", "pay"] {
        let request = reqwest::Client::new().post(format!("http://{address}/{route}")).body("text");
        request.send().await.unwrap().error_for_status().unwrap();
    }
}
