//! OpenTelemetry's standard translation of names to Prometheus.

use crate::series::{Instrument, Metric, Series};

pub(super) fn name(metric: &Metric) -> String {
    let unit = if metric.is_in_seconds() { "_seconds" } else { "" };
    let total = if metric.instrument == Instrument::Counter { "_total" } else { "" };
    format!("{}{unit}{total}", metric.name.replace('.', "_"))
}

pub(super) fn labels(series: &Series) -> impl Iterator<Item = (String, String)> {
    let attributes = series.attributes();
    attributes.map(|(key, value)| (key.replace('.', "_"), protected(value)))
}

/// `metrics-exporter-prometheus` takes a backslash before a backslash, quote or line feed for an
/// escape that is already made, and loses it. Doubled, each comes through.
fn protected(value: &str) -> String {
    let looks_escaped = ["\\\\", "\\\"", "\\\n"].iter().any(|pair| value.contains(pair));
    if looks_escaped { value.replace('\\', "\\\\") } else { value.to_owned() }
}
