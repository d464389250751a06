//! The traffic, and the trouble that comes round again and again.

use std::{sync::Arc, time::Duration};

use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::{
    cache::{self, Outage},
    database::{Database, POOL_SIZE},
    handlers::Shop,
};

const TROUBLE: Duration = Duration::from_secs(18);
const CALM: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, Default, clap::ValueEnum)]
pub(super) enum Scenario {
    /// A handler keeps its connection while a payment gateway hangs
    #[default]
    #[value(alias = "long-hold")]
    Leak,
    /// A handler takes a second connection while it keeps its first
    #[value(alias = "nested-acquire")]
    Nested,
    /// The same handler in a rush, so that every holder waits
    Deadlock,
    /// A handler returns early from a transaction
    DirtyReturn,
    /// A server goes down
    ConnectFailing,
    /// A link falls silent, and health checks hang
    StuckSlot,
    /// A blocking call freezes the runtime
    BlockedRuntime,
    /// Nothing is wrong but the size of the pool
    Undersized,
    /// Nothing at all
    Healthy,
}

impl Scenario {
    pub(super) async fn play<D: Database>(self, shop: Arc<Shop<D>>) {
        tokio::spawn(every(70, shop.clone(), Shop::show_product));
        tokio::spawn(every(330, shop.clone(), Shop::search));
        tokio::spawn(every(600, shop.clone(), Shop::pay));
        sleep(Duration::from_millis(500)).await;
        loop {
            if let Err(error) = self.trouble(&shop).await {
                tracing::error!("the scenario cannot go on: {}", crate::messages::explain(&error));
                return;
            }
            sleep(CALM).await;
        }
    }

    async fn trouble<D: Database>(self, shop: &Arc<Shop<D>>) -> anyhow::Result<()> {
        let rush = 0..POOL_SIZE as i64 * 2;
        match self {
            Self::Leak => shop.gateway.hang_for(TROUBLE).await,
            Self::Nested => every(1_500, shop.clone(), Shop::show_offer).await,
            Self::DirtyReturn => every(200, shop.clone(), Shop::reserve).await,
            Self::Undersized => drop(timeout(TROUBLE, every(22, shop.clone(), Shop::search)).await),
            Self::Deadlock => {
                rush.for_each(|product| serve(shop.clone().show_offer(product)));
                sleep(CALM).await;
            }
            Self::BlockedRuntime => {
                let jam =
                    |product| if product == 0 { Duration::from_secs(9) } else { Duration::ZERO };
                rush.for_each(|product| serve(shop.clone().print_label(product, jam(product))));
                sleep(CALM).await;
            }
            Self::ConnectFailing => with_cache(Outage::Refuses).await?,
            Self::StuckSlot => with_cache(Outage::FallsSilent).await?,
            Self::Healthy => {}
        }
        Ok(())
    }
}

async fn with_cache(outage: Outage) -> anyhow::Result<()> {
    let (mut server, pool) = cache::Server::start()?;
    tokio::spawn(every(150, pool, cache::load_session));
    let mut up = Duration::from_secs(1);
    loop {
        server = server.round(up, outage, TROUBLE).await?;
        up = CALM;
    }
}

/// Sends a request every `millis`, whether or not the earlier ones were answered.
async fn every<S: Clone, F>(millis: u64, state: S, handler: impl Fn(S, i64) -> F)
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let mut ticks = interval(Duration::from_millis(millis));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    for product in (0..100).cycle() {
        ticks.tick().await;
        serve(handler(state.clone(), product));
    }
}

/// A failed request would get its status 500; poolscope's findings say the rest.
fn serve(request: impl Future<Output: Send + 'static> + Send + 'static) {
    tokio::spawn(request);
}
