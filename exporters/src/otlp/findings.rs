//! Sends findings as log records, and keeps them while the collector is away.
//!
//! The SDK's batch processor drops a batch that fails. Findings are few, and those raised during
//! an outage are the ones most wanted.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc as blocking,
    },
    time::{Duration, Instant},
};

use opentelemetry::logs::LoggerProvider;
use opentelemetry_otlp::LogExporter;
use opentelemetry_sdk::{
    error::OTelSdkError,
    logs::{LogBatch, LogExporter as _, SdkLoggerProvider},
};
use poolscope_instrument::{Subscription, model::Finding};
use tokio::{
    runtime::Handle,
    sync::{mpsc, oneshot},
    time,
};

use super::link::Link;
use crate::{otel, series::DROPPED_LOGS, unforked::Unforked};

/// Past this many waiting, new findings are dropped: the first of an incident say most.
const MAX_QUEUED: usize = 1024;
const MAX_BATCH: usize = 32;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);

pub(super) struct Findings {
    subscription: Subscription,
    /// Dropped to end the pauses between attempts.
    running: oneshot::Sender<()>,
    progress: Progress,
}

struct Progress {
    unsent: Arc<AtomicUsize>,
    /// Closed when the sending task has ended.
    ended: parking_lot::Mutex<blocking::Receiver<()>>,
}

/// The last findings on their way.
pub(super) struct Draining {
    progress: Progress,
    deadline: Instant,
}

impl Findings {
    pub(super) fn start(link: Link<LogExporter>, runtime: &Handle) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        let (running, closing) = oneshot::channel();
        let (alive, ended) = blocking::channel();
        let unsent = Arc::<AtomicUsize>::default();

        let sender = Sender { link, closing: Some(closing), unsent: unsent.clone(), _alive: alive };
        runtime.spawn(sender.run(queued));
        otel::note_traces();
        let progress = Progress { unsent: unsent.clone(), ended: ended.into() };
        let queue = Unforked::new(queue);
        let subscription = poolscope_instrument::subscribe(move |finding| {
            let Some(queue) = queue.get() else { return };
            if let Ok(place) = queue.try_reserve() {
                unsent.fetch_add(1, Relaxed);
                place.send(finding.clone());
            } else {
                DROPPED_LOGS.fetch_add(1, Relaxed);
            }
        });
        Self { subscription, running, progress }
    }

    /// Takes no more findings, and gives those that wait one more try.
    pub(super) fn close(self, timeout: Duration) -> Draining {
        drop((self.subscription, self.running));
        Draining { progress: self.progress, deadline: Instant::now() + timeout }
    }
}

impl Draining {
    /// Blocks until they are sent or given up, and tells how many were not sent.
    pub(super) fn wait(self) -> usize {
        let left = self.deadline.saturating_duration_since(Instant::now());
        let _ = self.progress.ended.lock().recv_timeout(left);
        self.progress.unsent.load(Relaxed)
    }
}

struct Sender {
    link: Link<LogExporter>,
    /// `None` once it has fired.
    closing: Option<oneshot::Receiver<()>>,
    unsent: Arc<AtomicUsize>,
    _alive: blocking::Sender<()>,
}

impl Sender {
    async fn run(mut self, mut queued: mpsc::Receiver<Finding>) {
        // Only makes records: it has no processor.
        let logger = SdkLoggerProvider::builder().build().logger_with_scope(otel::scope());
        let scope = otel::scope();
        let mut findings = Vec::new();
        while queued.recv_many(&mut findings, MAX_BATCH).await > 0 {
            let records = findings.drain(..).map(|finding| otel::record::of(&finding, &logger));
            let records: Vec<_> = records.collect();
            let batch: Vec<_> = records.iter().map(|record| (record, &scope)).collect();
            let export = |to: Arc<LogExporter>| {
                let batch = LogBatch::new(&batch);
                async move { to.export(batch).await }
            };

            let mut pause = FIRST_PAUSE;
            while let Err(error) = self.link.send(export).await {
                if blames_the_batch(&error) {
                    DROPPED_LOGS.fetch_add(batch.len() as u64, Relaxed);
                    break;
                }
                let Some(closing) = &mut self.closing else { return };
                if time::timeout(pause, closing).await.is_ok() {
                    self.closing = None;
                }
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
            self.unsent.fetch_sub(batch.len(), Relaxed);
        }
    }
}

/// Whether the collector will never take this batch, which must then not hold up the rest.
/// The exporter gives the status only as text.
fn blames_the_batch(error: &OTelSdkError) -> bool {
    let text = error.to_string();
    ["code: 400", "code: 413", "code: InvalidArgument"].iter().any(|status| text.contains(status))
}
