//! Sends the shop 40 requests a second, a quarter of them payments, until it is stopped.

use std::time::Duration;

use tokio::{task::JoinSet, time::interval};

const EACH_SECOND: usize = 40;

#[tokio::main]
async fn main() {
    let mut pace = interval(Duration::from_secs(1) / EACH_SECOND as u32);
    let mut requests = JoinSet::new();
    loop {
        for turn in 0..EACH_SECOND {
            pace.tick().await;
            let request = if turn % 4 == 0 { "POST /products/1/pay" } else { "GET /products/2" };
            requests.spawn(async move { shop::client::send(&shop::address(), request).await });
        }
        let ended = Vec::from_iter(std::iter::from_fn(|| requests.try_join_next()).flatten());
        let served = ended.iter().filter(|answer| answer.is_ok()).count();
        println!("{served} served, {} failed", ended.len() - served);
    }
}
