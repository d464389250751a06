//! The runtime that exports run on, apart from the application's.

use std::{future::poll_fn, io, pin::pin, task::Poll, time::Duration};

use tokio::{
    runtime::{self, Handle, Runtime},
    sync::{Semaphore, watch},
    time::Instant,
};

/// Shared with each thread that blocks on it, as a timer panics once its runtime is gone.
pub(super) struct Background {
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
    handle: Handle,
    /// Has no permits, and is closed at the end.
    ended: Semaphore,
    closing: watch::Sender<Option<Instant>>,
}

/// Tells when export must be over, once the application has asked to end it.
#[derive(Clone)]
pub(super) struct Closing(watch::Receiver<Option<Instant>>);

impl Closing {
    pub(super) fn deadline(&self) -> Option<Instant> {
        *self.0.borrow()
    }

    /// Waits for the deadline to be set.
    pub(super) async fn begun(&self) -> Instant {
        let _ = self.0.clone().wait_for(Option::is_some).await;
        self.deadline().unwrap_or_else(Instant::now)
    }
}

impl Background {
    pub(super) fn start() -> io::Result<Self> {
        let mut runtime = runtime::Builder::new_multi_thread();
        let runtime =
            runtime.worker_threads(1).thread_name("poolscope-otlp").enable_all().build()?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
            ended: Semaphore::new(0),
            closing: watch::channel(None).0,
        })
    }

    pub(super) fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Blocks on `work`. `None` when [`end`](Self::end) comes first.
    pub(super) fn run<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let (mut work, mut ended) = (pin!(work), pin!(self.ended.acquire()));
        self.handle.block_on(poll_fn(|context| match ended.as_mut().poll(context) {
            Poll::Ready(_) => Poll::Ready(None),
            Poll::Pending => work.as_mut().poll(context).map(Some),
        }))
    }

    pub(super) fn closing(&self) -> Closing {
        Closing(self.closing.subscribe())
    }

    pub(super) fn close_within(&self, time: Duration) {
        self.closing.send_replace(Some(Instant::now() + time));
    }

    pub(super) fn end(&self) {
        self.ended.close();
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // A plain drop would panic inside the application's runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
