//! A Rocket handler that keeps its request guard's connection.

use std::time::Duration;

use rocket::{Config, get, local::asynchronous::Client, routes};
use rocket_db_pools::{Connection, Database, deadpool_postgres};

#[derive(Database)]
#[database("shop")]
struct Shop(deadpool_postgres::Pool);

#[get("/")]
async fn order(connection: Connection<Shop>) {
    // blamed
    let _ = connection.query("SELECT 'price'", &[]).await;
    tokio::time::sleep(Duration::MAX).await // parked
}

#[rocket::main]
async fn main() -> anyhow::Result<()> {
    let settings = Config::figment().merge(("databases.shop.url", std::env::var("DATABASE_URL")?));
    let rocket = rocket::custom(settings).attach(Shop::init()).mount("/", routes![order]);
    Client::untracked(rocket).await?.get("/").dispatch().await;
    Ok(())
}
