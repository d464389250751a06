//! A connection's I/O task.

use futures_util::FutureExt;
use tokio::task::JoinHandle;

use crate::postgres::error::Reply;

/// Dropping this cuts the link, which a silent server cannot delay.
pub(in crate::postgres) struct Io(pub(in crate::postgres) JoinHandle<()>);

impl Io {
    /// The driver's error reaches the client, as a closed connection.
    pub(super) fn spawn(driver: impl Future<Output = Reply<()>> + Send + 'static) -> Self {
        Self(tokio::spawn(driver.map(drop)))
    }
}

impl Drop for Io {
    fn drop(&mut self) {
        self.0.abort();
    }
}
