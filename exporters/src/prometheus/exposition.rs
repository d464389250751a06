//! The text format.
//!
//! Lines are written straight from the ledger's buckets. A recorder would need every checkout
//! replayed into it, and has no counter for fractions of a second.

use metrics::{Key, Label};
use metrics_exporter_prometheus::{
    LabelSet,
    formatting::{write_help_line, write_metric_line, write_type_line},
};

use super::names;
use crate::series::{self, BUCKETS, Instrument, Sample, Value};

/// The `Content-Type` of what [`render`] gives.
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The metrics of all pools as they stand now, in Prometheus's text format.
///
/// This is for a route of the application's own HTTP server. Such a route stops with the
/// application's runtime, while [`serve`](super::serve) keeps answering.
///
/// The first call after a checkout may read the program's debug information, which can take a
/// second. In async code, call it through `spawn_blocking`.
///
/// ```
/// let body = poolscope_exporters::prometheus::render();
/// assert!(body.contains("# TYPE poolscope_dropped_total counter"));
/// ```
pub fn render() -> String {
    let mut text = String::new();
    for family in series::read().chunk_by(|a, b| a.series.metric == b.series.metric) {
        let metric = family[0].series.metric;
        let name = names::name(metric);
        let kind = match metric.instrument {
            Instrument::Counter => "counter",
            Instrument::Histogram => "histogram",
            // The standard name `db_client_connection_count` fails `promtool`'s lint as a gauge.
            _ if name.ends_with("_count") => "untyped",
            Instrument::UpDownCounter | Instrument::Gauge => "gauge",
        };
        write_help_line(&mut text, &name, None, None, metric.description);
        write_type_line(&mut text, &name, None, None, kind);
        family.iter().for_each(|sample| write_sample(&mut text, &name, sample));
    }
    text
}

fn write_sample(text: &mut String, name: &str, sample: &Sample) {
    let labels = names::labels(&sample.series).map(|(key, value)| Label::new(key, value));
    let key = Key::from_parts("", labels.collect::<Vec<_>>());
    let labels = LabelSet::from_key_and_global(&key, &Default::default());
    let mut line = |suffix: &str, bound: Option<&str>, value: f64| {
        let bound = bound.map(|bound| ("le", bound));
        write_metric_line(text, &format!("{name}{suffix}"), None, &labels, bound, value, None);
    };
    let Value::Distribution(distribution) = &sample.value else {
        return line("", None, sample.value.number());
    };
    for &bound in BUCKETS {
        line("_bucket", Some(&bound.to_string()), distribution.count_up_to(bound) as f64);
    }
    line("_bucket", Some("+Inf"), distribution.count() as f64);
    line("_sum", None, distribution.sum().as_secs_f64());
    line("_count", None, distribution.count() as f64);
}
