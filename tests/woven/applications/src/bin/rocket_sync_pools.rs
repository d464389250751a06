//! A Rocket handler that keeps a connection of the blocking pool, which is taken on another thread.

use rocket::{Config, get, local::asynchronous::Client, routes};
use rocket_sync_db_pools::{database, postgres};

#[database("shop")]
struct Shop(postgres::Client);

#[get("/")]
async fn order(shop: Shop) {
    // blamed
    let _ = shop.run(|client| client.batch_execute("SELECT 'price'")).await;
    std::future::pending().await
}

#[rocket::main]
async fn main() -> anyhow::Result<()> {
    let settings = Config::figment().merge(("databases.shop.url", std::env::var("DATABASE_URL")?));
    let rocket = rocket::custom(settings).attach(Shop::fairing()).mount("/", routes![order]);
    Client::untracked(rocket).await?.get("/").dispatch().await;
    Ok(())
}
