//! Keeps a connection within a span, and logs only its own events.

use tracing_subscriber::{filter::Targets, prelude::*};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let own_events = Targets::new().with_target("filtered_log", tracing::Level::DEBUG);
    tracing_subscriber::registry().with(tracing_subscriber::fmt::layer()).with(own_events).init();
    let pool = deadpool::unmanaged::Pool::from([1, 2, 3]); // built
    let _order = tracing::info_span!("order").entered();
    let _number = pool.get().await?; // blamed
    std::future::pending().await
}
