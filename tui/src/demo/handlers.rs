//! The shop's request handlers. Several have a fault that real services have shipped.

use std::{sync::Arc, time::Duration};

use poolscope::{Error, Pool};
use tokio::time::sleep;
use tracing::instrument;

use super::{
    database::{Database, Queries},
    gateway::Gateway,
};

const PRICE: &str = "SELECT price FROM products WHERE id = $1";
const STOCK: &str = "SELECT stock FROM products WHERE id = $1";
const SELL: &str = "UPDATE products SET sold = sold + 1 WHERE id = $1 RETURNING sold";
const CHEAPER: &str = "SELECT count(*) FROM products WHERE price < $1";
const VIEWED: &str = "UPDATE audit SET views = views + 1 WHERE product = $1 RETURNING views";

pub(super) type Reply<D> = Result<i64, Error<<D as poolscope::Manager>::Error>>;

pub(super) struct Shop<D: Database> {
    pool: Pool<D>,
    pub(super) gateway: Gateway,
}

impl<D: Database> Shop<D> {
    pub(super) fn new(pool: Pool<D>) -> Arc<Self> {
        Arc::new(Self { pool, gateway: Gateway::new() })
    }

    /// Keeps its connection for as long as the gateway takes.
    #[instrument(skip(self))]
    pub(super) async fn pay(self: Arc<Self>, product: i64) -> Reply<D> {
        let connection = self.pool.get().await?;
        let price = connection.number(PRICE, product).await?;
        self.gateway.charge(price).await;
        Ok(connection.number(SELL, product).await?)
    }

    #[instrument(skip(self))]
    pub(super) async fn show_product(self: Arc<Self>, product: i64) -> Reply<D> {
        let connection = self.pool.get().await?;
        work_for(15, 60).await;
        Ok(connection.number(STOCK, product).await?)
    }

    #[instrument(skip(self))]
    pub(super) async fn search(self: Arc<Self>, product: i64) -> Reply<D> {
        let connection = self.pool.get().await?;
        work_for(120, 280).await;
        Ok(connection.number(CHEAPER, product * 40).await?)
    }

    /// Calls a function that takes a second connection.
    #[instrument(skip(self))]
    pub(super) async fn show_offer(self: Arc<Self>, product: i64) -> Reply<D> {
        let connection = self.pool.get().await?;
        work_for(400, 450).await;
        self.count_view(product).await?;
        Ok(connection.number(PRICE, product).await?)
    }

    async fn count_view(&self, product: i64) -> Reply<D> {
        let audit = self.pool.get().await?;
        Ok(audit.number(VIEWED, product).await?)
    }

    /// Returns early from a transaction that it began by hand.
    #[instrument(skip(self))]
    pub(super) async fn reserve(self: Arc<Self>, product: i64) -> Reply<D> {
        let transaction = self.pool.get().await?;
        transaction.run("BEGIN").await?;
        if transaction.number(STOCK, product).await? == 0 {
            return Ok(0);
        }
        let sold = transaction.number(SELL, product).await?;
        transaction.run("COMMIT").await?;
        Ok(sold)
    }

    /// Waits for a printer in a blocking call, on the runtime's only thread.
    #[instrument(skip(self))]
    pub(super) async fn print_label(self: Arc<Self>, product: i64, jam: Duration) -> Reply<D> {
        let connection = self.pool.get().await?;
        work_for(300, 350).await;
        std::thread::sleep(jam);
        Ok(connection.number(PRICE, product).await?)
    }
}

/// Stands for the time that a real database's round trips would take, in milliseconds.
async fn work_for(least: u64, most: u64) {
    sleep(Duration::from_millis(fastrand::u64(least..=most))).await;
}
