//! Copies the series into a `metrics` recorder.

use std::{
    collections::HashSet,
    io,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use metrics::{Key, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder};
use poolscope_instrument::process;

use super::names;
use crate::{
    series::{self, BUCKETS, Instrument, METRICS, Metric, Replay, Series},
    unforked::Unforked,
};

const INTERVAL: Duration = Duration::from_secs(1);

static METADATA: Metadata<'static> = Metadata::new("poolscope", Level::INFO, None);

/// Gives poolscope's histograms their buckets. Without any, the recorder makes summaries of them,
/// which the dashboards and alerts cannot use.
///
/// See [`record`] for an example.
pub fn with_buckets(builder: PrometheusBuilder) -> PrometheusBuilder {
    let histograms = METRICS.iter().filter(|metric| metric.instrument == Instrument::Histogram);
    histograms.fold(builder, |builder, metric| {
        let matcher = Matcher::Full(names::name(metric));
        builder.set_buckets_for_metric(matcher, BUCKETS).expect("there are buckets")
    })
}

/// Copies the metrics of all pools into the global `metrics` recorder, once a second.
///
/// Call it once, after installing the recorder. It has its own thread, and runs until the process
/// ends or [`Recording::stop`] is called, so the result need not be kept.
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
    start(|copier| metrics::with_recorder(|recorder| copier.copy(recorder)))
}

/// Like [`record`], for a recorder that is not the global one.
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
    start(move |copier| copier.copy(&recorder))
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

fn start(copy: impl Fn(&mut Copier) + Send + 'static) -> io::Result<Recording> {
    series::begin();
    let (stop, stopped) = mpsc::channel();
    let keep_open = stop.clone();
    let thread = process::spawn("poolscope-record", move || {
        let _keep_open = keep_open;
        let mut copier = Copier::default();
        copy(&mut copier);
        while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
            copy(&mut copier);
        }
        copy(&mut copier);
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
    fn copy(&mut self, recorder: &dyn Recorder) {
        // Each time, as the recorder may have been installed since.
        METRICS.iter().for_each(|metric| describe(recorder, metric));

        let mut gone = std::mem::take(&mut self.gauges);
        for sample in series::read() {
            let (key, number) = (key(&sample.series), sample.value.number());
            match sample.series.metric.instrument {
                Instrument::Counter => {
                    recorder.register_counter(&key, &METADATA).absolute(number as u64);
                }
                Instrument::Histogram => {
                    let histogram = recorder.register_histogram(&key, &METADATA);
                    self.replay.advance(&sample, |seconds, times| {
                        histogram.record_many(seconds, times as usize);
                    });
                }
                Instrument::UpDownCounter | Instrument::Gauge => {
                    recorder.register_gauge(&key, &METADATA).set(number);
                    gone.remove(&sample.series);
                    self.gauges.insert(sample.series);
                }
            }
        }
        // A recorder cannot remove a series, so the gauges of a dropped pool go to zero.
        gone.iter().for_each(|series| recorder.register_gauge(&key(series), &METADATA).set(0.0));
    }
}

fn key(series: &Series) -> Key {
    Key::from_parts(names::name(series.metric), names::labels(series))
}

fn describe(recorder: &dyn Recorder, metric: &Metric) {
    // No unit: the name has it already.
    let (name, text) = (names::name(metric).into(), metric.description.into());
    match metric.instrument {
        Instrument::Counter => recorder.describe_counter(name, None, text),
        Instrument::Histogram => recorder.describe_histogram(name, None, text),
        Instrument::UpDownCounter | Instrument::Gauge => recorder.describe_gauge(name, None, text),
    }
}
