//! Serves the shop. `GATEWAY_MS` is how long its payment gateway takes.

use std::{env, error::Error, time::Duration};

use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let delay = env::var("GATEWAY_MS").map_or(Ok(3), |text| text.parse())?;
    let app = shop::app("shop.db".as_ref(), Duration::from_millis(delay)).await?;
    let listener = TcpListener::bind(shop::address()).await?;
    println!("the shop is open at http://{}", shop::address());
    Ok(axum::serve(listener, app).await?)
}
