//! Copies the series into a `metrics` recorder.

use std::{
    collections::HashSet,
    io,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use metrics::Recorder;
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder};
use poolscope_instrument::process;

use super::{
    names,
    sink::{self, Sink},
};
use crate::{
    log::warning,
    series::{self, BUCKETS, Instrument, METRICS, Replay, Series},
    unforked::Unforked,
};

const INTERVAL: Duration = Duration::from_secs(1);
/// The copies that may find no recorder before that is worth a warning.
const GRACE: u32 = 3;

/// Gives poolscope's histograms their buckets. Without any, the recorder makes summaries of them,
/// which the dashboards and alerts cannot use.
///
/// See [`record`] for an example.
pub fn with_buckets(builder: PrometheusBuilder) -> PrometheusBuilder {
    buckets().fold(builder, |builder, (name, bounds)| {
        builder.set_buckets_for_metric(Matcher::Full(name), bounds).expect("there are buckets")
    })
}

/// Each histogram's name and bounds, for a builder of another version than [`with_buckets`] takes.
///
/// ```
/// # use metrics_exporter_prometheus_0_18::{Matcher, PrometheusBuilder};
/// let mut builder = PrometheusBuilder::new();
/// for (name, bounds) in poolscope_exporters::prometheus::buckets() {
///     builder = builder.set_buckets_for_metric(Matcher::Full(name), bounds)?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn buckets() -> impl Iterator<Item = (String, &'static [f64])> {
    let histograms = METRICS.iter().filter(|metric| metric.instrument == Instrument::Histogram);
    histograms.map(|metric| (names::name(metric), BUCKETS))
}

/// Copies the metrics of all pools into the global `metrics` recorder, once a second.
///
/// The recorder may be of `metrics` 0.25 or 0.24. If neither has one after a few seconds, a warning
/// says so.
///
/// Call it once, after installing the recorder. It has its own thread, and runs until the process
/// ends or [`Recording::stop`] is called, so the result need not be kept.
///
/// A recorder differs from [`serve`](super::serve) in three ways:
///
/// - It cannot remove a series, so a dropped pool's gauges go to 0.
/// - Its counters are whole numbers, so slot time is in whole seconds.
/// - It calls `db_client_connection_count` a gauge, and `promtool check metrics` objects to a gauge
///   whose name ends in `_count`.
///
/// ```
/// use poolscope_exporters::prometheus::{self, metrics_exporter_prometheus::PrometheusBuilder};
///
/// let handle = prometheus::with_buckets(PrometheusBuilder::new()).install_recorder()?;
/// let recording = prometheus::record()?;
///
/// recording.stop();
/// assert!(handle.render().contains("poolscope_dropped_total"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// When the thread cannot be started.
pub fn record() -> io::Result<Recording> {
    let (mut current, mut previous) = (Copier::default(), Copier::default());
    let mut grace = Some(GRACE);
    start(move |is_last| {
        let has_current = sink::current::with_global(|sink| current.copy(sink));
        let has_previous = sink::previous::with_global(|sink| previous.copy(sink));
        let Some(left) = grace.take().filter(|_| !has_current && !has_previous) else { return };
        if left > 0 && !is_last {
            grace = Some(left - 1);
        } else {
            warning!(
                "prometheus",
                "`record` finds no global recorder of `metrics` 0.25 or 0.24, so it records nothing. \
                 Install one, or beside another version use `serve` or `render`"
            );
        }
    })
}

/// Like [`record`], for a recorder of `metrics` 0.25 that is not the global one.
///
/// ```
/// use poolscope_exporters::prometheus::{self, metrics_exporter_prometheus::PrometheusBuilder};
///
/// let recorder = prometheus::with_buckets(PrometheusBuilder::new()).build_recorder();
/// let handle = recorder.handle();
/// prometheus::record_into(recorder)?.stop();
/// assert!(handle.render().contains("poolscope_dropped_total"));
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Errors
///
/// When the thread cannot be started.
pub fn record_into(recorder: impl Recorder + Send + 'static) -> io::Result<Recording> {
    let mut copier = Copier::default();
    start(move |_| copier.copy(&(&recorder as &dyn Recorder)))
}

/// What [`record`] or [`record_into`] started. Dropping this handle leaves it running.
#[derive(Debug)]
pub struct Recording {
    /// What stops the thread, and the thread.
    running: Unforked<(mpsc::Sender<()>, thread::JoinHandle<()>)>,
}

impl Recording {
    /// Copies the metrics a last time and ends the thread, and blocks until that is done.
    ///
    /// In a forked child it does nothing: the thread is the parent's.
    pub fn stop(mut self) {
        if let Some((stop, thread)) = self.running.take() {
            let _ = stop.send(());
            let _ = thread.join();
        }
    }
}

/// `copy` is told whether this is its last call.
fn start(mut copy: impl FnMut(bool) + Send + 'static) -> io::Result<Recording> {
    series::begin();
    let (stop, stopped) = mpsc::channel();
    let keep_open = stop.clone();
    let thread = process::spawn("poolscope-record", move || {
        let _keep_open = keep_open;
        copy(false);
        while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
            copy(false);
        }
        copy(true);
    })?;
    Ok(Recording { running: Unforked::new((stop, thread)) })
}

#[derive(Debug, Default)]
struct Copier {
    replay: Replay,
    /// The gauges of the previous copy.
    gauges: HashSet<Series>,
}

impl Copier {
    fn copy(&mut self, sink: &dyn Sink) {
        METRICS.iter().for_each(|metric| sink.describe(metric));

        let mut gone = std::mem::take(&mut self.gauges);
        for sample in series::read() {
            let (series, number) = (&sample.series, sample.value.number());
            match series.metric.instrument {
                Instrument::Counter => sink.count(series, number as u64),
                Instrument::Histogram => {
                    let record = sink.histogram(series);
                    self.replay.advance(&sample, |seconds, times| record(seconds, times as usize));
                }
                Instrument::UpDownCounter | Instrument::Gauge => {
                    sink.set(series, number);
                    gone.remove(series);
                    self.gauges.insert(sample.series);
                }
            }
        }
        // A recorder cannot remove a series, so the gauges of a dropped pool go to zero.
        gone.iter().for_each(|series| sink.set(series, 0.0));
    }
}
