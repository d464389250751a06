//! A connection's I/O task.

use std::{future::poll_fn, pin::pin, task::Poll};

use tokio::{
    sync::{mpsc, oneshot},
    task::JoinHandle,
};

use crate::postgres::error::Reply;

/// Dropping this cuts the link, which a silent server cannot delay.
pub(in crate::postgres) struct Io(pub(in crate::postgres) JoinHandle<()>);

/// The requests that the driver has queued, and the wire has not seen yet.
pub(in crate::postgres) struct Queue(mpsc::UnboundedSender<oneshot::Sender<()>>);

impl Io {
    /// The driver's error reaches the client, as a closed connection.
    pub(super) fn spawn(driver: impl Future<Output = Reply<()>> + Send + 'static) -> (Self, Queue) {
        let (queue, mut waiters) = mpsc::unbounded_channel();
        let task = tokio::spawn(async move {
            let mut driver = pin!(driver);
            poll_fn(|cx| {
                // Each is woken by its drop, after the driver's turn.
                let mut served = Vec::new();
                while let Poll::Ready(Some(waiter)) = waiters.poll_recv(cx) {
                    served.push(waiter);
                }
                driver.as_mut().poll(cx).map(drop)
            })
            .await;
        });
        (Self(task), Queue(queue))
    }
}

impl Queue {
    /// Gives the driver a turn, in which it writes as much as the socket takes.
    pub(in crate::postgres) async fn flush(&self) {
        let (waiter, served) = oneshot::channel();
        self.0.send(waiter).ok();
        served.await.ok();
    }
}

impl Drop for Io {
    fn drop(&mut self) {
        self.0.abort();
    }
}
