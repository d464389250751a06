//! One OpenTelemetry instrument for each metric.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use opentelemetry::{
    KeyValue,
    metrics::{AsyncInstrument, AsyncInstrumentBuilder, Histogram, Meter},
};
use parking_lot::Mutex;

use crate::series::{self, BUCKETS, Instrument, METRICS, Metric, Replay, Sample, Series};

pub(super) fn register(meter: &Meter) {
    series::begin();
    let source = Arc::<Mutex<Source>>::default();
    for &metric in METRICS {
        let (name, source) = (metric.name, source.clone());
        match metric.instrument {
            Instrument::Counter if metric.is_in_seconds() => {
                observing(meter.f64_observable_counter(name), metric, source, |n| n).build();
            }
            Instrument::Counter => {
                observing(meter.u64_observable_counter(name), metric, source, |n| n as u64).build();
            }
            Instrument::UpDownCounter => {
                let builder = meter.i64_observable_up_down_counter(name);
                observing(builder, metric, source, |n| n as i64).build();
            }
            Instrument::Gauge => {
                observing(meter.f64_observable_gauge(name), metric, source, |n| n).build();
            }
            Instrument::Histogram => {
                let builder = meter.f64_histogram(name).with_boundaries(BUCKETS.to_vec());
                let builder = builder.with_unit(metric.unit).with_description(metric.description);
                let histogram = builder.build();
                source.lock().histograms.insert(metric, histogram);
            }
        }
    }
}

fn observing<'a, I, N: 'static>(
    builder: AsyncInstrumentBuilder<'a, I, N>,
    metric: &'static Metric,
    source: Arc<Mutex<Source>>,
    convert: fn(f64) -> N,
) -> AsyncInstrumentBuilder<'a, I, N> {
    let observe = move |instrument: &dyn AsyncInstrument<N>| {
        for sample in source.lock().samples_of(metric) {
            instrument.observe(convert(sample.value.number()), &attributes(&sample.series));
        }
    };
    builder.with_unit(metric.unit).with_description(metric.description).with_callback(observe)
}

/// Gives all the instruments of one collection the same reading.
#[derive(Default)]
struct Source {
    reading: Option<Vec<Sample>>,
    /// The metrics that have had the reading. One that asks again begins the next collection.
    served: HashSet<&'static Metric>,
    histograms: HashMap<&'static Metric, Histogram<f64>>,
    replay: Replay,
}

impl Source {
    fn samples_of(&mut self, metric: &'static Metric) -> impl Iterator<Item = &Sample> {
        if self.reading.is_none() || self.served.contains(metric) {
            self.read();
        }
        self.served.insert(metric);
        self.reading.iter().flatten().filter(move |sample| sample.series.metric == metric)
    }

    /// Histograms cannot be observed, so they are fed here, just before the provider gathers them.
    fn read(&mut self) {
        let reading = series::read();
        for sample in &reading {
            let Some(histogram) = self.histograms.get(sample.series.metric) else { continue };
            let attributes = attributes(&sample.series);
            self.replay.advance(sample, |seconds, times| {
                (0..times).for_each(|_| histogram.record(seconds, &attributes));
            });
        }
        self.reading = Some(reading);
        self.served.clear();
    }
}

fn attributes(series: &Series) -> Vec<KeyValue> {
    series.attributes().map(|(key, value)| KeyValue::new(key, value.clone())).collect()
}
