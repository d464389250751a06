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
use opentelemetry_proto::{
    tonic::collector::logs::v1::ExportLogsServiceRequest,
    transform::{
        common::tonic::ResourceAttributesWithSchema, logs::tonic::group_logs_by_resource_and_scope,
    },
};
use opentelemetry_sdk::{
    Resource,
    logs::{LogBatch, SdkLoggerProvider},
};
use poolscope_instrument::{Subscription, model::Finding};
use tokio::sync::mpsc;

use super::{
    background::{Background, Closing},
    link::Link,
};
use crate::{otel, series::UNSENT, unforked::Unforked};

/// Past this many waiting, new findings are dropped: the first of an incident say most.
const MAX_QUEUED: usize = 1024;
const MAX_BATCH: usize = 32;

pub(super) struct Findings {
    subscription: Subscription,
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
    pub(super) fn start(link: Link, resource: &Resource, background: &Background) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        let (alive, ended) = blocking::channel();
        let unsent = Arc::<AtomicUsize>::default();

        let (resource, closing) = (resource.into(), background.closing());
        let sender = Sender { link, resource, closing, unsent: unsent.clone(), _alive: alive };
        background.handle().spawn(sender.run(queued));
        otel::note_traces();
        let progress = Progress { unsent: unsent.clone(), ended: ended.into() };
        let queue = Unforked::new(queue);
        let subscription = poolscope_instrument::subscribe(move |finding| {
            let Some(queue) = queue.get() else { return };
            if let Ok(place) = queue.try_reserve() {
                unsent.fetch_add(1, Relaxed);
                place.send(finding.clone());
            } else {
                UNSENT.logs.fetch_add(1, Relaxed);
            }
        });
        Self { subscription, progress }
    }

    /// Takes no more findings. Those that wait are still sent.
    pub(super) fn close(self, timeout: Duration) -> Draining {
        drop(self.subscription);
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
    link: Link,
    resource: ResourceAttributesWithSchema,
    closing: Closing,
    unsent: Arc<AtomicUsize>,
    _alive: blocking::Sender<()>,
}

impl Sender {
    async fn run(self, mut queued: mpsc::Receiver<Finding>) {
        // Only makes records: it has no processor.
        let logger = SdkLoggerProvider::builder().build().logger_with_scope(otel::scope());
        let scope = otel::scope();
        let mut findings = Vec::new();
        while queued.recv_many(&mut findings, MAX_BATCH).await > 0 {
            let records = findings.drain(..).map(|finding| otel::record::of(&finding, &logger));
            let records: Vec<_> = records.collect();
            let batch: Vec<_> = records.iter().map(|record| (record, &scope)).collect();
            let resource_logs =
                group_logs_by_resource_and_scope(&LogBatch::new(&batch), &self.resource);
            let request = ExportLogsServiceRequest { resource_logs };

            let Ok(rejected) = self.link.deliver(&request, None).await else { return };
            // From the last metrics on, only the result of the shutdown can tell of a loss.
            let untold = if self.closing.deadline().is_some() { rejected as usize } else { 0 };
            self.unsent.fetch_sub(batch.len() - untold, Relaxed);
        }
    }
}
