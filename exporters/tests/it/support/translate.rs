//! OTLP as Prometheus would store it, by OpenTelemetry's compatibility rules.

use opentelemetry_proto::tonic::{
    common::v1::{KeyValue, any_value},
    metrics::v1::{Metric, NumberDataPoint, metric::Data, number_data_point},
};

use super::scrape::{Values, key};

const POOL: &str = "db.client.connection.pool.name";

/// The attribute `name` as text.
pub(crate) fn attribute(attributes: &[KeyValue], name: &str) -> Option<String> {
    let found = attributes.iter().find(|attribute| attribute.key == name)?;
    match found.value.clone()?.value? {
        any_value::Value::StringValue(text) => Some(text),
        any_value::Value::IntValue(number) => Some(number.to_string()),
        other => panic!("{name} is {other:?}"),
    }
}

pub(crate) fn is_of(attributes: &[KeyValue], pool: &str) -> bool {
    attribute(attributes, POOL).is_some_and(|name| name == pool)
}

pub(crate) fn values(metrics: &[Metric], pool: &str) -> Values {
    let mut values = Values::new();
    for metric in metrics {
        let unit = match metric.unit.as_str() {
            "s" => "_seconds",
            annotation if annotation.starts_with('{') => "",
            other => panic!("no translation for the unit {other:?}"),
        };
        let name = format!("{}{unit}", metric.name.replace('.', "_"));
        match metric.data.as_ref().unwrap() {
            Data::Sum(sum) if sum.is_monotonic => {
                values.extend(numbers(&format!("{name}_total"), &sum.data_points, pool));
            }
            Data::Sum(sum) => values.extend(numbers(&name, &sum.data_points, pool)),
            Data::Gauge(gauge) => values.extend(numbers(&name, &gauge.data_points, pool)),
            Data::Histogram(histogram) => {
                for point in histogram.data_points.iter().filter(|p| is_of(&p.attributes, pool)) {
                    let bounds = point.explicit_bounds.iter().map(f64::to_string);
                    let mut below = 0;
                    for (bound, count) in bounds.chain(["+Inf".into()]).zip(&point.bucket_counts) {
                        below += count;
                        values.insert(format!("{name}_bucket{{{bound}}}"), below as f64);
                    }
                    values.insert(format!("{name}_count"), point.count as f64);
                    values.insert(format!("{name}_sum"), point.sum.unwrap());
                }
            }
            other => panic!("{name} is {other:?}"),
        }
    }
    values
}

fn numbers(name: &str, points: &[NumberDataPoint], pool: &str) -> Values {
    let number = |point: &NumberDataPoint| {
        let own = point.attributes.iter().find(|attribute| attribute.key != POOL);
        let label = own.and_then(|own| attribute(&point.attributes, &own.key));
        match point.value.unwrap() {
            number_data_point::Value::AsDouble(value) => (key(name, label), value),
            number_data_point::Value::AsInt(value) => (key(name, label), value as f64),
        }
    };
    points.iter().filter(|point| is_of(&point.attributes, pool)).map(number).collect()
}
