//! The payment provider, which now and then stops answering.

use std::time::Duration;

use tokio::{sync::watch, time::sleep};

pub(super) struct Gateway {
    is_up: watch::Sender<bool>,
}

impl Gateway {
    pub(super) fn new() -> Self {
        Self { is_up: watch::Sender::new(true) }
    }

    /// Has no timeout of its own, like many a client.
    pub(super) async fn charge(&self, cents: i64) {
        let _ = self.is_up.subscribe().wait_for(|&is_up| is_up).await;
        sleep(Duration::from_millis(60 + cents.unsigned_abs() % 90)).await;
    }

    pub(super) async fn hang_for(&self, time: Duration) {
        tracing::info!("the payment gateway stops answering");
        self.is_up.send_replace(false);
        sleep(time).await;
        tracing::info!("the payment gateway is back");
        self.is_up.send_replace(true);
    }
}
